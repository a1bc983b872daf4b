"""Miller indices of planes and directions. acfem works with three indices, and shows four to the user for hcp."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from acfem.arrays import Array
from acfem.lattice.lattice import Lattice
from acfem.lattice.structure import Structure

# The limit for a ratio of indices; it exceeds that of every lattice vector or partial Burgers vector that acfem names.
_LARGEST_DENOMINATOR = 60
# A relaxed axis is named after the shortest direction within this angle, in radians, that has no larger index.
_NAMING_ANGLE, _SIMPLE_INDEX = 0.05, 4
_ALIGNMENT_TOLERANCE = 1e-6  # radians; indices describe an axis if they are parallel to it within this angle


def rotation(structure: Structure, axes: Array, columns: bool) -> Array:
    """Return the rotation matrix whose rows are the axes x, y and z, expressed in the structure's own axes."""
    if not columns and np.array_equal(axes, np.eye(3)):
        return np.eye(3)
    y, z = np.linalg.solve(structure.frame, axes[1]), axes[2] @ structure.frame
    rows = np.array([np.cross(y, z), y, z])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def frame_of(lattice: Lattice) -> Array:
    """Return the frame: the cell vectors to which Miller indices refer.

    For a lattice without a structure, they lie along the coordinate axes and are one lattice constant long.
    """
    if lattice.structure is None or lattice.axes is None:
        return lattice.spacing * np.eye(lattice.space)
    return lattice.spacing * lattice.structure.frame @ rotation(lattice.structure, lattice.axes, lattice.dim == 2).T


def conventional_cell(lattice: Lattice) -> Array:
    """Return the vectors of the structure's cubic or hexagonal cell. For an unknown structure, they are the frame."""
    return frame_of(lattice) if lattice.structure is None else lattice.structure.conventional @ frame_of(lattice)


def in_frame(lattice: Lattice, vector: Array) -> Array:
    """Convert a Cartesian vector to its components along the vectors of the frame."""
    return vector @ np.linalg.inv(frame_of(lattice))


def from_frame(lattice: Lattice, components: Array) -> Array:
    """Convert components along the vectors of the frame to a Cartesian vector."""
    return components @ frame_of(lattice)


def normal_of(lattice: Lattice, plane: Array) -> Array:
    """Return the unit normals, of shape (..., 3), of the planes with these Miller indices."""
    normal = plane @ np.linalg.inv(frame_of(lattice)).T
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)


def plane_of(lattice: Lattice, normal: Array) -> list[int]:
    """Return the indices of the plane with this normal, as they are shown to the user."""
    return display_plane(lattice, whole_indices(frame_of(lattice) @ normal))


def display_plane(lattice: Lattice, indices: Sequence[int] | Array) -> list[int]:
    """Return the indices of a plane as they are shown to the user, with the fourth index for hcp."""
    h, k, *rest = map(int, indices)
    return [h, k, *[-h - k] * lattice.has_four_indices, *rest]


def display_vector(lattice: Lattice, components: Array) -> Array:
    """Return the components of a vector as they are shown to the user, in Miller-Bravais form for hcp."""
    if not lattice.has_four_indices:
        return components
    u, v, w = components
    return np.array([2 * u - v, 2 * v - u, -u - v, 3 * w]) / 3


def display_direction(lattice: Lattice, indices: Array) -> list[int]:
    """Return the whole indices of a direction as they are shown to the user."""
    return whole_indices(display_vector(lattice, indices))


def in_both_cells(lattice: Lattice, spell: Callable[[Lattice], str]) -> str:
    """Return the text that `spell` gives in the indices of the user's cell, as in "(100) = cubic (111)".

    The second part is there only if the structure has a standard cell, whose indices a reader would assume.
    """
    own, structure = spell(lattice), lattice.structure
    if structure is None or np.array_equal(structure.conventional, np.eye(3)):
        return own
    standard = replace(structure, frame=conventional_cell(lattice) / lattice.spacing, conventional=np.eye(3))
    usual = spell(replace(lattice, structure=standard, axes=np.eye(3, dtype=int), dim=3))
    return own if usual == own else f"{own} = {'hexagonal' if lattice.prototype.is_hexagonal else 'cubic'} {usual}"


