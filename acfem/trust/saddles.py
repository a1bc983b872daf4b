"""Tells a point defect that is a saddle from one that only the images in a small periodic cell make unstable.

A dumbbell along a close-packed row, for example, is stable only if the cell has room for its long field along that row.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.model import Problem, Transfer
from acfem.paths.cache import Arrays, compute_once
from acfem.paths.monitor import Monitor
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import Iterate
from acfem.states import State
from acfem.states.symmetric import relax_with_symmetry
from acfem.trust.energies import EnergyModels
from acfem.trust.refinement import MIN_MODELS, Answers, Refinement, estimate_last
from acfem.trust.sizes import grow_from

_MAX_CELLS = 6  # the last is four times as wide as the first, so the effect of its images is a thousand times smaller
_TOLERANCE = 1e-4  # of the relaxation energy; the forces that are left then hardly shift an eigenvalue


class _Trial(NamedTuple):
    """The symmetric state in one cell, with its lowest eigenvalue and mode."""

    state: State
    eigenvalue: float
    mode: Array


def first_model_that_holds(models: EnergyModels) -> Problem:
    """Return the first model of a sequence. It is a larger cell if the defects are stable only from that size on.

    Only added atoms press on their images so hard, so any other defect gets the usual first model.
    """
    first = models.first
    if models.tolerance is None or not first.domain.is_cell or not first.has_added_atoms:
        return first

    def search() -> Arrays:
        cells = islice(grow_from(first), _MAX_CELLS)
        trials = Refinement(cells, partial(_try_cell, models.monitor), _judge_sign, 1).refine(models.allowance, 1.0)
        last = trials.found[-1]
        return {"radius": np.array((last.state.problem if last.eigenvalue > 0 else first).domain.radius)}

    radius = float(compute_once("first cell", search)["radius"])
    return first.sized(radius, radius)


def _try_cell(monitor: Monitor, cell: Problem, smaller: _Trial | None) -> _Trial:
    state = relax_with_symmetry(State.unrelaxed(cell), _TOLERANCE)
    model, point = state.model, state.point
    monitor.progress(f"testing the defect in {model.size:,} unknowns")
    space = Subspace(model, state.backend.options.probing, Iterate(point.u, model.evaluate(point.u, point.t)), point.t)
    if smaller is not None:  # a search from random forces alone can miss its mode
        forces = model.norm @ Transfer(smaller.state.model, model)(smaller.mode)
        space.add(model.precondition(forces), forces)
    values, modes = space.find_lowest_modes(0)
    return _Trial(state, float(values[0]), modes[:, 0])


def _judge_sign(trials: Sequence[_Trial]) -> Answers:
    """Return the eigenvalue, whose sign is known once its error is less than itself, or nothing if that is decided."""
    eigenvalues = [trial.eigenvalue for trial in trials]
    if eigenvalues[-1] > 0 or (len(trials) >= MIN_MODELS and eigenvalues[-1] < eigenvalues[-2]):
        return {}
    ratio = EnergyModels.expected_ratio(trials[-2:][0].state.problem, trials[-1].state.problem)
    return {"eigenvalue": replace(estimate_last(eigenvalues, "", ratio), is_settled=len(trials) >= MIN_MODELS)}
