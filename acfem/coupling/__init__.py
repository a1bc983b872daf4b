"""Coupling methods, one to a file, and the model as a sum of terms."""

from acfem.coupling.blending import Blended
from acfem.coupling.flat import Reconstructed
from acfem.coupling.loads import DeadLoad, Load, LoadPath
from acfem.coupling.methods import METHODS, Coupling
from acfem.coupling.model import REGIONS, Model, State
from acfem.coupling.scheme import Method, Scheme

__all__ = [
    "METHODS",
    "REGIONS",
    "Blended",
    "Coupling",
    "DeadLoad",
    "Load",
    "LoadPath",
    "Method",
    "Model",
    "Reconstructed",
    "Scheme",
    "State",
]
