"""Predicts what a study with an outside potential will cost, before its first long solve."""

from typing import NamedTuple

from acfem.dimensions import DIMENSIONS
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.paths.countdown import describe_duration
from acfem.paths.monitor import Monitor
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.outside_crystal import outside_crystal
from acfem.trust.budget import Allowance
from acfem.trust.sizes import defect_size, first_model

_SMALL_CALLS = 8  # of a primitive cell, for each call of the cluster
_OWN_SECONDS = 0.013  # that acfem's elements and solvers take for each call of the cluster
_UNCERTAINTY = 2  # the factor by which the prediction may be wrong
_WORTH_SAYING = 10.0  # seconds


class Workload(NamedTuple):
    """The typical cost of a study, in force calls on the cluster of its first model."""

    first_model: int
    one_domain: int  # with its verdict
    sequence: int  # of models for a tolerance, with the verdict


def announce_cost(
    problem: Problem,
    tolerance: float | None,
    allowance: Allowance,
    monitor: Monitor,
    work: Workload,
    for_a_load: bool = True,
) -> None:
    """Tell the monitor the expected cost. Raise a `SolverError` if the default budget cannot hold even one model."""
    if not isinstance(potential := problem.potential, OutsidePotential):
        return
    sized = problem if tolerance is None else first_model(problem, tolerance, for_a_load)
    atoms, calls = _cluster_size(sized, potential), work.one_domain if tolerance is None else work.sequence
    each = atoms * potential.calls.seconds_per_atom + _SMALL_CALLS * potential.calls.seconds_per_call + _OWN_SECONDS
    seconds, budget = calls * each, allowance.budget.seconds
    text = f"This will take roughly {describe_duration(seconds)}, and compute about {_round(calls * atoms):,} atoms."
    advice = f"Set study.seconds to {_round(_UNCERTAINTY * seconds)} or more."
    if allowance.is_default and work.first_model * each > _UNCERTAINTY * budget:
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
