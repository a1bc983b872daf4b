"""The Cauchy-Born stress of an outside potential, as a fitted function of the Green strain e.

The strain is measured from the far field's F, and the stress is exact to first order in it. The remainder is fitted to
the stresses of strained primitive cells, with two kinds of term. One is a cubic energy. The other is a curve for each
shell of neighbours, as a function of the stretch of its bonds. Such curves can follow the sharp bends of a tabulated
potential, which no polynomial can.

The sublattices of the strained cells are relaxed. A departure of the shifts from their relaxed values costs a quadratic
energy.
"""

import itertools
from functools import cache

import numpy as np

from acfem.arrays import Array
from acfem.potentials import Derivatives, Stencils
from acfem.potentials.outside_crystal import DUAL, STRAINS, OutsideCrystal

# The magnitudes of the random sample strains, which are typical of the elements next to the atoms.
_SAMPLE_STRAINS = np.geomspace(0.008, 0.08, 40)
_FITTED_SHELLS = 4  # more distant shells of neighbours carry almost no force
_KNOTS = np.arange(-0.12, 0.2, 0.01)  # the Green strains of a bond at which its curve may bend
_KNOT_WIDTH = 0.007  # the range of strain over which the bend at a knot is smoothed
_STRAIN_GRID = np.linspace(-0.3, 0.5, 4001)  # the bond strains at which the curves are tabulated
_STRAIN_SCALE = 0.05  # a strain that makes all terms of the fit similar in size
_RIDGE_PENALTY = 0.05  # regularises the coefficients of the fit that no sample determines
_DUAL = DUAL.reshape(6, 9)
_STRAIN_PAIRS = np.array(list(itertools.combinations_with_replacement(range(6), 2)))


@cache
def _cubic_gradients() -> Array:
    """Return the gradient of each cubic monomial of the strains, as coefficients of the quadratic monomials.

    The array has the shape (cubic monomials, quadratic monomials, 6).
    """
    place = {tuple(pair): k for k, pair in enumerate(_STRAIN_PAIRS.tolist())}
    terms = list(itertools.combinations_with_replacement(range(6), 3))
    table = np.zeros((len(terms), len(place), 6))
    for (k, term), factor in itertools.product(enumerate(terms), range(3)):
        table[k, place[term[:factor] + term[factor + 1 :]], term[factor]] += 1
    return table


def _smooth_ramps(stretches: Array) -> Array:
    """Return the values of smoothed ramp functions, one starting at each knot, in an array of shape (..., knots)."""
    return _KNOT_WIDTH / _STRAIN_SCALE * np.logaddexp(0, 2 * (stretches[..., None] - _KNOTS) / _KNOT_WIDTH) / 2


_RAMP_TABLE = _smooth_ramps(_STRAIN_GRID)


