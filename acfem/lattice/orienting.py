"""The construction of a lattice from a crystal structure, with the axes that the user asks for."""

import math
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.lattice import SLACK, Lattice
from acfem.lattice.miller import rotation
from acfem.lattice.planes import Rows, count_layers
from acfem.lattice.structure import Structure


def build_lattice(kind: str, structure: Structure, axes: Array, columns: bool) -> Lattice:
    """Return the lattice of a structure with these axes and a spacing of 1. Each atom belongs to its nearest site."""
    frame = structure.frame @ rotation(structure, axes, columns).T
    vectors = (_basis_ending_along(structure.primitive, axes[2]) if columns else structure.primitive) @ frame
    vectors[np.abs(vectors) < 1e-14] = 0
    vectors, dim = _reduce_in_plane(vectors) if columns else vectors, 3 - columns
    basis, steps = structure.basis @ frame, np.indices((5,) * dim).reshape(dim, -1).T - 2
    fractions = basis[:, :dim] @ np.linalg.inv(vectors[:dim, :dim])
    steps = steps[np.argsort(np.abs(steps).sum(axis=1), kind="stable")] + np.trunc(np.round(fractions, 6))[:, None]
    images = basis[:, None] - steps @ vectors[:dim]
    basis = images[np.arange(len(basis)), np.round(np.linalg.norm(images[..., :dim], axis=2), 6).argmin(axis=1)]
    kinds = np.zeros(len(basis), np.int8)
    return Lattice(kind, 1.0, vectors, dim, 3, axes, basis=basis, kinds=kinds, structure=structure)


def rebuild_lattice(lattice: Lattice, axes: Array, columns: bool) -> Lattice:
    """Build the lattice again from its structure with these axes. It keeps its spacing and its elements."""
    assert lattice.structure is not None
    rebuilt = build_lattice(lattice.kind, lattice.structure, axes, columns).scaled(lattice.spacing)
    return replace(rebuilt, sizing=lattice.sizing, kinds=lattice.kinds)


def remove_orientation(lattice: Lattice) -> Lattice:
    """Return the same crystal in the structure's own axes, and without columns."""
    return lattice if lattice.structure is None else rebuild_lattice(lattice, np.eye(3, dtype=int), False)


def orient_columns(lattice: Lattice, axes: Array) -> Lattice:
    """Return the same crystal as a column-periodic lattice, with the axes that a defect defines."""
    assert lattice.axes is not None
    if np.array_equal(lattice.axes[1:], axes[1:]) and lattice.dim == 2:
        return lattice
    if not any(np.array_equal(lattice.axes[1:], allowed[1:]) for allowed in (np.eye(3), axes)):
        raise InputError("lattice.orientation: the defect's plane and direction set the axes. Remove one or the other.")
    return rebuild_lattice(lattice, axes, True)


def assign_atoms_to_rows(lattice: Lattice, level: float) -> Lattice:
    """Assign the atoms to sites such that the plane y = `level` runs between two rows of sites.

    The atoms of the column-periodic crystal stay where they are. Only the site to which each belongs changes.
    """
    rows = Rows.of(lattice)
    rises = count_layers(lattice.basis[:, 1], level % rows.spacing, rows.spacing)
    basis = lattice.basis - np.outer(rises, lattice.positions(rows.rise))
    basis -= np.outer(np.floor(basis[:, 0] / rows.pitch + 0.5 - 1e3 * SLACK), lattice.positions(rows.step))
    return lattice if np.array_equal(basis, lattice.basis) else replace(lattice, basis=basis)


def _basis_ending_along(unit: Array, direction: Array) -> Array:
    """Return primitive vectors of which the last is the shortest lattice vector along `direction`."""
    period = np.rint(np.linalg.solve(unit.T, direction)).astype(int)
    period //= math.gcd(*period)
    basis = unit.copy()
    while np.count_nonzero(period) > 1:  # Euclid's algorithm, which keeps period @ basis fixed
        small, large = sorted(np.flatnonzero(period), key=lambda k: abs(period[k]))[:2]
        quotient = period[large] // period[small]
        period[large] -= quotient * period[small]
        basis[small] += quotient * basis[large]
    last = int(np.flatnonzero(period)[0])
    return np.vstack([np.delete(basis, last, axis=0), period[last] * basis[last]])


def _reduce_in_plane(vectors: Array) -> Array:
    """Return equivalent primitive vectors whose first two are as short as possible in the x-y plane.

    These two point towards +x and +y, and their z components lie within one period.
    """
    a, b, period = vectors
    while True:
        if a[:2] @ a[:2] > b[:2] @ b[:2] + 1e-12:
            a, b = b, a
        ratio = (a[:2] @ b[:2]) / (a[:2] @ a[:2])
        if abs(ratio) <= 0.5 + 1e-9:
            break
        b = b - round(ratio) * a
    if abs(a[0]) * np.hypot(*b[:2]) < abs(b[0]) * np.hypot(*a[:2]) - 1e-12:
        a, b = b, a
    a = a * np.sign(a[0])
    b = b * np.sign(a[0] * b[1] - a[1] * b[0])
    return np.array([v - math.floor(v[2] / period[2] + 1e-9) * period for v in (a, b)] + [period])
