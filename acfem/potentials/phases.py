"""Compares the crystal of an element with the other common structures that its potential could form."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from acfem.caching import remembered
from acfem.errors import AcfemError
from acfem.lattice import Lattice, bcc, diamond, fcc, hcp
from acfem.potentials.crystal import crystal_at
from acfem.potentials.elements import SYMBOLS, atomic_number
from acfem.potentials.protocol import Potential, abilities_of
from acfem.potentials.spacing import stress_free

_PREFERRED = 2e-3  # eV per atom; a smaller gain is within what any potential can tell apart, as for fcc and hcp argon
# A fitted potential is slow and erratic far from its data, so an element is tried only in structures that may suit it.
_NEVER_CLOSE_PACKED = ("H", "B", "C", "N", "O")
_TETRAHEDRAL = ("C", "Si", "Ge", "Sn")


class Phase(NamedTuple):
    name: str
    energy: float  # per atom, without stress


def find_preferred_phase(lattice: Lattice, potential: Potential) -> Phase | None:
    """Return the structure of lowest energy, with its energy relative to this crystal; None if that is this crystal.

    fcc, bcc, hcp and diamond are tried, for a crystal of one element in three dimensions.
    """
    if lattice.space < 3 or len(set(lattice.kinds.tolist())) > 1 or not (elements := abilities_of(potential).elements):
        return None
    phases = _relax_phases(potential, elements[lattice.kinds[0]])
    own = next((phase.energy for phase in phases if phase.name == lattice.prototype.name), None)
    if own is None:
        own = crystal_at(lattice, potential, lattice.identity, False).energy
    best = min(phases, key=lambda phase: phase.energy, default=Phase("", own))
    return best._replace(energy=best.energy - own) if best.energy < own - _PREFERRED else None


@remembered
def _relax_phases(potential: Potential, element: str) -> list[Phase]:
    phases = []
    symbol = SYMBOLS[atomic_number(element)]
    for lattice in [fcc(), bcc(), hcp()] * (symbol not in _NEVER_CLOSE_PACKED) + [diamond()] * (symbol in _TETRAHEDRAL):
        assert lattice.structure is not None
        structure = replace(lattice.structure, species=(element,) * len(lattice.basis))
        with suppress(AcfemError):  # the potential has no such crystal, or fails in it
            relaxed = stress_free(replace(lattice, structure=structure), potential)
            phases.append(Phase(lattice.name, crystal_at(relaxed, potential, relaxed.identity, False).energy))
    return phases
