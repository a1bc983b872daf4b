"""Right-handed axes from the Miller indices that a user gives for a plane and a direction in it."""

from collections.abc import Sequence

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.lattice import Lattice
from acfem.lattice.miller import display_direction, display_plane, from_frame, in_frame, normal_of, whole_indices

_SIMPLE_INDEX_LIMIT = 4  # the largest index of a suggested direction, unless the plane itself has a larger index
_INPUT_TOLERANCE = 5e-3  # users round their numbers, so a sum of indices or a cosine may differ from zero by this


def read_components(lattice: Lattice, key: str, given: Sequence[float], is_plane: bool = False) -> Array:
    """Return the three components for a user's direction or plane, which may have four indices in hcp."""
    if lattice.axes is None:
        raise InputError(f"{key}: the {lattice.kind} lattice has no Miller indices. Remove the key.")
    indices, is_hcp = np.array(given, float), lattice.prototype.is_hexagonal
    if indices.shape not in ((3,), (3 + is_hcp,)) or not np.isfinite(indices).all():
        example = "four Miller-Bravais indices, as [1, 1, -2, 0]" if is_hcp else "three Miller indices, as [1, 1, -2]"
        raise InputError(f"{key}: give {example}.")
    if len(indices) == 3:
        return indices
    if abs(indices[:3].sum()) > _INPUT_TOLERANCE:
        raise InputError(
            f"{key}: in {list(given)} the first three indices must add up to 0. Make the third "
            f"{0 - indices[:2].sum():g}."
        )
    assert lattice.structure is not None
    hexagonal = np.append(indices[:2] - (0 if is_plane else indices[2]), indices[3])
    conventional = lattice.structure.conventional
    return np.linalg.solve(conventional, hexagonal) if is_plane else hexagonal @ conventional


def read_miller_indices(lattice: Lattice, key: str, given: Sequence[int], is_plane: bool = False) -> Array:
    """Return a user's direction or plane as three whole Miller indices without a common factor."""
    indices = read_components(lattice, key, given, is_plane)
    if not indices.any() or not all(abs(index) <= 20 and index == int(index) for index in given):
        raise InputError(f"{key}: Miller indices must be whole numbers from -20 to 20, and not all zero.")
    return np.array(whole_indices(indices))


def axes_of(lattice: Lattice, plane: Sequence[int], line: Sequence[int], name: str) -> Array:
    """Return the Miller indices of axes with y normal to `plane` and z along `line`.

    `name` is the scenario key of the line, for error messages.
    """
    y = read_miller_indices(lattice, "defects.plane", plane, True)
    z = read_miller_indices(lattice, f"defects.{name}", line)
    if y @ z:
        raise InputError(
            f"defects.{name}: {list(line)} does not lie in the plane {list(plane)}. The nearest simple direction that "
            f"does is {display_direction(lattice, nearest_normal_to(y, z))}."
        )
    x = np.cross(normal_of(lattice, y), from_frame(lattice, z))
    return np.array([whole_indices(in_frame(lattice, x)), y, z])


def read_orientation(lattice: Lattice, rows: Sequence[Sequence[int]]) -> Array:
    """Check a user's orientation, and return it as three rows of three Miller indices.

    The rows are the direction of x, the plane that contains x and z, and the direction of z.
    """
    if len(rows) != 3:
        raise InputError("lattice.orientation: give three Miller directions, as [[1,0,0], [0,1,0], [0,0,1]].")
    axes = np.array([read_miller_indices(lattice, "lattice.orientation", row, k == 1) for k, row in enumerate(rows)])
    x, z = (vector / np.linalg.norm(vector) for vector in from_frame(lattice, axes[::2]))
    if abs(x @ z) > _INPUT_TOLERANCE or not np.cross(axes[2], axes[0]).any():
        raise InputError("lattice.orientation: the three directions must be at right angles.")
    if (axes[::2] @ axes[1]).any():
        plane = display_plane(lattice, whole_indices(np.cross(axes[2], axes[0])))
        raise InputError(
            f"lattice.orientation: the three axes must be at right angles. For this x and z, y is {plane}."
        )
    if np.cross(z, x) @ normal_of(lattice, axes[1]) < 0:
        raise InputError(f"lattice.orientation: the axes are left-handed. Use {[-index for index in rows[2]]} for z.")
    return axes


def normals_to(direction: Array) -> Array:
    """Return the low-index directions at right angles to `direction`, in lowest terms and the shortest first."""
    largest_index = max(_SIMPLE_INDEX_LIMIT, int(np.abs(direction).max()))
    candidates = largest_index - np.indices((2 * largest_index + 1,) * 3).reshape(3, -1).T
    candidates = candidates[(candidates @ direction == 0) & (np.gcd.reduce(candidates, axis=1) == 1)]
    return candidates[np.argsort(np.linalg.norm(candidates, axis=1), kind="stable")]


def nearest_normal_to(direction: Array, wanted: Array) -> Array:
    """Return the low-index direction at right angles to `direction` that is closest to `wanted`."""
    candidates = normals_to(direction)
    return candidates[np.round(candidates @ wanted / np.linalg.norm(candidates, axis=1), 9).argmax()]
