"""A dislocation's energy per length: within a large radius r, it is factor * log(r / radius) + the core's energy."""

import numpy as np

from acfem.arrays import Array, smoothstep
from acfem.geometry import Dislocation, Domain
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import energy_factor
from acfem.model import Problem
from acfem.paths.solution import Solution
from acfem.potentials.crystal import site_energies
from acfem.solvers import PathPoint

_WINDOW = (16.0, 1.5)  # its radius in lattice constants, and more for each of the partials' separation
_INNER = 0.7  # times that radius, a second window for the extrapolation


def line_factor(problem: Problem) -> float:
    line = problem.line_defect
    assert isinstance(line, Dislocation)
    burgers = line.vector(problem.lattice)
    return energy_factor(Stroh(elasticity(problem.lattice, problem.potential)), burgers, burgers)


def core_energy(solution: Solution, radius: float) -> tuple[float, float]:
    """In a crystal without load. That at u = 0 is summed over two smooth windows, and extrapolated in 1 / r^2.

    Twice their difference is returned as its error. A rough table, whose stiffness wobbles, gives most of that. Both
    are NaN if the potential gives no site energies.
    """
    problem, lattice = solution.problem, solution.problem.lattice
    line = problem.line_defect
    assert isinstance(line, Dislocation)
    centre, outer = line.branch_cut(lattice).centre, _WINDOW[0] + _WINDOW[1] * (line.separation or 0)
    domain = Domain(radius=outer + float(np.linalg.norm(centre)) / lattice.spacing, automatic=True)
    window = Problem(lattice, problem.potential, domain, defects=[line])
    model = window.model()
    model = Solution(window, model, [PathPoint(0.0, np.zeros(model.size), 0.0)]).with_all_bonds().model
    if not np.nan_to_num(energies := model.site_energies(np.zeros(model.size), 0.0)).any():
        return np.nan, np.nan
    host = site_energies(lattice, problem.potential)
    excess = np.nan_to_num(energies - host[model.geometry.sublattice]) / lattice.period
    distances = np.linalg.norm(model.geometry.positions[:, :2] - centre, axis=1)
    wide, narrow = (
        _weights(distances / r) @ excess - line_factor(problem) * (np.log(r / radius) + _mean_log())
        for r in lattice.spacing * outer * np.array([1, _INNER])
    )
    unrelaxed = (wide - _INNER**2 * narrow) / (1 - _INNER**2)
    return float(unrelaxed + solution.points[0].energy / lattice.period), 2 * float(abs(wide - narrow))


def _weights(r: Array) -> Array:
    """From 1 at r = 1/2 to 0 at r = 1."""
    return 1 - smoothstep(2 * r - 1)


def _mean_log() -> float:
    """The logarithm of the radius of the sharp window that holds as much of a density 1 / r^2."""
    points, shares = np.polynomial.legendre.leggauss(12)
    r = (3 + points) / 4
    return float(np.log(0.5) + shares @ (_weights(r) / r) / 4)
