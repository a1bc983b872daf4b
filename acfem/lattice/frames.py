"""Right-handed axes from a plane and a direction in it, as users name them."""

import math
from collections.abc import Sequence

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError

_LOW_INDEX = 4  # a suggested direction has no larger index, if the plane holds such a one


def miller(key: str, given: Sequence[int]) -> Array:
    """In lowest terms."""
    if len(given) != 3 or not any(given) or not all(abs(index) <= 20 and index == int(index) for index in given):
        raise InputError(f"{key}: give three whole Miller indices from -20 to 20, not all zero, as [1, 1, -2].")
    return np.array(given, int) // math.gcd(*map(int, given))


def axes_of(plane: Sequence[int], line: Sequence[int], name: str) -> Array:
    """y is normal to the plane, and z lies along the line, which the user calls `name`."""
    y, z = miller("defects.plane", plane), miller(f"defects.{name}", line)
    if y @ z:
        raise InputError(
            f"defects.{name}: {list(line)} does not lie in the plane {list(plane)}. The nearest simple direction that "
            f"does is {nearest_normal_to(y, z).tolist()}."
        )
    return np.array([np.cross(y, z) // math.gcd(*np.cross(y, z)), y, z])


def normals_to(direction: Array) -> Array:
    """The simple directions at right angles to this one, in lowest terms, the shortest first."""
    most = max(_LOW_INDEX, int(np.abs(direction).max()))
    found = most - np.indices((2 * most + 1,) * 3).reshape(3, -1).T
    found = found[(found @ direction == 0) & (np.gcd.reduce(found, axis=1) == 1)]
    return found[np.argsort(np.linalg.norm(found, axis=1), kind="stable")]


def nearest_normal_to(direction: Array, wanted: Array) -> Array:
    found = normals_to(direction)
    return found[np.round(found @ wanted / np.linalg.norm(found, axis=1), 9).argmax()]
