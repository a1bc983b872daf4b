"""Tells a point defect that is a saddle from one that only the images in a small periodic cell make unstable.

A dumbbell along a close-packed row, for example, is stable only if the cell has room for its long field along that row.
"""

import numpy as np

from acfem.arrays import Array
from acfem.model import Problem, Transfer
from acfem.paths.checkpoints import compute_once
from acfem.paths.monitor import Arrays, Monitor
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import Iterate
from acfem.states import State
from acfem.states.symmetric import relax_with_symmetry
from acfem.trust.accuracy import MIN_MODELS, error_estimate, expected_ratio_of
from acfem.trust.sizes import first_model, next_model

_MAX_CELLS = 6  # the last is four times as wide as the first, so the effect of its images is a thousand times smaller
_TOLERANCE = 1e-4  # of the relaxation energy; the forces that are left then hardly shift an eigenvalue


def first_model_that_holds(problem: Problem, tolerance: float, monitor: Monitor) -> Problem:
    """Return the first model of a sequence. It is a larger cell if the defects are stable only from that size on.

    Only added atoms press on their images so hard, so any other defect gets the usual first model.
    """
    first = first_model(problem, tolerance)
    if not first.domain.is_cell or not problem.has_added_atoms:
        return first

    def search() -> Arrays:
        return {"radius": np.array(_find_stable_cell(first, monitor).domain.radius)}

    radius = float(compute_once(monitor, "first cell", search)["radius"])
    return first.sized(radius, radius)


def _find_stable_cell(first: Problem, monitor: Monitor) -> Problem:
    """Return the smallest cell in which the symmetric state is stable, or the first if no cell would make it so."""
    cell, eigenvalues, known = first, list[float](), list[tuple[State, Array]]()
    for _ in range(_MAX_CELLS):
        state = relax_with_symmetry(State.unrelaxed(cell), _TOLERANCE)
        model, point = state.model, state.point
        monitor.progress(f"testing the defect in {model.size:,} unknowns")
        space = Subspace(
            model, state.backend.options.probing, Iterate(point.u, model.evaluate(point.u, point.t)), point.t
        )
        for smaller, mode in known[-1:]:  # a search from random forces alone can miss it
            forces = model.norm @ Transfer(smaller.model, model)(mode)
            space.add(model.precondition(forces), forces)
        values, modes = space.find_lowest_modes(0)
        if values[0] > 0:
            return cell
        eigenvalues.append(float(values[0]))
        if len(eigenvalues) >= MIN_MODELS:
            error = error_estimate(eigenvalues, expected_ratio_of(known[-1][0].problem, cell, False))
            if values[0] + error < 0 or eigenvalues[-1] < eigenvalues[-2]:
                break
        cell, known = next_model(cell), [(state, modes[:, 0])]
    return first
