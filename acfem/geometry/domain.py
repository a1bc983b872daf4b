"""The description of a domain, and the geometry it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown_name_error
from acfem.geometry.defects.protocol import Defect, as_defect, cut_of, read_coordinates
from acfem.geometry.graded import Grading, graded_mesh
from acfem.geometry.imported import ContinuumMesh, join_mesh
from acfem.geometry.layout import Geometry
from acfem.geometry.mesh import add_basis_nodes, add_midside_nodes, from_centre, lattice_mesh
from acfem.geometry.sites import Region, unique_sites
from acfem.geometry.slits import Slit, open_slit
from acfem.lattice import Bonds, Lattice

SHAPES = ("finite", "infinite", "half-space", "strip")
CENTRES = ("origin", "defects", "tips")
# With these sizes, the quadratic elements' error stays below that of the blend.
_QUADRATIC = Grading(1.25, coarseness=2.5, least_layers=2, whole_layers=False)
_CROWDED = 2.2  # sites in a square of one bond, from which on every other one is as fine as a close-packed plane
_COARSENESS_IN_HOPS = 1.5  # a core of some hops is small, and a coarser mesh would not yet change with it
ASSEMBLIES = ("compiled", "scikit-fem")


@dataclass(frozen=True, kw_only=True)
class Domain:
    """Where the crystal ends, where atoms are kept, and how the rest is meshed.

    Distances count hops on the chain and the triangular lattice, and lattice constants otherwise.
    """

    radius: float | None = None  # sites this far from the origin, or further, are clamped
    core: float | None = None  # sites this near the centre are atomistic or interface sites
    mesh: str | ContinuumMesh = "graded"  # or "lattice"
    centre: str = "origin"  # or "defects", for the union of their neighbourhoods; "tips" leaves out slits' faces
    seeds: Sequence[Sequence[int]] = ()  # more sites for the core to surround
    grading: float | None = None  # the mesh size grows like (distance / core)^grading
    shape: str = "finite"
    width: int = 24  # sites along a strip
    assembly: str = "compiled"  # or "scikit-fem", whose forms give the same elements more slowly
    order: int = 1  # 2 makes the coarse elements quadratic
    fineness: float = 1.0  # the graded mesh is that of a core this many times as large
    automatic: bool = field(default=False, repr=False, compare=False)  # acfem sets it in a domain of its own choice

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise unknown_name_error("domain.shape", self.shape, SHAPES)
        if self.assembly not in ASSEMBLIES:
            raise unknown_name_error("domain.assembly", self.assembly, ASSEMBLIES)
        if self.centre not in CENTRES:
            raise unknown_name_error("domain.centre", self.centre, CENTRES)
        if self.order not in (1, 2):
            raise InputError(f"domain.order: there are no elements of order {self.order}. Use 1 or 2.")
        if not 1 <= self.fineness <= 1000:
            raise InputError(f"domain.fineness: {self.fineness:g} is out of range. Use 1 to 1000.")
        if self.order == 2 and self.assembly != "compiled":
            raise InputError("domain.assembly: the plain forms are for order 1. Remove the key, or domain.order.")
        if self.centre == "tips" and self.mesh != "graded":
            raise InputError("domain.centre: 'tips' needs the graded mesh. Remove domain.mesh, or use 'defects'.")
        if isinstance(self.mesh, str) and self.mesh not in ("graded", "lattice"):
            raise unknown_name_error("domain.mesh", self.mesh, ["graded", "lattice", "what read_mesh gives for a file"])
        if self.radius is not None and not self.radius >= 1:
            raise InputError(f"domain.radius: {self.radius:g} leaves no atom free. Use 1 or more.")
        if self.core is not None and not self.core >= 1:
            raise InputError(f"domain.core: {self.core:g} holds no interface. Use 1 or more.")
        if self.grading is not None and not 0.5 <= self.grading <= 10:
            raise InputError(f"domain.grading: {self.grading:g} is out of range. Use 0.5 to 10; 1.5 is usual.")

    @property
    def meshed_core(self) -> float:
        """The core that the graded mesh is made for."""
        return round((self.core or 0) * self.fineness, 9)

    def region(self, lattice: Lattice, defects: Sequence[Defect]) -> Region:
        follows = (self.centre != "origin" and defects) or cut_of(lattice, defects)
        seeds = self.atomistic_sites(lattice, defects) if follows else np.zeros((1, lattice.dim), np.int64)
        if len(self.seeds):
            seeds = unique_sites(np.vstack([seeds, read_coordinates("domain.seeds", self.seeds, [lattice.dim], True)]))
        return Region(lattice, seeds)

    def slits(self, lattice: Lattice, defects: Sequence[Defect]) -> list[Slit | None]:
        """For each defect, the slit whose faces bound the elements, if it is one."""
        return [
            defect.slit(lattice) if self.centre == "tips" or defect.branch_cut(lattice) is not None else None
            for defect in map(as_defect, defects)
        ]

    def atomistic_sites(self, lattice: Lattice, defects: Sequence[Defect]) -> Array:
        """The defects' sites that need atoms around them."""
        both = zip(defects, self.slits(lattice, defects), strict=True)
        parts = (defect.where(lattice) if slit is None else slit.tips for defect, slit in both)
        return unique_sites(np.vstack([np.empty((0, lattice.dim), np.int64), *parts]))

    def mesh_sizes(self, region: Region) -> Grading:
        if self.order == 1:
            return Grading(self.grading or 1.5)
        extent = float(region.lattice.distance(region.seeds - region.seeds.mean(axis=0)).max())
        sizes = _QUADRATIC._replace(exponent=self.grading or _QUADRATIC.exponent, extent=2 * extent)
        crowding = region.lattice.bravais.shell_radius(1) ** region.lattice.dim / abs(
            np.linalg.det(region.lattice.cell)
        )
        sizes = sizes._replace(skipped=max(int(np.log2(crowding / _CROWDED) // region.lattice.dim) + 1, 0))
        return sizes._replace(coarseness=_COARSENESS_IN_HOPS) if region.lattice.counts_hops else sizes


def advise_more_atoms(domain: Domain) -> str:
    """Return the sentence that tells the user how to get a larger atomistic region."""
    if domain.automatic:
        return "For more atoms than acfem has chosen, give [domain] with a radius and a core, and no study.tolerance."
    return f"Enlarge domain.{'radius' if domain.core is None else 'core'}."


def defect_sites(lattice: Lattice, defects: Sequence[Defect]) -> Array:
    return Domain().atomistic_sites(lattice, defects)


def halo(lattice: Lattice, bonds: Bonds) -> float:
    """How far beyond a site its bonds and its second differences reach."""
    return max(lattice.span(bonds), 2 * float(lattice.distance(lattice.neighbours).max())) + lattice.extent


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
    if domain.order == 2 and lattice.dim == 1:
        raise InputError("domain.order: the chain has only linear elements. Remove the key.")
    radius = np.inf if imported is not None else domain.radius
    if radius is None:
        raise InputError("domain.radius: missing. Give it, or give study.tolerance to have it chosen.")
    sites = defect_sites(lattice, defects)
    _require_within(sites, lattice.distance(sites) < radius, "domain.radius", lattice.distance(sites) + 1)
    if coupled:
        if domain.core is None:
            raise InputError("domain.core: missing. A coupled method needs the size of its atomistic region.")
        sites = domain.atomistic_sites(lattice, defects)
        core, outermost = domain.core, lattice.distance(region.seeds).max()
        if outermost + core >= radius:
            raise InputError(
                f"domain.core: a core that reaches distance {outermost + core:g} does not fit in domain.radius = "
                f"{radius:g}. Shrink the core, or enlarge the radius."
            )
        _require_within(sites, region.depth(sites) < core, "domain.core", region.depth(sites) + reach)
    slits = [slit for slit in domain.slits(lattice, defects) if slit is not None]
    if imported is not None:
        mesh = join_mesh(region, core, reach, imported)
    elif coupled and domain.mesh == "graded":
        mesh = graded_mesh(
            region, radius, domain.meshed_core, reach, domain.mesh_sizes(region), slits, cut_of(lattice, defects)
        )
    else:
        mesh = lattice_mesh(lattice, radius, reach)
    for slit in slits:
        atoms = lattice.distance(region.seeds).max() + core if coupled else radius
        mesh = open_slit(mesh, slit, atoms + 2 * reach)
    if coupled and domain.order == 2 and domain.mesh != "lattice":
        mesh = add_midside_nodes(mesh, lambda places: ~region.is_within(core + reach, places))
    mesh = add_basis_nodes(mesh, lattice)
    places = from_centre(mesh, lattice)
    geometry = Geometry.perfect(lattice, bonds, mesh, region.depth(places), region.straight(places), core)
    return replace(geometry, clearance=float(region.straight(sites).max(initial=-1)))


def clamp_single_atoms(geometry: Geometry, radius: float) -> Geometry:
    """With each atom held or free by its own distance. Elements need whole sites to be so, but atoms alone do not."""
    mesh, lattice = geometry.mesh, geometry.lattice
    held = lattice.distance(mesh.nodes + mesh.offsets(lattice.fractions)) >= radius
    return replace(geometry, mesh=replace(mesh, clamped=held))


def _require_within(sites: Array, inside: Array, key: str, needed: Array) -> None:
    if not inside.all():
        raise InputError(
            f"defects: site {sites[~inside][0].tolist()} lies outside the {key.split('.')[1]}. "
            f"Move the defect, or raise {key} above {np.ceil(needed.max()):g}."
        )
