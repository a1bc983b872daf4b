"""Stability of homogeneous states: the infinite lattice, flat interfaces and strain-gradient forms.

Everything here is computed from the terms that the solver assembles.
"""

from acfem.stability.bloch import BlochAnalysis, Wave
from acfem.stability.interface import FlatInterface, InterfaceMode
from acfem.stability.regions import hexagonal_coefficients, stability_region
from acfem.stability.scalar_interface import bond_coefficients, lambda_kappa
from acfem.stability.strain_gradient_1d import (
    ChainCoefficients,
    PenaltyBounds,
    chain_coefficients,
    penalty_bounds,
)
from acfem.stability.strain_gradient_2d import BondCoefficients
from acfem.stability.strips import Strip

__all__ = [
    "BlochAnalysis",
    "BondCoefficients",
    "ChainCoefficients",
    "FlatInterface",
    "InterfaceMode",
    "PenaltyBounds",
    "Strip",
    "Wave",
    "bond_coefficients",
    "chain_coefficients",
    "hexagonal_coefficients",
    "lambda_kappa",
    "penalty_bounds",
    "stability_region",
]
