"""The error that the fitted stress of an outside potential's elements causes in a 3D mesh, to first order.

It falls more slowly with the size of the core than the other errors, and changes with every new fit, so the changes
between models do not show it reliably. A plane mesh has none, since a poor fit is corrected there.
"""

from acfem.model.outside import OutsideModel
from acfem.paths.solution import Solution
from acfem.trust.refinement import SAFETY_FACTOR


def fit_error_of_energy(solution: Solution) -> float:
    """Return the work of the missed forces. They grow at least in proportion to u, so it is twice the error or more."""
    model, points, weights = solution.model, solution.history.points, solution.energy_weights
    if not isinstance(model, OutsideModel):
        return 0.0
    return sum(abs(weight) * model.missed_work(points[k].u, points[k].t) for k, weight in weights.items())


def fit_error_of_load(solution: Solution) -> float:
    """Return twice the change of the load whose forces do as much work on the defect's field as the missed ones.

    The critical mode cannot take the place of that field, since the load does no work on it at a bifurcation.
    """
    model = solution.model
    if not isinstance(model, OutsideModel) or not solution.critical:
        return 0.0
    u, t = solution.critical[0].u, solution.critical[0].bracket[0]
    work = model.missed_work(u, t)
    return work and SAFETY_FACTOR * work / abs(float(u @ model.evaluate(u, t, rate=True).rate))
