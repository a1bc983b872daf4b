"""The energies of a plane: as a surface, and slipped."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, SolverError
from acfem.lattice import Lattice
from acfem.lattice.frames import read_components, read_miller_indices
from acfem.lattice.miller import from_frame, normal_of, plane_of, vector_in_indices
from acfem.lattice.planes import Gap, Planes
from acfem.lattice.reduction import CellChange
from acfem.loading.faults import find_extrema, slip_planes, slips_on
from acfem.loading.slab import Slab, slab_at
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of
from acfem.potentials.units import units_of
from acfem.results.headline import presentation
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.warnings import review, warn_of_rounding
from acfem.studies.guard import study

_ROUNDED = 2e-3  # lattice constants by which a typed slip may leave its plane
_LONGEST = 2.0  # lattice constants of slip; every site has bonds as far as the slip goes
_PERFECT = 1e-5  # share of the unstable energy, below which a minimum is the perfect crystal again


@study
def stacking_fault(
    lattice: Lattice,
    potential: Potential,
    *,
    plane: Sequence[int] | None = None,
    slip: Sequence[float] | None = None,
    steps: int = 40,
    cut: Gap = None,
) -> Result:
    """The surface energy of a plane, and its energy while one side slips in `steps` steps, relaxed along the normal.

    `plane` and `slip` are in Miller indices, the second times the lattice constant. By default they are the densest
    plane, and its shortest lattice vector or Shockley partial. With a basis, `cut` chooses the gap between planes.
    """
    given = Problem(lattice, potential)
    problem, omissions = given.primitive, Omissions()
    lattice = problem.lattice
    if lattice.dim == 1 or lattice.anti_plane or not abilities_of(potential).bonds_follow_atoms:
        raise InputError("study.kind: 'stacking-fault' needs bonds that follow the atoms, as 'eam' and 'lammps' have.")
    if not 4 <= steps <= 1000:
        raise InputError(f"study.steps: {steps} is out of range. Use 4 to 1000.")
    normal = _normal(lattice, plane)
    cut = CellChange(given.lattice, lattice).cut(cut, normal, "study.cut")
    slab = slab_at(lattice, potential, normal, Planes.of(lattice, normal).below(cut, "study.cut"))
    vector, shares = _slip(slab, slip), np.arange(steps + 2) / steps  # one more shows a minimum at the end
    units, energies, notes = units_of(lattice, potential), list[float](), tuple[str, ...]()
    values: dict[str, Any] = {
        "plane": (np.round(normal, 6) + 0.0).tolist() if lattice.axes is None else plane_of(lattice, normal),
        "slip": vector_in_indices(lattice, vector, 6),
    }

    def gather() -> Result:
        known = np.array(energies[: steps + 1])
        tables = {"fault": {"slip": shares[: len(known)], "energy": units.per_surface_energy * known}}
        shown = presentation("stacking-fault", problem, values) | values | {"dofs": 0}
        return Result("stacking-fault", shown, tables, None, notes + omissions.warnings)

    try:
        energies.extend(slab.fault_energy(share * vector) for share in shares)
        turns = find_extrema(slab, vector, shares, np.array(energies), 2)
    except SolverError as error:
        values["stopped"] = str(error)
        error.result = gather() if energies else None
        raise
    found = {}
    with omissions.optional("the surface energy"):
        found["surface_energy"] = slab.surface_energy()
    for key, energy in zip(("unstable_fault_energy", "stable_fault_energy"), turns, strict=False):
        if abs(energy) > _PERFECT * abs(turns[0]):
            found[key] = energy
    values |= {key: units.per_surface_energy * energy for key, energy in found.items()}
    least = units.per_surface_energy * min([*map(abs, found.values()), np.abs(energies).max()])
    notes = warn_of_rounding("each energy", least, units.per_surface_energy * slab.rounding, units.surface_energy)
    notes += ("the curve has no maximum. Give a longer study.slip.",) * (not turns and not notes)
    with omissions.optional("the checks of the potential"):
        notes += review(potential, lattice, lattice.identity)
    return gather()


def _normal(lattice: Lattice, plane: Sequence[int] | None) -> Array:
    if plane is not None:
        return normal_of(lattice, read_miller_indices(lattice, "study.plane", plane, True))
    if not len(known := slip_planes(lattice)):
        raise InputError("study.plane: missing. Only a known structure has a default. Give its indices, as [0, 0, 1].")
    return known[0]


def _slip(slab: Slab, given: Sequence[float] | None) -> Array:
    lattice, normal, steps = slab.lattice, slab.normal, slips_on(slab)
    if given is None:
        return steps[0] * min(1, _LONGEST * lattice.spacing / np.linalg.norm(steps[0]))
    components = np.array(given, float) if lattice.axes is None else read_components(lattice, "study.slip", given)
    if len(components) != lattice.space or not 0 < np.linalg.norm(components) <= _LONGEST:
        raise InputError(f"study.slip: give {lattice.space} components, up to {_LONGEST:g} lattice constants in all.")
    vector = from_frame(lattice, components)
    if abs(vector @ normal) > _ROUNDED * lattice.spacing:
        nearest = vector_in_indices(lattice, steps[(steps @ vector).argmax()], 6)
        raise InputError(f"study.slip: {list(given)} does not lie in the plane. The nearest step in it is {nearest}.")
    return vector - (vector @ normal) * normal
