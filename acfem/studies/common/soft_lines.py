"""Ends a study early if its dislocation glides at a stress that the user regards as negligible."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from acfem.errors import InputError, SolverError
from acfem.lattice.planes import Rows
from acfem.lines import line_of
from acfem.lines.disregistry import glide_position
from acfem.model import Problem
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.solvers.system import Iterate
from acfem.states import State
from acfem.trust.refinement import error_estimate
from acfem.trust.sizes import first_model, grow_from

_STEPS_PER_LOOK = 5  # of the minimiser; locating the partials costs about as much as one of them


def require_held(problem: Problem, tolerance: float | None, negligible: float | None, monitor: Monitor) -> None:
    """Raise a `SolverError` with upper bounds if the placed dislocation glides freely at the load `negligible`.

    One relaxation decides this, whereas a load so small needs large models before they agree on it.
    """
    if negligible is None:
        return
    if not (negligible > 0 and line_of(problem).can_glide and not problem.load.start):
        raise InputError("study.negligible: it needs a positive value, a dislocation, and no load.start. Remove it.")
    if line_of(problem).is_perfect_screw:  # it is never so soft, and its glide cannot be told from whole periods
        return
    loaded = replace(problem, load=replace(problem.load, stop=negligible))
    models = (
        [loaded] if tolerance is None else islice(grow_from(first_model(loaded)), 2)
    )  # a wide core needs more atoms
    states = (find_equilibrium(model, monitor, None, False, None) for model in models)
    if (state := next((one for one in states if not _has_drifted(one)), None)) is None:
        return
    monitor.progress("testing whether the dislocation glides at the negligible load")
    line, steps = line_of(state.problem), _descend_fully(state, negligible)
    while last := list(islice(steps, _STEPS_PER_LOOK))[-1:]:
        if line.has_glided(replace(state, point=replace(state.point, t=negligible, u=last[0].u))):
            bounds = line.glide_bounds(negligible)
            raise _bounded_error(
                f"the dislocation glides freely at study.negligible, so its Peierls stress is below "
                f"{bounds['resolved_shear_stress']:.2g} GPa, and its barrier is below {bounds['barrier_per_b']:.2g} "
                "meV per b. Remove that key to try to resolve them.",
                bounds,
            )


def require_noticeable_jump(smaller: Solution, larger: Solution, negligible: float | None) -> None:
    """Raise a `SolverError` with an upper bound if two models agree that the first jump is below `negligible`."""
    if not (negligible and smaller.critical_load and larger.critical_load):
        return
    if larger.critical_load + error_estimate([smaller.critical_load, larger.critical_load]) < negligible:
        shear = line_of(larger.problem).glide_bounds(negligible)["resolved_shear_stress"]
        raise _bounded_error(
            f"the dislocation first jumps below study.negligible, which is {shear:.2g} GPa. Free glide may need more. "
            "Remove that key to try to resolve the jump.",
            {"critical_load": negligible, "resolved_shear_stress": shear},
        )


def _bounded_error(message: str, bounds: dict[str, float]) -> SolverError:
    error = SolverError(message)
    error.finding, error.bounds = "upper bound", bounds
    return error


def _descend_fully(state: State, t: float) -> Iterator[Iterate]:
    """Yield the iterates down to an exact minimum, since an ordinary descent may stop before a small load acts."""
    u = state.point.u
    for found in state.backend.descend(u, t):
        u = found.u
        yield found
    yield from state.backend.minimising_steps(u, t, 0.0, None)


def _has_drifted(state: State) -> bool:
    """Return whether the forces of the coupling have moved the unloaded dislocation out of its valley."""
    return abs(glide_position(state.model, state.point)) > Rows.of(state.problem.lattice).pitch
