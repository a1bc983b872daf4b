"""Site energies on the lattice."""

from acfem.atomistic.stencils import Reconstruction, SiteBlock, site_term

__all__ = ["Reconstruction", "SiteBlock", "site_term"]
