"""The perfect crystal at a deformation gradient, with its sublattices at rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.potentials.cauchy_born import CauchyBorn
from acfem.potentials.outside_crystal import OutsideCrystal
from acfem.potentials.perfect import MOST_SHIFT, perfect_crystal
from acfem.potentials.protocol import Derivatives, Potential

# As strains, for which a shift counts in bond lengths:
_MOST_STEP = 0.05  # of Newton's method, which keeps it on its branch
_SETTLED = 1e-12  # its last step
_NOISE = 1e-5  # a step below this that does not halve has met the potential's rounding
_AT_REST = 1e-12  # a force, in the potential's units, that only rounding leaves where symmetry cancels it
_MOST_STEPS = 40  # it takes a few
_SAME_STIFFNESS = 1e-3  # the step after which the Hessian is kept

Density = CauchyBorn | OutsideCrystal


@dataclass(frozen=True, eq=False)
class Crystal:
    lattice: Lattice
    columns: Array  # the argument of `CauchyBorn`
    found: Derivatives  # there
    is_settled: bool  # False if the shifts have no equilibrium nearby

    @property
    def energy(self) -> float:
        """Per atom."""
        return float(self.found.energy[0])

    @property
    def inner(self) -> Array:
        """(S, m) the sublattices' displacements, with a mean of zero."""
        return _centred(self.columns[self.lattice.space :])

    @property
    def stress(self) -> Array:
        """The first Piola-Kirchhoff stress."""
        return self.found.gradient[0, : self.lattice.space].T / self.lattice.volume

    @property
    def hessian(self) -> Array:
        """Per volume, by the columns."""
        assert self.found.hessian is not None
        return self.found.hessian[0] / self.lattice.volume

    @cached_property
    def response(self) -> Array:
        """[s, b, i, a]: the derivative of inner[s, b] by F[a, i]."""
        space, m = self.lattice.space, self.lattice.components
        size = (len(self.columns) - space) * m
        stiffness, coupling = self.hessian[space:, :, space:], self.hessian[space:, :, :space]
        shifts = -np.linalg.lstsq(stiffness.reshape(size, size), coupling.reshape(size, space * m))[0]
        return _centred(shifts.reshape(-1, m, space, m))

    @cached_property
    def moduli(self) -> Array:
        """[i, a, j, b]: the second derivative of the energy per volume by F[a, i] and F[b, j], as the shifts follow."""
        space = self.lattice.space
        if not self.lattice.has_basis:
            return self.hessian
        shifts = self.response[1:] - self.response[0]
        return self.hessian[:space, :, :space] + np.tensordot(self.hessian[:space, :, space:], shifts, 2)


def _centred(shifts: Array) -> Array:
    whole = np.concatenate([np.zeros((1, *shifts.shape[1:])), shifts])
    return whole - whole.mean(axis=0)


def columns_without_shifts(lattice: Lattice, F: Array) -> Array:
    """(..., columns, m) for F (..., m, space)."""
    columns = np.swapaxes(F, -1, -2)
    return np.concatenate([columns, np.zeros((*F.shape[:-2], len(lattice.basis) - 1, F.shape[-2]))], axis=-2)


def crystal_at(lattice: Lattice, potential: Potential, F: Array, second: bool = True) -> Crystal:
    """The shifts follow the branch that starts from none, even where it is unstable."""
    density, columns, is_settled = (
        perfect_crystal(lattice, potential).density(F),
        columns_without_shifts(lattice, F),
        True,
    )
    if lattice.has_basis:
        columns, is_settled = find_stationary_columns(lattice, density, columns, np.empty((0, *F.shape)))
    return Crystal(lattice, columns, density.of_columns(columns[None], second), is_settled)


def site_energies(lattice: Lattice, potential: Potential) -> Array:
    """(S,) of an atom of each sublattice, without load. They are NaN if the potential gives none."""
    inner = crystal_at(lattice, potential, lattice.identity, False).inner
    return perfect_crystal(lattice, potential).site_energies(inner)


def find_stationary_columns(
    lattice: Lattice, density: Density, start: Array, strains: Array, furthest: float = MOST_SHIFT
) -> tuple[Array, bool]:
    """Return the columns at which the energy changes neither with the shifts nor along `strains`, and True.

    If there are none within the strain `furthest`, it returns the last ones and False. Shifts alone follow their branch
    even where it is unstable. With `strains`, every step goes downhill, as from layers that start too far apart.
    """
    shifts = lattice.shell_radius(1) * np.eye(start.size)[lattice.identity.size :]
    directions = np.vstack([columns_without_shifts(lattice, strains).reshape(-1, start.size), shifts])
    way, last, stiffness = np.zeros(len(directions)), np.inf, np.empty(0)
    for _ in range(_MOST_STEPS):
        columns = start + (way @ directions).reshape(start.shape)
        forces = directions @ density.of_columns(columns[None], False).gradient.ravel()
        if np.abs(forces).max() < _AT_REST:
            return columns, True
        if last > _SAME_STIFFNESS:
            hessian = density.of_columns(columns[None], True).hessian
            assert hessian is not None
            stiffness = directions @ hessian.reshape(start.size, -1) @ directions.T
        if not np.isfinite(stiffness.sum() + forces.sum()):
            break
        if len(strains):
            values, vectors = np.linalg.eigh(stiffness)
            stiffness = vectors * np.abs(values) @ vectors.T
        size = np.abs(step := np.linalg.lstsq(stiffness, -forces)[0]).max()
        if size < _SETTLED or last / 2 < size < _NOISE:
            return columns + (step @ directions).reshape(start.shape), True
        way, last = way + step * min(1, _MOST_STEP / size), size
        if np.abs(way).max() > furthest:
            break
    return columns, False
