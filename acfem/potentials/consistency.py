"""A comparison of an outside potential's stress with its energy, which also measures the energy's rounding error."""

from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice

NOTICEABLE_MISMATCH = 0.01  # relative; a smaller one is within the error of the comparison for a coarse table
_REFUSED_MISMATCH = 0.05  # relative; elastic constants from a stress with a larger error are useless
# This strain makes every component of the stress large.
_TEST_STRAIN = np.array([[-0.02, 0.011, 0.017], [0.011, -0.03, -0.023], [0.017, -0.023, -0.04]])
# The next larger step is tried if the energy is too coarsely rounded or too rough for a step.
_STRAIN_STEPS = (1e-5, 1e-4, 1e-3, 1e-2)
# The points are unevenly spaced, so that rounding errors appear as scatter.
_SAMPLE_POINTS = np.array([-1, -0.73, -0.41, -0.17, 0.29, 0.53, 0.89])
_STANDARD_DEVIATIONS = 3  # a slope may be wrong by this many standard deviations of the scatter
# The shear weights are unequal, so that swapped components of the stress are detected.
_NORMAL_WEIGHTS, _SHEAR_WEIGHTS = np.eye(3), np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]]) / 3


class Consistency(NamedTuple):
    """The result of comparing a potential's stress with its energy."""

    mismatch: float  # the relative difference between the stress and the derivative of the energy
    rounding: float  # the resolution of the energy, in eV per atom


class CellEvaluator(Protocol):
    def __call__(self, deformation: Array, /) -> tuple[float, Array]:
        """Return the energy and the virial of one cell of the crystal under this deformation."""


class _Slopes(NamedTuple):
    """The derivative of the energy along one strain, computed from the stress and from the energies."""

    of_stress: float
    of_energy: float
    scatter: float  # the standard deviation of the energies from a smooth curve
    mismatch: float  # the relative difference of the two slopes, beyond what the scatter explains
    doubt: float  # the same, but with the uncertainty added


def compare_stress_with_energy(name: str, lattice: Lattice, evaluate: CellEvaluator) -> Consistency:
    """Compare the stress with the derivative of the energy, and raise an `InputError` if the stress is wrong.

    `name` is the name of the potential in messages.
    """
    virial = evaluate(np.eye(3) + _TEST_STRAIN)[1]
    comparisons = [
        _compare_slopes(evaluate, virial, weights * np.sign(virial)) for weights in (_NORMAL_WEIGHTS, _SHEAR_WEIGHTS)
    ]
    for kind, slopes in zip(("normal", "shear"), comparisons, strict=True):
        if not slopes.of_energy and slopes.of_stress:
            raise InputError(f"potential: {name} gives forces but no energy. acfem needs both; use another potential.")
        if slopes.mismatch > _REFUSED_MISMATCH:
            raise InputError(
                f"potential: the {kind} stress of {name} is {slopes.of_stress / slopes.of_energy + 0.0:.3g} times "
                "the derivative of its energy. The stress must be in eV/angstrom^3, positive in tension, and in the "
                "order xx, yy, zz, yz, xz, xy."
            )
    rounding = 12**0.5 * max(slopes.scatter for slopes in comparisons)  # a rounding error is uniformly distributed
    return Consistency(max(slopes.mismatch for slopes in comparisons), rounding / len(lattice.basis))


def _compare_slopes(evaluate: CellEvaluator, virial: Array, direction: Array) -> _Slopes:
    """Compare the two slopes along a strain. The scatter comes from the smallest step that resolves the energy."""
    if not direction.any():  # the stress is exactly zero, which the energy must confirm too
        direction = _SHEAR_WEIGHTS
    of_stress, attempts = float(np.sum(virial * direction)), list[_Slopes]()
    for step in _STRAIN_STEPS:
        energies = np.array(
            [evaluate((np.eye(3) + _TEST_STRAIN) @ (np.eye(3) + x * direction))[0] for x in step * _SAMPLE_POINTS]
        )
        if len(set(energies)) < len(energies) and step < _STRAIN_STEPS[-1]:
            continue
        changes = energies - energies[0]
        fit = np.polynomial.Polynomial.fit(_SAMPLE_POINTS, changes, 3, domain=[-1, 1])
        scatter = float(np.linalg.norm(changes - fit(_SAMPLE_POINTS)) / np.sqrt(len(_SAMPLE_POINTS) - 4))
        slope, uncertainty = float(fit.coef[1]) / step, _STANDARD_DEVIATIONS * scatter / step
        size = max(abs(slope), abs(of_stress), np.finfo(float).tiny)
        difference = abs(slope - of_stress)
        mismatch, doubt = max(difference - uncertainty, 0) / size, (difference + uncertainty) / size
        attempts.append(_Slopes(of_stress, slope, scatter, mismatch, doubt))
        if doubt < NOTICEABLE_MISMATCH:
            break
    # Rounding spoils the smallest steps, and a rough potential the largest. A wrong stress is wrong at every step.
    return min(attempts, key=lambda attempt: attempt.doubt)._replace(scatter=attempts[0].scatter)
