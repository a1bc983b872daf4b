"""The lattices that acfem knows by name. A `spacing` of "relaxed" is the default for a metal, as in a scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.bravais import Lattice

Orientation = Sequence[Sequence[int]]
Spacing = float | Literal["relaxed"]


class _Default(float):
    """The spacing of 1 that stands in where none is given. With a metal, it means "relaxed"."""


_DEFAULT = _Default(1.0)


def chain(spacing: Spacing = _DEFAULT) -> Lattice:
    """The one-dimensional chain."""
    return _lattice("chain", spacing, np.eye(1), 1, 1)


def triangular(spacing: Spacing = _DEFAULT, components: int = 2) -> Lattice:
    """The triangular lattice. With one component the displacement is anti-plane."""
    if components not in (1, 2):
        raise InputError(f"lattice.components: {components} does not suit the triangular lattice. Use 1 or 2.")
    return _lattice("triangular", spacing, np.array([[1, 0], [0.5, 3**0.5 / 2]]), 2, components)


def fcc(spacing: Spacing = _DEFAULT, orientation: Orientation | None = None, columns: bool = False) -> Lattice:
    """The face-centred cubic crystal.

    `orientation` gives the Miller directions of x, y and z. With `columns`, the crystal is periodic along
    z with its shortest period, and fields vary in x and y only.
    """
    return _cubic("fcc", (1 - np.eye(3)) / 2, spacing, orientation, columns)


def bcc(spacing: Spacing = _DEFAULT, orientation: Orientation | None = None, columns: bool = False) -> Lattice:
    """The body-centred cubic crystal. The arguments are those of `fcc`."""
    return _cubic("bcc", 0.5 - np.eye(3), spacing, orientation, columns)


def oriented(lattice: Lattice, axes: Array) -> Lattice:
    """The same cubic crystal in columns, with the axes that a defect names."""
    if lattice.axes is None:
        raise InputError(f"defects.plane: the {lattice.kind} lattice has no Miller indices. Remove the key.")
    if np.array_equal(lattice.axes, axes) and lattice.dim == 2:
        return lattice
    if not any(np.array_equal(lattice.axes, allowed) for allowed in (np.eye(3), axes)):
        raise InputError("lattice.orientation: the defect's plane and direction set the axes. Remove one or the other.")
    crystal = {"fcc": fcc, "bcc": bcc}[lattice.kind]
    return replace(crystal(lattice.spacing, axes.tolist(), True), sizing=lattice.sizing)


def _lattice(kind: str, spacing: Spacing, unit: Array, dim: int, components: int) -> Lattice:
    if not isinstance(spacing, str):
        lattice = Lattice(kind, 1.0, unit, dim, components).scaled(float(spacing))
        return replace(lattice, sizing="default") if spacing is _DEFAULT else lattice
    if spacing.strip().lower() != "relaxed":
        raise InputError(f'lattice.spacing: expected a number or "relaxed", found {spacing!r}.')
    return Lattice(kind, 1.0, unit, dim, components, sizing="relaxed")


def _cubic(kind: str, unit: Array, spacing: Spacing, orientation: Orientation | None, columns: bool) -> Lattice:
    axes = np.eye(3, dtype=int) if orientation is None else _axes(orientation)
    if columns:
        unit = _basis_ending_along(unit, axes[2])
    rotated = unit @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T
    rotated[np.abs(rotated) < 1e-14] = 0
    lattice = _lattice(kind, spacing, _reduced_in_plane(rotated) if columns else rotated, 2 if columns else 3, 3)
    return replace(lattice, axes=axes)


def _axes(orientation: Orientation) -> Array:
    if len(orientation) != 3 or any(len(row) != 3 for row in orientation):
        raise InputError("lattice.orientation: give three Miller directions, as [[1,0,0], [0,1,0], [0,0,1]].")
    if not all(abs(index) <= 20 and index == int(index) for row in orientation for index in row):
        raise InputError("lattice.orientation: Miller indices must be whole numbers from -20 to 20.")
    axes = np.array(orientation, dtype=int)
    if np.triu(axes @ axes.T, 1).any() or not axes.any(axis=1).all():
        raise InputError("lattice.orientation: the three directions must be non-zero and at right angles.")
    if np.linalg.det(axes) < 0:
        raise InputError(f"lattice.orientation: the axes are left-handed. Use {(-axes[2]).tolist()} for z.")
    return axes


def _basis_ending_along(unit: Array, direction: Array) -> Array:
    """A primitive basis whose last vector is the shortest lattice vector along `direction`."""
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


def _reduced_in_plane(vectors: Array) -> Array:
    """The shortest in-plane basis, turned towards +x and +y, with heights inside one period."""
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
