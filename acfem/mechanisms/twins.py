"""Finds a twin: atoms that have the structure of the crystal, in the orientation of its mirror image."""

import numpy as np

from acfem.arrays import Array
from acfem.loading.faults import planes_of_families
from acfem.mechanisms.deformed import DeformedCrystal
from acfem.mechanisms.planes import IN_PLANE
from acfem.mechanisms.slip import Slip, burgers_vectors

_MIRROR_FIT = 0.5  # an atom is twinned if its bonds miss the mirror image by less than this fraction of their misfit
_MIN_ATOMS = 2  # an atom inside a twin has slipped planes on both sides, so this is a twin of several layers
_TWINNING_PARTIAL = 1 / 3  # in bcc, a twinning partial is this fraction of the shortest lattice vector


def find_twin(crystal: DeformedCrystal, bonds: Array) -> Slip | None:
    """Return the twin among the atoms of the given bonds if it is joined to the defect, with the slip of one layer."""
    lattice, chosen = crystal.lattice, bonds & crystal.is_joined
    if not crystal.host_structure or not len(atoms := crystal.strained_atoms(chosen)):
        return None
    atoms = atoms[crystal.structures(atoms) == crystal.host_structure]
    neighbours = crystal.neighbours(atoms)[:, : lattice.nearest.table.shape[1]] @ np.linalg.inv(crystal.F).T
    ideal, normals = lattice.nearest.vectors, planes_of_families(lattice, lattice.prototype.twin_planes)
    mirrored = [_misfit(neighbours, ideal - 2 * np.outer(ideal @ normal, normal)) for normal in normals]
    is_twinned = np.array(mirrored) < _MIRROR_FIT * _misfit(neighbours, ideal)
    if (counts := is_twinned.sum(axis=1)).max() < _MIN_ATOMS:
        return None
    twinned = atoms[is_twinned[counts.argmax()]]
    inside = np.isin(crystal.starts, twinned) | np.isin(crystal.ends, twinned)
    # In bcc, three planes give the same mirror image. The twin plane is the one along which the crystal has sheared.
    gradient = np.linalg.lstsq(crystal.vectors[inside], crystal.changes[inside])[0]
    normal = max(normals[counts == counts.max()], key=lambda normal: np.linalg.norm(normal @ gradient))
    shear = normal @ gradient
    candidates, is_partial = burgers_vectors(lattice)
    candidates = _TWINNING_PARTIAL * ideal if lattice.prototype.partials == "twinning" else candidates[is_partial]
    candidates = candidates[np.abs(candidates @ normal) < IN_PLANE * crystal.length]
    if not len(candidates) or lattice.prototype.is_hexagonal:  # there, a twin grows by shuffles and not by partials
        return Slip(normal, None, False)
    return Slip(normal, candidates[np.argmax(candidates @ shear / np.linalg.norm(candidates, axis=1))], True)


def _misfit(neighbours: Array, ideal: Array) -> Array:
    """Return for each atom the mean distance of its bond vectors from the nearest ideal ones."""
    return np.linalg.norm(neighbours[:, :, None] - ideal, axis=3).min(axis=2).mean(axis=1)
