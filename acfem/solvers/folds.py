"""Locates a fold by prescribing the displacement along its soft mode, in place of the load.

The load is then a smooth function of that displacement, and the fold is its maximum. The equations stay regular there,
so each equilibrium takes a few force calls and no test of stability. Only the last stable one is tested.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.solvers.anderson import Anderson
from acfem.solvers.options import FoldOptions
from acfem.solvers.path import Critical, PathPoint
from acfem.solvers.system import System

_MIN_CURVATURE = 0.02  # this fraction of the predicted curvature serves where the samples are straight or bend upwards
_SKEW = 0.1  # a distant sample may depart from the parabola by this fraction of its fall from the highest sample
_CURVATURE_ERROR = 2  # the predicted curvature has this relative error, so that any three good samples outweigh it
_LEAST_ERROR = 1e-6  # every sample has this fraction of the predicted rise as an error, so that its weight is finite
_INWARDS = 0.25  # a sample too far beyond the maximum is repeated at this fraction of the way, for 1/16 of the fall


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

    def end_path(self, last: PathPoint, mode: Array, resolution: float) -> tuple[PathPoint, Critical]:
        """Return the examined stable point as the last of a path, and the critical point that follows it."""
        # On a rough branch, the fitted parabola may pass below the stable point.
        load = self.load if self.load > last.t else last.t + resolution / 2
        critical = Critical(load, (last.t, last.t + resolution), "fold", last.u, mode)
        return replace(last, to_fold=self.to_fold, buckling_step=2 * (load - last.t)), critical


class Preconditioner(NamedTuple):
    multiply: Callable[[Array], Array]
    solve: Callable[[Array], Array]


class _Corrector:
    """Anderson acceleration for u and t, at a fixed displacement along the mode. It keeps what it has learnt."""

    def __init__(self, system: System, options: FoldOptions, mode: Array, matrix: Preconditioner) -> None:
        self._system, self._options, self._solve = system, options, matrix.solve
        self._mode = mode / np.sqrt(mode @ matrix.multiply(mode))
        self._rate: Array | None = None
        self._anderson = Anderson()

    def _step(self, gradient: Array) -> tuple[Array, Array]:
        """Return a step for (u, t), and the vector whose product with it is the squared size of the forces."""
        assert self._rate is not None
        coupling = self._mode @ self._rate
        change = -(self._mode @ gradient) / coupling  # of the load, which balances the force along the mode
        rest = gradient + change * self._rate
        return np.append(-self._solve(rest), change), np.append(-rest / coupling**2, change)

    def __call__(self, guess: Sample, accuracy: float) -> Sample | None:
        """Return the equilibrium near the guess, with this accuracy of its load, or None if there is none."""
        system, options, x = self._system, self._options, np.append(guess.u, guess.t)
        self._anderson.restart()
        for _ in range(options.max_corrections):
            evaluation = system.evaluate(x[:-1], t := x[-1], rate=self._rate is None)
            self._rate = evaluation.rate if self._rate is None else self._rate
            step, dual = self._step(evaluation.gradient)
            if not np.isfinite(step.sum()):
                return None
            x, step, dual = self._anderson.mix(x, step, dual)
            x, left = x + step, np.sqrt(abs(step @ dual))
            has_strayed = system.norm.strain(x[:-1] - guess.u) > options.max_strain
            if has_strayed or abs(x[-1] / guess.t - 1) > options.max_distance:
                return None
            if (error := abs(x[-1] - t) / 2 + options.mode_error * left) < accuracy:
                return Sample(guess.progress, float(x[-1]), x[:-1], error)
        return None


def find_fold(
    system: System, options: FoldOptions, guess: FoldGuess, matrix: Preconditioner, resolution: float
) -> Fold | None:
    """Return the first maximum of the load near the guess, or None if the branch does not have the expected form.

    Three samples near the maximum must show that the load turns. One before it becomes the last stable point.
    """
    correct = _Corrector(system, options, guess.mode, matrix)
    samples = [Sample(0.0, guess.t, guess.u)] * guess.is_exact
    longest = options.max_strain / system.norm.strain(guess.to_fold)
    max_drop = (1 - options.accuracy) * resolution  # with its error, the last stable point is within the resolution
    for _ in range(options.max_samples):
        top, load, curvature = _parabola(samples, guess)
        gap = np.sqrt(options.drop * resolution / curvature)  # the progress over which the load falls by that much
        if not np.isfinite(top + load + gap):
            return None
        before = [s for s in samples if s.progress < top - gap / 4 and load - s.t < max_drop]
        after = [s for s in samples if s.progress > top + gap / 2]
        is_passed = bool(after) and load - after[0].t < options.max_fall * resolution
        good = [s for s in samples if s.error <= options.accuracy * max(resolution, load - s.t)]
        rough = [s for s in after[:1] + before[:1] if not any(s is other for other in good)]
        near = [s.t for s in good if load - s.t < options.max_fall * resolution]
        has_turned = len(near) > 2 and max(near[1:-1]) > max(near[0], near[-1])
        if before and is_passed and has_turned and not rough:
            return Fold(load, before[0], _predict(samples, guess, top).u - before[0].u)
        if rough and is_passed:
            start = rough[0]
        else:
            beyond = max([top + gap, *(top + _INWARDS * (s.progress - top) for s in after[:1])])
            progress = _limit(top - gap if not before else top if is_passed else beyond, samples, gap, longest)
            start = _predict(samples, guess, progress)._replace(t=load - curvature * (progress - top) ** 2)
        if not np.isfinite(start.t + start.u.sum()):  # two samples have come to coincide
            return None
        if (found := correct(start, options.accuracy * resolution)) is None:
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


def _parabola(samples: list[Sample], guess: FoldGuess) -> tuple[float, float, float]:
    """Return the progress and the load at the maximum, and the curvature.

    The fit weights each sample by its error, and by its distance from the highest one. The predicted curvature counts
    as one more measurement.
    """
    predicted = guess.load - guess.t
    if len(samples) < 2:
        return 1.0, samples[0].t + predicted * (1 - samples[0].progress) ** 2 if samples else guess.load, predicted
    best = max(samples, key=lambda sample: sample.t - sample.error)
    p, t, errors = np.array([(s.progress - best.progress, s.t - best.t, s.error) for s in samples]).T
    errors = errors + _SKEW * np.minimum(np.abs(p), 1) * np.abs(t) + _LEAST_ERROR * predicted
    rows, curvature = np.column_stack([1 + 0 * p, p, -(p**2), t]) / errors[:, None], predicted
    if len(samples) > 2:
        every = np.vstack([rows, np.array([0, 0, 1, predicted]) / (_CURVATURE_ERROR * predicted)])
        curvature = max(np.linalg.lstsq(every[:, :3], every[:, 3])[0][2], _MIN_CURVATURE * predicted)
    level, slope = np.linalg.lstsq(rows[:, :2], rows[:, 3] - curvature * rows[:, 2])[0]
    way = slope / (2 * curvature)
    return float(best.progress + way), float(best.t + level + curvature * way**2), float(curvature)


def _predict(samples: list[Sample], guess: FoldGuess, progress: float) -> Sample:
    """Interpolate between the nearest samples."""
    near = sorted(samples, key=lambda sample: abs(sample.progress - progress))[:2] or [Sample(0.0, guess.t, guess.u)]
    first, last = near[0], near[-1]
    slope = (last.u - first.u) / (last.progress - first.progress) if len(near) > 1 else guess.to_fold
    return Sample(progress, first.t, first.u + (progress - first.progress) * slope)
