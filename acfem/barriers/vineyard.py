"""Vineyard's attempt frequency of a jump in a periodic cell (J. Phys. Chem. Solids 3, 121).

It is the product of all vibration frequencies at the minimum, divided by that of the real ones at the saddle.
"""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.barriers.solving import solve_step
from acfem.barriers.step import Step
from acfem.errors import SolverError
from acfem.geometry.periodic import cell_periods
from acfem.lattice.symmetry import find_operations
from acfem.model import Problem
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.potentials import ABSENT, abilities_of
from acfem.potentials.units import THZ, masses_of
from acfem.quantities import Quantity
from acfem.solvers import PathPoint
from acfem.states import History
from acfem.trust.budget import Allowance
from acfem.trust.refinement import MIN_MODELS, Answers, Refinement, error_estimate
from acfem.trust.sizes import first_cell, grow_from

_SYMMETRY_TOLERANCE = 0.01  # angstrom; a converged saddle lies nearer to its symmetric place
# In angstrom. It averages over the rounding in a table's second derivative, which would add up over all atoms.
_DISPLACEMENT = 0.01
_MAX_CELL = 1000  # atoms of a third cell for the attempt frequency; its dense Hessians take a few seconds
_MAX_ATOMS = 3000  # in any cell; the dense Hessians of more would take several gigabytes


class _Cell(NamedTuple):
    path: Solution
    frequency: float
    error_of_differences: float  # of its logarithm; it is measured in the first cell, where that is cheapest


def refine_frequency(
    step: Step, problem: Problem, allowance: Allowance, monitor: Monitor
) -> Refinement[Problem, _Cell]:
    """Return the sequence of periodic cells that gives `attempt_frequency`. An expensive potential uses only two.

    The first is the problem's own cell, if it has one.
    """
    cells = list(islice(grow_from(problem if problem.domain.is_cell else first_cell(problem)), MIN_MODELS))
    cells = cells[: 2 + (_count_atoms(cells[2]) <= _MAX_CELL and not abilities_of(problem.potential).is_expensive)]
    if (atoms := _count_atoms(cells[-1])) > _MAX_ATOMS:
        raise SolverError(f"the defect needs a cell of {atoms:,} atoms, which is too large for all its normal modes.")

    def solve(cell: Problem, smaller: _Cell | None) -> _Cell:
        path = solve_step(step, cell, monitor, smaller.path.problem if smaller else None)
        monitor.progress("the attempt frequency")
        frequency = attempt_frequency(path)
        if smaller is not None:
            return _Cell(path, frequency, smaller.error_of_differences)
        finer = attempt_frequency(path, _DISPLACEMENT / 2)
        return _Cell(path, frequency, error_estimate([math.log(frequency), math.log(finer)]))

    return Refinement(cells, solve, _extrapolate, len(cells)).refine(allowance, math.inf)


def _extrapolate(cells: Sequence[_Cell]) -> Answers:
    """The error of the frequency's logarithm, which is an entropy, falls like 1 / atoms.

    Small cells follow that law only roughly, so the estimate is that of the last cell, without the extrapolation.
    """
    if len(cells) == 1:
        return {"attempt_frequency": Quantity(cells[0].frequency, "THz")}
    logs, ratio = [math.log(cell.frequency) for cell in cells], cells[-1].path.model.size / cells[-2].path.model.size
    limit = math.exp(logs[-1] + (logs[-1] - logs[-2]) / (ratio - 1))
    errors = {"size": error_estimate(logs, ratio), "differences": cells[-1].error_of_differences}
    return {
        "attempt_frequency": Quantity(limit, "THz", {name: limit * math.expm1(one) for name, one in errors.items()})
    }


def _count_atoms(cell: Problem) -> int:
    return math.prod(cell_periods(cell.lattice, cell.domain.radius or 0)) * len(cell.lattice.basis)


def attempt_frequency(solution: Solution, displacement: float = _DISPLACEMENT) -> float:
    """Return the frequency in THz, for the highest saddle of a path in a periodic cell."""
    path, top = solution.history, solution.history.points[solution.top]
    geometry = path.model.geometry
    atoms = np.flatnonzero(geometry.species != ABSENT)
    start, saddle = (_hessian(path, point, atoms, displacement) for point in (path.points[0], top))
    # Holding one atom removes the translations. It changes both determinants by the same factor.
    ratio = np.linalg.slogdet(start[3:, 3:])[1] - np.linalg.slogdet(saddle[3:, 3:])[1]
    roots = np.repeat(np.array(masses_of(path.model.potential))[geometry.species[atoms]], 3) ** 0.5
    guess = roots * geometry.nodal(top.modes[:, 0])[atoms].ravel()
    lowest = eigsh(saddle / np.outer(roots, roots), 1, which="SA", v0=guess, tol=1e-6)[0][0]
    return float(THZ * np.sqrt(-lowest) * np.exp(ratio / 2))


def _hessian(path: History, point: PathPoint, atoms: Array, displacement: float) -> Array:
    """Return the Hessian of all atoms. The symmetry of the state gives most rows from those of equivalent atoms."""
    geometry, F = path.model.geometry, path.model.path(point.t).F
    y, cell = (geometry.positions @ F.T + path.model.displacement(point.u, point.t))[atoms], geometry.periods @ F.T
    inverse, is_free = np.linalg.inv(cell), ~geometry.clamped[atoms]
    tree = KDTree(y @ inverse % 1 % 1, boxsize=1)
    operations = find_operations(cell, y, geometry.species[atoms], _SYMMETRY_TOLERANCE)
    images = np.array([tree.query((y @ R.T + s) @ inverse % 1)[1] for R, s in operations])
    # The first free atom of each set of equivalent ones is displaced.
    chosen = np.setdiff1d(np.where(is_free[images], images, len(atoms)).min(axis=0), [len(atoms)])
    rows = np.zeros((len(chosen), 3, len(atoms), 3))
    for k, axis in np.ndindex(len(chosen), 3):
        step = displacement * (np.arange(path.model.size) == 3 * geometry.numbering[atoms[chosen[k]]] + axis)
        ahead, behind = (path.model.evaluate(point.u + sign * step, point.t).gradient for sign in (1, -1))
        rows[k, axis, is_free] = (ahead - behind).reshape(-1, 3) / (2 * displacement)
    rows[:, :, ~is_free] = -rows.sum(axis=2, keepdims=True)  # the forces on all atoms add up to zero
    hessian = np.zeros((len(atoms), 3, len(atoms), 3))
    for (R, _), image in zip(operations, images, strict=True):
        hessian[image[chosen]] = np.einsum("ac,kcnd,bd->kanb", R, rows, R, optimize=True)[:, :, image.argsort()]
    hessian[~is_free] = -hessian[is_free].sum(axis=0)
    return (hessian + hessian.transpose(2, 3, 0, 1)).reshape(3 * len(atoms), -1) / 2
