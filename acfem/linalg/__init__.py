"""Sparse symmetric matrices: storage, factorisation, iterative solves and eigenvalues."""

from acfem.linalg.cholmod import Factor
from acfem.linalg.conjugate_gradients import conjugate_gradients
from acfem.linalg.eigen import Modes, lobpcg, lowest_modes
from acfem.linalg.factor import Factoriser
from acfem.linalg.symmetric import Pattern, SymmetricMatrix

__all__ = [
    "Factor",
    "Factoriser",
    "Modes",
    "Pattern",
    "SymmetricMatrix",
    "conjugate_gradients",
    "lobpcg",
    "lowest_modes",
]
