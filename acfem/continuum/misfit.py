"""The error of a fitted stress, interpolated between the exact stresses of a few deformations.

The deformations of a plane mesh lie on a surface, whatever the load and the mesh. So some tens of calls serve
all its elements, and most of them serve the next load and the next model too. The interpolation is by Gaussian
kernels. A new deformation is computed wherever the variance of the interpolation is largest.
"""

import numpy as np
from scipy.spatial.distance import cdist

from acfem.arrays import Array
from acfem.caching import remembered
from acfem.continuum.fitted import FittedDensity
from acfem.continuum.norm import strain_scales
from acfem.potentials.outside_crystal import OutsideCrystal

_WIDTH = 0.3  # of a kernel, as a fraction of the spread of the deformations; the error of a fit varies on that scale
_MAX_VARIANCE = 0.03  # this leaves about a fifth of the fit's error
_MAX_SAMPLES = 400  # for one set of elements, which usually needs under a hundred
# Strains count from the far field. The kernels see them to the first power here, so that they resolve the small strains
# of distant elements too. The error of the fit grows like the second power here.
_RESOLVED_POWER, _ERROR_POWER = 0.5, 1.5
_NO_STRAIN = 1e-12


class ExactStresses:
    """The deformations of one crystal whose exact stress has been computed so far."""

    def __init__(self, crystal: OutsideCrystal) -> None:
        self._scales = strain_scales(crystal.lattice)[:, None]
        self._columns, self._gradients = np.empty((2, 0, len(self._scales), 3))

    def misfit(self, density: FittedDensity, columns: Array, far: Array, typical: Array) -> Array:
        """Return the exact gradient minus the fitted one, for deformations with these columns.

        The error at the columns `far` of the far field is left out. It is the same in all elements, so causes no force.
        The deformations with the indices `typical` set the width of the kernels.
        """
        known = len(self._columns)
        candidates = np.concatenate([self._columns, columns])
        x = ((candidates - far) * self._scales).reshape(len(candidates), -1)
        sizes = np.linalg.norm(x, axis=1, keepdims=True) + _NO_STRAIN
        x = x * sizes ** (_RESOLVED_POWER - 1)
        chosen, factor = _choose_samples(x / (_WIDTH * np.sqrt(x[known:][typical].var(axis=0).sum()) or 1), known)
        if len(new := chosen[chosen >= known]):
            self._columns = np.concatenate([self._columns, candidates[new]])
            self._gradients = np.concatenate([self._gradients, density.exact(candidates[new])])
        rows = np.where(chosen < known, chosen, known + np.cumsum(chosen >= known) - 1)
        uniform = density.exact(far[None]) - density.gradient(far[None])
        errors = (self._gradients[rows] - density.gradient(self._columns[rows]) - uniform).reshape(len(rows), -1)
        weights = np.linalg.solve(factor[chosen], errors / sizes[chosen] ** _ERROR_POWER)
        return (sizes[known:] ** _ERROR_POWER * (factor[known:] @ weights)).reshape(columns.shape)


def _choose_samples(x: Array, known: int) -> tuple[Array, Array]:
    """Return the pivots and the factor of an incomplete Cholesky factorisation of the kernel matrix of the points x.

    It ends when the points after the first `known` have little variance left. A known point is preferred as a pivot.
    """
    variances, factor, chosen = np.ones(len(x)), np.zeros((len(x), _MAX_SAMPLES)), list[int]()
    is_useful = cdist(x[:known], x[known:]).min(axis=1, initial=np.inf) < 1
    while len(chosen) < _MAX_SAMPLES and variances[known:].max() > _MAX_VARIANCE:
        offers = variances[:known] * is_useful
        k = int(offers.argmax() if offers.max(initial=0) > _MAX_VARIANCE else known + variances[known:].argmax())
        column = (np.exp(-np.sum((x - x[k]) ** 2, axis=1) / 2) - factor @ factor[k]) / np.sqrt(variances[k])
        factor[:, len(chosen)], variances = column, variances - column**2
        chosen.append(k)
    return np.array(chosen), factor[:, : len(chosen)]


exact_stresses = remembered(ExactStresses)
