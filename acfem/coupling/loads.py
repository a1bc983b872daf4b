"""The load path, and the terms that are linear in u."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acfem.arrays import Array
from acfem.assembly import Assembly, Loading, SiteTerm
from acfem.errors import InputError
from acfem.geometry import Geometry
from acfem.lattice import Lattice

Matrix = float | Sequence[float] | Sequence[Sequence[float]] | Array


@dataclass(frozen=True)
class DeadLoad:
    """The force beta (1 + x^2)^(-(alpha + 1) / 2) on every site x of the chain."""

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        if not 0.5 < self.alpha <= 10:
            raise InputError(f"load.force.alpha: {self.alpha:g} is out of range. Use more than 0.5, up to 10.")

    def nodal(self, geometry: Geometry) -> Array:
        """(free nodes, 1) the forces summed over every site, also inside coarse elements."""
        if geometry.lattice.dim != 1:
            raise InputError("load.force: the dead load is defined on the chain only. Remove it.")
        x = geometry.mesh.nodes[:, 0]
        order = np.argsort(x)
        forces, x = np.zeros(len(geometry.positions)), x[order]
        for first in range(int(x[0]) + 1, int(x[-1]), 2**20):
            sites = np.arange(first, min(first + 2**20, int(x[-1])), dtype=float)
            left = np.searchsorted(x, sites, side="right") - 1
            along = (sites - x[left]) / (x[left + 1] - x[left])
            f = self.beta * (1 + sites * sites) ** (-(self.alpha + 1) / 2)
            forces[order] += np.bincount(left, f * (1 - along), len(x)) + np.bincount(left + 1, f * along, len(x))
        return forces[geometry.free, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Load:
    """F(t) = base + t direction for t from 0 to `stop`. A number means that multiple of the identity."""

    base: Matrix | None = None  # default: the undeformed crystal
    direction: Matrix | None = None
    stop: float | None = None
    force: DeadLoad | None = None

    def path(self, lattice: Lattice) -> "LoadPath":
        base = lattice.identity if self.base is None else _matrix("load.base", self.base, lattice)
        direction = 0 * base if self.direction is None else _matrix("load.direction", self.direction, lattice)
        if self.stop is not None and not 0 < self.stop <= 1e6:
            raise InputError(
                f"load.stop: {self.stop:g} is out of range. Give a positive number; direction sets the sign."
            )
        if not lattice.anti_plane:
            if np.linalg.det(base) <= 0 or np.linalg.svd(base, compute_uv=False)[-1] < 0.05:
                raise InputError("load.base: this F flattens or inverts the crystal. The undeformed one has base = 1.")
            rates = np.linalg.eigvals(np.linalg.solve(base, direction))
            shrinking = -rates.real[(np.abs(rates.imag) < 1e-7) & (rates.real < 0)]
            if shrinking.max(initial=0) * (self.stop or 0) >= 1:
                raise InputError(f"load.stop: F becomes singular at t = {1 / shrinking.max():.6g}. Stop before that.")
        return LoadPath(Loading(base, 1.0), Loading(direction, 0.0))


def _matrix(key: str, given: Matrix, lattice: Lattice) -> Array:
    shape = lattice.identity.shape
    try:
        matrix = np.array(given, dtype=float)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim == 0 and (not lattice.anti_plane or matrix == 0):
        matrix = matrix * lattice.identity
    matrix = np.atleast_2d(matrix)
    if matrix.shape != shape:
        example = np.eye(shape[0], shape[1], dtype=int).tolist()
        raise InputError(f"{key}: this lattice needs a {shape[0]} by {shape[1]} matrix, such as {example}.")
    if not np.all(np.abs(matrix) <= 1e3):
        raise InputError(f"{key}: every entry must be a finite number, at most 1000 in size.")
    return matrix


@dataclass(frozen=True, eq=False)
class LoadPath:
    start: Loading
    velocity: Loading

    @classmethod
    def fixed(cls, F: Array) -> "LoadPath":
        return cls(Loading(F, 1.0), Loading(0 * F, 0.0))

    def __call__(self, t: float) -> Loading:
        return Loading(self.start.F + t * self.velocity.F, self.start.force + t * self.velocity.force)


@dataclass(frozen=True, eq=False)
class ForceTerm:
    """E = -<f, u>."""

    forces: Array

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        into.energy -= load.force * float(np.vdot(self.forces, u))
        into.gradient -= load.force * self.forces
        if into.rate is not None and into.velocity is not None:
            into.rate -= into.velocity.force * self.forces


@dataclass(frozen=True, eq=False)
class GhostForces:
    """The gradient g(F) of the perfect crystal's terms at u = 0. As a term, E = -<g(F), u> cancels it."""

    terms: Sequence[SiteTerm]
    _last: dict[bytes, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, terms: Sequence[SiteTerm]) -> "GhostForces":
        return cls([term if term.shift is None else replace(term, shift=None) for term in terms])

    def gradient(self, F: Array) -> Array:
        if (key := F.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = np.zeros((self.terms[0].stencil.shape[1], len(F)))
            for term in self.terms:
                term.gather(term.at_rest(F).gradient, self._last[key])
        return self._last[key]

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        into.energy -= float(np.vdot(self.gradient(load.F), u))
        into.gradient -= self.gradient(load.F)
        if into.rate is not None and into.velocity is not None:
            for term in self.terms:
                term.gather(-term.rate(term.potential.evaluate(term.stencils(load.F), True), into.velocity), into.rate)
