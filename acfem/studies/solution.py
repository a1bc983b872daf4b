"""A solved model, and how it is carried over to another model or turned into a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from acfem.arrays import Array
from acfem.coupling import Model
from acfem.coupling.neighbours import Growth
from acfem.errors import SolverError
from acfem.lattice import Lattice
from acfem.linalg.factor import backend
from acfem.potentials import Potential, Stencils, bonds_at
from acfem.solvers import Critical, PathPoint
from acfem.studies.problem import Problem
from acfem.studies.result import Fields, Table

_MOST_FRAMES = 30
_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


def study(function: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Runs on one BLAS thread: the dense blocks are small, and more threads only wait for each other."""

    @wraps(function)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        backend()  # only libraries that are loaded can be limited
        with threadpool_limits(1), np.errstate(all="ignore"):
            try:
                return function(*args, **kwargs)
            except (np.linalg.LinAlgError, OverflowError) as error:
                raise SolverError(
                    f"the numbers broke down ({error}). Check the potential's parameters, lattice.spacing and the load."
                ) from error

    return limited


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

    def values(self) -> dict[str, Any]:
        """What every finite study reports."""
        model, domain = self.model, self.problem.domain
        values = {"method": model.coupling.name, "dofs": model.size, "radius": domain.radius}
        if model.coupling.has_interface:
            values |= {"core": domain.core, "kappa": float(model.coupling.kappa)}
        return values | {"ghost_force": model.ghost_force()}

    def warnings(self) -> tuple[str, ...]:
        model, last = self.model, self.points[-1]
        F, u = model.path(last.t).F, last.u.reshape(len(model.geometry.free), -1)
        batches = [term.stencils(F, u) for block, term in model.site_terms if block.potential is None]
        return (*self.notes, *review(model.potential, model.geometry.lattice, F, batches))

    def table(self) -> Table:
        points, norm = self.points, self.model.norm
        table = {
            "t": [p.t for p in points],
            "energy": [p.energy for p in points],
            "amplitude": [norm(p.u) for p in points],
        }
        table |= {"unstable_modes": [p.unstable for p in points]}
        if count := min(len(p.gammas) for p in points):
            table |= {"gamma": [p.gammas.min() for p in points]}
            table |= {f"gamma_{k + 1}": [p.gammas[k] for p in points] for k in range(count)}
        return {name: np.array(column) for name, column in table.items()}

    def fields(self) -> Fields:
        model, geometry = self.model, self.model.geometry
        lattice, mesh, regions = geometry.lattice, geometry.mesh, model.regions
        chosen = np.unique(np.linspace(0, len(self.points) - 1, _MOST_FRAMES).round().astype(int))
        frames = [self.points[k] for k in chosen]
        wrapped = np.any(mesh.edges != mesh.nodes[mesh.cells] - mesh.nodes[mesh.cells[:, :1]], axis=(1, 2))
        shown = ~wrapped & (regions[mesh.cells].min(axis=1) >= 0)
        energies = np.array([model.site_energies(p.u, p.t) for p in frames])
        names = np.array(getattr(model.potential, "elements", ["X"]))
        count, m = min(p.modes.shape[1] for p in frames), lattice.components
        modes = np.array([[geometry.nodal(v) for v in p.modes.T[:count]] for p in frames]).reshape(
            len(frames), count, len(regions), m
        )
        lowest = modes[-1, np.argmin(frames[-1].gammas[:count])] if count else np.empty((0, m))
        far = [screw.field(lattice, mesh.nodes)[:, None] for screw in geometry.screws]
        return Fields(
            positions=geometry.positions,
            cells=mesh.cells[shown],
            continuum=model.scheme.cells[shown],
            regions=regions,
            symbols=np.where(np.isnan(energies[0]), "", names[geometry.species]),
            period=lattice.vectors[-1] * (lattice.space > lattice.dim),
            loads=np.array([p.t for p in frames]),
            deformations=np.array([model.path(p.t).F for p in frames]),
            displacements=np.array([geometry.nodal(p.u) for p in frames]),
            modes=modes,
            site_energies=energies,
            mode=geometry.nodal(self.critical[0].mode) if self.critical else lowest,
            far_field=np.sum(far, axis=0) if far else np.empty((0, m)),
            far_strain=model.elements.far_field_gradient()[shown] if far else np.empty((0, m, lattice.dim)),
        )


def review(potential: Potential, lattice: Lattice, F: Array, batches: Sequence[Stencils] = ()) -> tuple[str, ...]:
    """The potential's own warnings, on the perfect crystal at F and on `batches`."""
    if not hasattr(potential, "review"):
        return ()
    bonds = bonds_at(potential, lattice, F)
    return tuple(potential.review([Stencils.perfect((bonds.vectors @ F.T)[None], bonds), *batches]))


class Transfer:
    """Carries unknowns from one model of a problem to another, by P1 interpolation."""

    def __init__(self, source: Model, target: Model) -> None:
        from scipy import sparse

        old, new = source.geometry, target.geometry
        added = len(new.positions) - len(new.mesh.nodes)
        interstitials = sparse.eye_array(added, len(old.positions), k=len(old.mesh.nodes))
        self._matrix = sparse.vstack([source.elements.interpolation(new.mesh.nodes), interstitials], format="csr")[
            new.free
        ][:, old.free]
        self._size = target.size

    def __call__(self, x: Array) -> Array:
        """Takes a vector (n,) or vectors (n, k)."""
        if not x.size:
            return np.empty((self._size, 0))
        return (self._matrix @ x.reshape(self._matrix.shape[1], -1)).reshape(self._size, *x.shape[1:])

    def points(self, points: Sequence[PathPoint]) -> list[PathPoint]:
        return [replace(p, u=self(p.u), modes=self(p.modes)) for p in points]
