"""The lattice plane in which a set of damaged bonds lies."""

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice

MAX_SCATTER = 0.5  # damage that scatters by more bond lengths than this about its best plane has no plane
IN_PLANE = 1e-6  # a vector lies in a plane if its normal component is below this fraction of a bond
_LONGEST_NORMAL = 2.7  # normals up to this many times the shortest are tried: in bcc, that takes in {123}
_TIE = 0.05  # a denser plane is preferred even if it fits worse by this fraction of a bond


def dense_planes(lattice: Lattice) -> Array:
    """Return the unit normals of the dense lattice planes, the densest first. With columns, they contain z."""
    dual = lattice.dual
    shortest = np.linalg.norm(dual.neighbours @ dual.cell, axis=1)
    found = dual.bonds(_LONGEST_NORMAL * (np.median(shortest) if lattice.prototype.is_hexagonal else shortest[0]))
    normals = found.vectors[found.forward] / np.linalg.norm(found.vectors[found.forward], axis=1, keepdims=True)
    return np.pad(normals, ((0, 0), (0, lattice.space - lattice.dim)))


def best_plane(lattice: Lattice, places: Array, vectors: Array, normals: Array) -> tuple[Array, float]:
    """Return the one of the `normals` whose plane these bonds cross, and their scatter about it in bond lengths."""
    length = lattice.shell_radius(1)
    heights = places @ normals[:, : lattice.dim].T / length
    scatter = np.mean(np.abs(heights - np.median(heights, axis=0)), axis=0)
    in_plane = np.mean(np.abs(vectors @ normals.T) < IN_PLANE * length, axis=0)  # such bonds cannot slip
    misfit = scatter + MAX_SCATTER * in_plane
    best = int(np.argmax(misfit <= misfit.min() + _TIE))
    return normals[best], float(misfit[best])
