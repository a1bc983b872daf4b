"""The options with which a load path is followed. Those of a single solve are in `acfem.solvers.options`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.model import Model, Problem
from acfem.potentials import abilities_of
from acfem.solvers import PathRequest
from acfem.solvers.options import EXACT, ROUGH
from acfem.states import Event, History

FINEST_RESOLUTION, WIDEST_RESOLUTION = 1e-12, 0.1  # the widths that a bracket may have; rounding limits the first
SPREAD = 5.0  # damage that comes so many lattice constants from the defect is more than a rearrangement of its surface
COURSES = 3  # so many courses include one that has even odds in seven runs of eight
_MAX_SPREAD = 100  # the atomistic region must be able to follow the damage for so many lattice constants
_MAX_COURSES = 100  # each course may cost as much as the first
_BEFORE_LIMIT = 0.999  # a path ends at this fraction of the crystal's largest stress, where F changes infinitely fast
_FAR_PUSH = 0.03  # this larger push saves some twenty force calls of slow motion, and is still short of any barrier
_EVENTS_BEFORE_MARCHING = 3  # an expensive potential marches late, since a plain load step costs more force calls
_FINE = 1e-8  # the strain across a bracket up to which equilibria must be exact; a wider bracket needs less
_COUPLED_IMPERFECTION = 2e-3  # the asymmetry of a coupled mesh leaves dips of an eigenvalue below this fraction
_SEEDED_IMPERFECTION = 4e-3  # an atomistic region that has followed the damage is asymmetric too


def load_stop(problem: Problem) -> float:
    """Return load.stop, which `with_stop` has set if the user gave none."""
    assert problem.load.stop is not None
    return problem.load.stop


@dataclass(frozen=True)
class Stepping:
    """What a study asks of a path. Its `repr` is part of the key of a checkpoint, so a new field needs `repr=False`."""

    resolution: float = 1e-8  # the width of the bracket on a critical load
    modes: int = 3  # the number of eigenpairs to track
    steps: int = 8  # the smallest number of load steps; with `arclength`, the largest number of points
    arclength: bool = False
    stop: float | None = None  # replaces load.stop
    exact: bool = field(default=True, repr=False)  # whether equilibria are exact, as the course of a descent needs
    relative_resolution: float = field(default=0.0, repr=False)  # such a fraction of the load is narrow enough too

    def __post_init__(self) -> None:
        if not FINEST_RESOLUTION <= self.resolution <= WIDEST_RESOLUTION:
            raise InputError(f"study.resolution: {self.resolution:g} is out of range. Use 1e-12 to 0.1.")
        if not 0 <= self.modes <= 50:
            raise InputError(f"study.modes: {self.modes} is out of range. Use 0 to 50.")
        if not 1 <= self.steps <= (10_000 if self.arclength else 1000):
            raise InputError(f"study.steps: {self.steps} is out of range. Use 1 to 1000.")

    def last_load(self, problem: Problem) -> float:
        """Return the load up to which a finite model is followed."""
        stop = self.stop or load_stop(problem)
        return min(stop, _BEFORE_LIMIT * problem.path.limit_below(stop / _BEFORE_LIMIT))

    def request(self, problem: Problem, model: Model) -> PathRequest:
        """Return what the solvers are asked to do in this model."""
        # The Newton step after each factorisation squares the residual, so a wide bracket allows a loose one.
        loose = EXACT * (self.resolution * model.load_speed(model.path.first_load) / _FINE) ** 2
        balance = EXACT if self.exact else float(np.clip(loose, EXACT, ROUGH))
        # Only an exactly symmetric model keeps its bifurcations sharp. Coarse meshes and fitted interfaces need not be.
        imperfection = PathRequest.imperfection
        if problem.lattice.dim > 1 and model.has_defects and model.coupling.has_interface:
            imperfection = _SEEDED_IMPERFECTION if len(problem.domain.seeds) else _COUPLED_IMPERFECTION
        stop = self.last_load(problem)
        return PathRequest(
            stop, self.resolution, self.modes, self.steps, self.relative_resolution, balance, imperfection
        )


@dataclass(frozen=True, kw_only=True)
class DescentOptions:
    """The options of the descent from an instability."""

    push: float = 0.005  # the strain along the critical mode; it leaves a saddle, and is far too small for a barrier
    shake: float = 3e-3  # each atom moves at random by this fraction of a bond; less leaves a descent symmetric
    look_every: int = 3  # the damage is measured after so many steps, in which it moves by less than a site
    min_motion: float = 0.02  # it is not measured again before the atoms have moved by this strain
    max_rounds: int = 20  # a round descends, completes the bond lists and leaves a saddle; two usually suffice
    attempts: int = 16  # so many descents include one that has odds of 1 in 8 in seven runs of eight
    witnesses: int = 3  # an end that so many of those reach has odds of 1 in 5, so three runs meet it half of the time
    wide_skin: float = 0.3  # the bond lists of moving atoms reach this fraction beyond the cutoff
    recheck: float = 0.1  # the strain after which the lists are checked; a pair missed meanwhile is at the cutoff


@dataclass(frozen=True, kw_only=True)
class MarchingOptions:
    """The options of the plain load steps between large events. A jump is a fraction of a bond's length."""

    small_events: int = 0  # marching begins after this many in a row
    stride: float = 0.02  # a stride is this fraction of the load; events that are closer merge into one
    min_strides: float = 0.05  # within so many strides of a known large event, the continuation is faster
    max_strides: int = 4  # one step covers up to so many strides where nothing happens
    quiet_jump: float = 0.003  # after a smaller jump, the prediction was good enough to double the step
    large_jump: float = 0.1  # the outcome of a larger jump depends on its load and on the minimiser
    same_jump: float = 0.15  # an event repeats an earlier one if their jumps differ by less than this fraction
    exact_events: int = 2  # the first course brackets so many large events by continuation; one is usually the onset


