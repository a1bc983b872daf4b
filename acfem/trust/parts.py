"""The split of the change in the answer between two models into parts from the mesh, the blend and the boundary.

The split is a dual-weighted residual, in which the larger model serves as the enriched space. The residual consists of
the forces of the larger model at the solution of the smaller one. The weight is the difference between the dual fields
of the two models. The dual field is the displacement for an energy, and the critical mode for a fold.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.geometry.domain import halo
from acfem.model import Transfer
from acfem.paths.comparison import SAME_MODE
from acfem.paths.solution import Solution

PARTS = ("mesh", "blend", "boundary")
# Beyond this fraction of the smaller model's radius, forces are attributed to its clamped boundary, because the cells
# there are about that large.
_NEAR_BOUNDARY = 0.5


class ErrorSplit(NamedTuple):
    """The parts of a change in the answer, and the distribution of the mesh's part over the nodes."""

    changes: Array  # the three changes of the answer, in the order of PARTS
    on_nodes: Array  # the size of the contribution to the mesh's part from each free node of the larger model

    @property
    def mesh_and_rest(self) -> tuple[float, float]:
        """The two parts that may cancel each other.

        The blend's part is a remainder. It cancels any error in the boundary's part, which is large if the modes come
        from an iteration, so only their sum counts.
        """
        mesh, blend, boundary = self.changes.tolist()
        return mesh, blend + boundary


Weigh = Callable[[Solution, Solution], Array | None]  # It gives the weighted residual at each unknown.


def weigh_for_energy(smaller: Solution, larger: Solution) -> Array | None:
    """Return the weighted residual of an energy, or None if the number of saddles has changed."""
    if len(smaller.history.points) != len(larger.history.points):
        return None
    transfer, terms = Transfer(smaller.model, larger.model), np.zeros(larger.model.size)
    for k, weight in larger.energy_weights.items():
        u, point = transfer(smaller.history.points[k].u), larger.history.points[k]
        terms += weight * larger.model.evaluate(u, point.t).gradient * (point.u - u) / 2
    return terms


def weigh_for_load(smaller: Solution, larger: Solution) -> Array | None:
    """Return the weighted residual of a fold, or None at a bifurcation, after events, or if the mode has changed."""
    if smaller.history.events[1:] or any(found.critical[0].kind != "fold" for found in (smaller, larger)):
        return None
    transfer, fold, mode = Transfer(smaller.model, larger.model), smaller.critical[0], larger.critical[0].mode
    coarse = transfer(fold.mode)
    if abs(cosine := float(mode @ (larger.model.norm @ coarse))) < SAME_MODE:
        return None
    state = larger.model.evaluate(transfer(fold.u), fold.bracket[0], rate=True)
    return -state.gradient * (mode - coarse / cosine) / float(mode @ state.rate)


def split_change(smaller: Solution, larger: Solution, change: float, weigh: Weigh) -> ErrorSplit | None:
    """Split the `change` of the answer from the smaller model to the larger one into its three parts.

    Return None where the theory does not apply: if `weigh` says so, without a blend, on the chain, or in a model many
    periods long.
    """
    old, new, lattice = smaller.model, larger.model, larger.problem.lattice
    if larger.problem.domain.is_cell:
        return ErrorSplit(change * (np.array(PARTS) == "boundary"), np.zeros(len(new.geometry.free)))
    has_blend = old.scheme.blend is not None and new.scheme.blend is not None and lattice.dim > 1
    if larger.along_line is not None or not (has_blend and np.isfinite(change)):
        return None
    if (terms := weigh(smaller, larger)) is None:
        return None
    terms = terms.reshape(len(new.geometry.free), -1).sum(axis=1)
    coordinates = new.geometry.positions[new.geometry.free, : lattice.dim] @ np.linalg.inv(lattice.cell)
    radius = smaller.problem.domain.radius or np.inf
    outer = (lattice.distance(coordinates) > _NEAR_BOUNDARY * radius) & (radius != larger.problem.domain.radius)
    was_coarse = new.geometry.depth[new.geometry.free] > smaller.problem.domain.meshed_core + halo(
        lattice, old.geometry.bonds
    )
    in_mesh = was_coarse & ~outer
    mesh, boundary = terms[in_mesh].sum(), terms[outer].sum()
    return ErrorSplit(np.array([mesh, change - mesh - boundary, boundary]), np.abs(terms) * in_mesh)


def distribute_on_cells(solution: Solution, found: ErrorSplit, errors: Array) -> Array:
    """Return the error of each cell, by distributing the three `errors` over the cells where they arise."""
    model, geometry = solution.model, solution.model.geometry
    mesh, beta = geometry.mesh, model.scheme.blend
    if beta is None:  # the error of a periodic cell arises all around its edge
        depths = geometry.depth[mesh.cells] / (solution.problem.domain.radius or np.inf)
        is_outer = (depths.min(axis=1) > _NEAR_BOUNDARY) & (depths.max(axis=1) < 1)
        return errors.sum() * is_outer / (is_outer.sum() or 1)
    terms = np.zeros(len(geometry.positions) + 1)  # The last entry stands for a missing node.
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
