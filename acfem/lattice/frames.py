"""Right-handed axes from a plane and a direction in it, as users name them."""

from collections.abc import Sequence

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.lattice import Lattice
from acfem.lattice.miller import display_direction, display_plane, from_frame, in_frame, normal_of, whole_indices

_LOW_INDEX = 4  # a suggested direction has no larger index, if the plane holds such a one
_ROUNDED = 5e-3  # by which typed components may miss a sum of zero, and a cosine a right angle


def read_components(lattice: Lattice, key: str, given: Sequence[float], is_plane: bool = False) -> Array:
    """Three indices from those that a user gives, which may be four in hcp."""
    if lattice.axes is None:
        raise InputError(f"{key}: the {lattice.kind} lattice has no Miller indices. Remove the key.")
    indices, is_hcp = np.array(given, float), lattice.prototype.is_hexagonal
    if indices.shape not in ((3,), (3 + is_hcp,)) or not np.isfinite(indices).all():
        example = "four Miller-Bravais indices, as [1, 1, -2, 0]" if is_hcp else "three Miller indices, as [1, 1, -2]"
        raise InputError(f"{key}: give {example}.")
    if len(indices) == 3:
        return indices
    if abs(indices[:3].sum()) > _ROUNDED:
        raise InputError(
            f"{key}: in {list(given)} the first three must add up to 0. Make the third {0 - indices[:2].sum():g}."
        )
    assert lattice.structure is not None
    hexagonal, conventional = (
        np.append(indices[:2] - (0 if is_plane else indices[2]), indices[3]),
        lattice.structure.conventional,
    )
    return np.linalg.solve(conventional, hexagonal) if is_plane else hexagonal @ conventional


def read_miller_indices(lattice: Lattice, key: str, given: Sequence[int], is_plane: bool = False) -> Array:
    """In lowest terms."""
    indices = read_components(lattice, key, given, is_plane)
    if not indices.any() or not all(abs(index) <= 20 and index == int(index) for index in given):
        raise InputError(f"{key}: Miller indices must be whole numbers from -20 to 20, and not all zero.")
    return np.array(whole_indices(indices))


def axes_of(lattice: Lattice, plane: Sequence[int], line: Sequence[int], name: str) -> Array:
    """y is normal to the plane, and z lies along the line, which the user calls `name`."""
    y, z = (
        read_miller_indices(lattice, "defects.plane", plane, True),
        read_miller_indices(lattice, f"defects.{name}", line),
    )
    if y @ z:
        raise InputError(
            f"defects.{name}: {list(line)} does not lie in the plane {list(plane)}. The nearest simple direction that "
            f"does is {display_direction(lattice, nearest_normal_to(y, z))}."
        )
    x = np.cross(normal_of(lattice, y), from_frame(lattice, z))
    return np.array([whole_indices(in_frame(lattice, x)), y, z])


def orientation_of(lattice: Lattice, rows: Sequence[Sequence[int]]) -> Array:
    """From the directions of x and z, and between them the plane that holds both."""
    if len(rows) != 3:
        raise InputError("lattice.orientation: give three Miller directions, as [[1,0,0], [0,1,0], [0,0,1]].")
    axes = np.array([read_miller_indices(lattice, "lattice.orientation", row, k == 1) for k, row in enumerate(rows)])
    x, z = (vector / np.linalg.norm(vector) for vector in from_frame(lattice, axes[::2]))
    if abs(x @ z) > _ROUNDED or not np.cross(axes[2], axes[0]).any():
        raise InputError("lattice.orientation: the three directions must be at right angles.")
    if (axes[::2] @ axes[1]).any():
        plane = display_plane(lattice, whole_indices(np.cross(axes[2], axes[0])))
        raise InputError(f"lattice.orientation: the three must be at right angles. For this x and z, y is {plane}.")
    if np.cross(z, x) @ normal_of(lattice, axes[1]) < 0:
        raise InputError(f"lattice.orientation: the axes are left-handed. Use {[-index for index in rows[2]]} for z.")
    return axes


def normals_to(direction: Array) -> Array:
    """The simple directions at right angles to this one, in lowest terms, the shortest first."""
    most = max(_LOW_INDEX, int(np.abs(direction).max()))
    found = most - np.indices((2 * most + 1,) * 3).reshape(3, -1).T
    found = found[(found @ direction == 0) & (np.gcd.reduce(found, axis=1) == 1)]
    return found[np.argsort(np.linalg.norm(found, axis=1), kind="stable")]


def nearest_normal_to(direction: Array, wanted: Array) -> Array:
    found = normals_to(direction)
    return found[np.round(found @ wanted / np.linalg.norm(found, axis=1), 9).argmax()]
