"""Planes and directions by their Miller indices. There are three inside acfem, and four where a user reads hcp."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from acfem.arrays import Array
from acfem.lattice.lattice import Lattice
from acfem.lattice.structure import Structure

_LARGEST_DENOMINATOR = 60  # of an index ratio; above those of any lattice vector or partial that is named
_ALIGNED = 1e-6  # the angle within which indices name an axis


def rotation(structure: Structure, axes: Array, columns: bool) -> Array:
    """Its rows are x, y and z in the structure's own axes."""
    if not columns and np.array_equal(axes, np.eye(3)):
        return np.eye(3)
    y, z = np.linalg.solve(structure.frame, axes[1]), axes[2] @ structure.frame
    rows = np.array([np.cross(y, z), y, z])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def frame_of(lattice: Lattice) -> Array:
    """The vectors that indices refer to. Without a structure, they are one lattice constant along x and y."""
    if lattice.structure is None or lattice.axes is None:
        return lattice.spacing * np.eye(lattice.space)
    return lattice.spacing * lattice.structure.frame @ rotation(lattice.structure, lattice.axes, lattice.dim == 2).T


def conventional_cell(lattice: Lattice) -> Array:
    """Return the vectors of the structure's cubic or hexagonal cell. For an unknown structure, they are the frame."""
    return frame_of(lattice) if lattice.structure is None else lattice.structure.conventional @ frame_of(lattice)


def in_frame(lattice: Lattice, vector: Array) -> Array:
    return vector @ np.linalg.inv(frame_of(lattice))


def from_frame(lattice: Lattice, components: Array) -> Array:
    return components @ frame_of(lattice)


def normal_of(lattice: Lattice, plane: Array) -> Array:
    """(..., 3) of unit length, for planes with these indices."""
    normal = plane @ np.linalg.inv(frame_of(lattice)).T
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)


def plane_of(lattice: Lattice, normal: Array) -> list[int]:
    """The indices that a user reads."""
    return display_plane(lattice, whole_indices(frame_of(lattice) @ normal))


def display_plane(lattice: Lattice, indices: Sequence[int] | Array) -> list[int]:
    h, k, *rest = map(int, indices)
    return [h, k, *[-h - k] * lattice.has_four_indices, *rest]


def display_vector(lattice: Lattice, components: Array) -> Array:
    if not lattice.has_four_indices:
        return components
    u, v, w = components
    return np.array([2 * u - v, 2 * v - u, -u - v, 3 * w]) / 3


def display_direction(lattice: Lattice, indices: Array) -> list[int]:
    return whole_indices(display_vector(lattice, indices))


def vector_in_indices(lattice: Lattice, vector: Array, digits: int = 9) -> list[float]:
    """As a user would give it."""
    return (np.round(display_vector(lattice, in_frame(lattice, vector)), digits) + 0.0).tolist()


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


def axis_names(lattice: Lattice) -> list[str]:
    """The directions of x, y and z, or the plane that one is normal to. There are none in a skew cell."""
    names = []
    for axis in np.eye(3) if lattice.axes is not None else ():
        direction, plane = (
            np.array(whole_indices(part)) for part in (in_frame(lattice, axis), frame_of(lattice) @ axis)
        )
        if np.linalg.norm(np.cross(from_frame(lattice, direction), axis)) < _ALIGNED * lattice.spacing:
            names.append(indices_text(display_direction(lattice, direction), "[]"))
        elif np.linalg.norm(np.cross(normal_of(lattice, plane), axis)) < _ALIGNED:
            names.append(f"the normal of {indices_text(display_plane(lattice, plane), '()')}")
    return names if len(names) == 3 else []
