"""The force constants of a deformed crystal, from as few displacements of its atoms as its symmetry allows."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.lattice import Bonds, Lattice
from acfem.lattice.symmetry import crystal_operations

_SAME_BOND = 1e-5  # angstrom; a strain that breaks a symmetry by less changes no force constant in its fifth digit
_LEAST_SPREAD = 0.15  # of an even spread of the directions; the errors of the forces then grow less than threefold
# Directions in which an atom may be moved. The first few lie on no axis or plane of symmetry, so that they have many
# images.
_DIRECTIONS = np.vstack([np.array([[6, 2, 3], [-3, 6, 2], [2, 3, -6], [2, -6, 3], [3, 2, 6]]) / 7, np.eye(3)])

Response = Callable[[int, Array], Array]  # of a sublattice and a direction; see `measure_force_constants`
Image = tuple[Array, Array]  # a rotation of the deformed crystal, and the bond into which it turns each bond


def measure_force_constants(lattice: Lattice, bonds: Bonds, F: Array, inner: Array, respond: Response) -> Array:
    """Return the force on the end of each bond per displacement of its start, with shape (R, displacement, force).

    `respond` moves an atom of a sublattice a little along a unit vector, and returns the change of the force per
    displacement on the end of each bond that starts on that sublattice. It may return anything for the other bonds.
    """
    starts, images = bonds.joins[:, 0], list(_list_images(lattice, bonds, F, inner))
    squares, products = np.zeros((len(inner), 3, 3)), np.zeros((len(bonds), 3, 3))
    for own in range(len(inner)):
        (mine,) = np.nonzero(starts == own)
        turns = np.array([R for R, to in images if starts[to[mine[0]]] == own])
        while _spread(squares[own]) < _LEAST_SPREAD:
            moved = np.einsum("gab,db->dga", turns, _DIRECTIONS)
            trials = squares[own] + np.einsum("dga,dgb->dab", moved, moved)
            best = max(range(len(trials)), key=lambda k: (np.linalg.matrix_rank(trials[k], 1e-6), _spread(trials[k])))
            direction = _DIRECTIONS[best]
            # Opposite displacements cancel the anharmonic part of the force. A symmetry may supply the second.
            is_paired = np.linalg.norm(turns @ direction + direction, axis=1).min() < 1e-6
            for sense in (1, -1)[: 2 - is_paired]:
                forces = respond(own, sense * direction)[mine]
                for R, to in images:
                    step = sense * R @ direction
                    squares[starts[to[mine[0]]]] += np.outer(step, step)
                    products[to[mine]] += step[:, None] * (forces @ R.T)[:, None]
    return np.linalg.solve(squares[starts], products)


def _spread(squares: Array) -> float:
    """Return 1 for directions that are spread evenly, and 0 for those that lie in one plane."""
    return 3 * float(np.linalg.eigvalsh(squares)[0] / (np.trace(squares) or 1))


def _list_images(lattice: Lattice, bonds: Bonds, F: Array, inner: Array) -> Iterator[Image]:
    """Yield the operations of the crystal that the deformation has left."""
    (starts, ends), inverse = bonds.joins.T, np.linalg.inv(lattice.vectors)
    vectors = bonds.vectors @ F.T + inner[ends] - inner[starts]
    tree = KDTree(np.column_stack([bonds.joins, vectors]))
    for R, shift in crystal_operations(lattice):
        steps = ((lattice.basis @ R.T + shift)[:, None] - lattice.basis) @ inverse
        sublattices = np.abs(steps - np.rint(steps)).max(axis=2).argmin(axis=1)
        turn = F @ R @ np.linalg.inv(F)
        if np.abs(turn @ turn.T - np.eye(3)).max() * bonds.reach < _SAME_BOND:
            distances, to = tree.query(np.column_stack([sublattices[bonds.joins], vectors @ turn.T]))
            if distances.max() < _SAME_BOND:
                yield turn, to
