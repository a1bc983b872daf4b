"""The far field of an applied stress: the symmetric F at which the perfect crystal has the Cauchy stress t S."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.loading.far_field import LOAD_CACHE_SIZE, FarField, Loading
from acfem.potentials import Potential, abilities_of, crystal_at
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.units import stress_unit

# Newton's method starts from stored states, the knots. With this strain between knots, it stays on its branch.
_KNOT_STRAIN = 0.01
_LIMIT_RESOLUTION = 1e-9  # the relative accuracy of the largest stress that the crystal carries
_STRAIN_TOLERANCE = 1e-13  # Newton's method has converged when its step, as a strain, is this small
_MAX_ITERATIONS = 30  # near the largest stress, the first steps of Newton's method only halve the error
# The next three values apply to an expensive potential, whose stiffness costs a dozen calls.
_COARSE_RESOLUTION = 2e-4  # the relative accuracy of the largest stress; a path ends five times as far below it
_COARSE_TOLERANCE = 1e-6  # of the last step, which leaves a tenth of it or less; that is a stress of about 0.01 MPa
_STIFFNESS_REUSE_STRAIN = 1e-4  # the stiffness is reused until F has changed by this much
_MAX_STRAIN = 1.0  # no crystal is elastic up to this strain; it ends the path of a potential that never softens


def cauchy_stress(lattice: Lattice, potential: Potential, F: Array) -> Array:
    """Return the Cauchy stress of the perfect crystal at F, in the potential's own units.

    In an anti-plane model, the result is the row of shear stresses.
    """
    return _stress_and_derivatives(lattice, potential, F, np.empty((0, *F.shape)))[0]


def _stress_and_derivatives(lattice: Lattice, potential: Potential, F: Array, changes: Array) -> tuple[Array, Array]:
    """Return the Cauchy stress at F, and its derivative along each of the given `changes` of F."""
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
    """A point of the path: the load t, the deformation gradient F, and the derivative of F with respect to t."""

    t: float
    F: Array
    rate: Array
    stiffness: Array  # the derivative of the stress with respect to the strain, near F


class StressPath(FarField):
    """The path F(t) on which the perfect crystal has the Cauchy stress t times `stress`.

    The crystal can carry no stress beyond the limit of the path. For a larger t, F keeps its value at the limit.
    """

    def __init__(self, lattice: Lattice, potential: Potential, stress: Array, stop: float) -> None:
        self._lattice, self._potential = lattice, potential
        self._max_load = 2 * stop  # the verdict looks beyond the end of the path
        self._is_expensive = abilities_of(potential).is_expensive
        self._limit_resolution = _COARSE_RESOLUTION if self._is_expensive else _LIMIT_RESOLUTION
        self._strain_tolerance = (_COARSE_TOLERANCE if self._is_expensive else _STRAIN_TOLERANCE) + perfect_crystal(
            lattice, potential
        ).noise
        self._stress = stress / stress_unit(lattice, potential)
        units = np.eye(stress.size).reshape(-1, *stress.shape)
        if not lattice.anti_plane:
            units = np.array([unit + unit.T for unit in units if np.triu(unit).any()])
        self._strain_basis = units / np.linalg.norm(
            units, axis=(1, 2), keepdims=True
        )  # an orthonormal basis of the strains
        if (unloaded := self._solve(0.0, lattice.identity)) is None:
            raise InputError(
                "load.stress: the crystal has no stable state without stress near this spacing. "
                'Set lattice.spacing = "relaxed", and check that the potential suits this lattice.'
            )
        self._unloaded = unloaded
        self._knots, self._steps = {1: [unloaded], -1: [unloaded]}, {1: math.inf, -1: math.inf}  # for each sign of t
        self._state = lru_cache(maxsize=LOAD_CACHE_SIZE)(self._find_state)

    def __call__(self, t: float) -> Loading:
        return Loading(self._state(t).F, 1.0)

    def rate(self, t: float) -> Loading:
        return Loading(self._state(t).rate, 0.0)

    def limit_below(self, t: float) -> float:
        last = self._knots_up_to(t)[-1].t
        return last if last < min(t, self._max_load) else math.inf

    def _knots_up_to(self, t: float) -> list[_State]:
        """Return states along the path up to beyond the load t, or as far as the crystal is stable under its stress."""
        sign = -1 if t < 0 else 1
        knots, step = self._knots[sign], self._steps[sign]
        while abs((last := knots[-1]).t) <= abs(t) and abs(last.t) < self._max_load:
            step = min(step, _KNOT_STRAIN / np.abs(last.rate).max(), self._max_load)
            if step < self._limit_resolution * abs(last.t) or np.abs(last.F - knots[0].F).max() >= _MAX_STRAIN:
                break
            if (found := self._solve_next_knot(last, sign * step)) is None:
                step /= 2
            else:
                knots.append(found)
                step *= 1.2  # so that one difficult point in a rough table does not slow the rest of the path
            self._steps[sign] = step
        return knots

    def _solve_next_knot(self, last: _State, step: float) -> _State | None:
        """Return the next knot. For an expensive potential, the last knot's stiffness first improves the guess."""
        t, guess = last.t + step, last.F + step * last.rate
        if self._is_expensive and (nearer := self._solve(t, guess, last.stiffness, _STIFFNESS_REUSE_STRAIN)):
            guess = nearer.F
        return self._solve(t, guess)

    def _find_state(self, t: float) -> _State:
        """Return the state at the load t, solved from the nearest knots."""
        if not t:
            return self._unloaded
        knots = self._knots_up_to(t)
        if abs(t) >= abs(knots[-1].t):
            return knots[-1]
        after = next(k for k, knot in enumerate(knots) if abs(knot.t) > abs(t))
        low, high = knots[after - 1], knots[after]
        s, step, chord = (t - low.t) / (high.t - low.t), high.t - low.t, high.F - low.F
        between = low._replace(t=t, F=low.F + s * chord)
        if self._is_expensive:  # from a cubic guess, the interpolated stiffness serves for all of two or three steps
            bend = s * (1 - s) * ((1 - s) * (step * low.rate - chord) - s * (step * high.rate - chord))
            if found := self._solve(t, between.F + bend, (1 - s) * low.stiffness + s * high.stiffness):
                return found
        # Where the force of a tabulated potential jumps, no F may exist for a short range of stresses.
        return self._solve(t, low.F + (t - low.t) * low.rate) or self._solve(t, between.F) or between

    def _solve(self, t: float, guess: Array, given: Array | None = None, tolerance: float = 0.0) -> _State | None:
        """Solve for the state at the load t by Newton's method, starting from F = `guess`.

        A `given` stiffness serves for every step, and a `tolerance` on the strain ends the steps early. Return None if
        there is no state near the guess whose stiffness under this stress is positive.
        """
        F, units = guess, self._strain_basis.reshape(len(self._strain_basis), -1)
        stiffness, stiffness_F = given, guess
        for _ in range(_MAX_ITERATIONS):
            has_moved = not self._is_expensive or np.abs(F - stiffness_F).max() > _STIFFNESS_REUSE_STRAIN
            if stiffness is None or (has_moved and given is None):
                stress, rates = _stress_and_derivatives(self._lattice, self._potential, F, self._strain_basis)
                stiffness, stiffness_F = units @ rates.reshape(len(units), -1).T, F
            else:
                stress = cauchy_stress(self._lattice, self._potential, F)
            if not np.isfinite(stiffness).all() or np.linalg.eigvals(stiffness).real.min() <= 0:
                return None
            wanted = units @ np.column_stack([(t * self._stress - stress).ravel(), self._stress.ravel()])
            step, rate = (np.linalg.solve(stiffness, wanted).T @ units).reshape(2, *F.shape)
            F = F + step
            if np.abs(step).max() < max(self._strain_tolerance * np.linalg.cond(stiffness), tolerance):
                return _State(t, F, rate, stiffness)
            if t and np.abs(F - guess).max() > _KNOT_STRAIN:
                return None
        return None
