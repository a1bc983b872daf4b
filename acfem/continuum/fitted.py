"""The Cauchy-Born energy of an outside potential: a quartic in the Green strain from the far field's F.

It is exact to second order there. The cubic and quartic terms are fitted to the stresses of strained one-atom cells.
"""

import itertools
from functools import cache, lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.potentials import Derivatives, Stencils
from acfem.potentials.outside import STRAINS, OutsidePotential

_SAMPLES = 30  # pairs of opposite strains; they give 180 stresses for the 126 quartic terms
_SIZE = 0.03  # of those strains: that of the elements next to the atoms
_UNITS = STRAINS / np.sum(STRAINS**2, axis=(1, 2), keepdims=True)  # e_k = _UNITS[k] : E


def _terms(degree: int) -> Array:
    """(terms, degree) the factors of each monomial."""
    return np.array(list(itertools.combinations_with_replacement(range(6), degree)))


@cache
def _derivatives(degree: int) -> Array:
    """(terms, lower terms, 6) from the coefficients of one degree to those of the gradient."""
    lower = {tuple(term): k for k, term in enumerate(_terms(degree - 1).tolist())}
    table = np.zeros((len(_terms(degree)), len(lower), 6))
    for k, term in enumerate(_terms(degree).tolist()):
        for place, factor in enumerate(term):
            table[k, lower[(*term[:place], *term[place + 1 :])], factor] += 1
    return table


def _monomials(e: Array, degree: int) -> Array:
    first, *others = _terms(degree).T
    values = e[:, first]
    for factor in others:
        values *= e[:, factor]
    return values


@cache
def _design() -> tuple[Array, list[Array]]:
    """The strains; and for degrees 3 and 4, the least-squares map from stresses to the gradient's coefficients."""
    e = np.random.default_rng(0).normal(size=(_SAMPLES, 6))
    e *= _SIZE / np.linalg.norm(e, axis=1, keepdims=True)
    matrices = (np.einsum("sl,tlk->skt", _monomials(e, d - 1), _derivatives(d)).reshape(e.size, -1) for d in (3, 4))
    return e, [np.linalg.pinv(matrix) for matrix in matrices]


class FittedDensity:
    """For elements, whose "bonds" are the columns of their deformation gradient. It has no second derivatives."""

    def __init__(self, potential: OutsidePotential, lattice: Lattice) -> None:
        self._potential, self._lattice = potential, lattice
        self._fit = lru_cache(maxsize=8)(self._fitted)

    def centre(self, F: Array) -> None:
        """Expand about this F from now on."""
        self._back, self._coefficients = np.linalg.inv(F), self._fit(F.tobytes())

    def _fitted(self, key: bytes) -> tuple[Array, ...]:
        cell, (e, maps) = self._lattice.vectors @ np.frombuffer(key).reshape(3, 3).T, _design()
        _, stress, moduli = self._potential.expansion(cell, True)
        ahead, behind = (np.array([self._potential.strained(cell, sign * row)[1] for row in e]) for sign in (1, -1))
        parts = (ahead + behind) / 2 - stress, (ahead - behind) / 2 - e @ moduli
        higher = (
            np.tensordot(m @ part.ravel(), _derivatives(d), 1) for m, part, d in zip(maps, parts, (3, 4), strict=True)
        )
        return stress, moduli, *higher

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        assert not second
        D = self._back.T @ stencils.g  # the columns of the deformation from F
        e = (D @ D.transpose(0, 2, 1) - np.eye(3)).reshape(-1, 9) @ _UNITS.reshape(6, 9).T / 2
        stress, *others = self._coefficients
        parts = [stress + 0 * e, *(_monomials(e, k + 1) @ matrix for k, matrix in enumerate(others))]
        energy = sum(np.sum(part * e, axis=1) / (k + 1) for k, part in enumerate(parts))
        return Derivatives(np.asarray(energy), self._back @ (sum(parts) @ _UNITS.reshape(6, 9)).reshape(-1, 3, 3) @ D)


@lru_cache(maxsize=4)
def fitted_density(potential: OutsidePotential, lattice: Lattice) -> FittedDensity:
    """The models of a study share the fits."""
    return FittedDensity(potential, lattice)
