"""Meshes whose size grows like (distance / core)^grading. The full lattice is never built."""

import math

import numpy as np

from acfem.arrays import Array
from acfem.geometry.mesh import Mesh, lattice_mesh, triangulate
from acfem.geometry.sites import Region, unique_sites
from acfem.lattice import Lattice


def graded_mesh(region: Region, radius: float, core: float, halo: float, grading: float) -> Mesh:
    """Every node is a lattice site, and every site within `core + halo` of the region's seeds is a node."""
    lattice = region.lattice
    if lattice.dim == 1:
        sites = _chain_sites(region, math.ceil(radius), core, halo, grading)
        return Mesh(sites, triangulate(lattice, sites), lattice.distance(sites) >= radius)
    # Level l keeps every 2^l-th site in each direction, out to the depth where the wanted size is 2^(l + 1/2).
    unit = lattice.shell_radius(1) / lattice.spacing
    outermost = lattice.distance(region.seeds).max()
    levels: list[Array] = []
    depth, boundary_stride = core + halo - unit, 0
    while not levels or depth < radius + outermost:
        stride = boundary_stride or 2 ** len(levels)
        size = 2 ** len(levels) * unit
        wanted = max(core, 1) * (2 ** len(levels) * 2**0.5) ** (1 / grading)
        depth = size * math.ceil(max(wanted, depth + size, 4 * size) / size - 1e-9)
        if boundary_stride or depth + outermost >= radius - size / 2:
            if stride == 1:
                return lattice_mesh(lattice, radius, halo)
            boundary_stride, depth = stride, np.inf
        origin = Region(lattice, np.zeros((1, lattice.dim), int))
        sites = origin.sites(radius, stride) if boundary_stride else region.sites(depth, stride)
        levels.append(sites[lattice.distance(sites) <= radius - size / 2] if boundary_stride else sites)
    inner = unique_sites(np.vstack(levels))
    sites = np.vstack([inner, _boundary(lattice, radius, boundary_stride * unit)])
    return Mesh(sites, triangulate(lattice, sites), np.arange(len(sites)) >= len(inner))


def _chain_sites(region: Region, radius: int, core: float, halo: float, grading: float) -> Array:
    """The mesh of the paper: every site up to K + 2, then steps of floor((x / K)^grading)."""
    start = int(np.abs(region.seeds).max() + core)
    right = list(range(min(radius, start + math.ceil(halo)) + 1))
    while right[-1] < radius:
        step = max(1, int((right[-1] / max(start, 1)) ** grading))
        right.append(min(radius, right[-1] + min(step, right[-1])))
    return np.array([-x for x in right[:0:-1]] + right)[:, None]


def _boundary(lattice: Lattice, radius: float, size: float) -> Array:
    """Sites about `size` apart on the boundary, symmetric under inversion."""
    if lattice.counts_hops:
        corners = math.ceil(radius) * lattice.neighbours[:4]
        along = np.linspace(0, 1, max(1, round(radius / size)) + 1)[:-1, None, None]
        half = (
            corners[:3] + np.rint(along * math.ceil(radius)) * (lattice.neighbours[1:4] - lattice.neighbours[:3])
        ).reshape(-1, 2)
    else:
        if lattice.dim == 2:
            angle: Array = np.linspace(0, np.pi, math.ceil(np.pi * radius / size), endpoint=False)
            directions = np.column_stack([np.cos(angle), np.sin(angle)])
        else:  # a Fibonacci spiral on the upper half of the sphere
            count = math.ceil(2 * np.pi * (radius / size) ** 2)
            z, angle = (np.arange(count) + 0.5) / count, np.pi * (3 - 5**0.5) * np.arange(count)
            directions = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
        rounding = np.linalg.norm(lattice.cell, axis=1).sum() / 2  # rounding to a site moves no further than this
        half = np.rint((radius * lattice.spacing + rounding) * directions @ np.linalg.inv(lattice.cell))
    return unique_sites(np.vstack([half, -half]).astype(np.int64))
