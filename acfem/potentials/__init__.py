"""Site potentials with their first and second derivatives."""

from acfem.potentials.anti_plane import AntiPlaneEAM
from acfem.potentials.checks import DerivativeCheck, check_derivatives
from acfem.potentials.eam import EmbeddedAtom
from acfem.potentials.metals import metal
from acfem.potentials.morse_eam import MorseEAM
from acfem.potentials.pairs import LennardJones, Morse
from acfem.potentials.protocol import (
    ABSENT,
    Derivatives,
    Potential,
    SiteEnergy,
    Stencils,
    bonds_at,
    homogeneous,
)
from acfem.potentials.quadratic import Quadratic, SumOfSquares

__all__ = [
    "ABSENT",
    "AntiPlaneEAM",
    "DerivativeCheck",
    "Derivatives",
    "EmbeddedAtom",
    "LennardJones",
    "Morse",
    "MorseEAM",
    "Potential",
    "Quadratic",
    "SiteEnergy",
    "Stencils",
    "SumOfSquares",
    "bonds_at",
    "check_derivatives",
    "homogeneous",
    "metal",
]
