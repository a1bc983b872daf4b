"""The one assembly path: weighted site energies of linear stencils."""

from acfem.assembly.terms import Assembly, Loading, SiteTerm, Term, squares

__all__ = ["Assembly", "Loading", "SiteTerm", "Term", "squares"]
