"""The values that describe point defects: their elastic dipole, and what they have turned into."""

import numpy as np

from acfem.arrays import Array
from acfem.mechanisms.occupation import name_changed_defects
from acfem.model import Problem
from acfem.model.dipole import elastic_dipole, relaxation_volume
from acfem.paths.solution import Solution
from acfem.potentials.units import units_of
from acfem.quantities import Quantity

_DIPOLE_DIGITS = (
    5  # of its largest entry; the further digits, as of an entry that should vanish, are the solver's noise
)


def has_only_point_defects(problem: Problem) -> bool:
    """Return whether there are defects, and all are vacancies, voids, foreign atoms or interstitials."""
    kinds = [defect.likeness(problem.lattice) for defect in problem.defects]
    return bool(kinds) and None not in kinds


def change_values(solution: Solution) -> dict[str, str]:
    """Return the value `turns_into`, if the relaxation has changed the kinds of the point defects."""
    model, u = solution.model, solution.history.last.u
    if not has_only_point_defects(solution.problem) or solution.problem.lattice.anti_plane:
        return {}
    return {} if (name := name_changed_defects(model, u)) is None else {"turns_into": name}


def dipole_values(solution: Solution, smaller: Solution | None) -> dict[str, Quantity]:
    """Return the dipole and the relaxation volume of defects in three dimensions. `smaller` is the previous model.

    In a periodic cell, the strain of the images changes the dipole in proportion to 1 / atoms. Two cells remove that.
    """
    model = solution.model
    if solution.problem.lattice.dim < 3 or not model.geometry.altered.any():
        return {}
    own = dipole = _dipole_of(solution)
    errors, units = {}, units_of(solution.problem.lattice, solution.problem.potential)
    if smaller is not None:
        other = _dipole_of(smaller)
        if solution.problem.domain.is_cell:
            dipole, other = own + (own - other) / (model.size / smaller.model.size - 1), own
        errors = {"size": abs(relaxation_volume(model, dipole - other))}
    deformed = dipole @ model.path.start.F.T
    decimals = _DIPOLE_DIGITS - int(np.ceil(np.log10(np.abs(deformed).max() or 1)))
    deformed = np.round((deformed + deformed.T) / 2, decimals) + 0.0
    volume = Quantity(relaxation_volume(model, dipole), units.volume, errors)
    return {"dipole": Quantity(deformed.tolist(), units.energy), "relaxation_volume": volume}


def _dipole_of(solution: Solution) -> Array:
    last = solution.history.last
    return elastic_dipole(solution.model, last.u, last.t) if solution.dipole is None else solution.dipole
