"""A solved model, and its passage to another model of the same problem."""

from dataclasses import dataclass, field, replace

from acfem.arrays import Array
from acfem.model import Growth, Model, Problem, Transfer, missing_bonds
from acfem.model.model import SKIN
from acfem.solvers import Critical, PathPoint

_MOST_GROWTHS = 10  # of the lists at one state; each adds a whole shell, or every single bond that is missing


@dataclass(frozen=True, eq=False)
class Event:
    """An instability, and the descent from it."""

    load: float
    bracket: tuple[float, float]
    kind: str  # "fold" or "bifurcation"; "snap" within a plain load step; "gradual" if damage crept
    energy: float  # freed on the way down, or until the damage had spread
    place: Array  # (dim,) the undeformed position of the bond that changed most
    jump: float  # that change, as a share of the bond's length
    extent: float  # of the damage afterwards, in lattice constants from the defect


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    model: Model
    points: list[PathPoint]
    growth: Growth | None = None  # the bonds that were added on the way
    critical: list[Critical] = field(default_factory=list)  # of a failure, only the one that spreads
    notes: tuple[str, ...] = ()
    certified: bool = True  # whether a factorisation has shown the last point stable
    factorisations: int = 0  # of the Hessian, in the continuation that gave `points`
    events: tuple[Event, ...] = ()
    after: "Solution | None" = None  # the state that the descent from `critical` reached, in a model that holds it
    errors: Array | None = None  # (cells,) where the estimated error of the answer arises
    correction: float = 0.0  # for the blend, which the energy of the one point includes

    @property
    def critical_load(self) -> float | None:
        return float(self.critical[0].t) if self.critical else None

    def carried(self, problem: Problem, model: Model, growth: Growth | None) -> "Solution":
        """The same states, interpolated in another model. They are not relaxed there."""
        moved = replace(self, problem=problem, model=model, growth=growth)
        if model.geometry.mesh is self.model.geometry.mesh:
            return moved
        carry = Transfer(self.model, model)
        points = [replace(p, u=carry(p.u), modes=carry(p.modes)) for p in self.points]
        critical = [replace(c, u=carry(c.u), mode=carry(c.mode)) for c in self.critical]
        return replace(moved, points=points, critical=critical, errors=None)

    def moved_to(self, problem: Problem) -> "Solution":
        """In the model of a problem with another domain or coupling, with the bonds that the last point needs."""
        growth = self.growth and Growth(reach=self.growth.reach)
        return self.carried(problem, problem.model(growth), growth).with_all_bonds()

    def grown(self, more: Growth) -> "Solution":
        growth = more.after(self.growth)
        model = self.problem.model(growth) if more.reach else self.model.with_bonds(more.extra)
        return self.carried(self.problem, model, growth)

    def with_all_bonds(self, skin: float = SKIN) -> "Solution":
        """With every pair that is within the cutoff at the last point. It is `self` if none was missing."""
        solution = self
        for _ in range(_MOST_GROWTHS * bool(self.points)):
            last = solution.points[-1]
            if (more := missing_bonds(solution.model, last.u, last.t, skin)) is None:
                break
            solution = solution.grown(more)
        return solution
