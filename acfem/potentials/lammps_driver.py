"""One LAMMPS in this process, as a calculator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import AcfemError, SolverError
from acfem.potentials.lammps_library import open_lammps, use_openmp_threads
from acfem.potentials.lammps_setup import (
    Definition,
    LammpsError,
    define_potential,
    explain_definition_error,
    run_commands,
)
from acfem.potentials.outside import Computed

_OUTPUTS = (
    "compute own all pe/atom",
    "compute sum all reduce sum c_own",
    "compute virial all pressure NULL virial",
    "thermo_style custom step pe c_sum c_virial[1]",
)
_NEAR = 1.0  # angstrom; LAMMPS loses an atom that moves by more than a period between two calls
_BARS = 1.6021765e6  # per eV per cubic angstrom, as LAMMPS has it


class Lammps:
    """Computes with the potential of `definition`. Species k has the atom type `type_of[k]`.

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
        self._last: tuple[bytes, Array] | None = None  # the species and the cell that it holds, and the positions

    @property
    def _commands(self) -> Sequence[str]:
        return self._definition.commands

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        box, rotation = _upright(cell)
        x, key = positions @ rotation, species.tobytes() + cell.tobytes()
        last, self._last = self._last, None
        try:
            lmp = self._lmp or self._start()
            if last is not None and last[0] == key and np.abs(x - last[1]).max() < _NEAR and not self._copies_atoms:
                # By increments, so that atoms which it has wrapped stay so
                lmp.numpy.extract_atom("x")[: len(x)] += (x - last[1])[self._ids(len(x))]
                # Without an integrator, this is one force call that keeps the neighbour lists.
                self._compute_forces("run 1 pre no post no")
            else:
                self._fill(species, x, box)
        except LammpsError as error:
            raise self._explain(error, len(x)) from None
        self._has_computed = True
        self._last, back = (key, x), np.argsort(self._ids(len(x)))
        energy, forces = lmp.get_thermo("pe"), lmp.numpy.extract_atom("f")[: len(x)][back] @ rotation.T
        own = lmp.numpy.extract_compute("own", 1, 1)[: len(x)][back]
        pressure = np.array(lmp.numpy.extract_compute("virial", 0, 1))[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        virial = -rotation @ pressure @ rotation.T * np.prod(np.diag(box)) / _BARS if stress else None
        return Computed(energy, forces, virial, own if np.isclose(own.sum(), energy) else None)

    def _ids(self, count: int) -> Array:
        return self._lmp.numpy.extract_atom("id")[:count] - 1

    def _start(self) -> Any:
        lmp = open_lammps(self._switches)
        define_potential(lmp, self._definition)
        self._lmp = lmp
        run_commands(lmp, *_OUTPUTS)
        # These accelerators keep their own copy of the atoms, which a change of the array `x` may not reach.
        uses_kokkos = lmp.has_package("KOKKOS") and lmp.extract_setting("kokkos_active") != 0  # old builds give -1
        self._copies_atoms = uses_kokkos or any(lmp.has_id("fix", name) for name in ("package_gpu", "package_intel"))
        has_threads = lmp.has_id("fix", "package_omp") and hasattr(lmp.lib, "omp_set_num_threads")
        self._thread_count = lmp.extract_setting("nthreads") if has_threads else None
        return lmp

    def _fill(self, species: Array, x: Array, box: Array) -> None:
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

    def _explain(self, error: LammpsError, atom_count: int) -> AcfemError:
        """Close LAMMPS, and return an InputError if the definition is at fault, or else a SolverError."""
        self._lmp.close()
        self._lmp = None
        if not self._has_computed and self._fails_without_atoms():
            return explain_definition_error(error, self._definition)
        if "inner cutoff" in error.reason:
            advice = "Two atoms came closer than the table reaches. Extend it to shorter distances."
        elif "extrapolation" in error.reason.lower():
            advice = "The atoms have left the range of the training data. Use a potential that covers this state."
        else:
            advice = "The potential cannot describe this arrangement of atoms. Check its range of validity."
        return SolverError(
            f"potential: LAMMPS stopped in a force call on {atom_count} atom(s): {error.reason}. {advice}"
        )

    def _fails_without_atoms(self) -> bool:
        """Return whether LAMMPS also stops if it only initialises the potential, as it does if coefficients lack."""
        lmp = open_lammps(self._switches)
        define_potential(lmp, self._definition)
        try:
            run_commands(lmp, "pair_modify compute no", "run 0 post no")
        except LammpsError:
            return True
        finally:
            lmp.close()
        return False


def _upright(cell: Array) -> tuple[Array, Array]:
    """The same periods as LAMMPS needs them, lower triangular with small tilts; and the map into that frame."""
    rotation, upper = np.linalg.qr(cell.T * np.sign(np.linalg.det(cell)))
    signs = np.sign(np.diag(upper))
    box = upper.T * signs
    for row, by in ((2, 1), (2, 0), (1, 0)):
        box[row] -= round(box[row, by] / box[by, by]) * box[by]
    return box, rotation * signs
