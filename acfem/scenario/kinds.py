"""The potentials and defects that a scenario can name. Each is a dataclass, whose fields are its keys."""

from typing import Any

from acfem import geometry, potentials

POTENTIALS: dict[str, Any] = {
    "morse-eam": potentials.MorseEAM,
    "morse": potentials.Morse,
    "lennard-jones": potentials.LennardJones,
    "quadratic": potentials.Quadratic,
    "anti-plane-eam": potentials.AntiPlaneEAM,
}
DEFECTS: dict[str, Any] = {
    "vacancies": geometry.Vacancies,
    "void": geometry.Void,
    "crack": geometry.Crack,
    "crack-tip": geometry.CrackTip,
    "dislocation": geometry.Dislocation,
    "impurity": geometry.Impurity,
    "interstitial": geometry.Interstitial,
    "screw": geometry.Screw,
}
