"""Geometric reconstruction (GRAC), which recombines the interface bonds so that both patch tests hold.

Interface site l replaces its bond r by sum_s C[l, r, s] D_s y. The patch tests are linear in C and purely geometric:

    energy:  sum_s C[l, r, s] s = r
    force:   g_r(n) = g_-r(n) at every free node n, where g_r is the gradient that a unit tension in bond r causes

Each pair of opposite bonds therefore gives a separate problem, with the unknown X = (C - I)[r] - (C - I)[-r].
"""

import numpy as np
from scipy import sparse

from acfem.arrays import Array
from acfem.atomistic import Reconstruction
from acfem.continuum import Elements
from acfem.coupling.flat import grac_matrices
from acfem.coupling.scheme import (
    Scheme,
    corner_fraction,
    first_neighbours_on_triangular,
    interface_sites,
    require,
    sharp,
)
from acfem.errors import InputError
from acfem.geometry import Geometry


def grac(geometry: Geometry) -> Scheme:
    """Return the scheme of GRAC-2/3 where it applies, and otherwise that of a general reconstruction.

    The general reconstruction is the smallest change of C, in the l1 norm, that passes both patch tests.
    """
    require(geometry.lattice.dim < 3, "grac", "chains, 2D lattices and column-periodic crystals", "'bgfc'")
    nodes, offsets = interface_sites(geometry), geometry.bonds.offsets
    if first_neighbours_on_triangular(geometry):
        leaves = geometry.leaves_core(nodes, offsets)
        inner = np.isin(geometry.neighbours(nodes, offsets), nodes)
        if np.all(inner.sum(axis=1) == 2):  # the interface is a simple curve
            return sharp(geometry, nodes, (1.0, Reconstruction.from_matrices(grac_matrices(leaves / 3), offsets)))
    return sharp(geometry, nodes, (1.0, _solve_patch_tests(geometry, nodes)))


def _solve_patch_tests(geometry: Geometry, nodes: Array) -> Reconstruction:
    """Return a reconstruction of the interface sites `nodes` that passes both patch tests."""
    lattice, bonds = geometry.lattice, geometry.bonds
    # Bonds with the same in-plane offset, as in a column-periodic crystal, share their coefficients.
    offsets, kind = np.unique(bonds.offsets, axis=0, return_inverse=True)
    count, lengths = len(offsets), np.linalg.norm(offsets @ lattice.cell, axis=1)  # offsets[::-1] == -offsets
    core, elements = np.flatnonzero(geometry.in_core), Elements(geometry)
    points = elements.points(np.arange(len(geometry.mesh.cells)))
    volumes = corner_fraction(geometry, ~geometry.in_core)[points.cells] * points.volumes
    unit_stress_forces = elements.gradient_map(points).T @ np.kron(volumes[:, None], np.eye(lattice.space))

    def bond_map(sites: Array, steps: Array) -> sparse.csc_array:
        """Return the matrix that maps tensions in the bonds `steps` of `sites` to the gradient on the free nodes."""
        rows = np.arange(len(sites) * len(steps))
        ends = geometry.neighbours(sites, steps).ravel()
        return geometry.differences(rows, np.repeat(sites, len(steps)), ends, np.ones(len(rows)), len(rows)).T

    change = np.zeros((len(nodes), count, count))
    depth = np.append(geometry.depth, np.inf)[geometry.neighbours(nodes, offsets)]
    near = (offsets[:, None] == lattice.neighbours).all(axis=2).any(axis=1)
    for r in range(count // 2):
        pair = [r, count - 1 - r]
        ghost = bond_map(core, offsets[pair]) @ np.tile([1.0, -1.0], len(core)) + 2 * unit_stress_forces[
            :, : lattice.dim
        ] @ (offsets[r] @ lattice.cell)
        # Try the nearest-neighbour bonds and the pair itself first, and all bonds only if those are not enough.
        for allowed in (near | np.isin(np.arange(count), pair), lengths > 0):
            x = _find_smallest_change(bond_map(nodes, offsets[allowed]), -ghost, offsets[allowed], lengths[allowed])
            if x is not None:
                break
        else:
            raise InputError(
                "domain.core: no GRAC interface passes the patch tests around this core. Enlarge the core, "
                "or use coupling.method = 'bgfc'."
            )
        if geometry.is_flat:  # the mean over translations along the interface is a solution too
            alike = geometry.depth[nodes, None] == geometry.depth[nodes]
            x = alike @ x / alike.sum(axis=1, keepdims=True)
        outward = (1 + np.sign(np.arctan(depth[:, pair[0]]) - np.arctan(depth[:, pair[1]])))[:, None] / 2
        change[:, pair[0], allowed], change[:, pair[1], allowed] = outward * x, (outward - 1) * x
    matrices = (change + np.eye(count))[:, kind.ravel()]
    site, bond, used = np.nonzero(matrices)
    return Reconstruction(site, bond, offsets[used], matrices[site, bond, used])


def _find_smallest_change(forces: sparse.csc_array, wanted: Array, steps: Array, lengths: Array) -> Array | None:
    """Return the X of shape (sites, steps) that minimises sum |X| |s|^2, or None if no X meets the constraints.

    The constraints are forces @ X = wanted, and sum_s X[l, s] s = 0 at every site l.
    """
    from scipy.optimize import linprog
    from scipy.sparse.linalg import lsqr

    sites = forces.shape[1] // len(steps)
    touched = np.diff(forces.tocsr().indptr) > 0
    if np.abs(wanted[~touched]).max(initial=0) > 1e-7:
        return None
    system = sparse.vstack([forces.tocsr()[touched], sparse.kron(sparse.eye_array(sites), steps.T)], format="csc")
    target = np.pad(wanted[touched], (0, sites * steps.shape[1]))
    cost = np.tile((lengths / lengths.min()) ** 2, 2 * sites)
    found = linprog(cost, A_eq=sparse.hstack([system, -system]), b_eq=target, method="highs-ds")
    if found.status != 0:
        return None
    x = np.subtract(*found.x.reshape(2, -1))
    x[np.abs(x) < 1e-10] = 0
    support = np.flatnonzero(x)
    if np.abs(residual := target - system @ x).max() > 2e-15 and len(support):  # refine the solution to full precision
        x[support] += lsqr(system[:, support], residual, atol=1e-8, btol=1e-8)[0]
    return x.reshape(sites, -1) if np.abs(target - system @ x).max() < 1e-11 else None
