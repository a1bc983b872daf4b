"""Predicts what a study will cost: from the times of its models, or before the first from its force calls."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from acfem.dimensions import DIMENSIONS
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.paths.countdown import describe_duration
from acfem.paths.monitor import Monitor
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.outside_crystal import outside_crystal
from acfem.trust.budget import Allowance
from acfem.trust.refinement import MIN_MODELS
from acfem.trust.sizes import defect_size, schedule

_SMALL_CALLS = 8  # of a primitive cell, for each call of the cluster
_OWN_SECONDS = 0.013  # that acfem's elements and solvers take for each call of the cluster
_UNCERTAINTY = 2  # the factor by which the prediction may be wrong
_WORTH_SAYING = 10.0  # seconds


class Workload(NamedTuple):
    """The typical cost of a study."""

    calls: int  # the force calls on the cluster of the first model
    second: float  # the cost of the second model, which starts from the first, as a fraction of that one's
    afterwards: float = 0.0  # the work that follows the last model, such as a verdict, in solves of one model

    def predict(self, model: Problem, costs: Sequence[float], count: int) -> float:
        """Return the cost of `count` further models and the work after them, from the `costs` of those so far."""
        growth = schedule(model).core_growth ** schedule(model).cost_power
        following = costs[-1] * (self.second if len(costs) == 1 else growth)
        ahead = [following * growth**k for k in range(count)]
        return float(sum(ahead) + self.afterwards * [*costs, *ahead][-1])


def announce_cost(
    problem: Problem, first_of: Callable[[Problem], Problem], allowance: Allowance, monitor: Monitor, work: Workload
) -> None:
    """Tell the monitor the expected cost. Raise a `SolverError` if the default budget cannot hold even one model."""
    if not isinstance(potential := problem.potential, OutsidePotential):
        return
    first = first_of(problem)
    atoms = _cluster_size(first, potential)
    calls = work.calls + work.predict(first, [work.calls], 0 if allowance.tolerance is None else MIN_MODELS - 1)
    each = atoms * potential.calls.seconds_per_atom + _SMALL_CALLS * potential.calls.seconds_per_call + _OWN_SECONDS
    seconds, budget = calls * each, allowance.budget.seconds
    text = f"This will take roughly {describe_duration(seconds)}, and compute about {_round(calls * atoms):,} atoms."
    advice = f"Set study.seconds to {_round(_UNCERTAINTY * seconds)} or more."
    if allowance.is_default and work.calls * each > _UNCERTAINTY * budget:
        raise SolverError(f"the default budget of {budget:g} s cannot hold even the first model. {text} {advice}")
    monitor.expect(seconds)
    if seconds > budget:
        monitor.announce(f"{text} The budget is only {budget:g} s, so the answer may be rough or missing. {advice}")
    elif seconds > _WORTH_SAYING:
        monitor.announce(text)


def _cluster_size(problem: Problem, potential: OutsidePotential) -> float:
    """Return about how many atoms lie in the core and its buffer. Measuring the buffer also times the potential."""
    lattice, domain = problem.lattice, problem.domain
    buffer = outside_crystal(potential, lattice).range.distance * (not domain.is_cell)
    radius = (domain.core + defect_size(problem) / 2 if domain.core else domain.radius or 0) * lattice.spacing + buffer
    return (
        DIMENSIONS[lattice.dim].ball
        * radius**lattice.dim
        * (lattice.period if lattice.dim == 2 else 1)
        / lattice.volume
    )


def _round(value: float) -> int:
    return int(float(f"{value:.2g}"))
