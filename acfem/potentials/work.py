"""Energy differences from the work of the forces, for a potential that rounds its energy too coarsely."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array

WORK_ERROR = 1e-4  # eV; the errors of a chain of steps add up to about this, and it is a tenth of what matters
_STEP_ERROR = 0.1 * WORK_ERROR
_BEND = 1.0  # per angstrom; the trapezoidal rule errs by less than this times the step times its harmonic energy
_MAX_LEVELS = 6  # of halving a step; with 65 points, even an interstitial that starts on a neighbour is resolved
_REMEMBERED = 40  # states; the images of a string each need one nearby


class _Known(NamedTuple):
    x: Array
    gradient: Array
    energy: float


class WorkMeter:
    """Gives the energy of each state relative to `origin`, by integrating the `gradient` from the nearest known one."""

    def __init__(self, gradient: Callable[[Array], Array], origin: Array) -> None:
        self._gradient, self._origin = gradient, _Known(origin, gradient(origin), 0.0)
        self._known = deque[_Known](maxlen=_REMEMBERED)

    def __call__(self, x: Array, gradient: Array) -> float:
        """Return the energy at x, where the gradient is known already."""
        start = min([self._origin, *self._known], key=lambda known: np.abs(x - known.x).max())
        energy = start.energy + self._integrate(start, x - start.x, gradient)
        self._known.append(_Known(x, gradient, energy))
        return energy

    def _integrate(self, start: _Known, step: Array, gradient: Array) -> float:
        """Use Romberg's method, and end as soon as it is accurate."""
        from scipy.integrate import romb

        slopes = np.array([np.sum(start.gradient * step), np.sum(gradient * step)])
        work = float(slopes.mean())
        if _BEND * np.abs(step).max() * np.abs((gradient - start.gradient) * step).sum() < _STEP_ERROR:
            return work
        for level in range(1, _MAX_LEVELS + 1):
            fractions = np.arange(1, 2**level, 2) / 2**level
            between = [np.sum(self._gradient(start.x + fraction * step) * step) for fraction in fractions]
            slopes = np.insert(slopes, np.arange(1, len(slopes)), between)
            before, work = work, float(romb(slopes, 2.0**-level))
            if abs(work - before) < WORK_ERROR:  # that is the error of the level before
                break
        return work
