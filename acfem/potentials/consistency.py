"""Compares an outside potential's stress and forces with its energy, and measures the energy's rounding error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.calculator import Computed, repeat_cell

NOTICEABLE_MISMATCH = 0.01  # relative; a smaller one is within the error of the comparison for a coarse table
# These are relative. Elastic constants from a stress with a larger error are useless, and a model that predicts its
# forces directly has a smaller error in them.
_REFUSED_STRESS_MISMATCH, _REFUSED_FORCE_MISMATCH = 0.05, 0.1
# This strain makes every component of the stress large.
TEST_STRAIN = np.array([[-0.02, 0.011, 0.017], [0.011, -0.03, -0.023], [0.017, -0.023, -0.04]])
_TEST_DISPLACEMENT = 0.05  # of the bond length; the forces are then as large as beside a defect
_FEWEST_ATOMS = 4  # a cell with fewer is doubled along each vector, so that its atoms can move against each other
# In strains, or in bond lengths. The next larger step is tried if the energy is too coarsely rounded or too rough.
_STEPS = (1e-5, 1e-4, 1e-3, 1e-2)
# The points are unevenly spaced, so that rounding errors appear as scatter.
_SAMPLE_POINTS = np.array([-1, -0.73, -0.41, -0.17, 0.29, 0.53, 0.89])
_STANDARD_DEVIATIONS = 3  # a slope may be wrong by this many standard deviations of the scatter
# The shear weights are unequal, so that swapped components of the stress are detected.
_NORMAL_WEIGHTS, _SHEAR_WEIGHTS = np.eye(3), np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]]) / 3
_SAME_OFFSET = 1e-3  # of the change of the energy between two cells; true site energies follow that change

Compute = Callable[[Array, Array, Array, bool], Computed]  # of the species, the positions, the cell, and `stress`


class Consistency(NamedTuple):
    """The result of comparing a potential's stress, forces and site energies with its energy."""

    stress_mismatch: float = 0.0  # the relative difference between the stress and the derivative of the energy
    force_mismatch: float = 0.0  # the same for the forces
    rounding: float = 0.0  # the resolution of the energy, in eV per atom
    has_site_energies: bool = True  # whether they add up to the energy, apart from a constant for each element

    @property
    def mismatch(self) -> float:
        """The relative error that the two mismatches may cause in any answer."""
        return max(self.stress_mismatch, self.force_mismatch)

    def rounding_of(self, atoms: int) -> float:
        """Return the rounding error of the energy of so many atoms. Each level of a pairwise sum adds to it."""
        return self.rounding * atoms * max(math.log2(atoms) / 2, 1)


class _Slopes(NamedTuple):
    """The derivative of the energy along one change, as the potential states it and from its energies."""

    stated: float
    of_energy: float
    scatter: float  # the standard deviation of the energies from a smooth curve
    mismatch: float  # the relative difference of the two slopes, beyond what the scatter explains
    doubt: float  # the same, but with the uncertainty added

    @property
    def ratio(self) -> float:
        return self.stated / self.of_energy + 0.0


def compare_with_energy(name: str, lattice: Lattice, compute: Compute) -> Consistency:
    """Compare everything that a potential gives with its energy. Raise an `InputError` if they contradict each other.

    `name` is the name of the potential in messages.
    """
    stresses, size = _compare_stress(name, lattice, compute), len(lattice.basis)
    rounding = 12**0.5 * max(slopes.scatter for slopes in stresses) / size  # a rounding error is uniformly distributed
    counts = np.full(3, 1 if size >= _FEWEST_ATOMS else 2)
    species, perfect, cell = repeat_cell(lattice.kinds, lattice.basis, lattice.vectors, counts)
    bond = lattice.shell_radius(1)
    x = perfect + _TEST_DISPLACEMENT * bond * np.random.default_rng(0).uniform(-1, 1, perfect.shape)
    before, after = (compute(species, y, cell, False) for y in (perfect, x))
    direction = bond * (after.forces / np.abs(after.forces).max() if after.forces.any() else np.sign(x - perfect))
    forces = _compare_slopes(
        lambda step: compute(species, x + step * direction, cell, False).energy,
        -float(np.sum(after.forces * direction)),
    )
    if forces.mismatch > _REFUSED_FORCE_MISMATCH:
        raise InputError(
            f"potential: the forces of {name} are {forces.ratio:.3g} times the slope of its energy. They must be its "
            "negative gradient, in eV/angstrom. If the model predicts its forces directly, use its conservative "
            "version; if it is a sum of parts, check that each adds to both."
        )
    follows = _do_site_energies_follow(before, after, rounding * len(x))
    return Consistency(max(slopes.mismatch for slopes in stresses), forces.mismatch, rounding, follows)


