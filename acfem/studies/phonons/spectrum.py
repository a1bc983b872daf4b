"""The frequencies of the phonons: along the standard path, and on meshes that fill the Brillouin zone."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.clock import require_time
from acfem.dimensions import DIMENSIONS
from acfem.lattice import Lattice
from acfem.model.harmonic import HarmonicCrystal
from acfem.potentials import Potential
from acfem.potentials.units import THZ, masses_of
from acfem.stability.search import refine_minimum

MESH_GROWTH = 1.5  # the factor by which each side of a mesh grows
_FIRST_SIDE, _MESHES = 8, 5  # The first mesh has 8^3 points for one atom in the cell, and the last has 41^3.
_PATH_POINTS = 300  # on the whole path, which is enough for a smooth curve
_DOS_POINTS = 400
_SMEARING = 0.01  # of the highest frequency; this width of the Gaussians hides the single points of the last mesh
_BATCH = 256  # wave vectors; the matrices of more could fill the memory in a large cell
_DIGITS = 6  # decimal places in THz; further ones are rounding, which would make the zeros at Gamma imaginary


class Mesh(NamedTuple):
    """The inequivalent points of a regular mesh, as fractions of the reciprocal vectors. The weights add up to 1."""

    points: Array
    weights: Array


class Vibrations(HarmonicCrystal):
    """The harmonic crystal with the masses of its atoms."""

    has_exact_long_waves = False

    def __init__(self, lattice: Lattice, potential: Potential, F: Array | None = None) -> None:
        super().__init__(lattice, potential, F)
        self._roots = np.repeat(np.array(masses_of(potential))[lattice.kinds], 3) ** 0.5

    def frequencies(self, points: Array) -> Array:
        """Return the frequencies in THz, with shape (points, branches). An imaginary one is negative."""
        squares = []
        for start in range(0, len(points), _BATCH):
            require_time()
            matrices = self.dynamical_matrix(points[start : start + _BATCH] @ self.reciprocal)
            squares.append(np.linalg.eigvalsh(matrices / np.outer(self._roots, self._roots)))
        return THZ * np.sign(values := np.vstack(squares)) * np.sqrt(np.abs(values))

    def find_extreme(self, sign: int, near: Array) -> tuple[float, Array]:
        """Return the highest frequency for the sign 1 or else the lowest, with its point. The search starts `near`."""

        def negated(points: Array) -> Array:
            return np.min(-sign * self.frequencies(points), axis=1)

        side, rounds = DIMENSIONS[3].wave_search
        value, point = refine_minimum(negated, near[np.argsort(negated(near))[:4]], 1 / side, rounds)
        return -sign * value, point


def _spglib_cell(lattice: Lattice) -> Any:
    return lattice.vectors, lattice.basis @ np.linalg.inv(lattice.vectors), lattice.kinds.astype(int)


def list_meshes(lattice: Lattice) -> Iterator[Mesh]:
    """Yield ever finer meshes. They are shifted, so that none has the translations of the crystal at Gamma."""
    import spglib

    lengths = np.linalg.norm(np.linalg.inv(lattice.vectors), axis=0)
    first = np.maximum(_FIRST_SIDE * lengths / np.cbrt(lengths.prod() * len(lattice.basis)), 2)
    for step in range(_MESHES):
        sides = np.ceil(first * MESH_GROWTH**step - 1e-6).astype(int)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            found: Any = spglib.get_ir_reciprocal_mesh(sides, _spglib_cell(lattice), is_shift=[1, 1, 1])
        own, counts = np.unique(found[0], return_counts=True)
        yield Mesh((found[1][own] + 0.5) / sides, counts / counts.sum())


class Path(NamedTuple):
    """The points of the standard path through the Brillouin zone (Hinuma and others, Comput. Mater. Sci. 128, 140)."""

    points: Array
    distances: Array  # along the path, which does not count its jumps
    segments: Array  # the number of the straight piece, from 1
    names: list[str]  # of the special points; the others have none


def find_path(crystal: Vibrations) -> Path:
    import seekpath

    with warnings.catch_warnings(action="ignore"):  # it warns of a lattice that is nearly of a higher symmetry
        found = seekpath.get_path_orig_cell(_spglib_cell(crystal.lattice))
    ends = np.array([[found["point_coords"][name] for name in pair] for pair in found["path"]])
    lengths = np.linalg.norm((ends[:, 1] - ends[:, 0]) @ crystal.reciprocal, axis=1)
    counts = 2 + np.rint(_PATH_POINTS * lengths / lengths.sum()).astype(int)
    segments, along = np.repeat(np.arange(len(ends)), counts), np.concatenate([np.linspace(0, 1, n) for n in counts])
    points = ends[segments, 0] + along[:, None] * (ends[:, 1] - ends[:, 0])[segments]
    names = [
        name for (first, last), n in zip(found["path"], counts, strict=True) for name in (first, *[""] * (n - 2), last)
    ]
    distances = np.cumsum(lengths)[segments] - (1 - along) * lengths[segments]
    return Path(points, distances, segments + 1, [name.replace("GAMMA", "Gamma") for name in names])


def follow_branches(crystal: Vibrations, path: Path) -> Array:
    """Return the frequencies along the path, with shape (branches, points)."""
    return np.round(crystal.frequencies(path.points).T, _DIGITS) + 0.0


def count_states(crystal: Vibrations) -> tuple[Array, Array]:
    """Return frequencies, and the density of states per atom at each. Its integral is 3."""
    *_, mesh = list_meshes(crystal.lattice)
    found = crystal.frequencies(mesh.points)
    width, weights = (
        _SMEARING * np.abs(found).max(),
        np.repeat(mesh.weights, found.shape[1]) / len(crystal.lattice.basis),
    )
    grid = np.linspace(min(found.min() - 4 * width, 0) * (found.min() < 0), found.max() + 4 * width, _DOS_POINTS)
    density = [weights @ np.exp(-(((found.ravel() - one) / width) ** 2) / 2) for one in grid]
    return grid, np.array(density) / (width * np.sqrt(2 * np.pi))
