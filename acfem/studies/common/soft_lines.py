"""Ends a study with upper bounds if its dislocation glides at a negligible stress, or is too soft for the solvers."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

from acfem.barriers.path import explain_cusps
from acfem.barriers.step import NoStep
from acfem.errors import InputError, SolverError
from acfem.geometry import Domain
from acfem.lines import line_of
from acfem.lines.drag import Drag, drag_line
from acfem.model import Problem
from acfem.paths.driver import CoreSlides
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import Monitor
from acfem.paths.options import load_stop
from acfem.paths.solution import Solution
from acfem.quantities import Quantity
from acfem.results.barriers import per_burgers_vector
from acfem.setbacks import record_setback
from acfem.solvers.strings import NoPath
from acfem.trust.budget import Allowance
from acfem.trust.refinement import Answers, Refinement, error_estimate, estimate_last
from acfem.trust.sizes import first_model, grow_from

_UNRESOLVED = 1e-3  # GPa; the first models push a dislocation harder than this, so that it does not jump
_SMALL_LOAD = 1e-3  # up to this fraction of the last load, the stress is proportional to t
_MAX_MODELS = 4  # the last pushes about thirty times less than the first
_TOLERANCE = 0.25  # the error of the models may loosen a bound by this fraction, unless it is below `_UNRESOLVED`
_CLEARLY_HELD = 1.5  # times the negligible stress; the first model has been 50% too stiff
_NO_SADDLE = "the path of the dislocation has no saddle that converges."


@contextmanager
def bounding_soft_lines(
    problem: Problem, allowance: Allowance, negligible: float | None, monitor: Monitor, needs_saddle: bool = False
) -> Iterator[None]:
    """Raise a `SolverError` with upper bounds in place of the block, if the placed dislocation is too soft for it.

    That is so if it glides at the load `negligible`, or if the block finds no valley or no smooth saddle.
    """
    line = line_of(problem)
    if negligible is not None and not (negligible > 0 and line.can_glide and not problem.load.start):
        raise InputError("study.negligible: it needs a positive value, a dislocation, and no load.start. Remove it.")
    # Only a dislocation that is alone and has no load meets the same landscape in every period.
    is_free = line.can_glide and len(problem.defects) == 1 and not problem.load.start and problem.load.base is None
    if not is_free or (negligible is None and allowance.tolerance is None):
        yield
        return
    bounds = _Bounds(problem, allowance, monitor)
    limit = _UNRESOLVED if negligible is None else abs(bounds.shear_per_load) * negligible
    if not line.is_perfect_screw and bounds.are_below(limit):  # a compact screw is never so soft
        if negligible is None:
            raise bounds.error(
                f"the dislocation glides freely below {limit:g} GPa, which the models hardly resolve.",
                "Give a smaller study.negligible to try all the same.",
            )
        raise bounds.error(
            "the dislocation glides freely at study.negligible.", "Reduce that key to try to resolve them."
        )
    if needs_saddle and (cause := bounds.explain_ruggedness()) and bounds.are_below(math.inf):
        raise bounds.error(_NO_SADDLE, cause)
    try:
        yield
    except (CoreSlides, NoPath, NoStep) as error:
        if allowance.tolerance is None or line.is_perfect_screw or not bounds.are_below(math.inf):
            raise
        if isinstance(error, NoPath):
            raise bounds.error(_NO_SADDLE, error.cause) from None
        raise bounds.error("the models push the dislocation too hard for its valleys to hold it.") from None


class _Bounds:
    """Upper bounds on the Peierls stress and the Peierls barrier in the infinite crystal, from drags in some models."""

    def __init__(self, problem: Problem, allowance: Allowance, monitor: Monitor) -> None:
        self._allowance, self._monitor = allowance, monitor
        # A barrier may have no rising load. With a stop, it gets the default one, whose t is the resolved shear stress.
        rising = replace(problem, load=replace(problem.load, stop=problem.load.stop or _UNRESOLVED))
        t = min(_UNRESOLVED, _SMALL_LOAD * load_stop(rising))
        self.shear_per_load: float = line_of(rising).load_values(Quantity(t))["resolved_shear_stress"].value / t
        self._first, self._limit = first_model(replace(problem, domain=Domain(), coupling=None)), math.inf
        self._drags: list[Drag] = []  # those that have covered the whole period
        self._answers: Answers = {}

    def are_below(self, limit: float) -> bool:
        """Return whether the bound on the stress is below this one, in GPa."""
        self._limit, models = limit, enumerate(islice(grow_from(self._first), _MAX_MODELS))
        drags = Refinement(models, self._drag, self._estimate, 1)
        try:
            self._answers = drags.refine(self._allowance, _TOLERANCE).answers
        except SolverError as error:  # the study itself may succeed in a larger model, or explain why it cannot
            record_setback(error)
            return False
        return bool(self._answers) and _upper(self._answers["stress"]) < limit

    def explain_ruggedness(self) -> str:
        """Return the cause if the drags so far have met cusps that are as steep as the whole Peierls potential."""
        rugged = [drag for drag in self._drags if drag.step_error > drag.stress]
        return explain_cusps(rugged[0].start) if rugged else ""

    def _drag(self, numbered: tuple[int, Problem], smaller: Drag | None) -> Drag:
        k, model = numbered
        if k < len(self._drags):
            return self._drags[k]
        near = smaller.start.move_to(model) if smaller else find_equilibrium(model, self._monitor, tolerance=None)
        self._monitor.progress(f"{near.model.size:,} unknowns, dragging the dislocation over one period")
        found = drag_line(near, -1 if self.shear_per_load < 0 else 1, _CLEARLY_HELD * self._limit)
        self._drags += [found] * math.isfinite(found.height)
        return found

    def _estimate(self, drags: Sequence[Drag]) -> Answers:
        """Return the stress and the barrier, or nothing if no larger model will bring the stress below the limit."""
        last, stress = drags[-1], estimate_last([drag.stress for drag in drags], "GPa")
        peak = last.stress + last.step_error  # no larger model reduces that error
        if math.isinf(last.height) or (len(drags) > 1 and peak - stress.model_error >= self._limit):
            return {}
        barrier, factor = estimate_last([drag.height for drag in drags], ""), max(_UNRESOLVED / _TOLERANCE / peak, 1)
        return {
            "stress": replace(stress, value=peak, scale=factor * peak),
            "barrier": replace(barrier, scale=factor * barrier.value),
        }

    def error(self, cause: str, advice: str = "") -> SolverError:
        """Return the error that states the bounds which `are_below` has found."""
        shear, barrier = _round_up(_upper(self._answers["stress"])), _upper(self._answers["barrier"])
        per_b = _round_up(per_burgers_vector(Solution.of(self._drags[0].start)) * barrier)
        bounds = {"resolved_shear_stress": shear, "barrier": _round_up(barrier), "barrier_per_b": per_b}
        bounds |= {"critical_load": shear / abs(self.shear_per_load)} if self.shear_per_load else {}
        found = f"Its Peierls stress is below {shear:g} GPa, and its barrier is below {per_b:g} meV per b."
        return _bounded_error(f"{cause} {found} {advice}".rstrip(), bounds)


def _upper(answer: Quantity) -> float:
    """Return the value plus its error, or infinity if it has no error estimate."""
    return math.inf if answer.error is None else answer.value + answer.error


def _round_up(value: float) -> float:
    """Return the next number with two significant digits, so that a bound still holds as it is printed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def require_noticeable_jump(smaller: Solution, larger: Solution, negligible: float | None) -> None:
    """Raise a `SolverError` with an upper bound if two models agree that the first jump is below `negligible`."""
    if not (negligible and smaller.critical_load and larger.critical_load):
        return
    if larger.critical_load + error_estimate([smaller.critical_load, larger.critical_load]) < negligible:
        shear = line_of(larger.problem).glide_bounds(negligible)["resolved_shear_stress"]
        raise _bounded_error(
            f"the dislocation first jumps below study.negligible, which is {shear:.2g} GPa. Free glide may need more. "
            "Reduce that key to try to resolve the jump.",
            {"critical_load": negligible, "resolved_shear_stress": shear},
        )


def _bounded_error(message: str, bounds: dict[str, float]) -> SolverError:
    error = SolverError(message)
    error.finding, error.bounds = "upper bound", bounds
    return error