@dataclass(frozen=True)
class Course:
    """How one course passes the large events. Both its load step and its minimiser decide where they end."""

    step: float  # the fraction of the load by which it may exceed an instability, and so let a second one take part
    minimiser: Mapping[str, Any] = field(default_factory=dict)  # its changes to the `QuasiNewtonOptions`


# The courses take these in turn. The first stays near the path of an infinitely slow load. The others keep more of the
# memory of L-BFGS, which carries the atoms on like inertia. The last may even carry them over a shallow well.
_COURSES = (
    Course(0.00125),
    Course(0.01, {"forgets_long": False, "max_strain": 0.03}),
    Course(0.02, {"forgets_long": False, "forgets_concave": False, "max_scaling": 4.0}),
)


@dataclass(frozen=True, kw_only=True)
class TrackingOptions:
    """The options with which the atomistic region follows the damage. Distances are in lattice constants."""

    overrun: float = 1.0  # a descent goes this far beyond the spread, so that the slip behind the front is complete
    reach: float = 4.0  # atoms follow this far beyond the spread, since slip runs ahead of the slipped bonds
    lead: float = 2.0  # new atoms are centred this far ahead of the damage
    partial_slip: float = 0.5  # this fraction of a full slip needs atoms too, as in a wide dislocation core
    surface: float = 1.0  # this near to the defect, such a strain may be merely elastic
    clearance: float = 3.0  # elements stay so many bond lengths from slip, which is the width of a dislocation's core
    penalty_clearance: float = 6.0  # they stay this far if there is a penalty, which repels a dislocation from afar


@dataclass(frozen=True)
class FailureOptions:
    spread: float = SPREAD  # the distance from the defect at which damage counts as failure
    seed: int = 0  # the seed of the first course; the others have the following seeds
    courses: int = COURSES
    descent: DescentOptions = field(default_factory=DescentOptions)
    marching: MarchingOptions = field(default_factory=MarchingOptions)
    tracking: TrackingOptions = field(default_factory=TrackingOptions)

    def __post_init__(self) -> None:
        if not 0 < self.spread <= _MAX_SPREAD:
            raise InputError(
                f"study.spread: {self.spread:g} is out of range. Give up to {_MAX_SPREAD} lattice constants; 5 is "
                "usual."
            )
        if not 1 <= self.courses <= _MAX_COURSES:
            raise InputError(
                f"study.courses: {self.courses} is out of range. Use 1 to {_MAX_COURSES}; {COURSES} is usual."
            )
        if not 0 <= self.seed < 2**32:
            raise InputError(f"study.seed: {self.seed} is out of range. Give a whole number from 0 to {2**32 - 1}.")

    def suited_to(self, problem: Problem, clearance: float) -> "FailureOptions":
        """Return the options with this clearance, and with fewer force calls if the potential is expensive."""
        options = replace(self, tracking=replace(self.tracking, clearance=clearance))
        if not abilities_of(problem.potential).is_expensive:
            return options
        marching = replace(self.marching, small_events=_EVENTS_BEFORE_MARCHING)
        return replace(options, descent=replace(self.descent, push=_FAR_PUSH), marching=marching)

    def course(self, seed: int) -> Course:
        """Return the manner of the course with this seed."""
        return _COURSES[(seed - self.seed) % len(_COURSES)]

    def seeds(self, manner: int, count: int) -> range:
        """Return so many seeds whose courses all have this manner."""
        return range(self.seed + manner, self.seed + count * len(_COURSES), len(_COURSES))

    def is_exact(self, history: History) -> bool:
        """Return whether the continuation must bracket the next large event of this history."""
        return history.seed == self.seed and sum(map(self.is_large, history.events)) < self.marching.exact_events

    def should_march(self, history: History) -> bool:
        """Return whether so many small events have come in a row that plain load steps should pass the next ones."""
        events, count = history.events, self.marching.small_events
        return len(events) >= count and not any(map(self.is_large, events[len(events) - count :]))

    def is_large(self, event: Event) -> bool:
        """Return whether the event has changed the defect, so that what follows depends on how it ended."""
        return event.jump > self.marching.large_jump

    def is_repetition(self, event: Event, other: Event) -> bool:
        """Return whether one event repeats the other, as a crack's steps do. The energy goes like the jump squared."""
        same = self.marching.same_jump
        jumps_alike = math.isclose(event.jump, other.jump, rel_tol=same)
        return jumps_alike and math.isclose(event.energy, other.energy, rel_tol=2 * same)
