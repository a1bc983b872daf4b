"""Built-in potentials for real metals, which need no file.

The analytic form and the parameters are those of X. W. Zhou, R. A. Johnson and H. N. G. Wadley, Phys. Rev. B 69, 144113
(2004), with the values as distributed in the EAM database of LAMMPS. Two changes make them twice differentiable. The
radial functions are tapered to zero just before the cutoff, where they are already tiny, and the three branches of the
embedding energy are blended where they meet.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from acfem.arrays import Array, smoothstep
from acfem.errors import InputError
from acfem.potentials.eam import EmbeddedAtom

_TABLE_POINTS = 2001
# The radial functions fall to zero over this width, in units of r_e. No neighbour shell lies within it.
_TAPER_WIDTH = 0.13
_BLEND_WIDTH = 0.1  # in units of rho_e; one branch of the embedding energy passes into the next over this width


@dataclass(frozen=True)
class _Parameters:
    """The parameters of one metal, in the notation of Zhou, Johnson and Wadley."""

    mass: float
    r_e: float
    f_e: float
    rho_e: float
    rho_s: float
    repulsion: tuple[float, float, float]  # A, alpha, kappa
    attraction: tuple[float, float, float]  # B, beta, lambda
    low: tuple[float, ...]  # F_n0 to F_n3
    middle: tuple[float, ...]  # F_0 to F_3
    high: tuple[float, float]  # F_e, eta
    cutoff: float  # in units of r_e; acfem's own choice, between two neighbour shells


# fmt: off
_METALS = {
    "Cu": _Parameters(63.546, 2.556162, 1.554485, 21.175871, 21.175395,
                      (0.396620, 8.127620, 0.308782), (0.548085, 4.334731, 0.756515),
                      (-2.170269, -0.263788, 1.088878, -0.817603), (-2.19, 0, 0.561830, -2.100595),
                      (-2.186568, 0.310490), 2.15),
    "Ni": _Parameters(58.6934, 2.488746, 2.007018, 27.562015, 27.562031,
                      (0.429046, 8.383453, 0.443599), (0.633531, 4.471175, 0.820658),
                      (-2.693513, -0.076445, 0.241442, -2.375626), (-2.70, 0, 0.265390, -0.152856),
                      (-2.7, 0.445470), 2.15),
    "Fe": _Parameters(55.847, 2.481987, 1.885957, 20.041463, 20.041463,
                      (0.392811, 9.818270, 0.170306), (0.646243, 5.236411, 0.340613),
                      (-2.534992, -0.059605, 0.193065, -2.282322), (-2.54, 0, 0.200269, -0.148770),
                      (-2.539945, 0.391750), 1.8),
    "W": _Parameters(183.84, 2.740840, 3.487340, 37.234847, 37.234847,
                     (0.882435, 8.900114, 0.139209), (1.394592, 4.746728, 0.278417),
                     (-4.946281, -0.148818, 0.365057, -4.432406), (-4.96, 0, 0.661935, 0.348147),
                     (-4.961306, 0.582714), 1.8),
}
# fmt: on
BUILT_IN = tuple(_METALS)


@cache
def metal(element: str) -> EmbeddedAtom:
    """Return the built-in embedded-atom potential of copper, nickel, iron or tungsten.

    The potentials are those of Zhou, Johnson and Wadley, Phys. Rev. B 69, 144113 (2004), smoothed so that they are
    twice differentiable. They need no file.

    Parameters
    ----------
    element : str
        The chemical symbol: "Cu", "Ni", "Fe" or "W".

    Returns
    -------
    Potential
        The tabulated potential, in eV and angstrom.

    Examples
    --------
    >>> import acfem
    >>> copper = acfem.metal("Cu")
    >>> copper.elements, round(copper.cutoff, 2)
    (('Cu',), 5.5)
    """
    name = element.capitalize()
    if name not in _METALS:
        raise InputError(
            f"potential.element: '{element}' is not built in. Give potential.file, or choose from: "
            f"{', '.join(_METALS)}."
        )
    p = _METALS[name]
    x, rho = np.linspace(0, p.cutoff, _TABLE_POINTS), np.linspace(0, 6 * p.rho_e, 3 * _TABLE_POINTS)

    def decay(amplitude: float, rate: float, shift: float) -> Array:
        taper = 1 - smoothstep((x - (p.cutoff - _TAPER_WIDTH)) / _TAPER_WIDTH)
        return amplitude * np.exp(-rate * (x - 1)) / (1 + (x - shift) ** 20) * taper

    power = np.maximum(rho / p.rho_s, 1e-9) ** p.high[1]
    embedding = polyval(rho / (0.85 * p.rho_e) - 1, p.low)
    for branch, join in (
        (polyval(rho / p.rho_e - 1, p.middle), 0.85),
        (p.high[0] * (1 - np.log(power)) * power, 1.15),
    ):
        embedding += smoothstep((rho / p.rho_e - join) / _BLEND_WIDTH + 0.5) * (branch - embedding)
    r_phi = x * p.r_e * (decay(*p.repulsion) - decay(*p.attraction))
    density = decay(p.f_e, *p.attraction[1:])
    cutoff, title = p.cutoff * p.r_e, f"built-in {name}"
    return EmbeddedAtom(
        (name,),
        (p.mass,),
        cutoff,
        x[1] * p.r_e,
        r_phi[None, None],
        density[None, None],
        rho[1],
        embedding[None],
        title,
    )
