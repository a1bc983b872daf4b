"""A comparison of an element's crystal with the other common structures that its potential could form."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from acfem.caching import remembered
from acfem.errors import AcfemError, NoCrystal, OutOfRange
from acfem.lattice import Lattice, bcc, diamond, fcc, hcp
from acfem.potentials.crystal import crystal_at
from acfem.potentials.elements import SYMBOLS, atomic_number
from acfem.potentials.protocol import Potential, abilities_of
from acfem.potentials.spacing import stress_free
from acfem.setbacks import record_setback

# No potential reliably resolves a smaller difference in eV per atom, such as that between fcc and hcp argon.
_SIGNIFICANT_ENERGY = 2e-3
# A fitted potential is slow and erratic far from its data, so an element is tried only in structures that may suit it.
_NEVER_CLOSE_PACKED = ("H", "B", "C", "N", "O")
_TETRAHEDRAL = ("C", "Si", "Ge", "Sn")


class Phase(NamedTuple):
    name: str
    energy: float  # the energy per atom of the stress-free crystal


def find_preferred_phase(lattice: Lattice, potential: Potential) -> Phase | None:
    """Return the structure of lowest energy, with its energy relative to this crystal, or None if none is lower.

    The candidates are fcc, bcc, hcp and diamond. They are tried only for a three-dimensional crystal of one element.
    """
    if lattice.space < 3 or len(set(lattice.kinds.tolist())) > 1 or not (elements := abilities_of(potential).elements):
        return None
    try:
        phases = relax_phases(potential, elements[lattice.kinds[0]])
    except AcfemError as error:  # the comparison only serves a warning
        record_setback(error)
        return None
    own = next((phase.energy for phase in phases if phase.name == lattice.prototype.name), None)
    if own is None:
        own = crystal_at(lattice, potential, lattice.identity, False).energy
    best = min(phases, key=lambda phase: phase.energy, default=Phase("", own))
    return best._replace(energy=best.energy - own) if best.energy < own - _SIGNIFICANT_ENERGY else None


@remembered
def relax_phases(potential: Potential, element: str) -> list[Phase]:
    """Return the stress-free energy of the element in each structure that may suit it.

    A structure that the potential does not have is left out. Any other error is raised, since the structure in which
    it occurs may be the lowest.
    """
    phases = []
    symbol = SYMBOLS[atomic_number(element)]
    for lattice in [fcc(), bcc(), hcp()] * (symbol not in _NEVER_CLOSE_PACKED) + [diamond()] * (symbol in _TETRAHEDRAL):
        assert lattice.structure is not None
        structure = replace(lattice.structure, species=(element,) * len(lattice.basis))
        with suppress(NoCrystal, OutOfRange):
            relaxed = stress_free(replace(lattice, structure=structure), potential)
            phases.append(Phase(lattice.name, crystal_at(relaxed, potential, relaxed.identity, False).energy))
    return phases
