"""The core energy of a dislocation.

Within a large radius r, the energy per length is the prelogarithmic factor times log(r / radius), plus the core energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from acfem.arrays import Array, smoothstep
from acfem.geometry import Dislocation, Domain
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import energy_factor
from acfem.model import Problem
from acfem.potentials.crystal import site_energies
from acfem.states import State

_WINDOW = 16.0  # its radius in lattice constants, at which the elastic field is accurate
_WINDOW_PER_SEPARATION = 1.5  # it grows by this multiple of the separation of the partials
_GROWTH = 1 / 0.7  # from one window to the next, which has twice the atoms


class _Window(Problem):
    """The atoms whose energies are summed. Around widely split partials, they would be too many to relax."""

    _is_solved = False


def prelogarithmic_factor(problem: Problem, line: Dislocation) -> float:
    burgers = line.vector(problem.lattice)
    return energy_factor(Stroh(elasticity(problem.lattice, problem.potential)), burgers, burgers)


@dataclass
class CoreWindows:
    """Sums the energy at u = 0 over smooth windows around a dislocation without load, for a core of this `radius`."""

    problem: Problem
    line: Dislocation
    radius: float
    _atoms: dict[float, tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def sizes(self) -> tuple[float, float, float]:
        """The radii of three windows in lattice constants. The first two usually suffice, and share their atoms."""
        usual = _WINDOW + _WINDOW_PER_SEPARATION * ((self.line.separation or 0) + (self.line.spread_width or 0))
        return usual / _GROWTH, usual, usual * _GROWTH

    def logarithm(self, size: float) -> float:
        return float(np.log(self.problem.lattice.spacing * size / self.radius)) + _mean_log()

    def sum_over(self, size: float) -> float:
        """Return the core energy at u = 0 that one window gives, or NaN if the potential has no site energies."""
        if (outer := max(size, self.sizes[1])) not in self._atoms:
            self._atoms[outer] = _list_atoms(self.problem, self.line, outer)
        distances, energies = self._atoms[outer]
        elastic = prelogarithmic_factor(self.problem, self.line) * self.logarithm(size)
        return float(_weights(distances / size) @ energies) - elastic


def extrapolate(sums: Sequence[float]) -> float:
    """Return the limit of the sums over the last two windows, whose errors fall like 1 / r^2."""
    return (_GROWTH**2 * sums[-1] - sums[-2:][0]) / (_GROWTH**2 - 1)


def core_energy(state: State, line: Dislocation, radius: float) -> float:
    """Return the core energy from the two usual windows."""
    windows = CoreWindows(state.problem, line, radius)
    unrelaxed = extrapolate([windows.sum_over(size) for size in windows.sizes[:2]])
    return float(unrelaxed + state.point.energy / state.problem.lattice.period)


def _list_atoms(problem: Problem, line: Dislocation, window: float) -> tuple[Array, Array]:
    """Return the distances of the unrelaxed atoms from the line, in lattice constants, and their excess energies.

    The energies are per length. They are NaN if the potential has no site energies.
    """
    lattice, centre = problem.lattice, line.branch_cut(problem.lattice).centre
    domain = Domain(radius=window + float(np.linalg.norm(centre)) / lattice.spacing, automatic=True)
    model = State.unrelaxed(_Window(lattice, problem.potential, domain, defects=[line])).complete_bonds().model
    distances = np.linalg.norm(model.geometry.positions[:, :2] - centre, axis=1) / lattice.spacing
    if not np.nan_to_num(energies := model.site_energies(np.zeros(model.size), 0.0)).any():
        return distances, np.nan * distances
    host = site_energies(lattice, problem.potential)
    return distances, np.nan_to_num(energies - host[model.geometry.sublattice]) / lattice.period


def _weights(r: Array) -> Array:
    """Return weights that fall from 1 at r = 1/2 to 0 at r = 1."""
    return 1 - smoothstep(2 * r - 1)


def _mean_log() -> float:
    """Return the logarithm of the radius of the sharp window that holds as much of a density 1 / r^2."""
    points, shares = np.polynomial.legendre.leggauss(12)
    r = (3 + points) / 4
    return float(np.log(0.5) + shares @ (_weights(r) / r) / 4)
