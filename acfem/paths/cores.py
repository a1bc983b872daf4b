"""The search for a dislocation's core of least energy."""

import math
from dataclasses import replace

import numpy as np

from acfem.errors import SolverError
from acfem.geometry import CrackTip, Dislocation, Domain
from acfem.lattice.planes import Rows
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import energy_factor
from acfem.model import Problem, Transfer
from acfem.paths.equilibrium import equilibrium, settle
from acfem.paths.line_energy import core_energy, line_factor
from acfem.paths.lines import partial_positions
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution

_CORE = 5.5  # lattice constants; in a smaller one, the faces of a sharp crack have not yet parted
_CORE_OF_PARTIALS = 8.0  # in a smaller one, the coupling's error pushes harder than their shallow valleys hold
_RADIUS = 30  # of the search's models, in widths of the atomistic region
_SHIFTS = 4  # starts within one period of the glide plane, which has two valleys at most
_ALIKE = 2e-4  # share of the energy factor by which the energies of one core differ between starts
_ALIKE_OFF_CENTRE = 3e-3  # the same where they share one model; two kinds of core differ by ten times as much
_RELAXED = 1e-6  # share of the relaxation energy, which is well below that
_SETTLED = 0.5  # lattice constants by which the partials may still move in the last model
_MOST_ROUNDS = 8  # of moving the partials; they take one or two
_WIDEST = 150  # lattice constants between partials


def least_core(line: CrackTip | Dislocation) -> float:
    return _CORE_OF_PARTIALS if isinstance(line, Dislocation) and line.separation else _CORE


def placed(problem: Problem, monitor: Monitor) -> Problem:
    """With the position of its dislocation and the separation of the partials, where the user gave none."""
    line = problem.line_defect
    if not isinstance(line, Dislocation):
        return problem
    alone, found = Problem(problem.lattice, problem.potential, defects=[line]), line
    if line.separation is None and line.can_dissociate(problem.lattice):
        monitor.progress("finding the partials")
        found = _dissociated(alone, line, monitor)
    elif line.position is None:
        monitor.progress("finding the core of least energy")
        found = _least_energy(alone, line, monitor)
    return replace(problem, defects=[found if defect is line else defect for defect in problem.defects])


def _relaxed(alone: Problem, line: Dislocation, monitor: Monitor) -> Solution:
    core = least_core(line)
    radius = np.abs(line.position or 0).max() + _RADIUS * (2 * core + (line.separation or 0))
    problem = replace(alone, domain=Domain(radius=float(radius), core=core, order=2, automatic=True), defects=[line])
    return equilibrium(problem, monitor, tolerance=_RELAXED)


def _least_energy(alone: Problem, line: Dislocation, monitor: Monitor) -> Dislocation:
    """Of the starts that relax to it, the one that has the least way to go."""
    lattice, rows = alone.lattice, Rows.of(alone.lattice)
    x = rows.offset % rows.pitch
    if line.vector(lattice)[0] or lattice.has_basis:
        y = line.branch_cut(lattice).centre[1]
        starts = [(x / 2 + k * rows.pitch / _SHIFTS, y) for k in range(_SHIFTS)]
    else:  # the centres of the two triangles of columns, and of the side between them
        starts = [(share * (rows.pitch + x), share * rows.spacing) for share in (1 / 3, 2 / 3, 1 / 2)]
    lines = [replace(line, position=np.round(np.array(start) / lattice.spacing, 6).tolist()) for start in starts]
    solutions = [_relaxed(alone, start, monitor) for start in lines]
    if solutions[0].model.has_hessian:
        energies, alike = np.array([core_energy(solution, lattice.spacing)[0] for solution in solutions]), _ALIKE
    else:  # each sum over sites would cost as much as a relaxation, and not every program has them
        energies, alike = np.array([_energy_in(solutions[0], other, monitor) for other in solutions]), _ALIKE_OFF_CENTRE
    ways = np.array([solution.model.norm(solution.points[0].u) for solution in solutions])
    best = int(np.where(energies < energies.min() + alike * line_factor(alone), ways, np.inf).argmin())
    return _centred(lines[best], solutions[best]) if line.vector(lattice)[0] else lines[best]


def _energy_in(common: Solution, other: Solution, monitor: Monitor) -> float:
    """Per length, of another core in the model and the far field of the `common` one."""
    if other is not common:
        model, point = common.model, common.points[0]
        x = model.geometry.points[model.geometry.free]
        cut, change = (
            model.geometry.cut,
            other.model.path.start.shifted(other.model.path.shapes(x) - model.path.shapes(x)),
        )
        assert cut is not None and cut.burgers is not None
        jumps = np.rint(change @ cut.burgers / (cut.burgers @ cut.burgers))  # at middle nodes between the two cuts
        change -= np.outer(jumps, cut.burgers)
        moved = replace(point, u=Transfer(other.model, model)(other.points[0].u) + change.ravel())
        monitor.progress("comparing the cores")
        other = settle(replace(common, points=[moved]), False, _RELAXED)
    return other.points[0].energy / common.problem.lattice.period


def _centred(line: Dislocation, solution: Solution) -> Dislocation:
    """Where it has come to rest, in the period of its plane that lies about the origin."""
    lattice = solution.problem.lattice
    middle = math.remainder(sum(partial_positions(solution.model, solution.points[0])) / 2, Rows.of(lattice).pitch)
    return replace(
        line, position=np.round(np.array([middle, line.branch_cut(lattice).centre[1]]) / lattice.spacing, 4).tolist()
    )


def _dissociated(alone: Problem, line: Dislocation, monitor: Monitor) -> Dislocation:
    """From the separation of elasticity theory to one at which the partials rest."""
    lattice, potential = alone.lattice, alone.potential
    first, second = line.partials(lattice, potential)
    repulsion = 2 * energy_factor(Stroh(elasticity(lattice, potential)), first, second) / lattice.spacing
    fault = line.slab(lattice, potential).fault_energy(second)
    if fault * _WIDEST <= repulsion:
        raise SolverError(
            f"the stacking fault costs too little to hold the partials within {_WIDEST} lattice constants. See the "
            "study 'stacking-fault', or give defects.separation."
        )
    found = replace(line, separation=max(repulsion / fault, 0.0))
    for _ in range(_MOST_ROUNDS):
        solution = _relaxed(alone, found, monitor)
        left, right = (x / lattice.spacing for x in partial_positions(solution.model, solution.points[0]))
        moved, found = abs(right - left - (found.separation or 0)), replace(line, separation=round(right - left, 3))
        found = _centred(found, solution) if line.position is None else found
        if moved < _SETTLED:
            return found
    raise SolverError("the partials do not come to rest. Give defects.separation, in lattice constants.")
