"""The Cauchy-Born stress of an outside potential, as a function of the Green strain e from the far field's F.

It is exact to first order in e. The rest is fitted to the stresses of strained one-atom cells: a cubic energy, and
for each shell of neighbours a curve in its bonds' stretch, which follows a table's bends as no polynomial does.
"""

import itertools
from functools import cache

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.potentials import Derivatives, Stencils
from acfem.potentials.outside import STRAINS, OutsidePotential

_SAMPLES = np.geomspace(0.008, 0.08, 40)  # the sizes of random strains: those of the elements next to the atoms
_SHELLS = 4  # further ones carry next to no force
_KNOTS = np.arange(-0.12, 0.2, 0.01)  # Green strains of a bond, at which its curve may bend
_WIDTH = 0.007  # of such a bend
_GRID = np.linspace(-0.3, 0.5, 4001)  # on which the curves are tabulated
_UNIT = 0.05  # a strain that makes all terms of the fit alike in size
_RIDGE = 0.05  # on their coefficients, for those that no sample determines
_DUAL = (STRAINS / np.sum(STRAINS**2, axis=(1, 2), keepdims=True)).reshape(6, 9)  # e_k = _DUAL[k] : E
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


def _green_strains(columns: Array, F: Array) -> tuple[Array, Array]:
    """(n, 6) from F, of deformation gradients given by their columns; and the columns of the deformations from F."""
    D = np.linalg.inv(F).T @ columns
    return (D @ D.transpose(0, 2, 1) - np.eye(3)).reshape(-1, 9) @ _DUAL.T / 2, D


class FittedDensity:
    """For elements, whose "bonds" are the columns of their deformation gradient. It gives first derivatives alone."""

    def __init__(self, potential: OutsidePotential, lattice: Lattice) -> None:
        self._potential, self._lattice = potential, lattice
        bonds = lattice.bonds(min(lattice.shell_radius(_SHELLS), potential.range_in(lattice).distance))
        lengths = np.linalg.norm(bonds.vectors[bonds.forward], axis=1)
        self._directions = bonds.vectors[bonds.forward] / lengths[:, None]
        self._shells = np.unique(np.round(lengths, 6), return_inverse=True)[1]

    def fit(self, F: Array, typical: Array) -> None:
        """About F, from now on. The columns (k, 3, 3) of some `typical` deformation gradients join random ones."""
        self._F, cell, along = F, self._lattice.vectors @ F.T, self._directions @ F.T
        self._rest, self._slopes = (np.sum(along**2, axis=1) - 1) / 2, np.einsum("ri,kij,rj->rk", along, STRAINS, along)
        _, self._stress, self._moduli = self._potential.expansion(cell, True)
        e = np.random.default_rng(0).normal(size=(len(_SAMPLES), 6))
        if self._lattice.dim == 2:  # columns keep their length, and most fields lie in the plane
            e[:, 2] = e[::2, 3:5] = 0
        e = np.vstack([e * (_SAMPLES / np.linalg.norm(e, axis=1))[:, None], _green_strains(typical, F)[0]])
        wanted = np.array([self._potential.strained(cell, row)[1] for row in e]) - self._stress - e @ self._moduli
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
        e, D = _green_strains(stencils.g, self._F)
        place = (self._rest + e @ self._slopes.T - _GRID[0]) / (_GRID[1] - _GRID[0])
        below, bonds = np.clip(place.astype(int), 0, len(_GRID) - 2), np.arange(len(self._rest))
        low, high = self._curves[bonds, below], self._curves[bonds, below + 1]
        stress = self._stress + e @ self._moduli + (e[:, _PAIRS[:, 0]] * e[:, _PAIRS[:, 1]]) @ self._cubic
        stress += (low + (place - below) * (high - low)) @ self._slopes
        return Derivatives(np.zeros(len(e)), np.linalg.inv(self._F) @ (stress @ _DUAL).reshape(-1, 3, 3) @ D)

    def exact(self, columns: Array) -> Array:
        """The gradient (n, 3, 3) that `evaluate` approximates, at one call for each."""
        (e, D), cell = _green_strains(columns, self._F), self._lattice.vectors @ self._F.T
        stress = np.array([self._potential.strained(cell, row)[1] for row in e])
        return np.linalg.inv(self._F) @ (stress @ _DUAL).reshape(-1, 3, 3) @ D
