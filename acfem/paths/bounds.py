"""The last load of a path, where the user has given none."""

from dataclasses import replace
from functools import partial

import numpy as np

from acfem.errors import InputError
from acfem.lines import line_of
from acfem.loading.load import MAX_STOP
from acfem.model import Problem
from acfem.paths.homogeneous import ideal_strength
from acfem.potentials import abilities_of

_MAX_STRAIN = 0.5  # the ideal strength is sought up to this strain, at which F is still far from singular
_BEYOND_IDEAL = 1.25  # times the ideal strength; a clamped boundary lets a small crystal carry a little more
_ROUGH_RESOLUTION = 1e-3  # of the ideal strength, as a fraction of the range in which it is sought


def with_stop(problem: Problem) -> Problem:
    """Return the problem with a `load.stop` at which it has certainly failed, unless it has a stop already."""
    if problem.load.stop is not None:
        return require_rising_load(problem)
    # A dislocation gets its default shear stress only together with a stop.
    loaded = require_rising_load(problem if _rises(problem) else _set_stop(problem, MAX_STOP))
    return _set_stop(problem, line_of(loaded).max_load or _bound_by_ideal_strength(loaded))


def require_rising_load(problem: Problem) -> Problem:
    """Return the problem, or raise an `InputError` if nothing changes with the load t."""
    if not _rises(problem):
        raise InputError("load.direction: missing or zero. This study follows load.direction or load.stress with t.")
    return problem


def _rises(problem: Problem) -> bool:
    return bool(problem.path.velocity.F.any() or problem.path.velocity.amplitudes.any())


def _set_stop(problem: Problem, stop: float) -> Problem:
    return replace(problem, load=replace(problem.load, stop=stop))


def _bound_by_ideal_strength(problem: Problem) -> float:
    """No crystal with a defect carries more than the perfect one."""
    far = min(_MAX_STRAIN / float(np.linalg.norm(problem.path.velocity.F, 2)), MAX_STOP)
    if far > problem.path.first_load:
        search = partial(ideal_strength, _set_stop(problem, far), far, _ROUGH_RESOLUTION * far)
        # The study of a perfect crystal examines the short waves itself, and they cost most of its atoms.
        is_perfect = not problem.defects and abilities_of(problem.potential).is_expensive
        ideal = (search(only_long=True) if is_perfect else None) or search()
        if ideal is not None and _BEYOND_IDEAL * ideal > problem.path.first_load:
            return min(_BEYOND_IDEAL * ideal, MAX_STOP)
    raise InputError(
        "load.stop: missing. The perfect crystal does not lose its stability along this load, between the first load "
        f"and a strain of {_MAX_STRAIN:g}, so acfem cannot choose the last value of t. Give it."
    )
