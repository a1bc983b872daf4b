"""A calculator that runs one instance of LAMMPS inside this process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import AcfemError, OutOfRange, SolverError
from acfem.potentials.calculator import Computed
from acfem.potentials.lammps_library import open_lammps, use_openmp_threads
from acfem.potentials.lammps_setup import (
    Definition,
    LammpsError,
    define_potential,
    explain_definition_error,
    run_commands,
)

_OUTPUT_COMMANDS = (
    "compute own all pe/atom",
    "compute sum all reduce sum c_own",
    "compute virial all pressure NULL virial",
    "thermo_style custom step pe c_sum c_virial[1]",
)
# After a move larger than this, in angstrom, the atoms are created again, because LAMMPS loses an atom that moves by
# more than a period between two calls.
_MAX_INCREMENT = 1.0
_PRESSURE_TO_BAR = 1.6021765e6  # bar per eV per cubic angstrom, with the value that LAMMPS uses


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
        self._has_computed = self._copies_atoms = False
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
            lmp = self._lmp or self._start()
            if (
                last is not None
                and last[0] == key
                and np.abs(x - last[1]).max() < _MAX_INCREMENT
                and not self._copies_atoms
            ):
                # Add increments, so that atoms which LAMMPS has wrapped into the box stay inside it.
                lmp.numpy.extract_atom("x")[: len(x)] += (x - last[1])[self._atom_indices(len(x))]
                # Without an integrator, this is one force call that keeps the neighbour lists.
                self._compute_forces("run 1 pre no post no")
            else:
                self._create_atoms(species, x, box)
        except LammpsError as error:
            raise self._close_and_explain(error, len(x)) from None
        self._has_computed = True
        self._last_call, order = (key, x), np.argsort(self._atom_indices(len(x)))
        energy, forces = lmp.get_thermo("pe"), lmp.numpy.extract_atom("f")[: len(x)][order] @ rotation.T
        site_energies = lmp.numpy.extract_compute("own", 1, 1)[: len(x)][order]
        pressure = np.array(lmp.numpy.extract_compute("virial", 0, 1))[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        virial = -rotation @ pressure @ rotation.T * np.prod(np.diag(box)) / _PRESSURE_TO_BAR if stress else None
        return Computed(energy, forces, virial, site_energies if np.isclose(site_energies.sum(), energy) else None)

    def _atom_indices(self, count: int) -> Array:
        """Return our index of each atom, in the order in which LAMMPS stores the atoms."""
        return self._lmp.numpy.extract_atom("id")[:count] - 1

    def _start(self) -> Any:
        """Open LAMMPS, define the potential and the outputs, and return the instance."""
        lmp = open_lammps(self._switches)
        define_potential(lmp, self._definition)
        self._lmp = lmp
        run_commands(lmp, *_OUTPUT_COMMANDS)
        # These accelerators keep their own copy of the atoms, which a change of the array `x` may not reach.
        uses_kokkos = lmp.has_package("KOKKOS") and lmp.extract_setting("kokkos_active") != 0  # old builds give -1
        self._copies_atoms = uses_kokkos or any(lmp.has_id("fix", name) for name in ("package_gpu", "package_intel"))
        has_threads = lmp.has_id("fix", "package_omp") and hasattr(lmp.lib, "omp_set_num_threads")
        self._thread_count = lmp.extract_setting("nthreads") if has_threads else None
        return lmp

    def _create_atoms(self, species: Array, x: Array, box: Array) -> None:
        """Replace the box and all atoms in LAMMPS, and compute the forces."""
        (a, _, _), (xy, b, _), (xz, yz, c) = box.tolist()
        sides = f"x final 0 {a!r} y final 0 {b!r} z final 0 {c!r} xy final {xy!r} xz final {xz!r} yz final {yz!r}"
        run_commands(self._lmp, "delete_atoms group all", f"change_box all {sides} units box")
        wrapped = (x @ np.linalg.inv(box) % 1).clip(1e-15, 1 - 1e-15) @ box
        self._lmp.create_atoms(
            len(x), [*range(1, len(x) + 1)], self._type_of[species].tolist(), wrapped.ravel().tolist()
        )
        self._compute_forces("run 0 post no")

    def _compute_forces(self, command: str) -> None:
        with use_openmp_threads(self._lmp.lib, self._thread_count):
            run_commands(self._lmp, command)

    def _close_and_explain(self, error: LammpsError, atom_count: int) -> AcfemError:
        """Close LAMMPS, and return an InputError if the definition is at fault, or else a SolverError."""
        self._lmp.close()
        self._lmp = None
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
        define_potential(lmp, self._definition)
        try:
            run_commands(lmp, "pair_modify compute no", "run 0 post no")
        except LammpsError:
            return True
        finally:
            lmp.close()
        return False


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
