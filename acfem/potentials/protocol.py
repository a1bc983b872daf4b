"""What a site potential takes and gives.

Shapes: n sites, R bonds per site, m displacement components.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from acfem.arrays import Array, Width, compiled, packed, width
from acfem.errors import InputError
from acfem.lattice import Bonds, Lattice

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Stencils:
    """A batch of sites and their bonds. A leading axis of length 1 stands for every site.

    The lattice's bonds come first, in the order of `Bonds`; bonds to atoms off the lattice follow them.
    """

    g: Array  # (n, R, m) deformed bond vectors; in anti-plane, their out-of-plane part
    reference: Array  # (n or 1, R, space) undeformed bond vectors
    neighbours: Array  # (n or 1, R) element at the far end: 0 is the host, ABSENT a missing atom
    species: Array  # (n or 1,) element of the site

    @classmethod
    def perfect(cls, g: Array, bonds: Bonds) -> "Stencils":
        """Sites of the perfect crystal, all of one sublattice."""
        return cls(g, bonds.vectors[None], bonds.kinds[bonds.joins[None, :, 1]], bonds.kinds[bonds.joins[:1, 0]])

    @property
    def present(self) -> Array:
        """(n or 1, R) False for a bond that must not contribute."""
        return self.neighbours != ABSENT

    @property
    def anti_plane(self) -> bool:
        return self.g.shape[2] < self.reference.shape[2]


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Site energies with their derivatives by the bond vectors.

    The second derivative is the sum of the parts that are given. `hessian` alone is always enough; the
    other two keep long-ranged potentials cheap.
    """

    energy: Array  # (n,)
    gradient: Array  # (n, R, m)
    hessian: Array | None = None  # (n, R', m, R', m) among the first R' <= R bonds
    diagonal: Array | None = None  # (n, R, m, m) each bond with itself
    outer: tuple[Array, Array] | None = None  # c (n,) and q (n, R, m), for c q q^T

    def times(self, dg: Array) -> Array:
        """The second derivative applied to a change of the bond vectors, (n or 1, R, m) -> (n, R, m)."""
        out = np.empty(self.gradient.shape)
        _multiply(*self.parts(), packed(dg), out, width(self.gradient.shape[2]))
        return out

    def parts(self) -> tuple[Array, Array, Array, Array]:
        """The diagonal, the dense part, c and q, as kernels take them: an absent one has no rows."""
        n, count, m = self.gradient.shape
        c, q = self.outer if self.outer is not None else (None, None)
        first = count if self.hessian is None else min(self.hessian.shape[1], count)
        given = (
            ("diagonal", self.diagonal, (count, m, m)),
            ("hessian", self.hessian, (first, m, first, m)),
            ("c", c, ()),
            ("q", q, (count, m)),
        )
        for name, part, shape in given:  # kernels do not check bounds
            if part is not None and part.shape != (n, *shape):
                raise InputError(f"potential: its {name} has the shape {part.shape}, but must have {(n, *shape)}.")
        diagonal, dense, c, q = (
            np.empty((0,) * (1 + len(shape))) if part is None else packed(part) for _, part, shape in given
        )
        return diagonal, dense, c, q

    def dense(self) -> Array:
        """The whole second derivative, (n, R, m, R, m)."""
        n, count, m = self.gradient.shape
        units = np.eye(count * m).reshape(-1, 1, count, m)
        return np.stack([self.times(unit) for unit in units], axis=-1).reshape(n, count, m, count, m)


@compiled
def _multiply(diagonal: Array, dense: Array, c: Array, q: Array, dg: Array, out: Array, components: Width) -> None:
    m = len(components)
    for s in range(len(out)):
        x, along = dg[s if len(dg) > 1 else 0], 0.0
        for r in range(q.shape[1]):
            for a in range(m):
                along += c[s] * q[s, r, a] * x[r, a]
        for r in range(out.shape[1]):
            for a in range(m):
                total = along * q[s, r, a] if len(q) else 0.0
                if len(diagonal):
                    for b in range(m):
                        total += diagonal[s, r, a, b] * x[r, b]
                for other in range(dense.shape[1] if r < dense.shape[1] else 0):
                    for b in range(m):
                        total += dense[s, r, a, other, b] * x[other, b]
                out[s, r, a] = total


