"""Keeps the fitted stress of an outside potential's elements up to date, with as few calls as possible.

In a blend of forces, any difference in stress between atoms and elements acts as an error. So where the fit is poor in
the field of a line defect, the elements in the blending region are corrected to their exact stress at u = 0.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.assembly import SiteTerm
from acfem.continuum.fitted import FittedDensity
from acfem.continuum.misfit import exact_stresses
from acfem.loading import FarField
from acfem.potentials.outside_crystal import OutsideCrystal

# The number of elements in the blending region on which the fit is tested, and the relative error in their stress that
# changes a critical load by 0.5%.
_TESTED_ELEMENTS, _FIT_TOLERANCE = 16, 0.02
_MISFIT_UPDATE_STEP = 0.02  # the error of the fit is taken as constant while the load changes by this fraction
# The number of elements whose strains are included in the fit, and the strain above which a bond has slipped.
_SAMPLED_ELEMENTS, _MAX_ELASTIC_STRAIN = 40, 0.15
# A fit serves until the far field's strain has changed by the first number, or the load by the second fraction. Near a
# critical load it then stays the same, which matters because a new fit acts as a sudden change of load.
_REFIT_STRAIN, _REFIT_STEP = 5e-4, 0.1


class ElementStress:
    """The term of the elements, and the nodal forces that correct it."""

    def __init__(
        self, crystal: OutsideCrystal, path: FarField, term: SiteTerm, weights: Array, corrected: Array, nodes: int
    ) -> None:
        """`weights` is the blending function in each element, and `corrected` lists the elements that may need it."""
        self._crystal, self._path, self._weights, self._corrected = crystal, path, weights, corrected
        self._density = FittedDensity(crystal)
        self.term, self.correction = replace(term, potential=self._density, cost=None), np.zeros((nodes, 3))
        self._fitted_at: float | None = None
        self._corrected_at: float | None = None
        self._is_poor: bool | None = None

    def update(self, u: Array, t: float) -> None:
        """Fit the stress and correct it at the state (u, t), unless that has been done at a load nearby."""
        if not self._is_fit_near(t):
            load = self._path(t)
            shifts = np.empty((0, 3)) if load.inner is None else load.inner[1:] - load.inner[0]
            self._fitted_at = self._corrected_at = None  # an interrupted fit is valid for no load
            self._density.fit(np.vstack([load.F.T, shifts]), self._sample(u, t))
            self._fitted_at = t
        is_stale = self._corrected_at is None or abs(t - self._corrected_at) > _MISFIT_UPDATE_STEP * t
        if is_stale and len(self._corrected):
            self.correction, self._corrected_at = self._measure_misfit(t), t

    def _is_fit_near(self, t: float) -> bool:
        if self._fitted_at is None or abs(t - self._fitted_at) > _REFIT_STEP * t:
            return False
        return bool(np.abs(self._path(t).F - self._path(self._fitted_at).F).max() <= _REFIT_STRAIN)

    def _sample(self, u: Array, t: float) -> Array:
        """Return the deformations of a few elements, which are sampled in proportion to their elastic energy."""
        load = self._path(t)
        g = self.term.stencils(load, u.reshape(-1, 3)).g
        strains = np.linalg.norm(g[:, :3] - load.F.T, axis=(1, 2))
        sums = np.cumsum(self.term.weights * self._weights * strains**2 * (strains < _MAX_ELASTIC_STRAIN))
        marks = sums[-1] * (np.arange(_SAMPLED_ELEMENTS * bool(sums[-1])) + 0.5) / _SAMPLED_ELEMENTS
        return g[np.searchsorted(sums, marks)]

    def _measure_misfit(self, t: float) -> Array:
        """Return the nodal forces that the fit misses in the blending region, or zeros if the fit is good."""
        g, forces = self.term.stencils(self._path(t)).g, np.zeros_like(self.correction)
        if self._is_poor is None:
            some = g[self._corrected[:: -(-len(self._corrected) // _TESTED_ELEMENTS)]]
            exact = self._density.exact(some)
            spread = np.linalg.norm(exact - exact.mean(axis=0))
            self._is_poor = bool(np.linalg.norm(exact - self._density.gradient(some)) > _FIT_TOLERANCE * spread)
        if self._is_poor:
            misfit = np.zeros(g.shape)
            misfit[self._corrected] = exact_stresses(self._crystal).misfit(self._density, g[self._corrected])
            self.term.gather(misfit, forces)
        return forces
