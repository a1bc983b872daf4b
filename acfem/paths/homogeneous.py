"""Examines the homogeneous state y = F x along a path, in the infinite lattice or at a flat interface."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from acfem.arrays import Array
from acfem.caching import remembered
from acfem.coupling import Coupling
from acfem.errors import SolverError
from acfem.lattice import Lattice
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of
from acfem.solvers import UnstableStart
from acfem.stability import (
    BlochAnalysis,
    FlatInterface,
    Strip,
)
from acfem.stability.search import find_root

_FIRST_STRAIN, _GROWTH = 0.02, 0.1  # a step is this strain plus this fraction of the load; a longer one may miss a dip
_STEPS, _EXPENSIVE_STEPS = 6, 1  # at least, towards an ideal strength; the limit on their strain applies anyway
_NARROWEST_DIP = 1e-3  # of the load; the finest steps may pass over a narrower range of instability
_DIP_SAMPLES = 7  # in each search; before a critical load, each is then half as far from it as the one before


def strain_speed(problem: Problem) -> float:
    """Return the strain per unit of the load t."""
    return 1.0 if problem.load.stress is None else float(np.abs(problem.path.velocity.F).max())


def bloch(problem: Problem, F: Array) -> BlochAnalysis:
    """Return the analysis of the perfect crystal at F. A study asks for the same ones several times."""
    return _analyse(problem.lattice, problem.potential, np.asarray(F, float).tobytes())


@remembered
def _analyse(lattice: Lattice, potential: Potential, F: bytes) -> BlochAnalysis:
    analysis = BlochAnalysis(lattice, potential, np.frombuffer(F).reshape(lattice.identity.shape).copy())
    if not np.isfinite(analysis.elasticity).all():
        raise SolverError("the potential is not finite at this strain. Check its parameters and lattice.spacing.")
    return analysis


def start_key(problem: Problem) -> str | None:
    """Return the key with which the user has set the first load, or None if they have set none."""
    return "load.start" if problem.load.start else None if problem.load.base is None else "load.base"


def describe_start(problem: Problem) -> str:
    """Return the words for the first load in a message, such as "at load.base"."""
    key = start_key(problem)
    return f"at {key}" if key else "at the first load" if problem.path.first_load else "without load"


def unstable_crystal_error(problem: Problem, gamma: float) -> UnstableStart:
    """Return the error for a perfect crystal that has this stability constant at the first load."""
    lattice, found = problem.lattice, f"lattice stability constant {gamma:.4g}"
    if np.allclose(problem.path.start.F, lattice.identity):
        return UnstableStart(
            f"the {lattice.name} crystal is already unstable without load ({found}), so this potential does not hold "
            f"it. Check lattice.{'file' if lattice.is_from_cell else 'kind'}, and the spacing if you gave one. The "
            "study 'bulk' shows the unstable waves."
        )
    return UnstableStart(
        f"the crystal is already unstable {describe_start(problem)} ({found}). Start from a smaller strain, and check "
        "the potential and the lattice spacing."
    )


def require_stable_crystal(problem: Problem) -> None:
    if not (analysis := bloch(problem, problem.path.start.F)).is_stable:
        raise unstable_crystal_error(problem, analysis.atomistic.gamma)


def flat(problem: Problem, F: Array, coupling: Coupling | None = None) -> FlatInterface:
    """Return the analysis of one flat interface at F, by default for the problem's own coupling."""
    return FlatInterface(Strip(problem.lattice, problem.potential, coupling or problem.chosen, F))


def first_zero(
    gamma: Callable[[float], float],
    stop: float,
    resolution: float,
    steps: int = 24,
    limit: float = math.inf,
    speed: float = 1.0,
    is_rough: bool = False,
) -> tuple[float | None, dict[str, Array]]:
    """Return the smallest t in [0, stop] at which gamma(t) is not positive, and the values met on the way.

    A path that ends at its `limit` is unstable there. `speed` is the strain per unit of t. With `is_rough`, gamma may
    have narrow dips between the steps, as it does for a table.
    """
    ends, stop = limit <= stop, min(stop, limit)
    loads, values = [0.0], [gamma(0.0)]
    if values[0] <= 0:
        raise UnstableStart(
            f"the state at t = 0 is already unstable (stability constant {values[0]:.4g}). Check the crystal and the "
            "coupling, or start from a smaller strain."
        )
    critical = None
    while critical is None and loads[-1] < stop:
        t = min(stop, loads[-1] + min(stop / steps, (_FIRST_STRAIN / speed) + _GROWTH * loads[-1]))
        if (value := gamma(t)) <= 0:
            t = critical = float(find_root(gamma, loads[-1], t, tolerance=resolution / 2))
        loads.append(t)
        values.append(value if critical is None else gamma(t))
    while is_rough and (dip := _find_dip(gamma, loads, values)) is not None:
        count = int(np.searchsorted(loads, dip))
        critical = float(find_root(gamma, loads[count - 1], dip, tolerance=resolution / 2))
        loads, values = [*loads[:count], critical], [*values[:count], gamma(critical)]
    if critical is None and ends:
        critical = limit
    return critical, {"t": np.array(loads), "gamma": np.array(values)}


def _find_dip(gamma: Callable[[float], float], loads: list[float], values: list[float]) -> float | None:
    """Return an unstable load that the steps through these `loads` have passed over, or None if none is found.

    It is sought around each local minimum of the `values`, and ever closer to the last load, where all is soft anyway.
    If gamma does not fall steadily there, it has ripples, and that range is searched in the finest steps.
    """
    from scipy.optimize import minimize_scalar

    for k in (k for k in range(1, len(loads) - 1) if values[k - 1] > values[k] < values[k + 1]):
        options = {"xatol": _NARROWEST_DIP * loads[k], "maxiter": _DIP_SAMPLES}
        if (lowest := minimize_scalar(gamma, bounds=(loads[k - 1], loads[k + 1]), options=options)).fun <= 0:
            return float(lowest.x)
    gamma = cache(gamma)
    distances = np.geomspace(_GROWTH / 2, _NARROWEST_DIP, _DIP_SAMPLES)
    if np.any(np.diff([gamma(t) for t in loads[-1] * (1 - distances)]) > 0):
        distances = np.sort([*distances, *np.arange(_NARROWEST_DIP, distances[0], _NARROWEST_DIP)])[::-1]
    return next((float(t) for t in loads[-1] * (1 - distances) if gamma(t) <= 0), None)


def ideal_strength(problem: Problem, stop: float, resolution: float = 1e-6, only_long: bool = False) -> float | None:
    """Return the load at which the infinite perfect lattice loses stability, or None if it holds up to `stop`.

    With `only_long`, only long waves are tested. They need no force constants, and give an upper bound.
    """
    path = problem.path
    if not path.velocity.F.any():  # around a crack tip, F does not change
        return None
    limit, speed = path.limit_below(stop), strain_speed(problem)
    steps = _EXPENSIVE_STEPS if abilities_of(problem.potential).is_expensive else _STEPS

    def gamma(t: float) -> float:
        analysis = bloch(problem, path(t).F)
        return (analysis.cauchy_born if only_long else analysis.atomistic).gamma

    return first_zero(gamma, stop, resolution, steps, limit, speed)[0]
