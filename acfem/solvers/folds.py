"""Locates a fold by prescribing the displacement along its soft mode, in place of the load.

The load is then a smooth function of that displacement, and the fold is its maximum. The equations stay regular there,
so each equilibrium takes a few force calls and no test of stability. Only the last stable one is tested.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.solvers.options import FoldOptions
from acfem.solvers.path import PathPoint
from acfem.solvers.system import System

_DEPENDENT = 1e-6  # a combination of earlier changes whose squared size is this much smaller holds only their errors
_MIN_CURVATURE = 0.02  # of the predicted one; it stands in where the samples are straight or bend upwards


class FoldGuess(NamedTuple):
    """A state on the stable side of a fold, and a prediction of that fold."""

    t: float
    u: Array
    load: float  # of the fold
    to_fold: Array  # the change of u up to the fold
    mode: Array
    is_exact: bool  # whether (t, u) is an equilibrium of this model

    @classmethod
    def carried_over(cls, point: PathPoint) -> "FoldGuess":
        """Return the guess that a fold of another model gives, from the point before it."""
        assert point.to_fold is not None
        return cls(point.t, point.u, point.t + point.buckling_step / 2, point.to_fold, point.to_fold, False)


class Sample(NamedTuple):
    """An equilibrium. Its `progress` is 0 at the state of the guess, and 1 at the fold that the guess predicts."""

    progress: float
    t: float
    u: Array
    error: float = 0.0  # of t


class Fold(NamedTuple):
    load: float
    stable: Sample  # within the resolution below the fold
    to_fold: Array  # the change of u from there to the fold


class Preconditioner(NamedTuple):
    multiply: Callable[[Array], Array]
    solve: Callable[[Array], Array]


class _Corrector:
    """Anderson acceleration for u and t, at a fixed displacement along the mode. It keeps what it has learnt."""

    def __init__(self, system: System, options: FoldOptions, mode: Array, matrix: Preconditioner) -> None:
        self._system, self._options, self._solve = system, options, matrix.solve
        self._mode = mode / np.sqrt(mode @ matrix.multiply(mode))
        self._rate: Array | None = None
        self._secants: deque[tuple[Array, Array, Array]] = deque(maxlen=options.memory)

    def _step(self, gradient: Array) -> tuple[Array, Array]:
        """Return a step for (u, t), and the vector whose product with it is the squared size of the forces."""
        assert self._rate is not None
        coupling = self._mode @ self._rate
        change = -(self._mode @ gradient) / coupling  # of the load, which balances the force along the mode
        rest = gradient + change * self._rate
        return np.append(-self._solve(rest), change), np.append(-rest / coupling**2, change)

    def _mix(self, x: Array, step: Array, dual: Array) -> tuple[Array, Array, Array]:
        """Add the combination of earlier changes that leaves the least forces."""
        if not self._secants:
            return x, step, dual
        moves, steps, duals = map(np.array, zip(*self._secants, strict=True))
        sizes = np.sqrt(np.abs(np.sum(steps * duals, axis=1))) + np.finfo(float).tiny
        scaled = duals / sizes[:, None]
        weights = np.linalg.lstsq(scaled @ steps.T / sizes, -scaled @ step, rcond=_DEPENDENT)[0] / sizes
        return x + weights @ moves, step + weights @ steps, dual + weights @ duals

    def __call__(self, guess: Sample, accuracy: float) -> Sample | None:
        """Return the equilibrium near the guess, with this accuracy of its load, or None if there is none."""
        system, options, last = self._system, self._options, None
        x = np.append(guess.u, guess.t)
        for _ in range(options.max_corrections):
            evaluation = system.evaluate(x[:-1], x[-1], rate=self._rate is None)
            self._rate = evaluation.rate if self._rate is None else self._rate
            here = (x, *self._step(evaluation.gradient))
            if not np.isfinite(here[1].sum()):
                return None
            if last is not None:
                self._secants.append(tuple(np.subtract(here, last)))
            last, (x, step, dual) = here, self._mix(*here)
            x, left = x + step, np.sqrt(abs(step @ dual))
            has_strayed = system.norm.strain(x[:-1] - guess.u) > options.trust_radius
            if has_strayed or abs(x[-1] / guess.t - 1) > options.max_distance:
                return None
            if (error := abs(x[-1] - last[0][-1]) / 2 + options.mode_error * left) < accuracy:
                return Sample(guess.progress, float(x[-1]), x[:-1], error)
        return None


def find_fold(
    system: System, options: FoldOptions, guess: FoldGuess, matrix: Preconditioner, resolution: float
) -> Fold | None:
    """Return the first maximum of the load near the guess, or None if the branch does not have the expected form.

    The maximum must have a sample on each side. The one before it becomes the last stable point.
    """
    correct = _Corrector(system, options, guess.mode, matrix)
    samples = [Sample(0.0, guess.t, guess.u)] * guess.is_exact
    longest = options.max_strain / system.norm.strain(guess.to_fold)
    for _ in range(options.max_samples):
        top, load, curvature, used = _parabola(samples, guess)
        gap = np.sqrt(options.drop * resolution / curvature)  # the progress over which the load falls by that much
        if not np.isfinite(top + load + gap):
            return None
        before = [s for s in samples if s.progress < top - gap / 4 and load - s.t < options.max_drop * resolution]
        is_passed = any(s.progress > top + gap / 2 for s in samples)
        rough = [s for s in used + before[:1] if s.error > options.accuracy * max(resolution, load - s.t)]
        if before and is_passed and len(samples) > 2 and not rough:
            return Fold(load, before[0], _predict(samples, guess, top).u - before[0].u)
        if rough and is_passed:
            start, depth = rough[0], 0.0
        else:
            progress = _limit(top - gap if not before else top if is_passed else top + gap, samples, gap, longest)
            start = _predict(samples, guess, progress)._replace(t=load - curvature * (progress - top) ** 2)
            depth = options.slack * (load - max((s.t for s in samples), default=load))
        if (found := correct(start, options.accuracy * max(resolution, depth))) is None:
            return None
        samples = sorted([*(s for s in samples if s is not start), found], key=lambda sample: sample.progress)
        if guess.is_exact and samples[0].progress < 0:  # the fold would lie behind a point that is known to be stable
            return None
    return None


def _limit(progress: float, samples: list[Sample], gap: float, longest: float) -> float:
    """Keep a new sample near enough to the others for their parabola to predict it."""
    low, high = (samples[0].progress, samples[-1].progress) if samples else (0.0, 0.0)
    reach = min(longest, max(high - low, 2 * gap, 1))
    return float(np.clip(progress, low - reach, high + reach))


def _parabola(samples: list[Sample], guess: FoldGuess) -> tuple[float, float, float, list[Sample]]:
    """Return the progress and the load at the maximum, the curvature, and the samples that have given them."""
    curvature = guess.load - guess.t
    if len(samples) < 2:
        load = samples[0].t + curvature * (1 - samples[0].progress) ** 2 if samples else guess.load
        return 1.0, load, curvature, samples
    best = int(np.argmax([s.t for s in samples]))
    near = samples[max(min(best - 1, len(samples) - 3), 0) :][:3]
    p, t = np.array([s[:2] for s in near]).T
    if len(near) == 3:
        curvature = max(-np.polyfit(p - p[1], t - t[1], 2)[0], _MIN_CURVATURE * curvature)
        p, t = (p[1:], t[1:]) if best == len(samples) - 1 else (p[:2], t[:2])
    top = p.mean() + (t[1] - t[0]) / (p[1] - p[0]) / (2 * curvature)
    return float(top), float(t[0] + curvature * (top - p[0]) ** 2), float(curvature), near


def _predict(samples: list[Sample], guess: FoldGuess, progress: float) -> Sample:
    """Interpolate between the nearest samples."""
    near = sorted(samples, key=lambda sample: abs(sample.progress - progress))[:2] or [Sample(0.0, guess.t, guess.u)]
    first, last = near[0], near[-1]
    slope = (last.u - first.u) / (last.progress - first.progress) if len(near) > 1 else guess.to_fold
    return Sample(progress, first.t, first.u + (progress - first.progress) * slope)
