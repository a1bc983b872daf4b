"""A solved model."""

from dataclasses import dataclass, field

from acfem.model import Growth, Model, Problem
from acfem.solvers import Critical, PathPoint


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    model: Model
    points: list[PathPoint]
    growth: Growth | None = None  # the bonds that were added on the way
    critical: list[Critical] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    certified: bool = True  # whether a factorisation has shown the last point stable
    factorisations: int = 0  # of the Hessian, in the continuation that gave `points`

    @property
    def critical_load(self) -> float | None:
        return float(self.critical[0].t) if self.critical else None
