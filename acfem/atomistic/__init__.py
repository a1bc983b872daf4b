"""Site energies on the lattice."""

from acfem.atomistic.stencils import Reconstruction, SiteBlock, differences, site_term

__all__ = ["Reconstruction", "SiteBlock", "differences", "site_term"]
