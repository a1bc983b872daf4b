"""Splits the change of the answer from one model to the next into those of the mesh, the blend and the boundary.

The larger model is the richer space of a dual-weighted residual: its forces at the smaller model's solution, weighted
by what it adds to the dual field. For an energy the dual field is the displacement, and for a fold the critical mode.
"""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.geometry.domain import halo
from acfem.model import Transfer
from acfem.paths.solution import Solution

PARTS = ("mesh", "blend", "boundary")
_NEAR_BOUNDARY = 0.5  # share of the smaller radius from which on forces come from its clamp; cells there are that large
_SAME_MODE = 0.9  # the least cosine between the two critical modes


class ErrorSplit(NamedTuple):
    changes: Array  # (3,) of the answer, in the order of PARTS
    on_nodes: Array  # (free nodes,) of the larger model: the size of each one's term of the mesh's part


def split_change(smaller: Solution, larger: Solution, change: float, for_a_load: bool) -> ErrorSplit | None:
    """None where the theory does not hold: on a bifurcation, after events, or without a blend."""
    old, new, lattice = smaller.model, larger.model, larger.problem.lattice
    if old.scheme.blend is None or new.scheme.blend is None or lattice.dim == 1 or not np.isfinite(change):
        return None
    carry = Transfer(old, new)
    if not for_a_load:
        u = carry(smaller.history.points[0].u)
        forces, added, factor = (
            new.evaluate(u, larger.history.points[0].t).gradient,
            larger.history.points[0].u - u,
            0.5,
        )
    elif smaller.history.events[1:] or any(found.critical[0].kind != "fold" for found in (smaller, larger)):
        return None
    else:
        fold, mode, coarse = smaller.critical[0], larger.critical[0].mode, carry(smaller.critical[0].mode)
        if abs(cosine := float(mode @ (new.norm @ coarse))) < _SAME_MODE:
            return None
        state = new.evaluate(carry(fold.u), fold.bracket[0], rate=True)
        forces, added, factor = state.gradient, mode - coarse / cosine, -1 / float(mode @ state.rate)
    terms = factor * (forces * added).reshape(len(new.geometry.free), -1).sum(axis=1)
    places = new.geometry.positions[new.geometry.free, : lattice.dim] @ np.linalg.inv(lattice.cell)
    radius = smaller.problem.domain.radius or np.inf
    outer = (lattice.distance(places) > _NEAR_BOUNDARY * radius) & (radius != larger.problem.domain.radius)
    coarse_before = new.geometry.depth[new.geometry.free] > smaller.problem.domain.meshed_core + halo(
        lattice, old.geometry.bonds
    )
    in_mesh = coarse_before & ~outer
    mesh, boundary = terms[in_mesh].sum(), terms[outer].sum()
    return ErrorSplit(np.array([mesh, change - mesh - boundary, boundary]), np.abs(terms) * in_mesh)


def distribute_on_cells(solution: Solution, found: ErrorSplit, errors: Array) -> Array:
    """(cells,) the errors of the three parts, each shared out among the cells where it arises."""
    model, geometry = solution.model, solution.model.geometry
    mesh, beta = geometry.mesh, model.scheme.blend
    assert beta is not None
    terms = np.zeros(len(geometry.positions) + 1)  # the last stands for "no node"
    terms[geometry.free] = found.on_nodes
    nodes = mesh.cells if mesh.midside_nodes is None else np.hstack([mesh.cells, mesh.midside_nodes])
    strains = np.linalg.norm(model.elements.gradient(geometry.nodal(solution.history.last.u)), axis=(1, 2))
    energies, blended = model.elements.volumes * strains**2, beta[mesh.cells].mean(axis=1)
    weights = (
        (terms / np.maximum(np.bincount(nodes.ravel() % len(terms), minlength=len(terms)), 1))[nodes].sum(axis=1),
        energies * blended * (1 - blended),
        energies * mesh.clamped[mesh.cells].any(axis=1),
    )
    return errors @ np.array([weight / (weight.sum() or 1) for weight in weights])
