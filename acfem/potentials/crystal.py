"""The perfect crystal under a deformation gradient, with the shifts of its sublattices in equilibrium."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.potentials.cauchy_born import CauchyBorn
from acfem.potentials.outside_crystal import OutsideCrystal
from acfem.potentials.perfect import MAX_SHIFT, perfect_crystal
from acfem.potentials.protocol import Derivatives, Potential

# Steps of Newton's method are measured as strains. A shift is divided by the nearest-neighbour distance.
_MAX_NEWTON_STEP = 0.05  # this limit keeps the iteration on its branch of equilibria
_STEP_TOLERANCE = 1e-12  # a smaller step means that the iteration has converged
_NOISE_THRESHOLD = 1e-5  # if steps below this size stop halving, they have reached the potential's rounding error
_FORCE_TOLERANCE = 1e-12  # in the potential's units; a force that vanishes by symmetry is this small after rounding
_MAX_ITERATIONS = 40  # a few iterations are usually enough
_DIFFERENCE_STEP = 3e-4  # it gives the stiffness of the shifts to about 1%, also in single precision
_HESSIAN_REUSE_STEP = 1e-3  # after a smaller step, the Hessian is not computed again

Density = CauchyBorn | OutsideCrystal


@dataclass(frozen=True, eq=False)
class Crystal:
    """The state of a homogeneously deformed crystal, with its energy, stress and elastic moduli."""

    lattice: Lattice
    columns: Array  # the argument of `CauchyBorn`: the columns of F, and then the shifts
    found: Derivatives  # the Cauchy-Born energy and its derivatives at `columns`
    is_settled: bool  # False if the shifts have no equilibrium nearby

    @property
    def energy(self) -> float:
        """The energy per atom."""
        return float(self.found.energy[0])

    @property
    def inner(self) -> Array:
        """The displacements of the sublattices, with shape (S, m) and a mean of zero."""
        return _centre_shifts(self.columns[self.lattice.space :])

    @property
    def stress(self) -> Array:
        """The first Piola-Kirchhoff stress."""
        return self.found.gradient[0, : self.lattice.space].T / self.lattice.volume

    @property
    def hessian(self) -> Array:
        """The second derivative of the energy per volume with respect to the columns."""
        assert self.found.hessian is not None
        return self.found.hessian[0] / self.lattice.volume

    @cached_property
    def response(self) -> Array:
        """The response of the sublattices to strain. Entry [s, b, i, a] is d inner[s, b] / d F[a, i]."""
        space, m = self.lattice.space, self.lattice.components
        size = (len(self.columns) - space) * m
        stiffness, coupling = self.hessian[space:, :, space:], self.hessian[space:, :, :space]
        shifts = -np.linalg.lstsq(stiffness.reshape(size, size), coupling.reshape(size, space * m))[0]
        return _centre_shifts(shifts.reshape(-1, m, space, m))

    @cached_property
    def moduli(self) -> Array:
        """The elastic moduli with relaxed shifts.

        Entry [i, a, j, b] is the second derivative of the energy per volume with respect to F[a, i] and F[b, j].
        """
        space = self.lattice.space
        if not self.lattice.has_basis:
            return self.hessian
        shifts = self.response[1:] - self.response[0]
        return self.hessian[:space, :, :space] + np.tensordot(self.hessian[:space, :, space:], shifts, 2)


def _centre_shifts(shifts: Array) -> Array:
    """Convert shifts relative to the first sublattice to displacements of all sublattices with a mean of zero."""
    whole = np.concatenate([np.zeros((1, *shifts.shape[1:])), shifts])
    return whole - whole.mean(axis=0)


def columns_without_shifts(lattice: Lattice, F: Array) -> Array:
    """Return the argument of `CauchyBorn` with zero shifts, of shape (..., columns, m), for F of (..., m, space)."""
    columns = np.swapaxes(F, -1, -2)
    return np.concatenate([columns, np.zeros((*F.shape[:-2], len(lattice.basis) - 1, F.shape[-2]))], axis=-2)


def crystal_at(lattice: Lattice, potential: Potential, F: Array, second: bool = True) -> Crystal:
    """Return the perfect crystal deformed by F, with second derivatives if `second` is True.

    The shifts follow the branch of equilibria that starts from zero shifts, even where that branch is unstable.
    """
    density = perfect_crystal(lattice, potential).density(F)
    columns = columns_without_shifts(lattice, F)
    is_settled = True
    if lattice.has_basis:
        columns, is_settled = find_stationary_columns(lattice, density, columns, np.empty((0, *F.shape)))
    return Crystal(lattice, columns, density.of_columns(columns[None], second), is_settled)


def site_energies(lattice: Lattice, potential: Potential) -> Array:
    """Return the energy of an atom of each sublattice without load, or NaN if the potential gives none."""
    inner = crystal_at(lattice, potential, lattice.identity, False).inner
    return perfect_crystal(lattice, potential).site_energies(inner)


def find_stationary_columns(
    lattice: Lattice, density: Density, start: Array, strains: Array, furthest: float = MAX_SHIFT
) -> tuple[Array, bool]:
    """Find the columns at which the energy is stationary with respect to the shifts and to the given `strains`.

    Return the columns and True. If there is no such state within the strain `furthest`, return the last iterate and
    False. Without `strains`, the shifts follow their branch even where it is unstable. With `strains`, every step goes
    downhill in energy, which is needed for example if atomic layers start too far apart.
    """
    shifts = lattice.shell_radius(1) * np.eye(start.size)[lattice.identity.size :]
    directions = np.vstack([columns_without_shifts(lattice, strains).reshape(-1, start.size), shifts])
    total_step, last_size, stiffness = np.zeros(len(directions)), np.inf, np.empty(0)
    for _ in range(_MAX_ITERATIONS):
        columns = start + (total_step @ directions).reshape(start.shape)
        forces = directions @ density.of_columns(columns[None], False).gradient.ravel()
        if np.abs(forces).max() < _FORCE_TOLERANCE:
            return columns, True
        if last_size > _HESSIAN_REUSE_STEP:
            stiffness = _stiffness_along(density, columns, directions, forces, is_rough=not len(strains))
        if not np.isfinite(stiffness.sum() + forces.sum()):
            break
        if len(strains):
            values, vectors = np.linalg.eigh(stiffness)
            stiffness = vectors * np.abs(values) @ vectors.T
        size = np.abs(step := np.linalg.lstsq(stiffness, -forces)[0]).max()
        if size < _STEP_TOLERANCE or last_size / 2 < size < _NOISE_THRESHOLD:
            return columns + (step @ directions).reshape(start.shape), True
        total_step, last_size = total_step + step * min(1, _MAX_NEWTON_STEP / size), size
        if np.abs(total_step).max() > furthest:
            break
    return columns, False


def _stiffness_along(density: Density, columns: Array, directions: Array, forces: Array, is_rough: bool) -> Array:
    """Return the Hessian in these directions. With `is_rough`, an outside potential makes one call for each."""
    if is_rough and isinstance(density, OutsideCrystal):
        moved = columns + _DIFFERENCE_STEP * directions.reshape(-1, *columns.shape)
        gradients = density.of_columns(moved, False).gradient.reshape(len(moved), -1)
        return (directions @ gradients.T - forces[:, None]) / _DIFFERENCE_STEP
    hessian = density.of_columns(columns[None], True).hessian
    assert hessian is not None
    return directions @ hessian.reshape(columns.size, -1) @ directions.T