def _compare_stress(name: str, lattice: Lattice, compute: Compute) -> list[_Slopes]:
    """Return the slopes along a normal strain and along a shear. Raise an `InputError` if the stress is wrong."""

    def strained(strain: Array) -> Computed:
        D = (np.eye(3) + TEST_STRAIN) @ (np.eye(3) + strain)
        return compute(lattice.kinds, lattice.basis @ D, lattice.vectors @ D, True)

    def compare(direction: Array) -> _Slopes:
        return _compare_slopes(lambda step: strained(step * direction).energy, float(np.sum(virial * direction)))

    virial, comparisons = strained(np.zeros((3, 3))).virial, []
    assert virial is not None
    for kind, weights in (("normal", _NORMAL_WEIGHTS), ("shear", _SHEAR_WEIGHTS)):
        direction = weights * np.sign(virial)
        # If the stress is exactly zero, the energy must confirm that too.
        comparisons.append(slopes := compare(direction if direction.any() else _SHEAR_WEIGHTS))
        if not slopes.of_energy and slopes.stated:
            raise InputError(f"potential: {name} gives forces but no energy. acfem needs both; use another potential.")
        if slopes.mismatch > _REFUSED_STRESS_MISMATCH:
            raise InputError(
                f"potential: the {kind} stress of {name} is {slopes.ratio:.3g} times the derivative of its energy. The "
                "stress must be in eV/angstrom^3, positive in tension, and in the order xx, yy, zz, yz, xz, xy."
            )
    return comparisons


def _compare_slopes(energy_at: Callable[[float], float], stated: float) -> _Slopes:
    """Compare a slope with that of the energies. The scatter comes from the smallest step that resolves them."""
    attempts = list[_Slopes]()
    for step in _STEPS:
        energies = np.array([energy_at(x) for x in step * _SAMPLE_POINTS])
        if len(set(energies)) < len(energies) and step < _STEPS[-1]:
            continue
        changes = energies - energies[0]
        fit = np.polynomial.Polynomial.fit(_SAMPLE_POINTS, changes, 3, domain=[-1, 1])
        scatter = float(np.linalg.norm(changes - fit(_SAMPLE_POINTS)) / np.sqrt(len(_SAMPLE_POINTS) - 4))
        slope, uncertainty = float(fit.coef[1]) / step, _STANDARD_DEVIATIONS * scatter / step
        size = max(abs(slope), abs(stated), np.finfo(float).tiny)
        difference = abs(slope - stated)
        mismatch, doubt = max(difference - uncertainty, 0) / size, (difference + uncertainty) / size
        attempts.append(_Slopes(stated, slope, scatter, mismatch, doubt))
        if doubt < NOTICEABLE_MISMATCH:
            break
    # Rounding spoils the smallest steps, and a rough potential the largest. A wrong slope is wrong at every step.
    return min(attempts, key=lambda attempt: attempt.doubt)._replace(scatter=attempts[0].scatter)


def _do_site_energies_follow(before: Computed, after: Computed, rounding: float) -> bool:
    """Return whether the site energies change as the energy does. They may lack its constant for each atom."""
    if before.site_energies is None or after.site_energies is None:
        return False
    change = after.energy - before.energy
    difference = abs(float(np.sum(after.site_energies - before.site_energies)) - change)
    return difference <= _SAME_OFFSET * abs(change) + 2 * rounding