def name_plane(lattice: Lattice, normal: Array, direction: Array | None = None) -> str:
    """Return a lattice plane as text such as (111), or as (111)[1-10] with a lattice `direction`."""

    def spell(cell: Lattice) -> str:
        along = "" if direction is None else indices_text(display_direction(cell, in_frame(cell, direction)), "[]")
        return indices_text(plane_of(cell, normal), "()") + along

    return in_both_cells(lattice, spell)


def name_vector(lattice: Lattice, vector: Array) -> str:
    """Return a Cartesian vector between two sites as text such as 1/6[11-2]."""
    return in_both_cells(lattice, lambda cell: vector_text(np.array(vector_in_indices(cell, vector))))


def name_direction(lattice: Lattice, vector: Array) -> str:
    """Return the simplest Miller direction near an axis, as text such as [110], or "" if the lattice has none."""
    return "" if lattice.axes is None else in_both_cells(lattice, lambda cell: _spell_direction(cell, vector))


def _spell_direction(lattice: Lattice, vector: Array) -> str:
    indices = _SIMPLE_INDEX - np.indices((2 * _SIMPLE_INDEX + 1,) * 3).reshape(3, -1).T
    indices = indices[: len(indices) // 2]  # one of each opposite pair
    directions = from_frame(lattice, indices)
    lengths = np.linalg.norm(directions, axis=1)
    cosines = np.abs(directions @ vector) / lengths / np.linalg.norm(vector)
    is_near = cosines >= min(math.cos(_NAMING_ANGLE), cosines.max() - 1e-9)
    return indices_text(display_direction(lattice, indices[is_near][lengths[is_near].argmin()]), "[]")


def vector_in_indices(lattice: Lattice, vector: Array, digits: int = 9) -> list[float]:
    """Return a Cartesian vector in the Miller components that a user would type, rounded to `digits`."""
    return (np.round(display_vector(lattice, in_frame(lattice, vector)), digits) + 0.0).tolist()


def whole_indices(components: Array) -> list[int]:
    """Return the smallest whole numbers that have the same ratios as `components`."""
    ratios = [Fraction(float(c)).limit_denominator(_LARGEST_DENOMINATOR) for c in components / np.abs(components).max()]
    scale = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * scale) for ratio in ratios]


def indices_text(indices: Sequence[int], brackets: str) -> str:
    """Format indices as text such as (11-1). Spaces separate them if an index has two digits."""
    return brackets[0] + (" " if max(map(abs, indices)) > 9 else "").join(map(str, indices)) + brackets[1]


def vector_text(components: Array) -> str:
    """Format a vector as text such as 1/6[11-2]. Its components are in lattice constants."""
    indices = whole_indices(components)
    factor = Fraction(float(np.abs(components).max()) / max(map(abs, indices))).limit_denominator(_LARGEST_DENOMINATOR)
    return f"{'' if factor == 1 else factor}{indices_text(indices, '[]')}"


def axis_names(lattice: Lattice) -> list[str]:
    """Return the names of the axes x, y and z, each as a direction or as the normal of a plane.

    The list is empty if an axis is neither of these, as in an oblique cell.
    """
    names = []
    for axis in np.eye(3) if lattice.axes is not None else ():
        direction, plane = (
            np.array(whole_indices(part)) for part in (in_frame(lattice, axis), frame_of(lattice) @ axis)
        )
        if np.linalg.norm(np.cross(from_frame(lattice, direction), axis)) < _ALIGNMENT_TOLERANCE * lattice.spacing:
            names.append(indices_text(display_direction(lattice, direction), "[]"))
        elif np.linalg.norm(np.cross(normal_of(lattice, plane), axis)) < _ALIGNMENT_TOLERANCE:
            names.append(f"the normal of {indices_text(display_plane(lattice, plane), '()')}")
    return names if len(names) == 3 else []
