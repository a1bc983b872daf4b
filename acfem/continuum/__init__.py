"""Finite elements with the Cauchy-Born energy."""

from acfem.continuum.elements import Elements
from acfem.continuum.forms import CauchyBornForms
from acfem.continuum.norm import GradientNorm
from acfem.continuum.term import element_term

__all__ = ["CauchyBornForms", "Elements", "GradientNorm", "element_term"]
