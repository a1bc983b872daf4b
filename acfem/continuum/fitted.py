"""The Cauchy-Born stress of an outside potential, as a function of the Green strain e from the far field's F.

It is exact to first order in e. The rest is fitted to the stresses of strained primitive cells: a cubic energy, and
for each shell of neighbours a curve in its bonds' stretch, which follows a table's bends as no polynomial does.
Those cells' sublattices are at rest. A departure from that has a quadratic energy.
"""

import itertools
from functools import cache

import numpy as np

from acfem.arrays import Array
from acfem.potentials import Derivatives, Stencils
from acfem.potentials.outside_crystal import DUAL, STRAINS, OutsideCrystal

_SAMPLES = np.geomspace(0.008, 0.08, 40)  # the sizes of random strains: those of the elements next to the atoms
_SHELLS = 4  # further ones carry next to no force
_KNOTS = np.arange(-0.12, 0.2, 0.01)  # Green strains of a bond, at which its curve may bend
_WIDTH = 0.007  # of such a bend
_GRID = np.linspace(-0.3, 0.5, 4001)  # on which the curves are tabulated
_UNIT = 0.05  # a strain that makes all terms of the fit alike in size
_RIDGE = 0.05  # on their coefficients, for those that no sample determines
_DUAL = DUAL.reshape(6, 9)
_PAIRS = np.array(list(itertools.combinations_with_replacement(range(6), 2)))


@cache
def _cubic_gradients() -> Array:
    """(cubic terms, _PAIRS, 6) the gradient of each."""
    place = {tuple(pair): k for k, pair in enumerate(_PAIRS.tolist())}
    terms = list(itertools.combinations_with_replacement(range(6), 3))
    table = np.zeros((len(terms), len(place), 6))
    for (k, term), factor in itertools.product(enumerate(terms), range(3)):
        table[k, place[term[:factor] + term[factor + 1 :]], term[factor]] += 1
    return table


def _bends(stretches: Array) -> Array:
    """(..., knots) smoothed ramps."""
    return _WIDTH / _UNIT * np.logaddexp(0, 2 * (stretches[..., None] - _KNOTS) / _WIDTH) / 2


_TABLE = _bends(_GRID)


