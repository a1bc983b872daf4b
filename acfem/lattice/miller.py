"""Planes and directions by their Miller indices."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from acfem.arrays import Array
from acfem.lattice.bravais import Lattice

_LARGEST_DENOMINATOR = 60  # of an index ratio; above those of any lattice vector or partial that is named


def in_cube(lattice: Lattice, vector: Array) -> Array:
    """A vector's components along the cube's axes, in lattice constants. Without a cube, those along x and y."""
    if lattice.axes is None:
        return vector / lattice.spacing
    return vector @ (lattice.axes / np.linalg.norm(lattice.axes, axis=1, keepdims=True)) / lattice.spacing


def from_cube(lattice: Lattice, components: Array) -> Array:
    """The inverse of `in_cube`."""
    return components @ np.linalg.inv(in_cube(lattice, np.eye(lattice.space)))


def whole_indices(components: Array) -> list[int]:
    """The smallest whole numbers in these proportions."""
    ratios = [Fraction(float(c)).limit_denominator(_LARGEST_DENOMINATOR) for c in components / np.abs(components).max()]
    scale = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * scale) for ratio in ratios]


def indices_text(indices: Sequence[int], brackets: str) -> str:
    """Such as (11-1); with spaces if an index has two digits."""
    return brackets[0] + (" " if max(map(abs, indices)) > 9 else "").join(map(str, indices)) + brackets[1]


def vector_text(components: Array) -> str:
    """Such as 1/6[11-2], from components in lattice constants."""
    indices = whole_indices(components)
    factor = Fraction(float(np.abs(components).max()) / max(map(abs, indices))).limit_denominator(_LARGEST_DENOMINATOR)
    return f"{'' if factor == 1 else factor}{indices_text(indices, '[]')}"
