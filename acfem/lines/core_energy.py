"""The core energy of a dislocation.

Within a large radius r, the energy per length is the prelogarithmic factor times log(r / radius), plus the core energy.
"""

import numpy as np

from acfem.arrays import Array, smoothstep
from acfem.geometry import Dislocation, Domain
from acfem.loading.anisotropy import Stroh, elasticity, finite_strain_elasticity
from acfem.loading.dislocation import energy_factor
from acfem.model import Problem
from acfem.potentials.crystal import site_energies
from acfem.states import State

_WINDOW = 16.0  # its radius in lattice constants, at which the elastic field is accurate
_WINDOW_PER_SEPARATION = 1.5  # it grows by this multiple of the separation of the partials
_INNER = 0.7  # times that radius; a second window, for the extrapolation


class _Window(Problem):
    """The atoms whose energies are summed. Around widely split partials, they would be too many to relax."""

    _is_solved = False


def prelogarithmic_factor(problem: Problem, line: Dislocation) -> float:
    burgers = line.vector(problem.lattice)
    return energy_factor(Stroh(elasticity(problem.lattice, problem.potential)), burgers, burgers)


def core_energy(state: State, line: Dislocation, radius: float) -> tuple[float, float]:
    """Return the core energy in a crystal without load, and its error. Without site energies, both are NaN.

    The energy at u = 0 is summed over two smooth windows, and extrapolated in 1 / r^2. The error is twice their
    difference, plus the change with the elastic constants of a finite strain, which differ in a rough table.
    """
    problem, lattice = state.problem, state.problem.lattice
    centre, extent = line.branch_cut(lattice).centre, (line.separation or 0) + (line.spread_width or 0)
    outer = _WINDOW + _WINDOW_PER_SEPARATION * extent
    domain = Domain(radius=outer + float(np.linalg.norm(centre)) / lattice.spacing, automatic=True)
    model = State.unrelaxed(_Window(lattice, problem.potential, domain, defects=[line])).complete_bonds().model
    if not np.nan_to_num(energies := model.site_energies(np.zeros(model.size), 0.0)).any():
        return np.nan, np.nan
    host = site_energies(lattice, problem.potential)
    excess = np.nan_to_num(energies - host[model.geometry.sublattice]) / lattice.period
    distances = np.linalg.norm(model.geometry.positions[:, :2] - centre, axis=1)
    radii, burgers = lattice.spacing * outer * np.array([1, _INNER]), line.vector(lattice)
    factor, logs = prelogarithmic_factor(problem, line), np.log(radii / radius) + _mean_log()
    wide, narrow = _weights(distances / radii[:, None]) @ excess - factor * logs
    change = energy_factor(Stroh(finite_strain_elasticity(lattice, problem.potential)), burgers, burgers) - factor
    error = 2 * abs(wide - narrow) + abs(change * logs[0])
    unrelaxed = (wide - _INNER**2 * narrow) / (1 - _INNER**2)
    return float(unrelaxed + state.point.energy / lattice.period), float(error)


def _weights(r: Array) -> Array:
    """Return weights that fall from 1 at r = 1/2 to 0 at r = 1."""
    return 1 - smoothstep(2 * r - 1)


def _mean_log() -> float:
    """Return the logarithm of the radius of the sharp window that holds as much of a density 1 / r^2."""
    points, shares = np.polynomial.legendre.leggauss(12)
    r = (3 + points) / 4
    return float(np.log(0.5) + shares @ (_weights(r) / r) / 4)
