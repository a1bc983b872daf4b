"""Compares an outside potential's stress with its energy, and measures how finely that energy is resolved."""

from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice

NOTICEABLE_MISMATCH = 0.01  # relative; a smaller one is within the error of the comparison for a coarse table
_REFUSED_MISMATCH = 0.05  # relative; no elastic constant from such a stress is of use
_STRAIN = np.array(
    [[-0.02, 0.011, 0.017], [0.011, -0.03, -0.023], [0.017, -0.023, -0.04]]
)  # it makes every stress large
_STEPS = (
    1e-5,
    1e-4,
    1e-3,
    1e-2,
)  # strains; a larger one is tried if the energy is too coarse or too rough for the last
_SAMPLES = np.array([-1, -0.73, -0.41, -0.17, 0.29, 0.53, 0.89])  # unevenly spaced, so that rounding shows as scatter
_DEVIATIONS = 3  # standard deviations of that scatter by which a slope may be off
_NORMAL, _SHEAR = (
    np.eye(3),
    np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]]) / 3,
)  # unequal weights expose swapped components


class Consistency(NamedTuple):
    mismatch: float  # the relative difference between the stress and the derivative of the energy
    rounding: float  # eV per atom, to which the energy is rounded


class Evaluate(Protocol):
    def __call__(self, deformation: Array, /) -> tuple[float, Array]:
        """Return the energy and the virial of one cell of the crystal under this deformation."""


class _Slopes(NamedTuple):
    of_stress: float
    of_energy: float
    scatter: float  # of the energies about a smooth curve
    mismatch: float  # relative, beyond what that scatter explains


def compare_stress_with_energy(name: str, lattice: Lattice, evaluate: Evaluate) -> Consistency:
    """Return the findings for the potential that messages call `name`. A wrong stress raises `InputError`."""
    virial = evaluate(np.eye(3) + _STRAIN)[1]
    found = [_compare(evaluate, virial, weights * np.sign(virial)) for weights in (_NORMAL, _SHEAR)]
    for kind, slopes in zip(("normal", "shear"), found, strict=True):
        if not slopes.of_energy and slopes.of_stress:
            raise InputError(f"potential: {name} gives forces but no energy. acfem needs both; take another potential.")
        if slopes.mismatch > _REFUSED_MISMATCH:
            raise InputError(
                f"potential: the {kind} stress of {name} is {slopes.of_stress / slopes.of_energy + 0.0:.3g} times "
                "the derivative of its energy. The stress must be in eV/angstrom^3, positive in tension, and in the "
                "order xx, yy, zz, yz, xz, xy."
            )
    rounding = 12**0.5 * max(slopes.scatter for slopes in found)  # a rounding error is uniformly distributed
    return Consistency(max(slopes.mismatch for slopes in found), rounding / len(lattice.basis))


def _compare(evaluate: Evaluate, virial: Array, direction: Array) -> _Slopes:
    """Compare the two slopes along a strain. The smallest step that resolves the energy gives the scatter."""
    if not direction.any():  # the stress is exactly zero, which the energy must confirm too
        direction = _SHEAR
    of_stress, found = float(np.sum(virial * direction)), list[_Slopes]()
    for step in _STEPS:
        energies = np.array([evaluate((np.eye(3) + _STRAIN) @ (np.eye(3) + x * direction))[0] for x in step * _SAMPLES])
        if len(set(energies)) < len(energies) and step < _STEPS[-1]:
            continue
        changes = energies - energies[0]
        fit = np.polynomial.Polynomial.fit(_SAMPLES, changes, 3, domain=[-1, 1])
        scatter = float(np.linalg.norm(changes - fit(_SAMPLES)) / np.sqrt(len(_SAMPLES) - 4))
        slope, uncertainty = float(fit.coef[1]) / step, _DEVIATIONS * scatter / step
        size = max(abs(slope), abs(of_stress), np.finfo(float).tiny)
        found.append(_Slopes(of_stress, slope, scatter, max(abs(slope - of_stress) - uncertainty, 0) / size))
        if abs(slope - of_stress) + uncertainty < NOTICEABLE_MISMATCH * size:
            break
    return found[-1]._replace(scatter=found[0].scatter)
