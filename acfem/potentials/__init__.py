"""Site potentials with their first and second derivatives."""

from acfem.potentials.anti_plane import AntiPlaneEAM
from acfem.potentials.cauchy_born import CauchyBorn
from acfem.potentials.checks import DerivativeCheck, check_derivatives
from acfem.potentials.crystal import crystal_at
from acfem.potentials.eam import EmbeddedAtom
from acfem.potentials.metals import metal
from acfem.potentials.morse_eam import MorseEAM
from acfem.potentials.pairs import LennardJones, Morse
from acfem.potentials.protocol import (
    ABSENT,
    Abilities,
    Derivatives,
    Potential,
    SiteEnergy,
    Stencils,
    abilities_of,
    bonds_at,
    evaluate_perfect_site,
)
from acfem.potentials.quadratic import Quadratic, SumOfSquares
from acfem.potentials.spacing import settle_spacing, stress_free

__all__ = [
    "ABSENT",
    "Abilities",
    "AntiPlaneEAM",
    "CauchyBorn",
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
    "abilities_of",
    "bonds_at",
    "check_derivatives",
    "crystal_at",
    "evaluate_perfect_site",
    "metal",
    "settle_spacing",
    "stress_free",
]
