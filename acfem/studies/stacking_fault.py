"""The energies of a plane: as a surface, and slipped."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.frames import miller
from acfem.lattice.miller import from_cube, in_cube, whole_indices
from acfem.loading.faults import extrema, slip_planes, slips_on
from acfem.loading.slab import slab_at
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of
from acfem.potentials.units import units_of
from acfem.results.headline import presentation
from acfem.results.result import Result
from acfem.results.warnings import review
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
) -> Result:
    """The surface energy of a plane, and its energy while one side slips in `steps` steps, relaxed along the normal.

    `plane` and `slip` are in Miller indices, the second times the lattice constant. By default they are the densest
    plane, and its shortest lattice vector or Shockley partial.
    """
    problem = Problem(lattice, potential)
    lattice = problem.lattice
    if lattice.dim == 1 or lattice.anti_plane or not abilities_of(potential).bonds_follow_atoms:
        raise InputError("study.kind: 'stacking-fault' needs bonds that follow the atoms, as 'eam' and 'lammps' have.")
    if not 4 <= steps <= 1000:
        raise InputError(f"study.steps: {steps} is out of range. Use 4 to 1000.")
    normal = _normal(lattice, plane)
    vector = _slip(lattice, normal, slip)
    slab, shares = (
        slab_at(lattice, potential, normal),
        np.arange(steps + 2) / steps,
    )  # one more shows a minimum at the end
    energies = np.array([slab.fault_energy(share * vector) for share in shares])
    unit, turns = units_of(lattice, potential).per_surface_energy, extrema(slab, vector, shares, energies, 2)
    values: dict[str, Any] = {
        "plane": _typed(normal) if lattice.axes is None else whole_indices(in_cube(lattice, normal)),
        "slip": _typed(in_cube(lattice, vector)),
        "surface_energy": unit * slab.surface_energy(),
    }
    for key, energy in zip(("unstable_fault_energy", "stable_fault_energy"), turns, strict=False):
        if abs(energy) > _PERFECT * abs(turns[0]):
            values[key] = unit * energy
    tables = {"fault": {"slip": shares[:-1], "energy": unit * energies[:-1]}}
    notes = ("the curve has no maximum. Give a longer study.slip.",) * (not turns)
    values = presentation("stacking-fault", problem, values) | values | {"dofs": 0}
    return Result("stacking-fault", values, tables, None, notes + review(potential, lattice, lattice.identity))


def _typed(vector: Array) -> list[float]:
    return (np.round(vector, 6) + 0.0).tolist()


def _normal(lattice: Lattice, plane: Sequence[int] | None) -> Array:
    if plane is None:
        return slip_planes(lattice)[0]
    if lattice.axes is None:
        raise InputError(f"study.plane: the {lattice.kind} lattice has no Miller indices. Remove the key.")
    normal = from_cube(lattice, miller("study.plane", plane))
    return normal / np.linalg.norm(normal)


def _slip(lattice: Lattice, normal: Array, given: Sequence[float] | None) -> Array:
    steps = slips_on(lattice, normal)
    if given is None:
        return steps[0] * min(1, _LONGEST * lattice.spacing / np.linalg.norm(steps[0]))
    if len(given) != lattice.space or not 0 < np.linalg.norm(given) <= _LONGEST:
        raise InputError(f"study.slip: give {lattice.space} components, up to {_LONGEST:g} lattice constants in all.")
    vector = from_cube(lattice, np.array(given, float))
    if abs(vector @ normal) > _ROUNDED * lattice.spacing:
        nearest = _typed(in_cube(lattice, steps[(steps @ vector).argmax()]))
        raise InputError(f"study.slip: {list(given)} does not lie in the plane. The nearest step in it is {nearest}.")
    return vector - (vector @ normal) * normal
