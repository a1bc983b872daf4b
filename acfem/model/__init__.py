"""The problem that a user states, and the model that is built from it as a sum of energy terms."""

from acfem.model.bond_lists import Growth, missing_bonds
from acfem.model.model import REGIONS, Model
from acfem.model.problem import Problem
from acfem.model.transfer import Transfer

__all__ = ["REGIONS", "Growth", "Model", "Problem", "Transfer", "missing_bonds"]
