"""The configuration of a model at one load, and its transfer to another model of the same crystal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from acfem.arrays import Array
from acfem.model import Growth, Model, Problem, Transfer, missing_bonds
from acfem.model.model import SKIN
from acfem.notices import Notice
from acfem.solvers import Backend, PathPoint, backend_of

_MAX_GROWTHS = 10  # of the bond lists at one state; each but the last adds a whole shell


@dataclass(frozen=True, eq=False)
class InModel(ABC):
    """Configurations that belong to one model, and that can be interpolated into another."""

    problem: Problem
    model: Model
    growth: Growth | None  # the bonds that the model has in addition to those of its problem

    @property
    @abstractmethod
    def last(self) -> PathPoint:
        """The configuration for which the bond lists must be complete."""

    @abstractmethod
    def _interpolate(self, transfer: Transfer) -> Self:
        """Return a copy whose vectors of unknowns have been transferred."""

    @property
    def backend(self) -> Backend:
        return backend_of(self.model)

    def carry(self, problem: Problem, model: Model, growth: Growth | None) -> Self:
        """Interpolate the configurations into another model, without relaxing them there."""
        has_same_mesh = model.geometry.mesh is self.model.geometry.mesh
        moved = self if has_same_mesh else self._interpolate(Transfer(self.model, model))
        return replace(moved, problem=problem, model=model, growth=growth)

    def carry_to(self, other: "InModel") -> Self:
        """Interpolate the configurations into the model of `other`."""
        return self.carry(other.problem, other.model, other.growth)

    def move_to(self, problem: Problem, skin: float = SKIN) -> Self:
        """Interpolate the configurations into the model of a problem with another domain or coupling."""
        return self.remesh(problem).complete_bonds(skin)

    def remesh(self, problem: Problem) -> Self:
        """Do what `move_to` does, but leave the bond lists incomplete."""
        growth = self.growth and Growth(reach=self.growth.reach)
        return self.carry(problem, problem.model(growth), growth)

    def grow(self, more: Growth) -> Self:
        """Return the same configurations in a model that has these bonds too."""
        growth = more.after(self.growth)
        model = self.problem.model(growth) if more.reach else self.model.with_bonds(more.extra)
        return self.carry(self.problem, model, growth)

    def complete_bonds(self, skin: float = SKIN) -> Self:
        """Add every pair that is within the cutoff in the last configuration. Return `self` if none is missing."""
        return self._complete(lambda found: [found.last], skin)

    def _complete(self, points_of: Callable[[Self], Sequence[PathPoint]], skin: float) -> Self:
        found = self
        for _ in range(_MAX_GROWTHS):
            lacks = list(filter(None, (missing_bonds(found.model, p.u, p.t, skin) for p in points_of(found))))
            if not lacks:
                break
            found = found.grow(more := reduce(Growth.union, lacks))
            if not more.reach:  # every single bond that was missing has been added
                break
        return found


@dataclass(frozen=True, eq=False)
class State(InModel):
    """One configuration. It does not know how it was reached."""

    point: PathPoint
    certified: bool = False  # whether it has passed a test of stability
    notes: tuple[Notice, ...] = ()  # warnings for the user

    @classmethod
    def unrelaxed(cls, problem: Problem, model: Model | None = None) -> "State":
        """Return the state at the first load in which every node follows the far field."""
        model = model or problem.model()
        return cls(problem, model, None, PathPoint(model.path.first_load, np.zeros(model.size)))

    @property
    def last(self) -> PathPoint:
        return self.point

    def displace(self, u: Array, energy: float = 0.0) -> "State":
        """Return the state with other unknowns at the same load."""
        return replace(self, point=PathPoint(self.point.t, u, energy), certified=False)

    def _interpolate(self, transfer: Transfer) -> Self:
        return replace(self, point=interpolate_point(self.point, transfer))


def interpolate_point(point: PathPoint, transfer: Transfer) -> PathPoint:
    to_fold = None if point.to_fold is None else transfer(point.to_fold)
    return replace(point, u=transfer(point.u), modes=transfer(point.modes), to_fold=to_fold)
