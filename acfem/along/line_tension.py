"""The line-tension model: a string with the stiffness of the line, which lies in its Peierls potential.

The string's coordinate s runs from 0 in one valley to 1 in the next. It is the share of the straight step that the
atoms of the core have made.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator, make_interp_spline
from scipy.spatial.transform import Rotation

from acfem.along.model import LongModel
from acfem.along.norm import LongNorm
from acfem.arrays import Array
from acfem.lattice.planes import Rows
from acfem.lines.disregistry import glide_position
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import energy_factor
from acfem.states import History

_WAVE_PERIODS = 9  # the wave that measures the stiffness has so many periods; a longer one would cost more atoms
_AMPLITUDE = 0.03  # its amplitude is this share of the step, within which the Peierls potential is harmonic
_ACCURACY = 0.01  # its energy is relaxed to this relative error
_TURN = 0.02  # the line is turned by so many radians, for the second derivative of its energy factor
_POINTS = 400  # the quadrature across the valley has so many points
_GROWTH = 0.4  # a pair is clearly past its saddle when the stress has paid back this share of its enthalpy
_TAIL = 0.01  # the shape of a kink is followed up to this share of the step from each valley


@dataclass(frozen=True)
class StraightStep:
    """The path of the straight line to its next valley, as functions of s."""

    path: History

    @cached_property
    def chord(self) -> Array:
        return self.path.last.u - self.path.points[0].u

    @cached_property
    def _normal(self) -> Array:
        normal = LongNorm(self.path.model, 1).normal_to(self.chord)
        return normal / (normal @ self.chord)

    @cached_property
    def _shares(self) -> Array:
        shares = self.shares_of(np.array([point.u for point in self.path.points]) - self.path.points[0].u)
        return np.minimum(np.maximum.accumulate(shares), 1) + 1e-9 * np.arange(len(shares))

    @property
    def height(self) -> float:
        """The distance between two valleys."""
        return Rows.of(self.path.problem.lattice).pitch

    @cached_property
    def tension_factor(self) -> float:
        """The factor T of the logarithm in the line tension: the energy factor plus its second angular derivative."""
        problem, cut, factors = self.path.problem, self.path.model.geometry.cut, []
        assert cut is not None and cut.burgers is not None
        C = elasticity(problem.lattice, problem.potential)
        for R in Rotation.from_rotvec(np.outer([-_TURN, 0, _TURN], [0, 1, 0])).as_matrix():
            turned = np.einsum("Ii,Aa,Jj,Bb,iajb->IAJB", R, R, R, R, C, optimize=True)
            factors.append(energy_factor(Stroh(turned), R @ cut.burgers, R @ cut.burgers))
        return float(factors[1] + np.diff(factors, 2)[0] / _TURN**2)

    def shares_of(self, slices: Array) -> Array:
        """Return the s of each period, from its displacements."""
        return slices.reshape(len(slices), -1) @ self._normal

    def displacements(self, s: Array) -> Array:
        changes = np.array([point.u for point in self.path.points]) - self.path.points[0].u
        return make_interp_spline(self._shares, changes, 1)(s)

    def positions(self, s: Array) -> Array:
        x = np.array([glide_position(self.path.model, point) for point in self.path.points])
        return make_interp_spline(self._shares, self.height * (x - x[0]) / (x[-1] - x[0]), 1)(s)

    def energies(self, s: Array) -> Array:
        """Return the energy per length, which includes the work of the load."""
        energies = [point.energy / self.path.problem.lattice.period for point in self.path.points]
        # The mirror images give both valleys a zero slope.
        shares = np.concatenate([-self._shares[1:2], self._shares, 2 * self._shares[-1] - self._shares[-2:-1]])
        return PchipInterpolator(shares, [energies[1], *energies, energies[-2]])(s)


def measure_line_stiffness(step: StraightStep) -> float:
    """Return the line tension in eV per angstrom, from the energy of a small wave along the line.

    It grows with the logarithm of the wavelength, and so is corrected to the wave number 2 / width of a kink.
    """
    period, stiffness = step.path.problem.lattice.period, []
    for periods in (1, _WAVE_PERIODS):
        model, wave = LongModel(step.path.first_state, periods), np.cos(2 * np.pi * np.arange(periods) / periods)
        start, landscape = model.repeat(_AMPLITUDE * np.outer(wave, step.chord)), model.landscape
        first = landscape.at(start)
        found = landscape.relax_across(first, start, abs(float(first.gradient @ start)) / 10, accuracy=_ACCURACY)
        stiffness.append(found.gradient @ found.u / (period * np.sum((_AMPLITUDE * step.height * wave) ** 2)))
    q = 2 / period * np.sin(np.pi / _WAVE_PERIODS)
    short = float((stiffness[1] - stiffness[0]) / q**2)
    return short + step.tension_factor * max(math.log(q * String(step, short).extent / 2), 0)


@dataclass(frozen=True)
class String:
    """The kinks of a string with the line tension `stiffness`, at the load of the step."""

    step: StraightStep
    stiffness: float

    @cached_property
    def _potential(self) -> tuple[Array, Array]:
        """The values of s up to where the string turns back, and its energy per length there."""
        s = np.linspace(0, 1, _POINTS + 1)
        tilt = 0 if self.step.path.last.t else self.step.energies(s[-1:])[0]  # without load, only the model's error
        is_above = self.step.energies(s) - tilt * s > 0
        end = s[np.flatnonzero(is_above)[np.flatnonzero(np.diff(np.flatnonzero(is_above), append=0) != 1)[0]] + 1]
        s = end * (1 - np.cos(np.pi * s)) / 2  # the points crowd where the integrands are singular
        s = (s[1:] + s[:-1]) / 2
        energies = self.step.energies(s) - tilt * s
        return s[energies > 0], energies[energies > 0]

    @property
    def enthalpy(self) -> float:
        """The enthalpy of the critical pair. Without load, that is the energy of two kinks."""
        s, energies = self._potential
        return float(2 * self.step.height * np.trapezoid(np.sqrt(2 * self.stiffness * energies), s))

    @cached_property
    def flank(self) -> tuple[Array, Array]:
        """The distances z along one flank of the pair, and the rising s there."""
        s, energies = self._potential
        kept = (s > _TAIL * s[-1]) & (s < 1 - _TAIL)
        return cumulative_trapezoid(
            self.step.height * np.sqrt(self.stiffness / 2 / energies[kept]), s[kept], initial=0
        ), s[kept]

    @property
    def extent(self) -> float:
        """The length over which a flank makes four fifths of its rise."""
        z, s = self.flank
        return float(np.diff(np.interp([0.1 * s[-1], 0.9 * s[-1]], s, z))[0])

    @cached_property
    def _well(self) -> tuple[float, float]:
        """The s of the first minimum beyond the critical pair, and the length by which a pair grows well into it."""
        s = np.linspace(self._potential[0][-1], 1, _POINTS)
        energies = self.step.energies(s)
        k = int(np.argmax(np.diff(energies, append=np.inf) > 0))
        return float(s[k]), float(_GROWTH * self.enthalpy / -energies[k])

    @property
    def length(self) -> float:
        """The length of line that a pair under stress takes up while it begins to grow."""
        return float(2 * self.flank[0][-1] + self._well[1])

    def _from_middle(self, periods: int) -> Array:
        return self.step.path.problem.lattice.period * np.abs(np.arange(periods) - periods // 2)

    def shape(self, periods: int) -> Array:
        """Return the s in each period of a line with the critical pair, or without load with two distant kinks."""
        (z, s), distances = self.flank, self._from_middle(periods)
        middle = z[-1] if self.step.path.last.t else np.interp(0.5, s, z) + distances[0] / 2
        return np.interp(middle - distances, z, s, left=0, right=1 if not self.step.path.last.t else None)

    def growing_shape(self, periods: int) -> Array:
        """Return the s in each period of a line whose pair is larger than the critical one."""
        (z, s), (top, growth) = self.flank, self._well
        return top / s[-1] * np.interp(z[-1] + growth / 2 - self._from_middle(periods), z, s, left=0)
