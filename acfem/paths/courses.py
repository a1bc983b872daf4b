"""Measures how much a failure load depends on chance, and on the model in which the path was followed.

A large event may end in several ways, and each leads to another *course* of further events. Several courses are tried,
which differ in their random displacements, their load steps and their minimisers. A larger model follows its own
courses, until two models have found the same one independently. Only then do the later models take its events over.
They also do so if all courses of a model have differed widely, since then none can be found again.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.paths.comparison import NEAR, SAME_COURSE, SAME_LOAD, difference, is_same_instability
from acfem.paths.descent import step_load
from acfem.paths.failing import continue_to_failure, pass_next_instability, run_to_failure
from acfem.paths.marching import elastic_slope
from acfem.paths.mechanism import mechanism_of
from acfem.paths.monitor import Monitor
from acfem.paths.options import COURSES, FailureOptions, Stepping
from acfem.paths.recorder import Recorder
from acfem.paths.solution import Courses, Solution
from acfem.paths.starts import relax_last_point
from acfem.paths.tally import Tally, end_load
from acfem.setbacks import Setback, record_setback
from acfem.states import Event, History, State
from acfem.states.damage import SAME_STATE

_MAX_ROUNDS = 3  # a model tries at most so many times study.courses, since each round costs as much as the first


def find_least_failure(
    problem: Problem, monitor: Monitor, stepping: Stepping, options: FailureOptions, other: Solution | None = None
) -> Solution:
    """Return the course that fails at the least load. `other` is the solution of the same problem in another model."""
    if other is not None and (other.courses.is_confirmed or other.courses.is_chaotic):
        found = run_to_failure(
            problem, monitor, stepping, options, other.history, other if other.courses.has_known_end else None
        )
        if other.courses.is_chaotic or len(large_events(found, options)) <= len(large_events(other, options)):
            return replace(found, courses=other.courses._replace(has_known_end=_ends_alike(found, other)))
    else:
        earlier = None if other is None else _before_large_events(other, options)
        found = run_to_failure(problem, monitor, stepping, options, earlier)
    if not large_events(found, options):
        return replace(found, courses=_compare_courses(found, other, options))
    tally, is_chaotic = Tally(found), False
    try:
        for seeds in _further_seeds(options):
            earlier_least = min(tally.loads) if is_chaotic else math.inf
            for seed in seeds:
                tally.add(_branch_off(found, seed, monitor, stepping, options))
            # Chaotic courses are only a sample, so their least load must stand against a further round. Otherwise,
            # the course that the other model has found may be a rare one, which is sought before it is rejected.
            if is_chaotic := is_chaotic or tally.is_chaotic:
                if (1 + NEAR) * min(tally.loads) > earlier_least:
                    break
            elif other is None or min(tally.loads) < (1 + NEAR) * end_load(other):
                break
        for course in _carry_over_wells(found, min(tally.loads), monitor, stepping, options):
            tally.add(course)
        least = tally.least
    except (SolverError, OutOfTime) as error:
        # The solver would fail in the same way again, so its error is only noted. The note stays in a checkpoint.
        setback = Setback("solver", str(error)) if str(error) else record_setback(error)
        text = "not all of study.courses were tried, so a lower load is possible: {cause}"
        least = tally.least.add_note(setback.to_notice("untried-courses", text, caveat="not all courses were tried"))
    courses = _compare_courses(least, other, options, tally.scatter, len(tally.loads))
    return replace(least, courses=courses._replace(is_chaotic=is_chaotic), factorisations=found.factorisations)


def _compare_courses(
    found: Solution, other: Solution | None, options: FailureOptions, scatter: float = 0.0, tried: int = 1
) -> Courses:
    """Return what is known of a course that a model has found by itself, given that of another model."""
    if other is None or other.problem.domain.core == found.problem.domain.core:
        return Courses(scatter, tried)
    is_confirmed = bool(found.critical and other.critical) and is_same_course(found, other, options)
    return Courses(scatter, tried, is_confirmed, is_confirmed and _ends_alike(found, other))


def _ends_alike(found: Solution, other: Solution) -> bool:
    return is_same_instability(other, found) and mechanism_of(found).is_like(mechanism_of(other))


def large_events(solution: Solution, options: FailureOptions) -> list[Event]:
    """Return the events before the failure that have changed the defect."""
    events = solution.history.events
    return [event for event in events[: len(events) - len(solution.critical)] if options.is_large(event)]


def is_same_course(one: Solution, other: Solution, options: FailureOptions) -> bool:
    """Return whether two paths have left the defect in the same state just before their ends."""
    if not (large_events(one, options) or large_events(other, options)):
        return True
    return difference(one.history.state, other.history.state) < SAME_COURSE


def _before_large_events(solution: Solution, options: FailureOptions) -> History:
    events = large_events(solution, options)
    return solution.history.rewind(events[0].bracket[0]) if events else solution.history


def _further_seeds(options: FailureOptions) -> Iterator[range]:
    """Yield the seeds of each round of courses. The first course of all has been followed already."""
    count = options.courses
    for k in range(_MAX_ROUNDS if count > 1 else 0):
        yield range(options.seed + max(k * count, 1), options.seed + (k + 1) * count)


def _branch_off(first: Solution, seed: int, monitor: Monitor, stepping: Stepping, options: FailureOptions) -> Solution:
    """Return the course of a seed. Wherever it is in the state of `first`, it takes over the way to the next event."""
    history, rng, reached = first.history, np.random.default_rng(seed), -math.inf
    for number, event in enumerate(events := large_events(first, options), 1):
        if event.bracket[1] <= reached:
            continue
        monitor.progress(f"course {seed - options.seed + 1}, from large event {number} of {len(events)}")
        before = replace(history.rewind(event.bracket[0]), seed=seed)
        low, high = event.bracket
        reached = max(high, min(low + options.course(seed).step * event.load, (high + end_load(first)) / 2))
        guess = before.last.u + (reached - before.last.t) * elastic_slope(history)
        own, state, has_spread = step_load(before, guess, reached, options, rng)
        if not has_spread and _lands_on(history, state, options):
            continue
        if has_spread:
            found = _repeat_event(before, event, monitor, stepping, options, _attempts(options))
        else:
            found = Solution(before.append(state, own))
        if not found.critical:
            found = continue_to_failure(
                found.history, stepping, options, Recorder(monitor), is_enough=lambda own: _lies_on(history, own.state)
            )
        if found.critical or (reached := found.history.last.t) >= stepping.last_load(history.problem):
            return found
    return first


def _carry_over_wells(
    first: Solution, least: float, monitor: Monitor, stepping: Stepping, options: FailureOptions
) -> Iterator[Solution]:
    """Yield failures below the `least` load, from events that have advanced the damage but left it in a well.

    Another descent may carry it over the remaining wells. The odds fall with their number, so the attempts are shared.
    A rare accident of the minimiser must not set the load. So unless a course has shown that this is usual here, by
    failing below the first, an event must spread the damage several times.
    """
    if options.courses < COURSES or not first.critical:
        return
    attempts, is_usual = _attempts(options), (1 + SAME_LOAD) * least < end_load(first)
    advances = [event for event in large_events(first, options) if event.is_damage and event.bracket[1] < least]
    for event in reversed(advances):
        short = replace(stepping, stop=(event.bracket[1] + least) / 2)  # the known failure need not be found again
        # The third manner carries farthest, but the second is the better witness of what is usual.
        for seed in options.seeds(2, 1) if is_usual else options.seeds(1, options.descent.witnesses):
            before = replace(first.history.rewind(event.bracket[0]), seed=seed)
            if not (found := _repeat_event(before, event, monitor, short, options, attempts)).critical:
                return
        yield found


def _attempts(options: FailureOptions) -> Iterator[int]:
    return iter(range(1, options.descent.attempts))


def _repeat_event(
    before: History,
    event: Event,
    monitor: Monitor,
    stepping: Stepping,
    options: FailureOptions,
    attempts: Iterator[int],
) -> Solution:
    """Return the path beyond an event that was harmless. It is a failure if one of the descents spreads the damage."""
    monitor.progress(f"repeating the event at t = {event.load:.6g}")
    found = Solution(relax_last_point(before, monitor))
    while not found.critical and found.history.last.t < event.bracket[1]:
        found = pass_next_instability(found.history, stepping, options, Recorder(monitor), attempts)
    return found


def _lies_on(history: History, state: State) -> bool:
    """Return whether a state lies on the straight line between the two points of the history around its load."""
    known, t = history.rewind(state.point.t).state, state.point.t
    if (after := next((point for point in history.points if point.t > t), None)) is None:
        return False
    between = known.point.u + (after.u - known.point.u) * (t - known.point.t) / (after.t - known.point.t)
    return difference(state, known.displace(between)) < SAME_STATE


def _lands_on(history: History, state: State, options: FailureOptions) -> bool:
    """Return whether a state is the one that the history has at the same load, which a relaxation finds if need be."""
    if _lies_on(history, state):
        return True
    known, t = history.rewind(state.point.t), state.point.t
    guess = known.last.u + (t - known.last.t) * elastic_slope(history)
    own = step_load(known, guess, t, options, np.random.default_rng(history.seed))
    return difference(state, own.state) < SAME_STATE
