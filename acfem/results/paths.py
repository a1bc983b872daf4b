"""The tables and values of a study that follows a load, also if it has stopped without an answer."""

from dataclasses import replace

from acfem.lines import line_of
from acfem.paths.solution import Solution
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.results.events import add_events
from acfem.results.frames import add_fields
from acfem.results.loads import load_values, stress_strain
from acfem.results.models import add_model_values, state_stability
from acfem.results.phrases import describe_crystal, describe_load
from acfem.results.result import Result
from acfem.results.reviews import add_reviews
from acfem.states import History
from acfem.tables import Table


def state_load(draft: Draft, t: float | list[float] | None) -> Quantity:
    """Return one or several values of the load t, which have no error estimate."""
    return Quantity(t, line_of(draft.problem).load_unit, digits=ALL_DIGITS)


def describe_path(draft: Draft, solution: Solution, t: Quantity, stiffness_matters: bool = True) -> None:
    """Add the load t in physical terms, the path, the model and its fields. Without a value, t is the last load."""
    problem, loads = solution.problem, [point.t for point in solution.history.points]
    t = state_load(draft, loads[-1]) if t.value is None else t
    draft.tables = {"path": _path_table(draft, solution)} | draft.tables
    with draft.optional("the load in physical terms"):
        draft.add(load_values(problem, t))
    with draft.optional("the description of the core"):
        draft.add(*line_of(problem).describe_core(solution.history.first_state))
    with draft.optional("the stress-strain curve"):
        if problem.path.velocity.F.any():
            draft.tables["stress_strain"] = stress_strain(problem, min(loads), max(*loads, t.value))
    add_model_values(draft, solution)
    add_reviews(draft, solution, stiffness_matters)
    add_fields(draft, _append_state_after_descent(solution))


def finish_stopped(draft: Draft, t: float, cause: str) -> Result:
    """Return the result of a run that has stopped without an answer, after it has reached the load t."""
    draft.add({"stopped": cause, "stable_up_to": (last := state_load(draft, t))})
    subject, level = describe_crystal(draft.problem), describe_load(draft, last)
    return draft.finish(f"{subject} holds at least up to {level}, where the run stopped without an answer.")


def draft_path_so_far(partial: History) -> Draft:
    """Return a draft with an unfinished path, and its first instability if it had one."""
    draft = Draft(partial.problem)
    if loads := [*(event.load for event in partial.events), *(critical.t for critical in partial.critical)]:
        draft.values["critical_load"] = state_load(draft, float(loads[0]))
    if partial.events:
        add_events(draft, partial)
    describe_path(draft, Solution(partial), Quantity(None))
    return draft


def _path_table(draft: Draft, solution: Solution) -> Table:
    """Return the table of the load, energy, amplitude and stability at each point of the path."""
    points, units, stiffness = solution.history.points, draft.units, state_stability(draft, None).unit
    table = Table({"t": ([p.t for p in points], state_load(draft, None).unit)})
    if solution.history.backend.has_energy:
        table.add("energy", [p.energy for p in points], units.energy)
    table.add("amplitude", [solution.model.norm(p.u) for p in points], units.power(draft.problem.lattice.space / 2))
    table.add("unstable_modes", [p.unstable for p in points], "")
    if count := min(len(p.gammas) for p in points):
        table.add("gamma", [p.gammas.min() for p in points], stiffness)
        for k in range(count):
            table.add(f"gamma_{k + 1}", [p.gammas[k] for p in points], stiffness)
    return table


def _append_state_after_descent(solution: Solution) -> Solution:
    """Return the solution in the model of the descent, with the state after the descent as its last point."""
    if (after := solution.after) is None:
        return solution
    path = solution.history.carry_to(after)
    last = replace(path.last, t=after.point.t, u=after.point.u, energy=after.point.energy)
    return Solution(replace(path, points=[*path.points, last])).with_errors_of(solution)
