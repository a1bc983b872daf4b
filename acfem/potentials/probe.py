"""Recognises an outside potential by what it computes, since acfem cannot know every file that it reads."""

import math
from typing import TypedDict

import numpy as np

from acfem.arrays import Array
from acfem.errors import OutOfRange
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.outside import OutsidePotential

_DEFAULT_BOND_LENGTH = 2.9  # angstrom; it serves if no element has a known bond length
# The cell is scaled by the first of these factors that the potential covers. A table may lack the short distances.
_SCALES = (1.05, 1.3, 1.6)
_DISPLACEMENT = 0.06  # of the bond length; the distances then differ, and no force vanishes by symmetry
_REPEATS = 4  # With this many calls, the scatter is very unlikely to be ten times smaller than the noise.
_NOISE_FACTOR = 10  # Two potentials differ if their results differ by this many times the scatter.
_ROUNDING = 1e-6  # relative; it is a few units of single precision, whose rounding may show no scatter
_SAMPLE_CUBES = (4, 4, 3)  # These 96 atoms take a large model about a gigabyte and a second.


class Probe(TypedDict):
    """What a potential computes in one fixed cell. It holds only the types of JSON."""

    values: list[list[float]]  # the energy, the forces and the virial
    margins: list[float]  # by how much each of those three may differ in another call
    source: str  # a hash of the module that defines the potential, or "" if there is none


def probe_potential(potential: OutsidePotential, source: str = "") -> Probe:
    """Return the results of a small, disordered cell that holds every element. No study counts these force calls."""
    uncounted = OutsidePotential(potential.calculator, potential.elements)
    bond = _longest_bond(potential)
    for scale in _SCALES:
        try:
            results = _compute_repeatedly(uncounted, scale * bond)
            break
        except OutOfRange:
            if scale == _SCALES[-1]:
                raise
    scatter = np.array([np.ptp(part, axis=0).max() for part in results])
    sizes = np.array([np.abs(part).max() for part in results])
    # An energy is a single number, whose scatter may be small by chance. That of the forces, over 1 angstrom, is not.
    margins = _NOISE_FACTOR * np.maximum(scatter, scatter[1]) + _ROUNDING * sizes
    return Probe(values=[part[0].tolist() for part in results], margins=margins.tolist(), source=source)


def _longest_bond(potential: OutsidePotential) -> float:
    known = [BOND_LENGTHS.get(SYMBOLS[atomic_number(element)], 0.0) for element in potential.elements]
    return max(known) or _DEFAULT_BOND_LENGTH


def _build_bcc_cell(bond: float, counts: tuple[int, int, int]) -> tuple[Array, float]:
    """Return the positions of the atoms in a block of cubes, and the side of one cube."""
    side, corners = 2 * bond / math.sqrt(3), np.indices(counts).reshape(3, -1).T
    return side * np.vstack([corners, corners + 0.5]), side


def compute_sample(potential: OutsidePotential) -> int:
    """Make one uncounted force call that is large enough to show the memory per atom. Return its number of atoms."""
    x, side = _build_bcc_cell(_longest_bond(potential), _SAMPLE_CUBES)
    potential.calculator.compute(np.zeros(len(x), int), x, side * np.diag(_SAMPLE_CUBES), False)
    return len(x)


def _compute_repeatedly(potential: OutsidePotential, bond: float) -> list[Array]:
    """Return the energies, the forces and the virials of a bcc cell, with one row for each call.

    Each call has the atoms translated and in another order. That changes only the rounding, and defeats any cache.
    """
    counts = (2, 2, math.ceil(len(potential.elements) / 4))  # there are at least two atoms of each element
    rng, (x, side) = np.random.default_rng(0), _build_bcc_cell(bond, counts)
    x += _DISPLACEMENT * bond * rng.uniform(-1, 1, x.shape)
    species, rows = rng.permutation(len(x)) % len(potential.elements), []
    for _ in range(_REPEATS):
        order = rng.permutation(len(x))
        found = potential.compute(species[order], x[order] + side * rng.random(3), side * np.diag(counts), True)
        rows.append((found.energy, found.forces[np.argsort(order)], found.virial))
    return [np.array(part, float).reshape(_REPEATS, -1) for part in zip(*rows, strict=True)]


def is_same_potential(one: Probe, other: Probe) -> bool:
    """Return whether two probes have the same source, and agree within their noise."""
    margins = np.maximum(one["margins"], other["margins"])
    return one["source"] == other["source"] and all(
        len(first) == len(second) and np.abs(np.subtract(first, second)).max() <= margin
        for first, second, margin in zip(one["values"], other["values"], margins, strict=True)
    )
