"""Finite-difference checks of the derivatives of a potential."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Bonds, Lattice
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.outside_crystal import outside_crystal
from acfem.potentials.protocol import Potential, Stencils, bonds_at
from acfem.potentials.spacing import settle_spacing

_RANDOM_DISPLACEMENT = 0.02  # as a fraction of the nearest-neighbour distance
_OUTSIDE_STEP_FACTOR = 10  # steps are this much larger for outside potentials, which may compute in single precision


@dataclass(frozen=True)
class DerivativeCheck:
    """The relative errors of the analytic derivatives, compared with central differences."""

    gradient: float
    hessian: float

    @property
    def gradient_passed(self) -> bool:
        """Whether the relative error of the gradient is below 1e-6."""
        return self.gradient < 1e-6

    @property
    def hessian_passed(self) -> bool:
        """Whether the relative error of the second derivative is below 1e-5."""
        return self.hessian < 1e-5

    @property
    def passed(self) -> bool:
        """Whether both derivatives are correct within these tolerances."""
        return self.gradient_passed and self.hessian_passed


def difference_error(function: Callable[[float], Array | float], derivative: Array | float, scale: float) -> float:
    """Return the relative difference between `derivative` and the numerical slope of `function` at 0.

    Three step sizes are tried, and the smallest difference counts.
    """
    errors = []
    for step in scale * np.array([1e-4, 1e-5, 1e-6]):
        slope = (np.asarray(function(step)) - function(-step)) / (2 * step)
        size = max(np.abs(slope).max(), np.abs(derivative).max(), 1e-300)
        errors.append(np.abs(slope - derivative).max() / size)
    return float(np.min(errors))


def check_derivatives(potential: Potential, lattice: Lattice, F: Array | None = None, seed: int = 0) -> DerivativeCheck:
    """Compare the first and second derivatives of a site potential with finite differences.

    The comparison uses 16 sites of each sublattice, whose bonds are deformed by F and then perturbed at random.

    Parameters
    ----------
    potential : Potential
        The potential to check. It must have site energies; use `check` for an outside potential.
    lattice : Lattice
        The lattice that supplies the bonds.
    F : ndarray, optional
        The deformation gradient, with shape (components, space). By default the crystal is undeformed.
    seed : int, optional
        The seed of the random perturbations. The default is 0.

    Returns
    -------
    DerivativeCheck
        Its attributes `gradient` and `hessian` are the relative errors of the two derivatives. `gradient_passed` and
        `hessian_passed` say whether these are below 1e-6 and 1e-5, and `passed` says whether both are.

    Examples
    --------
    >>> import acfem
    >>> acfem.check_derivatives(acfem.Morse(a=4.0), acfem.triangular()).passed
    True
    """
    lattice = settle_spacing(lattice, potential)
    F = lattice.identity if F is None else np.atleast_2d(F)
    checks = [_check_site(potential, lattice, own, F, seed) for own in bonds_at(potential, lattice, F).by_site]
    return DerivativeCheck(*np.max([[one.gradient, one.hessian] for one in checks], axis=0).tolist())


def _check_site(potential: Potential, lattice: Lattice, bonds: Bonds, F: Array, seed: int) -> DerivativeCheck:
    """Check the derivatives for the bonds of one sublattice."""
    noise, direction = np.random.default_rng(seed).normal(size=(2, 16, len(bonds), lattice.components))
    stencils = Stencils.perfect(bonds.vectors @ F.T + 0.02 * lattice.spacing * noise, bonds)
    exact = potential.evaluate(stencils, True)

    def moved(step: float) -> Stencils:
        return replace(stencils, g=stencils.g + step * direction)

    slope = np.sum(exact.gradient * direction, axis=(1, 2))
    return DerivativeCheck(
        difference_error(lambda h: potential.evaluate(moved(h), False).energy, slope, lattice.spacing),
        difference_error(
            lambda h: potential.evaluate(moved(h), False).gradient, exact.times(direction), lattice.spacing
        ),
    )


def check_outside(potential: OutsidePotential, lattice: Lattice, F: Array) -> tuple[float, float]:
    """Return the relative errors of the forces and of the stress, compared with differences of the energy.

    The test uses a small periodic cell whose atoms are displaced at random.
    """
    species, x, cell = outside_crystal(potential, lattice).small(F)
    noise, direction = np.random.default_rng(0).normal(size=(2, *x.shape))
    x = x + _RANDOM_DISPLACEMENT * lattice.shell_radius(1) * noise
    computed = potential.compute(species, x, cell, True)
    assert computed.virial is not None
    # These signs make all terms add up, so that the slopes are large.
    direction, strain = np.abs(direction) * np.sign(computed.forces), np.sign(computed.virial)

    def strained_energy(step: float) -> float:
        D = np.eye(3) + step * strain
        return potential.compute(species, x @ D, cell @ D).energy

    def moved_energy(step: float) -> float:
        return potential.compute(species, x + step * direction, cell).energy

    slopes = -float(np.sum(computed.forces * direction)), float(np.sum(computed.virial * strain))
    return (
        difference_error(moved_energy, slopes[0], _OUTSIDE_STEP_FACTOR * lattice.spacing),
        difference_error(strained_energy, slopes[1], _OUTSIDE_STEP_FACTOR),
    )
