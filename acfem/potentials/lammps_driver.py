"""A calculator that runs one instance of LAMMPS inside this process."""

import weakref
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import AcfemError, OutOfRange, SolverError
from acfem.potentials.calculator import Computed
from acfem.potentials.lammps_library import hide_output, open_lammps, use_openmp_threads, uses_kokkos
from acfem.potentials.lammps_setup import (
    Definition,
    LammpsError,
    define_potential,
    explain_definition_error,
    find_error_without_atoms,
    run_commands,
)
from acfem.potentials.lammps_trial import require_loadable

_OUTPUT_COMMANDS = ("compute own all pe/atom", "compute virial all pressure NULL virial")
# The sum makes LAMMPS compute the energy of each atom.
_SUM_COMMANDS = ("compute sum all reduce sum c_own", "thermo_style custom step pe c_sum c_virial[1]")
# With these commands, a step takes new atoms and a new box without a setup. The first fix does nothing in a run, but
# tells LAMMPS that the box may change. The second asks for the energy of each atom at the end of the step. A sum would
# also do that before the step, when the arrays still have the size of the previous atoms.
_NO_SETUP_COMMANDS = (
    "fix box all box/relax tri 0",
    "fix own all ave/atom 1 1 1 c_own",
    "neigh_modify check no",
    "thermo_style custom step pe c_virial[1]",
)
# After a move larger than this, in angstrom, the atoms are created again, because LAMMPS loses an atom that moves by
# more than a period between two calls.
_MAX_INCREMENT = 1.0
_PRESSURE_TO_BAR = 1.6021765e6  # bar per eV per cubic angstrom, with the value that LAMMPS uses

# For each library that holds one model for the whole process, the calculator whose model that is
_HOLDERS: dict[str, "Lammps"] = {}


