"""Finite elements with the Cauchy-Born energy."""

from acfem.continuum.cauchy_born import CauchyBorn, element_term
from acfem.continuum.elements import Elements
from acfem.continuum.forms import CauchyBornForms
from acfem.continuum.norm import GradientNorm

__all__ = ["CauchyBorn", "CauchyBornForms", "Elements", "GradientNorm", "element_term"]
