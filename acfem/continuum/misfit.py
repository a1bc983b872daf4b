"""The error of a fitted stress, interpolated between the exact stresses of a few deformations.

The deformations of a plane mesh lie on a surface, whatever the load and the mesh. So about a hundred calls serve all
its elements, and most of them serve the next load and the next model too. The interpolation is by Matern kernels, since
Gaussian ones overshoot where the stiffness of a potential has a kink. A new deformation is computed wherever the
variance of the interpolation is largest.
"""

import numpy as np
from scipy.spatial.distance import cdist

from acfem.arrays import Array
from acfem.caching import remembered
from acfem.continuum.fitted import FittedDensity
from acfem.continuum.norm import strain_scales
from acfem.potentials.outside_crystal import OutsideCrystal

_WIDTH = 0.3  # the error of a fit varies over this fraction of the spread of the deformations, so a kernel is as wide
# With the first variance, the Peierls stress in the SNAP potential Ta06A is within 0.1% of that with exact stresses.
# The second takes a third of the calls, and serves at loads that a path only passes.
FINE_VARIANCE, ROUGH_VARIANCE = 0.03, 0.15
_MAX_SAMPLES = 600  # this bounds the calls for one set of elements, which usually needs under two hundred
_NO_STRAIN = 1e-12  # this keeps an element without strain from a division by zero


class ExactStresses:
    """The deformations of one crystal whose exact stress has been computed so far."""

    def __init__(self, crystal: OutsideCrystal) -> None:
        self._scales = strain_scales(crystal.lattice)[:, None]
        self._columns, self._gradients = np.empty((2, 0, len(self._scales), 3))

    def misfit(self, density: FittedDensity, columns: Array, far: Array, typical: Array, variance: float) -> Array:
        """Return the exact gradient minus the fitted one, for deformations with these columns.

        The error at the columns `far` of the far field is left out. It is the same in all elements, so causes no force.
        The deformations that are marked as `typical` set the width of the kernels, and none is left with more than this
        `variance`.
        """
        known = len(self._columns)
        candidates = np.concatenate([self._columns, columns])
        x = ((candidates - far) * self._scales).reshape(len(candidates), -1)
        sizes = np.linalg.norm(x, axis=1, keepdims=True) + _NO_STRAIN
        x = x * sizes**-0.5  # so the kernels resolve the small strains of distant elements too
        width = _WIDTH * np.sqrt(x[known:][typical].var(axis=0).sum()) or 1
        chosen, factor = _choose_samples(x / width, known, variance)
        if len(new := chosen[chosen >= known]):
            self._columns = np.concatenate([self._columns, candidates[new]])
            self._gradients = np.concatenate([self._gradients, density.exact(candidates[new])])
        rows = np.where(chosen < known, chosen, known + np.cumsum(chosen >= known) - 1)
        uniform = density.exact(far[None]) - density.gradient(far[None])
        errors = (self._gradients[rows] - density.gradient(self._columns[rows]) - uniform).reshape(len(rows), -1)
        weights = np.linalg.solve(factor[chosen], errors / sizes[chosen])  # the error per strain is interpolated
        return (sizes[known:] * (factor[known:] @ weights)).reshape(columns.shape)


def _choose_samples(x: Array, known: int, variance: float) -> tuple[Array, Array]:
    """Return the pivots and the factor of an incomplete Cholesky factorisation of the kernel matrix of the points x.

    It ends when the points after the first `known` have little variance left. A known point is preferred as a pivot.
    """
    variances, factor, chosen = np.ones(len(x)), np.zeros((len(x), _MAX_SAMPLES), order="F"), list[int]()
    is_useful = cdist(x[:known], x[known:]).min(axis=1, initial=np.inf) < 1
    while len(chosen) < _MAX_SAMPLES and variances[known:].max() > variance:
        offers = variances[:known] * is_useful
        k = int(offers.argmax() if offers.max(initial=0) > variance else known + variances[known:].argmax())
        r, taken = np.linalg.norm(x - x[k], axis=1), factor[:, : len(chosen)]
        column = ((1 + r) * np.exp(-r) - taken @ taken[k]) / np.sqrt(variances[k])
        factor[:, len(chosen)], variances = column, variances - column**2
        chosen.append(k)
    return np.array(chosen), factor[:, : len(chosen)]


exact_stresses = remembered(ExactStresses)
