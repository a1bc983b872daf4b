"""The coupling methods and their penalties, with one file for each kind."""

from acfem.coupling.blending import Blended
from acfem.coupling.flat import Reconstructed
from acfem.coupling.methods import METHODS, Coupling
from acfem.coupling.scheme import Method, Scheme

__all__ = ["METHODS", "Blended", "Coupling", "Method", "Reconstructed", "Scheme"]
