"""The far field of an applied stress: the symmetric F at which the perfect crystal has the Cauchy stress t S."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.loading.far_field import REMEMBERED_LOADS, FarField, Loading
from acfem.potentials import Potential, abilities_of, crystal_at
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.units import stress_unit

_KNOT_STRAIN = 0.01  # between the knots from which Newton's method starts; it then stays on its branch
_LIMIT_RESOLUTION = 1e-9  # relatively, of the largest stress that the crystal carries
_SETTLED = 1e-13  # the last Newton step, as a strain
_MOST_ITERATIONS = 30  # next to the limit, Newton's method only halves the error at first
# For an expensive potential, whose stiffness costs a dozen calls:
_COARSE_RESOLUTION = 2e-4  # of the largest stress; a path ends five times further from it
_SAME_STIFFNESS = 1e-4  # the change of F over which it is kept
_MOST_STRAIN = 1.0  # no crystal is elastic this far; it ends the path of a potential that never softens


def cauchy_stress(lattice: Lattice, potential: Potential, F: Array) -> Array:
    """Of the perfect crystal, in the potential's own units. In anti-plane, the row of shear stresses."""
    return _response(lattice, potential, F, np.empty((0, *F.shape)))[0]


def _response(lattice: Lattice, potential: Potential, F: Array, changes: Array) -> tuple[Array, Array]:
    """The Cauchy stress, and its derivatives along each of some changes of F."""
    crystal = crystal_at(lattice, potential, F, len(changes) > 0)
    nominal = crystal.stress * (1 if crystal.is_settled else np.nan)
    rates = np.einsum("iajb,kbj->kai", crystal.moduli, changes) if len(changes) else changes
    if lattice.anti_plane:
        return nominal, rates
    volume = np.linalg.det(F)
    stress = nominal @ F.T / volume
    return stress, np.array(
        [
            (rate @ F.T + nominal @ change.T) / volume - stress * np.trace(np.linalg.solve(F, change))
            for rate, change in zip(rates, changes, strict=True)
        ]
    )


class _State(NamedTuple):
    t: float
    F: Array
    rate: Array


class StressPath(FarField):
    """Beyond its `limit`, where the crystal can carry no more, F stays as it is there."""

    def __init__(self, lattice: Lattice, potential: Potential, stress: Array, stop: float) -> None:
        self._lattice, self._potential, self._stop = lattice, potential, stop
        self._is_expensive = abilities_of(potential).is_expensive
        self._limit_resolution = _COARSE_RESOLUTION if self._is_expensive else _LIMIT_RESOLUTION
        self._settled = _SETTLED + perfect_crystal(lattice, potential).noise
        self._stress = stress / stress_unit(lattice, potential)
        units = np.eye(stress.size).reshape(-1, *stress.shape)
        if not lattice.anti_plane:
            units = np.array([unit + unit.T for unit in units if np.triu(unit).any()])
        self._units = units / np.linalg.norm(units, axis=(1, 2), keepdims=True)  # an orthonormal basis of the strains
        if (unloaded := self._solve(0.0, lattice.identity)) is None:
            raise InputError(
                "load.stress: the crystal has no stable state without stress near this spacing. "
                'Set lattice.spacing = "relaxed", and check that the potential suits this lattice.'
            )
        self._unloaded = unloaded
        self._state = lru_cache(maxsize=REMEMBERED_LOADS)(self._find)

    def __call__(self, t: float) -> Loading:
        return Loading(self._state(t).F, 1.0)

    def rate(self, t: float) -> Loading:
        return Loading(self._state(t).rate, 0.0)

    @property
    def limit(self) -> float:
        return math.inf if self._forwards[-1].t >= self._reach else self._forwards[-1].t

    @property
    def _reach(self) -> float:
        return 2 * self._stop  # the verdict looks beyond the end of the path

    @cached_property
    def _forwards(self) -> list[_State]:
        return self._knots(1)

    @cached_property
    def _backwards(self) -> list[_State]:
        return self._knots(-1)

    def _knots(self, sign: int) -> list[_State]:
        """States along the path, as far as it is stable under its own stress."""
        knots, step = [self._unloaded], math.inf
        while abs((last := knots[-1]).t) < self._reach and np.abs(last.F - knots[0].F).max() < _MOST_STRAIN:
            step = min(step, _KNOT_STRAIN / np.abs(last.rate).max(), self._reach)
            if step < self._limit_resolution * abs(last.t):
                break
            if (found := self._solve(last.t + sign * step, last.F + sign * step * last.rate)) is None:
                step /= 2
            else:
                knots.append(found)
                step *= 1.2  # so that one hard spot in a rough table does not slow all the rest
        return knots

    def _find(self, t: float) -> _State:
        if not t:
            return self._unloaded
        knots = self._forwards if t > 0 else self._backwards
        if abs(t) >= abs(knots[-1].t):
            return knots[-1]
        after = next(k for k, knot in enumerate(knots) if abs(knot.t) > abs(t))
        low, high = knots[after - 1], knots[after]
        between = low.F + (t - low.t) / (high.t - low.t) * (high.F - low.F)
        # Where a table's force jumps, a short range of stresses may have no F of its own.
        return self._solve(t, low.F + (t - low.t) * low.rate) or self._solve(t, between) or _State(t, between, low.rate)

    def _solve(self, t: float, guess: Array) -> _State | None:
        """None if there is no state near the guess whose stiffness under this stress is positive."""
        F, units = guess, self._units.reshape(len(self._units), -1)
        known: Array | None = None  # the F of the stiffness
        for _ in range(_MOST_ITERATIONS):
            if known is None or not self._is_expensive or np.abs(F - known).max() > _SAME_STIFFNESS:
                (stress, rates), known = _response(self._lattice, self._potential, F, self._units), F
                stiffness = units @ rates.reshape(len(units), -1).T
            else:
                stress = cauchy_stress(self._lattice, self._potential, F)
            if not np.isfinite(stiffness).all() or np.linalg.eigvals(stiffness).real.min() <= 0:
                return None
            wanted = units @ np.column_stack([(t * self._stress - stress).ravel(), self._stress.ravel()])
            step, rate = (np.linalg.solve(stiffness, wanted).T @ units).reshape(2, *F.shape)
            F = F + step
            if np.abs(step).max() < self._settled * np.linalg.cond(stiffness):
                return _State(t, F, rate)
            if t and np.abs(F - guess).max() > _KNOT_STRAIN:
                return None
        return None
