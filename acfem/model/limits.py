"""The size estimate that refuses a model that is too large, before any memory is allocated."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError
from acfem.geometry import ContinuumMesh, Defect, Domain
from acfem.geometry.domain import halo
from acfem.geometry.periodic import cell_periods
from acfem.geometry.sites import Region, unique_sites
from acfem.lattice import Bonds, Lattice
from acfem.machine import machine_memory

MAX_NODES = 2e7
# A periodic cell has no Hessian. These constants give the peak memory that was measured for voids in Cu and Mg.
_CELL_BYTES_PER_ATOM, _CELL_BYTES_PER_PLAIN_BOND, _CELL_BYTES_PER_BOND = 4000, 160, 290


def estimate_size(
    lattice: Lattice, bonds: Bonds, domain: Domain, defects: Sequence[Defect], coupled: bool
) -> tuple[float, float]:
    """Return rough estimates of the number of nodes of the model, and of the bytes that are needed to solve it."""
    dim, m = lattice.dim, lattice.components
    density = lattice.spacing**dim / abs(float(np.linalg.det(lattice.cell)))
    # On the triangular lattice, the sites within a number of hops form a hexagon.
    unit_ball = 3 if lattice.kind == "triangular" else DIMENSIONS[dim].ball * density

    def within(distance: float) -> float:
        return unit_ball * (distance + 1) ** dim

    if domain.is_cell:
        atoms = float(math.prod(cell_periods(lattice, domain.radius or 0)) * len(lattice.basis))
        return atoms, _bytes_without_hessian(atoms, bonds)
    radius, core, reach = domain.radius or 1, domain.core or 0, halo(lattice, bonds)
    nodes = atoms = 2 * radius * domain.width if domain.shape == "strip" and dim == 2 else within(radius + reach)
    if coupled and domain.shape == "finite":
        region = domain.region(lattice, defects)
        atoms, core = min(nodes, _estimate_sites_near(region, core, within)), domain.meshed_core
        resolved = min(nodes, _estimate_sites_near(region, core + reach, within))
        if isinstance(domain.mesh, ContinuumMesh):
            nodes = len(domain.mesh.points) + (atoms := resolved)
        elif domain.mesh == "graded":
            sizes, unit = domain.mesh_sizes(region), lattice.bravais.shell_radius(1) / lattice.spacing
            coarse, depth, level = 0.0, core + reach - unit, 0
            while depth < radius:
                inner, depth = max(depth, core + reach), min(sizes.end_of(level, unit, depth, core), radius)
                shell = max(
                    _estimate_sites_near(region, depth, within) - _estimate_sites_near(region, inner, within), 0
                )
                coarse = coarse + shell * min(domain.order / 2 ** (level + sizes.skipped * bool(level)), 1) ** dim
                level = level + 1
            nodes = min(nodes, resolved + coarse)
    size, count = len(lattice.basis), bonds.table.shape[1]
    nodes, atoms = size * nodes, size * atoms
    # The number of blocks in the upper triangle of the Hessian.
    edges = atoms * count * min(2 ** (dim - 1), count / 4 + 1) + nodes * size * 2**dim
    fill = nodes * math.log2(nodes + 2) * DIMENSIONS[dim].fill * math.sqrt(edges / nodes / 10)
    return nodes, 8 * m * m * (5 * edges + 3 * fill + 3 * atoms * count) + nodes * (
        1500 * m + 600 * math.factorial(dim)
    )


def _bytes_without_hessian(atoms: float, bonds: Bonds) -> float:
    per_bond = _CELL_BYTES_PER_PLAIN_BOND if bonds.are_plain else _CELL_BYTES_PER_BOND
    return atoms * (_CELL_BYTES_PER_ATOM + per_bond * bonds.table.shape[1])


def _estimate_sites_near(region: Region, depth: float, within: Callable[[float], float]) -> float:
    """Return a rough estimate of the number of sites within `depth` of the seeds.

    It counts one ball that is stretched along each axis by the extent of the seeds. Where the seeds are few and far
    apart, as the tips of a slit are, one ball around each cluster gives a smaller count, which is then returned.
    """
    lattice = region.lattice
    x = region.seeds @ lattice.cell / lattice.spacing
    stretched = within(depth) * float(np.prod(1 + np.ptp(x, axis=0) / (2 * depth + 2)))
    clusters = len(unique_sites(np.rint(x / (depth + 1)).astype(np.int64)))
    return min(stretched, clusters * within(1.5 * depth))


def require_room(
    lattice: Lattice, bonds: Bonds, domain: Domain, defects: Sequence[Defect], coupled: bool, is_solved: bool = True
) -> None:
    """Raise an InputError if the model would exceed the limit on its radius, its nodes or its memory.

    A model that is only evaluated, and not solved, needs no Hessian.
    """
    most = DIMENSIONS[lattice.dim].max_radius
    for key, value in (("radius", domain.radius), ("core", domain.core)):
        if (value or 0) > most:
            raise InputError(f"domain.{key}: {value:g} is above the limit of {most:g} in {lattice.dim}D. Reduce it.")
    nodes, memory = estimate_size(lattice, bonds, domain, defects, coupled)
    memory = memory if is_solved else _bytes_without_hessian(nodes, bonds)
    graded = coupled and domain.mesh == "graded" and domain.shape == "finite"
    key, fix = _advise_on_size(lattice, domain, graded)
    if nodes > MAX_NODES:
        raise InputError(f"{key}: the model would have about {nodes:.1e} nodes; the limit is {MAX_NODES:.0e}. {fix}")
    if memory > machine_memory():
        raise InputError(
            f"{key}: the model would need about {memory / 1e9:.1f} GB, and this process may use "
            f"{machine_memory() / 1e9:.1f} GB. {fix}"
        )


def _advise_on_size(lattice: Lattice, domain: Domain, graded: bool) -> tuple[str, str]:
    """Return the key that makes the model too large, and what the user can do about it."""
    if not domain.automatic:
        if graded:
            return "domain.core", "Shrink the core."
        return "domain.radius", "Reduce it, or use a coupled method on a graded mesh."
    fix = "acfem has chosen this size itself. Give the process more memory, or take a smaller defect"
    if lattice.is_from_cell and lattice.has_basis:
        return "lattice.file", f"{fix} or a cell with fewer than {len(lattice.basis)} atoms."
    return "defects", f"{fix}."
