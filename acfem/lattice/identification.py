"""Symmetry analysis of a user's cell with spglib, which finds its primitive cell and recognises known structures."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.lattice.crystals import HCP_RATIOS, b2, bcc, diamond, fcc, hcp, l12
from acfem.lattice.lattice import Lattice
from acfem.lattice.structure import Reduction, Structure
from acfem.lattice.symmetry import find_symmetry

_STRAIN_TOLERANCE = 1e-3  # a cell that is strained further from a known structure is taken to be strained on purpose
# In every known structure, atoms are separated by multiples of 1/12 of the conventional cell.
_POSITION_DENOMINATOR = 12
_ZERO_TOLERANCE = 1e-12  # a smaller component of a cell vector is rounding error, and is set to zero

# The keys are the space group and the Wyckoff letters of the primitive cell, for either choice of origin.
_KNOWN_STRUCTURES: dict[tuple[int, str], Callable[[], Lattice]] = {
    **dict.fromkeys([(225, "a"), (225, "b")], fcc),
    (229, "a"): bcc,
    **dict.fromkeys([(194, "cc"), (194, "dd")], hcp),
    **dict.fromkeys([(227, "aa"), (227, "bb")], diamond),
    (221, "ab"): lambda: b2(["A", "B"]),
    **dict.fromkeys([(221, "accc"), (221, "bddd")], lambda: l12(["A", "B"])),
}


def identify(given: Structure, size: float) -> Structure:
    """Return the structure with its prototype and its reduction to a primitive cell, where it has them.

    `size` is its lattice constant in angstrom. A known structure is also made exactly symmetric.
    """
    types = np.unique(given.species or [""] * len(given.basis), return_inverse=True)[1]
    if (symmetry := find_symmetry(size * given.frame, given.basis, types)) is None:
        return given
    _, first, owners = np.unique(symmetry.mapping_to_primitive, return_index=True, return_inverse=True)
    sublattices = np.argsort(np.argsort(first))[owners]  # numbered in the order in which the user lists them
    letters = "".join(sorted(symmetry.wyckoffs[atom] for atom in first))
    named = (
        _KNOWN_STRUCTURES[symmetry.number, letters]().structure
        if (symmetry.number, letters) in _KNOWN_STRUCTURES
        else None
    )
    if named is not None and (ideal := _idealise(given, named, symmetry.transformation_matrix)) is not None:
        given, primitive = ideal, named.primitive @ ideal.conventional
    else:
        multiples = np.rint(size * given.frame @ np.linalg.inv(symmetry.primitive_lattice))
        primitive = np.linalg.inv(multiples) * np.sign(np.linalg.det(multiples))
    return given if len(first) == len(given.basis) else replace(given, reduction=Reduction(primitive, sublattices))


def _idealise(given: Structure, named: Structure, transformation: Array) -> Structure | None:
    """Return the given cell with the exact symmetry of the named structure, or None if the two differ too much."""
    # The user's cell vectors are lattice vectors, so they are multiples of half the conventional cell vectors.
    conventional = _nearest_setting(np.linalg.inv(np.rint(2 * transformation.T) / 2), named.frame)
    actual, ideal = conventional @ given.frame, named.frame.copy()
    lengths = np.linalg.norm(actual, axis=1)
    if named.prototype.is_hexagonal:
        ideal[2, 2] = lengths[2] / lengths[:2].mean()
        if not HCP_RATIOS[0] <= ideal[2, 2] <= HCP_RATIOS[1]:
            return None
    left, stretches, right = np.linalg.svd(np.linalg.solve(ideal, actual))
    if np.ptp(stretches) > _STRAIN_TOLERANCE * stretches[0]:
        return None
    frame = np.linalg.solve(conventional, ideal @ left @ right)
    frame = np.where(np.abs(frame) < _ZERO_TOLERANCE, 0, frame)
    basis = (
        np.rint(_POSITION_DENOMINATOR * given.basis @ np.linalg.inv(conventional))
        / _POSITION_DENOMINATOR
        @ conventional
    )
    return replace(
        given, frame=frame / np.linalg.norm(frame[0]), basis=basis, prototype=named.prototype, conventional=conventional
    )


def _nearest_setting(conventional: Array, shape: Array) -> Array:
    """Return the conventional cell of this shape that is nearest to the user's, among all equivalent choices."""
    metric, changes = shape @ shape.T, np.array(list(itertools.product((-1, 0, 1), repeat=9))).reshape(-1, 3, 3)
    keeps_shape = np.isclose(changes @ metric @ changes.transpose(0, 2, 1), metric).all(axis=(1, 2))
    settings = changes[keeps_shape] @ conventional
    settings = settings[np.linalg.det(settings) > 0]
    return settings[np.linalg.norm(settings - np.eye(3), axis=(1, 2)).argmin()] + 0.0