class FittedDensity:
    """For elements, whose "bonds" are the columns of their deformation gradient. It gives first derivatives alone."""

    def __init__(self, crystal: OutsideCrystal) -> None:
        self._crystal, lattice = crystal, crystal.lattice
        bonds = lattice.bonds(min(lattice.shell_radius(_SHELLS), crystal.range.distance))
        lengths = np.linalg.norm(bonds.vectors[bonds.forward], axis=1)
        self._directions = bonds.vectors[bonds.forward] / lengths[:, None]
        self._shells = np.unique(np.round(lengths, 6), return_inverse=True)[1]

    def fit(self, centre: Array, typical: Array) -> None:
        """About these columns, from now on. Those of some `typical` states join random ones."""
        self._centre, self._back, along = centre, np.linalg.inv(centre[:3]).T, self._directions @ centre[:3]
        self._rest, self._slopes = (np.sum(along**2, axis=1) - 1) / 2, np.einsum("ri,kij,rj->rk", along, STRAINS, along)
        _, stress, moduli = self._crystal.expansion(centre, True)
        self._stiffness, self._response = moduli[6:, 6:], -np.linalg.lstsq(moduli[6:, 6:], moduli[6:, :6])[0]
        at_rest = np.vstack([np.eye(6), self._response])  # from a strain to the whole change
        self._stress, self._moduli = stress @ at_rest, at_rest.T @ moduli @ at_rest
        e = np.random.default_rng(0).normal(size=(len(_SAMPLES), 6))
        if self._crystal.lattice.dim == 2:  # columns keep their length, and most fields lie in the plane
            e[:, 2] = e[::2, 3:5] = 0
        e = np.vstack([e * (_SAMPLES / np.linalg.norm(e, axis=1))[:, None], self._changes(typical)[0]])
        found = np.array([self._crystal.strained(centre, at_rest @ row)[1] for row in e])
        wanted = found @ at_rest - self._stress - e @ self._moduli
        step, change = _GRID[1] - _GRID[0], e @ self._slopes.T
        tangents = (_bends(self._rest + step) - _bends(self._rest - step)) / (2 * step)
        ramps = _bends(self._rest + change) - _bends(self._rest) - change[..., None] * tangents
        members = np.eye(self._shells.max() + 1)[self._shells]
        curves = np.einsum("srj,rk,rh->skhj", ramps, self._slopes, members, optimize=True).reshape(len(e), 6, -1)
        cubics = np.einsum("sp,tpk->skt", e[:, _PAIRS].prod(axis=2) / _UNIT**2, _cubic_gradients())
        weights = 1 / np.maximum(np.linalg.norm(e, axis=1), _SAMPLES[0])  # so that the relative errors count
        design = (np.concatenate([cubics, curves], axis=2) * weights[:, None, None]).reshape(e.size, -1)
        normal = design.T @ design + _RIDGE * np.eye(design.shape[1])
        cubic, bends = np.split(
            np.linalg.solve(normal, design.T @ (wanted * weights[:, None]).ravel()), [cubics.shape[2]]
        )
        bends = bends.reshape(-1, len(_KNOTS))[self._shells]
        self._cubic, self._curves = np.tensordot(cubic, _cubic_gradients(), 1) / _UNIT**2, bends @ _TABLE.T
        self._stress = self._stress - np.sum(bends * _bends(self._rest), axis=1) @ self._slopes
        self._moduli = self._moduli - (self._slopes.T * np.sum(bends * tangents, axis=1)) @ self._slopes

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        assert not second
        e, shifts, D = self._changes(stencils.g)
        place = (self._rest + e @ self._slopes.T - _GRID[0]) / (_GRID[1] - _GRID[0])
        below, bonds = np.clip(place.astype(int), 0, len(_GRID) - 2), np.arange(len(self._rest))
        low, high = self._curves[bonds, below], self._curves[bonds, below + 1]
        stress = self._stress + e @ self._moduli + (e[:, _PAIRS[:, 0]] * e[:, _PAIRS[:, 1]]) @ self._cubic
        stress += (low + (place - below) * (high - low)) @ self._slopes
        forces = (shifts - e @ self._response.T) @ self._stiffness
        return Derivatives(np.zeros(len(e)), self._gradient(stress - forces @ self._response, forces, shifts, D))

    def exact(self, columns: Array) -> Array:
        """The gradient that `evaluate` approximates, at one call for each distinct state."""
        e, shifts, D = self._changes(columns)
        distinct, which = np.unique(np.round(np.hstack([e, shifts]), 13), axis=0, return_inverse=True)
        found = np.array([self._crystal.strained(self._centre, row)[1] for row in distinct])[which]
        return self._gradient(found[:, :6], found[:, 6:], shifts, D)

    def _changes(self, columns: Array) -> tuple[Array, Array, Array]:
        """From the centre: the Green strains (n, 6), the shifts before them, and the columns of the deformations."""
        D, shifts = self._back.T @ columns[:, :3], columns[:, 3:]
        if shifts.size:
            shifts = shifts @ np.linalg.inv(D) - self._centre[3:]
        e = (D @ D.transpose(0, 2, 1) - np.eye(3)).reshape(-1, 9) @ _DUAL.T / 2
        return e, shifts.reshape(len(e), self._centre[3:].size), D

    def _gradient(self, stress: Array, forces: Array, shifts: Array, D: Array) -> Array:
        """By the columns, from the derivatives by the strains and by the shifts."""
        by_D = (stress @ _DUAL).reshape(-1, 3, 3) @ D
        if not forces.size:
            return self._back @ by_D
        by_shifts = forces.reshape(len(D), -1, 3) @ np.linalg.inv(D).transpose(0, 2, 1)
        by_D -= (shifts.reshape(by_shifts.shape) + self._centre[3:]).transpose(0, 2, 1) @ by_shifts
        return np.concatenate([self._back @ by_D, by_shifts], axis=1)
