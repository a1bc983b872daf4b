"""The assembly that all energy terms use: weighted sums of site energies, with bonds that are linear in u."""

from acfem.assembly.terms import Assembly, Evaluation, SiteTerm, Term, squares

__all__ = ["Assembly", "Evaluation", "SiteTerm", "Term", "squares"]
