"""The adaptive common neighbour analysis, which finds the crystal structure around each atom.

The method is that of Stukowski, Modelling Simul. Mater. Sci. Eng. 20, 045021 (2012).
"""

import math

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array

STRUCTURES = ("other", "fcc", "hcp", "bcc")
_CLOSE_PACKED_COUNT, _BCC_FIRST_COUNT, _BCC_COUNT = 12, 8, 14  # the numbers of neighbours that are examined
_CUTOFF_FACTOR = (1 + math.sqrt(2)) / 2  # times the distance of these neighbours; it lies midway to the next shell
_IMAGES = 2  # on each side of a column; no period is shorter than a bond, so they hold all 14 neighbours


def with_images(positions: Array, period: Array) -> tuple[Array, Array]:
    """Return the positions moved into one period, and those of all their nearby images. The period may be zero."""
    if not period.any():
        return positions, positions
    wrapped = positions - np.outer(np.floor(positions @ period / (period @ period)), period)
    return wrapped, np.vstack([wrapped + k * period for k in range(-_IMAGES, _IMAGES + 1)])


def nearest_neighbours(positions: Array, period: Array, chosen: Array) -> Array:
    """Return the vectors from each chosen atom to its 14 nearest neighbours, with shape (chosen, 14, 3)."""
    wrapped, images = with_images(positions, period)
    nearest = KDTree(images).query(wrapped[chosen], _BCC_COUNT + 1)[1][:, 1:]
    return images[np.minimum(nearest, len(images) - 1)] - wrapped[chosen, None]


def find_structures(neighbours: Array) -> Array:
    """Return the index in STRUCTURES for each atom, from the vectors to its `nearest_neighbours`."""
    distances = np.linalg.norm(neighbours, axis=2)
    common, bonds, branches = _signatures(neighbours[:, :_CLOSE_PACKED_COUNT], distances[:, :_CLOSE_PACKED_COUNT])
    is_close_packed = np.all((common == 4) & (bonds == 2), axis=1)
    chains = np.sum(branches == 2, axis=1)  # the pairs of the signature 422, whose two bonds share an atom
    distances[:, :_BCC_FIRST_COUNT] *= 2 / math.sqrt(3)
    common, bonds, branches = _signatures(neighbours, distances)
    is_ring = (common == bonds) & (branches == 2)
    is_bcc = (np.sum(is_ring & (common == 6), axis=1) == 8) & (np.sum(is_ring & (common == 4), axis=1) == 6)
    return np.select([is_close_packed & (chains == 0), is_close_packed & (chains == 6), is_bcc], [1, 2, 3], 0)


def _signatures(neighbours: Array, distances: Array) -> tuple[Array, Array, Array]:
    """Describe the neighbours that each atom has in common with each of its own neighbours.

    Return their number, the number of bonds between them, and the most such bonds that meet at one of them.
    """
    separations = np.linalg.norm(neighbours[:, :, None] - neighbours[:, None], axis=3)
    is_bonded = ((separations > 0) & (separations < _CUTOFF_FACTOR * distances.mean(axis=1)[:, None, None])) * 1.0
    meeting = is_bonded * (is_bonded @ is_bonded)
    return is_bonded.sum(axis=2), meeting.sum(axis=2) / 2, meeting.max(axis=2, initial=0)
