"""A finite-difference check that anyone can run on a potential."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Bonds, Lattice
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.outside_crystal import outside_crystal
from acfem.potentials.protocol import Potential, Stencils, bonds_at
from acfem.potentials.spacing import settle_spacing

_RATTLE = 0.02  # of a bond's length
_WIDE = 10  # times the usual steps, for programs that compute in single precision


@dataclass(frozen=True)
class DerivativeCheck:
    """Relative errors of the analytic derivatives against central differences."""

    gradient: float
    hessian: float

    @property
    def gradient_passed(self) -> bool:
        return self.gradient < 1e-6

    @property
    def hessian_passed(self) -> bool:
        return self.hessian < 1e-5

    @property
    def passed(self) -> bool:
        return self.gradient_passed and self.hessian_passed


def difference_error(function: Callable[[float], Array | float], derivative: Array | float, scale: float) -> float:
    """How far `derivative` is from the slope of `function` at 0, at the best of three step sizes."""
    errors = []
    for step in scale * np.array([1e-4, 1e-5, 1e-6]):
        slope = (np.asarray(function(step)) - function(-step)) / (2 * step)
        size = max(np.abs(slope).max(), np.abs(derivative).max(), 1e-300)
        errors.append(np.abs(slope - derivative).max() / size)
    return float(np.min(errors))


def check_derivatives(potential: Potential, lattice: Lattice, F: Array | None = None, seed: int = 0) -> DerivativeCheck:
    """Compare first and second derivatives with finite differences, on random stencils near F."""
    lattice = settle_spacing(lattice, potential)
    F = lattice.identity if F is None else np.atleast_2d(F)
    found = [_check_site(potential, lattice, own, F, seed) for own in bonds_at(potential, lattice, F).by_site]
    return DerivativeCheck(*np.max([[one.gradient, one.hessian] for one in found], axis=0).tolist())


def _check_site(potential: Potential, lattice: Lattice, bonds: Bonds, F: Array, seed: int) -> DerivativeCheck:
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
    """The relative errors of the forces and of the stress against differences of the energy, in a rattled cell."""
    species, x, cell = outside_crystal(potential, lattice).small(F)
    noise, direction = np.random.default_rng(0).normal(size=(2, *x.shape))
    x = x + _RATTLE * lattice.shell_radius(1) * noise
    found = potential.compute(species, x, cell, True)
    assert found.virial is not None
    direction, strain = np.abs(direction) * np.sign(found.forces), np.sign(found.virial)  # so that the slopes are large

    def strained(step: float) -> float:
        D = np.eye(3) + step * strain
        return potential.compute(species, x @ D, cell @ D).energy

    def moved(step: float) -> float:
        return potential.compute(species, x + step * direction, cell).energy

    slopes = -float(np.sum(found.forces * direction)), float(np.sum(found.virial * strain))
    return difference_error(moved, slopes[0], _WIDE * lattice.spacing), difference_error(strained, slopes[1], _WIDE)
