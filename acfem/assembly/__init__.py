"""The one assembly path: weighted site energies of linear stencils."""

from acfem.assembly.terms import Assembly, SiteTerm, State, Term, squares

__all__ = ["Assembly", "SiteTerm", "State", "Term", "squares"]
