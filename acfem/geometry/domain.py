"""The description of a domain, and the geometry it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown
from acfem.geometry.defects.protocol import Defect, coordinates
from acfem.geometry.graded import graded_mesh
from acfem.geometry.imported import ContinuumMesh, joined_mesh
from acfem.geometry.layout import Geometry
from acfem.geometry.mesh import lattice_mesh
from acfem.geometry.sites import Region, unique_sites
from acfem.lattice import Bonds, Lattice

SHAPES = ("finite", "infinite", "half-space", "strip")
ASSEMBLIES = ("compiled", "scikit-fem")


@dataclass(frozen=True, kw_only=True)
class Domain:
    """Where the crystal ends, where atoms are kept, and how the rest is meshed.

    Distances count hops on the chain and the triangular lattice, and lattice constants in cubic crystals.
    """

    radius: float | None = None  # sites this far from the origin, or further, are clamped
    core: float | None = None  # sites this near the centre are atomistic or interface sites
    mesh: str | ContinuumMesh = "graded"  # or "lattice"
    centre: str = "origin"  # or "defects": the core is then the union of the defects' neighbourhoods
    seeds: Sequence[Sequence[int]] = ()  # more sites for the core to surround
    grading: float | None = None  # the mesh size grows like (distance / core)^grading
    shape: str = "finite"
    width: int = 24  # sites along a strip
    assembly: str = "compiled"  # or "scikit-fem", whose forms give the same elements more slowly

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise unknown("domain.shape", self.shape, SHAPES)
        if self.assembly not in ASSEMBLIES:
            raise unknown("domain.assembly", self.assembly, ASSEMBLIES)
        if self.centre not in ("origin", "defects"):
            raise unknown("domain.centre", self.centre, ["origin", "defects"])
        if isinstance(self.mesh, str) and self.mesh not in ("graded", "lattice"):
            raise unknown("domain.mesh", self.mesh, ["graded", "lattice", "what read_mesh gives for a file"])
        if self.radius is not None and not self.radius >= 1:
            raise InputError(f"domain.radius: {self.radius:g} leaves no atom free. Use 1 or more.")
        if self.core is not None and not self.core >= 1:
            raise InputError(f"domain.core: {self.core:g} holds no interface. Use 1 or more.")
        if self.grading is not None and not 0.5 <= self.grading <= 10:
            raise InputError(f"domain.grading: {self.grading:g} is out of range. Use 0.5 to 10; 1.5 is usual.")

    def region(self, lattice: Lattice, defects: Sequence[Defect]) -> Region:
        follows = self.centre == "defects" and defects
        seeds = defect_sites(lattice, defects) if follows else np.zeros((1, lattice.dim), np.int64)
        if len(self.seeds):
            seeds = unique_sites(np.vstack([seeds, coordinates("domain.seeds", self.seeds, [lattice.dim], True)]))
        return Region(lattice, seeds)


def defect_sites(lattice: Lattice, defects: Sequence[Defect]) -> Array:
    return unique_sites(np.vstack([np.empty((0, lattice.dim), np.int64), *(d.where(lattice) for d in defects)]))


def halo(lattice: Lattice, bonds: Bonds) -> float:
    """How far beyond a site its bonds and its second differences reach."""
    return float(max(lattice.distance(bonds.offsets).max(), 2 * lattice.distance(lattice.neighbours).max()))


def finite_geometry(
    lattice: Lattice,
    bonds: Bonds,
    domain: Domain,
    defects: Sequence[Defect],
    coupled: bool,
    margin: float = 0.0,
) -> Geometry:
    """The perfect geometry that has room for `defects`; fully atomistic unless `coupled`.

    `margin` resolves more sites beyond the stencils, for atoms that may come within a cutoff.
    """
    region, core, reach = domain.region(lattice, defects), np.inf, halo(lattice, bonds) + margin
    imported = domain.mesh if coupled and isinstance(domain.mesh, ContinuumMesh) else None
    radius = np.inf if imported is not None else domain.radius
    if radius is None:
        raise InputError("domain.radius: missing. Give it, or give study.tolerance to have it chosen.")
    sites = defect_sites(lattice, defects)
    _require_within(sites, lattice.distance(sites) < radius, "domain.radius", lattice.distance(sites) + 1)
    if coupled:
        if domain.core is None:
            raise InputError("domain.core: missing. A coupled method needs the size of its atomistic region.")
        core, outermost = domain.core, lattice.distance(region.seeds).max()
        if outermost + core >= radius:
            raise InputError(
                f"domain.core: a core that reaches distance {outermost + core:g} does not fit in domain.radius = "
                f"{radius:g}. Shrink the core, or enlarge the radius."
            )
        _require_within(sites, region.depth(sites) < core, "domain.core", region.depth(sites) + reach)
    if imported is not None:
        mesh = joined_mesh(region, core, reach, imported)
    elif coupled and domain.mesh == "graded":
        mesh = graded_mesh(region, radius, core, reach, domain.grading or 1.5)
    else:
        mesh = lattice_mesh(lattice, radius, reach)
    geometry = Geometry.perfect(lattice, bonds, mesh, region.depth(mesh.nodes), region.straight(mesh.nodes), core)
    return replace(geometry, clearance=float(region.straight(sites).max(initial=-1)))


def _require_within(sites: Array, inside: Array, key: str, needed: Array) -> None:
    if not inside.all():
        raise InputError(
            f"defects: site {sites[~inside][0].tolist()} lies outside the {key.split('.')[1]}. "
            f"Move the defect, or raise {key} above {np.ceil(needed.max()):g}."
        )
