"""Drags a dislocation over one period of its glide plane, which needs neither a valley nor a smooth saddle.

The energy on the way is the Peierls potential, which is periodic, plus the error of the model, which is smooth. Three
translates of the core differ only in that error, so the parabola through their energies removes it.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from acfem.arrays import Array
from acfem.lattice.planes import Rows
from acfem.lines.disregistry import glide_position
from acfem.lines.translation import translate_line
from acfem.potentials.units import stress_unit
from acfem.solvers.strings import Image, Landscape
from acfem.states import State

_STEPS = 12  # in one period; a period may have two humps, and six points locate the steepest slope of one to 15%
_ACCURACY = 1e-9  # of each energy, as the work of this strain over a period; the stress is then good to 0.1 MPa
_MAX_RELAXATION_STEPS = 200  # the distance between two partials is a soft mode, which the first image must find
_FRACTIONS = np.linspace(0, 1, 21)  # the interpolated energy is examined at these fractions of a step


class Drag(NamedTuple):
    """What one model shows of the Peierls potential."""

    start: State
    lowest: State  # at the lowest point of the potential
    stress: float  # in GPa, from the steepest rise of the potential
    height: float  # the range of the potential per length, along the straight lines between the images
    step_error: float = 0.0  # of the stress, from the finite steps


def drag_line(near: State, sign: int, enough: float = math.inf) -> Drag:
    """Drag the dislocation along x, or against it if `sign` is -1. `near` is a stable core in or near its place.

    If the stress exceeds `enough` by more than the model's own push, the drag ends early, with an infinite height.
    """
    lattice, start = near.problem.lattice, near
    if drift := round(glide_position(near.model, near.point) / Rows.of(lattice).pitch):
        start = near.displace(translate_line(near, -drift))
    for periods in (1, -1):
        start = start.carry_to(start.displace(translate_line(start, periods)).complete_bonds())
    cut = start.model.geometry.cut
    assert cut is not None and cut.burgers is not None
    swept = float(np.linalg.norm(cut.burgers)) * Rows.of(lattice).pitch * lattice.period
    work, per_stress = start.model.modulus * swept, swept / stress_unit(lattice, near.problem.potential)
    glide = (translate_line(start, 1) - translate_line(start, -1)) / 2
    landscape = _creeping(start, start.model.norm.strain(glide) / _STEPS)

    def hold(u: Array, direction: Array) -> Image:
        return landscape.relax_across(landscape.at(u), direction, work, accuracy=_ACCURACY)

    def position(image: Image) -> float:
        return glide_position(start.model, replace(start.point, u=image.u))

    first = hold(start.point.u, glide)
    start = start.displace(first.u)
    ahead, behind = (hold(u := translate_line(start, k), u - first.u) for k in (sign, -sign))
    error = np.polynomial.Polynomial.fit([-1, 0, 1], [behind.energy, first.energy, ahead.energy], 2)
    push = float(np.abs(error.deriv()(np.array([0, 1]))).max()) / per_stress
    origin, period, chord = position(first), position(ahead) - position(first), ahead.u - first.u
    images, x, stresses = [first], [0.0], list[float]()
    for k in range(1, _STEPS + 1):
        guess = 2 * images[-1].u - images[-2].u if k > 1 else first.u + chord / _STEPS
        images.append(hold(guess, chord) if k < _STEPS else ahead)
        x.append((position(images[-1]) - origin) / period)
        rise = images[-1].energy - images[-2].energy - error(x[-1]) + error(x[-2])
        # Where the core changes suddenly, its position may stand still or fall back.
        stresses.append(float(rise / max(x[-1] - x[-2], 0.5 / _STEPS) / per_stress))
        if stresses[-1] > enough + push:
            return Drag(start, start, stresses[-1], math.inf)
    # A mean over a step misses the peak by less than the stress bends, which also shows how rugged the potential is.
    bend = float(np.abs(np.diff(stresses + stresses[:2], 2)).max())
    step_error = bend + 2 * _STEPS * start.model.energy_rounding / per_stress
    potential = _energies_between(landscape, images) - error(_places_between(x))
    k, j = divmod(int(potential.argmin()), len(_FRACTIONS))
    lowest = start.displace(images[k].u + _FRACTIONS[j] * (images[k + 1].u - images[k].u))
    height = (float(np.ptp(potential)) + start.model.energy_rounding) / lattice.period
    return Drag(start, lowest, max(stresses), height, step_error)


def _creeping(start: State, stride: float) -> Landscape:
    """Return the landscape in which no step is longer than this strain, so that no partial jumps a valley."""
    backend = start.backend.with_minimiser(max_strain=min(stride, start.backend.options.quasi_newton.max_strain))
    options = replace(backend.options, saddle=replace(backend.options.saddle, max_image_steps=_MAX_RELAXATION_STEPS))
    return Landscape(replace(backend, options=options), start.point.t, start.point.u).preconditioned_at(start.point.u)


def _energies_between(landscape: Landscape, images: list[Image]) -> Array:
    """Return the energies along the straight lines between the images. No path of least energy is higher than those."""
    energies = []
    for one, other in pairwise(images):
        three, chord = (one, landscape.at((one.u + other.u) / 2), other), other.u - one.u
        curve = CubicHermiteSpline([0, 0.5, 1], [i.energy for i in three], [i.gradient @ chord for i in three])
        energies.append(curve(_FRACTIONS))
    return np.array(energies)


def _places_between(x: list[float]) -> Array:
    return np.array(x[:-1])[:, None] + np.outer(np.diff(x), _FRACTIONS)