class Lammps:
    """A calculator for the potential in `definition`. Species k has the LAMMPS atom type `type_of[k]`.

    LAMMPS starts at the first call, with the command-line `switches`. After an error, the next call starts it again.
    """

    name = "LAMMPS"

    def __init__(
        self, definition: Definition, type_of: Sequence[int], switches: str | Sequence[str] | None = None
    ) -> None:
        self._definition, self._type_of, self._switches = definition, np.array(type_of), switches
        self._lmp: Any = None
        self._has_computed = self._copies_atoms = self._skips_setup = False
        self._thread_count: int | None = None  # None if LAMMPS uses no OpenMP threads
        # The last call's species and cell as one key, and its positions.
        self._last_call: tuple[bytes, Array] | None = None

    @property
    def _commands(self) -> Sequence[str]:
        return self._definition.commands

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        box, rotation = _to_lammps_box(cell)
        x, key = positions @ rotation, species.tobytes() + cell.tobytes()
        last, self._last_call = self._last_call, None
        try:
            if self._lmp is None:
                self._start(species, x, box)
            elif (
                last is not None
                and last[0] == key
                and np.abs(x - last[1]).max() < _MAX_INCREMENT
                and not self._copies_atoms
            ):
                # Add increments, so that atoms which LAMMPS has wrapped into the box stay inside it.
                self._lmp.numpy.extract_atom("x")[: len(x)] += (x - last[1])[self._atom_indices(len(x))]
                # Without an integrator, this is one force call that keeps the neighbour lists.
                self._compute_forces("run 1 pre no post no")
            else:
                self._create_atoms(species, x, box)
                self._compute_forces("run 1 pre no post no" if self._skips_setup else "run 0 post no")
        except LammpsError as error:
            raise self._close_and_explain(error, len(x)) from None
        lmp, self._has_computed = self._lmp, True
        self._last_call, order = (key, x), np.argsort(self._atom_indices(len(x)))
        energy, forces = lmp.get_thermo("pe"), lmp.numpy.extract_atom("f")[: len(x)][order] @ rotation.T
        site_energies = lmp.numpy.extract_compute("own", 1, 1)[: len(x)][order]
        pressure = np.array(lmp.numpy.extract_compute("virial", 0, 1))[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        virial = -rotation @ pressure @ rotation.T * np.prod(np.diag(box)) / _PRESSURE_TO_BAR if stress else None
        return Computed(energy, forces, virial, site_energies if np.isclose(site_energies.sum(), energy) else None)

    def _atom_indices(self, count: int) -> Array:
        """Return our index of each atom, in the order in which LAMMPS stores the atoms."""
        return self._lmp.numpy.extract_atom("id")[:count] - 1

    def _start(self, species: Array, x: Array, box: Array) -> None:
        """Open LAMMPS, define the potential, and compute the forces on the first atoms."""
        habits = self._definition.habits
        if habits.library_input:
            require_loadable(self._definition, self._switches)
        follows_quip = "quip" in habits.exclusive_libraries and "quip" in _HOLDERS
        for library in habits.exclusive_libraries:
            _HOLDERS.get(library, self)._close()  # that calculator loads its model again at its next call
            _HOLDERS[library] = self
        with hide_output() if habits.library_input else nullcontext():
            self._open()
            if follows_quip:  # QUIP keeps the cutoff of its previous model until the number of atoms changes
                self._create_atoms(species[[0, 0, 0]], 50 + 2 * np.eye(3), 100 * np.eye(3))
                self._compute_forces("run 0 post no")
            self._create_atoms(species, x, box)
            self._compute_forces("run 1 post no" if self._skips_setup else "run 0 post no")

    def _open(self) -> None:
        lmp = open_lammps(self._switches)
        define_potential(lmp, self._definition)
        self._lmp = lmp
        if self._definition.habits.library_input:
            weakref.finalize(self, _close_quietly, lmp)
        # These accelerators keep their own copy of the atoms, which a change of the array `x` may not reach.
        self._copies_atoms = uses_kokkos(lmp) or any(lmp.has_id("fix", f"package_{name}") for name in ("gpu", "intel"))
        self._skips_setup = self._definition.habits.reloads and not self._copies_atoms
        run_commands(lmp, *_OUTPUT_COMMANDS, *(_NO_SETUP_COMMANDS if self._skips_setup else _SUM_COMMANDS))
        has_threads = lmp.has_id("fix", "package_omp") and hasattr(lmp.lib, "omp_set_num_threads")
        self._thread_count = lmp.extract_setting("nthreads") if has_threads else None

    def _close(self) -> None:
        if self._lmp is not None:
            _close_quietly(self._lmp)
        self._lmp = None

    def _create_atoms(self, species: Array, x: Array, box: Array) -> None:
        """Replace the box and all atoms in LAMMPS."""
        (a, _, _), (xy, b, _), (xz, yz, c) = box.tolist()
        sides = f"x final 0 {a!r} y final 0 {b!r} z final 0 {c!r} xy final {xy!r} xz final {xz!r} yz final {yz!r}"
        run_commands(self._lmp, "delete_atoms group all", f"change_box all {sides} units box")
        wrapped = (x @ np.linalg.inv(box) % 1).clip(1e-15, 1 - 1e-15) @ box
        self._lmp.create_atoms(
            len(x), [*range(1, len(x) + 1)], self._type_of[species].tolist(), wrapped.ravel().tolist()
        )

    def _compute_forces(self, command: str) -> None:
        with use_openmp_threads(self._lmp.lib, self._thread_count):
            run_commands(self._lmp, command)

    def _close_and_explain(self, error: LammpsError, atom_count: int) -> AcfemError:
        """Close LAMMPS, and return an InputError if the definition is at fault, or else a SolverError."""
        self._close()
        if not self._has_computed and self._fails_without_atoms():
            return explain_definition_error(error, self._definition)
        kind: type[SolverError] = OutOfRange
        if "inner cutoff" in error.reason:
            advice = "Two atoms came closer than the table reaches. Extend it to shorter distances."
        elif "extrapolation" in error.reason.lower():
            advice = "The atoms have left the range of the training data. Use a potential that covers this state."
        else:
            kind = SolverError
            advice = "The potential cannot describe this arrangement of atoms. Check its range of validity."
        return kind(f"potential: LAMMPS stopped in a force call on {atom_count} atom(s): {error.reason}. {advice}")

    def _fails_without_atoms(self) -> bool:
        """Return whether LAMMPS fails when it only initialises the potential, as with missing coefficients."""
        lmp = open_lammps(self._switches)
        with hide_output():
            error = find_error_without_atoms(lmp, self._definition)
            lmp.close()
        return error is not None


def _close_quietly(lmp: Any) -> None:
    with hide_output():
        lmp.close()


def _to_lammps_box(cell: Array) -> tuple[Array, Array]:
    """Return an equivalent periodic cell in the form that LAMMPS requires, and the rotation into its axes.

    That form is a lower triangular matrix with small tilt factors.
    """
    rotation, upper = np.linalg.qr(cell.T * np.sign(np.linalg.det(cell)))
    signs = np.sign(np.diag(upper))
    box = upper.T * signs
    for row, by in ((2, 1), (2, 0), (1, 0)):
        box[row] -= round(box[row, by] / box[by, by]) * box[by]
    return box, rotation * signs
