"""The energy-based quasicontinuum method."""

from acfem.coupling.scheme import Scheme, interface_sites, sharp
from acfem.geometry import Geometry


def qce(geometry: Geometry) -> Scheme:
    """Return the scheme in which unchanged site energies lie next to the elements.

    It has ghost forces at corners of the interface, and wherever second neighbours interact.
    """
    return sharp(geometry, interface_sites(geometry), (1.0, None))