class FittedDensity:
    """The fitted site energy of elements, whose "bonds" are the columns of their deformation gradient.

    It gives only first derivatives, and reports an energy of zero.
    """

    def __init__(self, crystal: OutsideCrystal) -> None:
        self._crystal, lattice = crystal, crystal.lattice
        bonds = lattice.bonds(min(lattice.shell_radius(_FITTED_SHELLS), crystal.range.distance))
        lengths = np.linalg.norm(bonds.vectors[bonds.forward], axis=1)
        self._directions = bonds.vectors[bonds.forward] / lengths[:, None]
        self._shells = np.unique(np.round(lengths, 6), return_inverse=True)[1]

    def fit(self, centre: Array, typical: Array) -> None:
        """Fit the stress around the state with the columns `centre`, replacing any earlier fit.

        The samples are random strains together with the strains of some `typical` states.
        """
        self._centre, self._inverse_centre, along = centre, np.linalg.inv(centre[:3]).T, self._directions @ centre[:3]
        self._centre_strains = (np.sum(along**2, axis=1) - 1) / 2
        self._slopes = np.einsum("ri,kij,rj->rk", along, STRAINS, along)
        _, stress, moduli = self._crystal.expansion(centre, True)
        self._stiffness, self._response = moduli[6:, 6:], -np.linalg.lstsq(moduli[6:, 6:], moduli[6:, :6])[0]
        relaxed = np.vstack([np.eye(6), self._response])  # maps a strain to that strain and its relaxed shifts
        self._stress, self._moduli = stress @ relaxed, relaxed.T @ moduli @ relaxed
        e = np.random.default_rng(0).normal(size=(len(_SAMPLE_STRAINS), 6))
        if self._crystal.lattice.dim == 2:  # atomic columns keep their length, and most fields lie in the plane
            e[:, 2] = e[::2, 3:5] = 0
        e = np.vstack(
            [e * (_SAMPLE_STRAINS / np.linalg.norm(e, axis=1))[:, None], self._strains_from_centre(typical)[0]]
        )
        found = np.array([self._crystal.strained(centre, relaxed @ row)[1] for row in e])
        wanted = found @ relaxed - self._stress - e @ self._moduli
        step, change = _STRAIN_GRID[1] - _STRAIN_GRID[0], e @ self._slopes.T
        tangents = (_smooth_ramps(self._centre_strains + step) - _smooth_ramps(self._centre_strains - step)) / (
            2 * step
        )
        ramps = (
            _smooth_ramps(self._centre_strains + change)
            - _smooth_ramps(self._centre_strains)
            - change[..., None] * tangents
        )
        members = np.eye(self._shells.max() + 1)[self._shells]
        curves = np.einsum("srj,rk,rh->skhj", ramps, self._slopes, members, optimize=True).reshape(len(e), 6, -1)
        cubics = np.einsum("sp,tpk->skt", e[:, _STRAIN_PAIRS].prod(axis=2) / _STRAIN_SCALE**2, _cubic_gradients())
        # These weights make the fit minimise relative errors.
        weights = 1 / np.maximum(np.linalg.norm(e, axis=1), _SAMPLE_STRAINS[0])
        design = (np.concatenate([cubics, curves], axis=2) * weights[:, None, None]).reshape(e.size, -1)
        normal = design.T @ design + _RIDGE_PENALTY * np.eye(design.shape[1])
        cubic, ramp_factors = np.split(
            np.linalg.solve(normal, design.T @ (wanted * weights[:, None]).ravel()), [cubics.shape[2]]
        )
        ramp_factors = ramp_factors.reshape(-1, len(_KNOTS))[self._shells]
        self._cubic = np.tensordot(cubic, _cubic_gradients(), 1) / _STRAIN_SCALE**2
        self._curves = ramp_factors @ _RAMP_TABLE.T
        self._stress = self._stress - np.sum(ramp_factors * _smooth_ramps(self._centre_strains), axis=1) @ self._slopes
        self._moduli = self._moduli - (self._slopes.T * np.sum(ramp_factors * tangents, axis=1)) @ self._slopes

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        assert not second
        return Derivatives(np.zeros(len(stencils.g)), self.gradient(stencils.g))

    def gradient(self, columns: Array) -> Array:
        """Return the fitted derivative of the energy with respect to the columns."""
        e, shifts, D = self._strains_from_centre(columns)
        place = (self._centre_strains + e @ self._slopes.T - _STRAIN_GRID[0]) / (_STRAIN_GRID[1] - _STRAIN_GRID[0])
        below, bonds = np.clip(place.astype(int), 0, len(_STRAIN_GRID) - 2), np.arange(len(self._centre_strains))
        low, high = self._curves[bonds, below], self._curves[bonds, below + 1]
        stress = self._stress + e @ self._moduli + (e[:, _STRAIN_PAIRS[:, 0]] * e[:, _STRAIN_PAIRS[:, 1]]) @ self._cubic
        stress += (low + (place - below) * (high - low)) @ self._slopes
        forces = (shifts - e @ self._response.T) @ self._stiffness
        return self._gradient(stress - forces @ self._response, forces, shifts, D)

    def exact(self, columns: Array) -> Array:
        """Return the exact gradient that `gradient` approximates, calling the potential once per distinct state."""
        e, shifts, D = self._strains_from_centre(columns)
        distinct, which = np.unique(np.round(np.hstack([e, shifts]), 13), axis=0, return_inverse=True)
        found = np.array([self._crystal.strained(self._centre, row)[1] for row in distinct])[which]
        return self._gradient(found[:, :6], found[:, 6:], shifts, D)

    def _strains_from_centre(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return the Green strains, the changes of the shifts and the deformations, relative to the centre of the fit.

        The strains have the shape (n, 6). The shifts are taken before the deformation is applied, and each deformation
        is given by its columns.
        """
        D, shifts = self._inverse_centre.T @ columns[:, :3], columns[:, 3:]
        if shifts.size:
            shifts = shifts @ np.linalg.inv(D) - self._centre[3:]
        e = (D @ D.transpose(0, 2, 1) - np.eye(3)).reshape(-1, 9) @ _DUAL.T / 2
        return e, shifts.reshape(len(e), self._centre[3:].size), D

    def _gradient(self, stress: Array, forces: Array, shifts: Array, D: Array) -> Array:
        """Convert derivatives with respect to the strains and the shifts into those with respect to the columns."""
        by_D = (stress @ _DUAL).reshape(-1, 3, 3) @ D
        if not forces.size:
            return self._inverse_centre @ by_D
        by_shifts = forces.reshape(len(D), -1, 3) @ np.linalg.inv(D).transpose(0, 2, 1)
        by_D -= (shifts.reshape(by_shifts.shape) + self._centre[3:]).transpose(0, 2, 1) @ by_shifts
        return np.concatenate([self._inverse_centre @ by_D, by_shifts], axis=1)
