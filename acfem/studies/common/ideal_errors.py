"""The errors of an ideal strength that no narrower bracket reduces: those of finite differences and of roughness.

The stiffness of a rough table has ripples. The stability constant then has many zeros, and which of them comes first
depends on the interpolation of the table and on the loads that a search happens to try. The error spans them all.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from acfem.arrays import Array
from acfem.clock import require_time
from acfem.model import Problem
from acfem.paths.homogeneous import bloch, first_zero, strain_speed
from acfem.potentials import abilities_of
from acfem.potentials.perfect import perfect_crystal
from acfem.stability import BlochAnalysis
from acfem.trust.loads import MAX_BRACKET_FRACTION
from acfem.trust.refinement import SAFETY_FACTOR, error_estimate

# Ripples are sampled over these fractions of the critical load below it, until the trend is clearly larger than they.
_WINDOWS = (0.01, 0.04, 0.16)
_PLACES = np.sin(np.linspace(0, np.pi / 2, 13)) ** 2  # in a window; they are uneven, so that no period hides from them
_FEW_PLACES = _PLACES[::3]  # these suffice to show that a potential is smooth
_BEYOND = (0.05, 0.015, 0.005)  # the fractions above the critical load at which the crystal may be stable again
_MAX_RECOVERY = 0.5  # the next loss of stability is sought over this fraction of the load


def lasting_errors(problem: Problem, t: float, tolerance: float) -> dict[str, float]:
    """Return the parts of the error of the critical load t. A potential that is a formula has none."""
    crystal, wave = perfect_crystal(problem.lattice, problem.potential), bloch(problem, problem.path(t).F).atomistic
    potential = crystal.finer_potential()
    if potential is problem.potential and abilities_of(potential).roughness is None:
        return {}

    def gamma(analysis: BlochAnalysis) -> float:
        return analysis.cauchy_born.gamma if wave.is_long else float(analysis.branches(wave.wave_vector[None])[0, 0])

    @cache
    def finer(load: float) -> BlochAnalysis:
        require_time()
        return BlochAnalysis(problem.lattice, potential, problem.path(load).F)

    now, before = (gamma(bloch(problem, problem.path(load).F)) for load in (t, t * (1 - _WINDOWS[0])))
    slope, recovery = abs(before - now) / (t * _WINDOWS[0]), 0.0
    margin = max(now, 0)  # a path may end at its largest stress while every wave is stable
    # The elastic constants show a rough potential too, and need only the primitive cell.
    ripple = _fit_trend(problem, t * (1 - _WINDOWS[0] * _FEW_PLACES), lambda load: finer(load).elasticity.ravel())[0]
    if ripple - margin > MAX_BRACKET_FRACTION * tolerance * t * slope:
        for window in _WINDOWS:
            ripple, slope = _fit_trend(problem, t * (1 - window * _PLACES), lambda load: [gamma(finer(load))])
            if ripple - margin < slope * t * window / 2:
                break
        recovery = _measure_recovery(problem, t, tolerance)
    return {
        "differences": error_estimate([now, gamma(finer(t))]) / slope,
        "roughness": max(min((ripple - margin) / slope, t * _WINDOWS[-1]), recovery),
        "mismatch": t * crystal.verify().mismatch,
    }


def _fit_trend(problem: Problem, loads: Array, sample: Callable[[float], Array | list[float]]) -> tuple[float, float]:
    """Return the height that the ripples of some values may reach, and the mean slope of their trend per load.

    The trend is a parabola in the strain, since the load has a maximum if the stress is prescribed.
    """
    strains = np.array([np.linalg.norm(problem.path(load).F - problem.path(loads[0]).F) for load in loads])
    values = np.array([sample(load) for load in loads])
    trend = polyval(strains / strains[-1], polyfit(strains / strains[-1], values, 2)).T
    slope = np.abs(trend[-1] - trend[0]).max() / np.ptp(loads)
    return SAFETY_FACTOR * float(np.abs(values - trend).max()), float(slope)


def _measure_recovery(problem: Problem, t: float, tolerance: float) -> float:
    """Return how much more load the crystal carries if it is stable again just beyond t, or else zero."""
    end = t * (1 + _MAX_RECOVERY)
    end = min(end, problem.path.limit_below(end))

    def gamma(load: float) -> float:
        require_time()
        return bloch(problem, problem.path(load).F).atomistic.gamma

    start = next((load for load in t * (1 + np.array(_BEYOND)) if load < end and gamma(load) > 0), None)
    if start is None:
        return 0.0
    width = MAX_BRACKET_FRACTION * tolerance * t
    further = first_zero(lambda more: gamma(start + more), end - start, width, 1, speed=strain_speed(problem))[0]
    return float((end if further is None else start + further + width) - t)
