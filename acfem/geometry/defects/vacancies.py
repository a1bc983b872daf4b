"""Single missing atoms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Defect, coordinates
from acfem.lattice import Lattice


@dataclass(frozen=True)
class Vacancies(Defect):
    """Removed atoms. Bonds to them drop out."""

    sites: Sequence[Sequence[int]] | Sequence[int]  # on the chain, plain numbers serve

    def where(self, lattice: Lattice) -> Array:
        sites = [[site] if np.isscalar(site) else site for site in self.sites]
        return coordinates("defects.sites", sites, [lattice.dim], True)

    def describe(self, lattice: Lattice, unit: str) -> str:
        return "a vacancy" if len(self.sites) == 1 else f"a group of {len(self.sites)} vacancies"
