"""The energy-based quasicontinuum method."""

from acfem.coupling.scheme import Scheme, interface_sites, sharp
from acfem.geometry import Geometry


def qce(geometry: Geometry) -> Scheme:
    """Unchanged site energies beside elements. It has ghost forces at corners and at second neighbours."""
    return sharp(geometry, interface_sites(geometry), (1.0, None))