class SiteEnergy(Protocol):
    """A function of the bond vectors of a site."""

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        """Energies and gradients, and second derivatives too if `second`."""


class Potential(SiteEnergy, Protocol):
    """A many-body site potential V of finite range, which inversion leaves unchanged.

    It may declare more in an attribute `abilities`, of the class `Abilities`.
    """

    def reach(self, lattice: Lattice) -> float:
        """The reference length of the longest bond. Raises `InputError` on a lattice it does not suit."""


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """What a potential offers beyond its site energy."""

    cutoff: float | None = None  # atoms further apart do not interact; the bond lists then follow the atoms
    elements: Sequence[str] = ()  # the species, the host first; the units are then eV and angstrom
    period: float | None = None  # an anti-plane shift that leaves the crystal unchanged, so it can hold a dislocation
    review: Callable[[Sequence[Stencils]], Sequence[str]] | None = None  # warnings about the sites of a solution
    roughness: Callable[[Sequence[Stencils]], float] | None = None  # the relative wobble of the stiffness at such sites
    bond_lengths: Sequence[float] = ()  # guesses of the host's nearest-neighbour distance, the best first
    is_outside: bool = False  # whether another program computes it, for whole cells of atoms

    @property
    def has_site_energies(self) -> bool:
        """Whether the energy of a site is known as a function of its bond vectors."""
        return not self.is_outside

    @property
    def is_expensive(self) -> bool:
        """Whether force calls dominate the cost, so that it pays to save them at the price of some accuracy."""
        return self.is_outside

    @property
    def bonds_follow_atoms(self) -> bool:
        return self.cutoff is not None or self.is_outside


def abilities_of(potential: Any) -> Abilities:
    """What the potential declares: as one `Abilities`, or, as release 1.0 had it, in separate attributes."""
    names = set(dir(potential))
    if "abilities" in names:
        return potential.abilities
    return Abilities(**{name: getattr(potential, name) for name in names & {"cutoff", "elements", "period", "review"}})


def perfect_site(bonds: Bonds, F: Array, inner: Array | None = None) -> Stencils:
    """With these bonds of one sublattice, in the crystal deformed by F whose sublattices have moved by `inner`."""
    moved = 0 if inner is None else inner[bonds.joins[:, 1]] - inner[bonds.joins[:, 0]]
    return Stencils.perfect((bonds.vectors @ F.T + moved)[None], bonds)


def evaluate_perfect_site(
    potential: SiteEnergy, bonds: Bonds, F: Array, second: bool = True, inner: Array | None = None
) -> Derivatives:
    """The derivatives at such a site."""
    return potential.evaluate(perfect_site(bonds, F, inner), second)


def host_energies(potential: SiteEnergy, bonds: Bonds, F: Array, inner: Array | None) -> Array:
    """(S,) of a site of each sublattice."""
    return np.array([evaluate_perfect_site(potential, own, F, False, inner).energy[0] for own in bonds.by_site])


def bonds_at(potential: Potential, lattice: Lattice, F: Array, skin: float = 0.0) -> Bonds:
    """The bonds of the crystal deformed by F: whole shells, to the last that comes within cutoff + skin."""
    cutoff = abilities_of(potential).cutoff
    if cutoff is None or lattice.anti_plane:
        return lattice.bonds(potential.reach(lattice))
    potential.reach(lattice)
    least = np.linalg.svd(F, compute_uv=False)[-1]
    if (cutoff + skin) ** lattice.space > 2000 * lattice.volume * least**lattice.space:
        raise InputError(
            f"lattice.spacing: at spacing {lattice.spacing:g} and this load, thousands of atoms lie within "
            f"the cutoff of {cutoff:g}. Check the unit of the spacing, and that the load does not crush the crystal."
        )
    vectors = lattice.bonds((cutoff + skin) / least).vectors
    near = vectors[np.linalg.norm(vectors @ F.T, axis=1) < cutoff + skin]
    return lattice.bonds(float(np.linalg.norm(near, axis=1).max(initial=lattice.nearest.reach)))
