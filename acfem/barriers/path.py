"""Finds the path of least energy of a step in one model, and carries it to larger ones.

A path is a `History` whose points are its images, all at one load. Their energies count from the first. Minima and
saddles alternate, with the same number of images between each two.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.barriers.step import Ends, Step, end_tolerance, with_atoms_around
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.solvers import PathPoint
from acfem.solvers.saddles import AboveCeiling, Goal, connect, converge_saddle
from acfem.solvers.strings import Hump, Landscape, NoPath
from acfem.states import History, State
from acfem.trust.correction import correct_energy

_MAX_ROUNDS = 4  # a round solves the path and completes its bond lists; most paths take one or two
_AS_LOW = 1.002  # the barriers of two paths over equivalent saddles differ by less than this factor
_CLEARLY_HIGHER = 1.02  # a path over a saddle so many times as high as that of another is given up
_LOAD_STEP = 1e-4  # the derivative of the barrier is a difference over this fraction of the load


def stationary_indices(path: History) -> range:
    """Return the indices of the minima and the saddles, and of an open end."""
    return range(0, len(path.points), next(k for k, point in enumerate(path.points) if point.unstable))


def find_path(step: Step, problem: Problem, monitor: Monitor) -> Solution:
    """Return the path with the lowest barrier among all pairs of ends of the step, and the shortest of several."""
    paths, ceiling = list[Solution](), np.inf
    for ends in step.find_ends(problem, monitor):
        with suppress(AboveCeiling):
            paths.append(_finish(step, found := _connect(ends, monitor, ceiling)))
            # The images in a periodic cell change the barrier of a point defect too much for such a comparison.
            ceiling = min(ceiling, _CLEARLY_HIGHER * max(p.energy for p in found.points)) if step.is_line else ceiling
    lowest = min(path.energy for path in paths)
    best = min((path for path in paths if path.energy <= _AS_LOW * lowest), key=lambda path: len(path.history.points))
    if step.is_line and best.model.force_jump and best.model.noise > best.model.precision:
        _require_smooth(relax_images(best))
    return best


def _require_smooth(solution: Solution) -> None:
    """Raise `NoPath` if an image lies clearly outside the energies of the minimum and the saddle beside it."""
    energies, step = [point.energy for point in solution.history.points], stationary_indices(solution.history).step
    legs = [energies[k : k + step + 1] for k in range(0, len(energies) - 1, step)]
    if max(np.ptp(leg) - abs(leg[-1] - leg[0]) for leg in legs) > (_CLEARLY_HIGHER - 1) * energies[solution.top]:
        raise NoPath("it rises above a saddle or falls below a minimum", _describe_jump(solution.model.force_jump))


def carry_path(smaller: Solution, step: Step, problem: Problem, monitor: Monitor) -> Solution:
    """Find the minima and the saddles of a path again in another model. If one has vanished, search afresh."""
    problem = with_atoms_around(problem, np.array(smaller.problem.domain.seeds))
    path = smaller.history.move_to(problem)
    monitor.progress(f"{path.model.size:,} unknowns, the minima and saddles")
    found = _solve_again(path)
    if found is None or (problem.domain.is_cell and not _has_right_modes(found)):
        return find_path(step, problem, monitor)
    return _finish(step, found)


def relax_images(solution: Solution) -> Solution:
    """Relax the images between the minima and saddles too, which `carry_path` has only interpolated."""
    nodes = stationary_indices(solution.history)
    path = solution.history.complete_bonds_at(range(nodes.step // 2, nodes[-1], nodes.step))
    landscape, points = Landscape(path.backend, path.last.t, path.points[0].u), list(path.points)
    corrections = _interpolate(nodes, [points[k].energy - landscape.at(points[k].u).energy for k in nodes])
    for k in sorted(set(range(len(points))) - set(nodes)):
        scale = np.ptp([points[j].energy for j in nodes if abs(j - k) < nodes.step])
        image = landscape.relax_across(landscape.at(points[k].u), points[k + 1].u - points[k - 1].u, scale)
        points[k] = replace(points[k], u=image.u, energy=image.energy + corrections[k])
    return replace(solution, history=replace(path, points=points))


def _has_right_modes(path: History) -> bool:
    """Test the start and the highest saddle again. The images of a small cell may have held them symmetric."""
    start, top = path.points[0], path.points[Solution(path).top]
    first, second = path.backend.two_lowest_modes(top.u, top.t, top.modes[:, 0])[0]
    return bool(first < 0 < second) and path.backend.unstable_mode(start.u, start.t) is None


def _connect(ends: Ends, monitor: Monitor, ceiling: float) -> History:
    start, t = ends.start.carry_to(ends.end), ends.start.point.t
    way = [PathPoint(t, u) for u in np.linspace(start.point.u, ends.end.point.u, 5)]  # the bond lists must cover it
    path = History(start.problem, start.model, start.growth, way, notes=start.notes).complete_bonds_at(range(len(way)))
    start = path.first_state
    goal = Goal(path.last.u, ends.is_open, lambda u: ends.is_reached(start, start.displace(u)), ceiling)
    try:
        points = connect(Landscape(path.backend, t, start.point.u), goal, monitor.progress)
    except NoPath as error:
        if cause := explain_cusps(start):
            raise NoPath(error.symptom, cause) from None
        raise
    path = replace(path, points=points, is_open=ends.is_open and points[-1].u is goal.u)
    if (complete := _complete(path)) is path:
        return path
    return _solve_again(complete) or _connect(ends._replace(end=complete.state, is_open=path.is_open), monitor, ceiling)


def explain_cusps(state: State) -> str:
    """Return why a low barrier has no smooth saddle in this model, or "" if its forces are continuous enough."""
    if not state.model.force_jump or state.model.noise < state.backend.options.quasi_newton.stuck:
        return ""
    return _describe_jump(state.model.force_jump)


def _describe_jump(force_jump: float) -> str:
    return (
        f"The forces of this table jump by {force_jump:.1g} eV/angstrom at its cutoff. Each pair that "
        "crosses it leaves a cusp or a step in the energy, so a low barrier has no smooth saddle. Use a table whose "
        "functions reach the cutoff with zero value and slope."
    )


def _complete(path: History) -> History:
    return path.complete_bonds_at(stationary_indices(path))


def _solve_again(path: History) -> History | None:
    """Return the path with exact minima and saddles and complete bond lists, or None if one of them has vanished."""
    path = _complete(path)
    for _ in range(_MAX_ROUNDS):
        if (found := _solve_stationary_points(path)) is None or (path := _complete(found)) is found:
            return found
    raise NoPath("new pairs of atoms keep coming within the cutoff")


def _solve_stationary_points(path: History) -> History | None:
    """The images in between take the changes of their neighbours, in proportion."""
    backend, t, points, nodes = path.backend, path.last.t, path.points, stationary_indices(path)
    landscape = Landscape(backend, t, backend.minimise(points[0].u, t, end_tolerance(path.problem)).u)
    moves, rises = [landscape.origin - points[0].u], [0.0]
    for k in nodes[1:]:
        point, guess = points[k], points[k].u + moves[-1]
        if point.unstable:
            mode, height = point.modes[:, 0], point.energy - points[k - nodes.step].energy
            image = converge_saddle(
                landscape, Hump(guess, mode, point.gammas[0] * backend.system.norm(mode) ** 2, abs(height))
            )
        else:
            image = landscape.at(
                guess if k == nodes[-1] and path.is_open else backend.minimise(guess, t, end_tolerance(path.problem)).u
            )
        # A point that has moved more than half of the way to a neighbour has vanished.
        room = min(landscape.distance(point.u, points[j].u) for j in nodes if abs(j - k) == nodes.step) / 2
        if image is None or landscape.distance(image.u, guess) > room + landscape.distance(guess, point.u):
            return None
        moves.append(image.u - point.u)
        rises.append(image.energy - point.energy)
    changes = zip(points, _interpolate(nodes, moves), _interpolate(nodes, rises), strict=True)
    found = [replace(point, u=point.u + move, energy=float(point.energy + rise)) for point, move, rise in changes]
    is_alternating = all(
        found[k].energy > max(found[k - nodes.step].energy, found[k + nodes.step].energy) for k in nodes[1::2]
    )
    return replace(path, points=found) if is_alternating else None


def _finish(step: Step, path: History) -> Solution:
    """Correct the energies for the errors of the model, and measure how the barrier depends on the load."""
    nodes = stationary_indices(path)
    corrections = np.array([correct_energy(replace(path.state, point=path.points[k])).correction for k in nodes])
    rises = _interpolate(nodes, list(corrections - corrections[0] - step.measure_push(path, nodes)))
    points = [replace(point, energy=float(point.energy + rise)) for point, rise in zip(path.points, rises, strict=True)]
    solution = Solution(replace(path, points=points))
    top, sensitivity = path.points[solution.top], 1.0
    if line_of(path.problem).clamp_error and top.t:
        higher = Landscape(path.backend, (1 + _LOAD_STEP) * top.t, points[0].u).at(top.u).energy
        sensitivity = abs(higher / top.energy - 1) / _LOAD_STEP
    return replace(solution, correction=float(rises[solution.top]), load_sensitivity=sensitivity)


def _interpolate(nodes: range, values: Sequence[Array | float]) -> Array:
    """Return a value for each image, linearly between those of the minima and saddles."""
    weights = np.maximum(1 - np.abs(np.arange(nodes[-1] + 1)[:, None] - np.array(nodes)) / nodes.step, 0)
    return weights @ np.array(values)
