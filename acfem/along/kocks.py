"""The activation enthalpy against the stress, in the form H = (1 - tau^p)^q of Kocks, Argon and Ashby.

Every stress tau is a fraction of the Peierls stress, and every enthalpy H is a fraction of the energy of two kinks.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares

from acfem.arrays import Array

_USUAL_EXPONENTS = (0.6, 1.3)
_ADMISSIBLE = (0.01, 1.0), (1.0, 2.0)  # the least p and q, and the greatest; the law requires 0 < p <= 1 <= q <= 2


def fit_kocks_law(stresses: Array, enthalpies: Array) -> tuple[float, float]:
    """Return the admissible p and q that fit best."""
    fit = least_squares(lambda x: (1 - stresses ** x[0]) ** x[1] - enthalpies, _USUAL_EXPONENTS, bounds=_ADMISSIBLE)
    return float(fit.x[0]), float(fit.x[1])


def interpolate_stress(wanted: Array, stresses: Array, enthalpies: Array, p: float, q: float) -> Array:
    """Return the stress at each `wanted` enthalpy, on a falling curve through the computed ones and through both ends.

    The curve is interpolated in tau^p and H^(1/q). So it is the law itself if the points lie on that. The stresses must
    rise. A point that does not lie below all earlier ones is left out, since a lower stress is then enough.
    """
    is_inside = (stresses < 1) & (enthalpies > 0)
    stresses, enthalpies = np.r_[0, stresses[is_inside], 1], np.r_[1, enthalpies[is_inside], 0]
    falls = np.diff(np.minimum.accumulate(enthalpies), prepend=np.inf) < 0
    curve = PchipInterpolator(enthalpies[falls][::-1] ** (1 / q), stresses[falls][::-1] ** p)
    return np.where(wanted < 1, np.maximum(curve(wanted ** (1 / q)), 0) ** (1 / p), 0.0)
