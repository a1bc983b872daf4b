"""The spacing at which a crystal has no pressure.

A table can have further energy wells, far from the range that it was fitted to, and they may be the deeper ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.protocol import Abilities, Potential, Stencils, abilities_of

_SAMPLES = 160  # of the nearest-neighbour distance; a well is some tens wide
_SECTIONS, _DIGITS = 17, 1e-14  # points in each round of the search for a well's bottom, and its relative end
_GUESS = 0.1  # share by which a well may lie off a guess, which may be for another crystal structure
_BOUND = 0.5  # eV per atom; every metal is bound by more
_BARRIER = 0.02  # eV per atom; a shallower dent does not survive room temperature


class Well(NamedTuple):
    distance: float  # between nearest neighbours
    energy: float  # per atom, from that of a lone one
    barrier: float  # the lesser rise on its two sides


def spaced(lattice: Lattice, potential: Potential) -> Lattice:
    """With its spacing settled: relaxed if that was asked for, or if none was given for a real material."""
    wanted = lattice.sizing == "relaxed" or (lattice.sizing == "default" and abilities_of(potential).elements)
    return stress_free(lattice, potential) if wanted else lattice


def stress_free(lattice: Lattice, potential: Potential) -> Lattice:
    """The lattice with the spacing at which the crystal has no pressure."""
    if lattice.anti_plane:
        raise InputError("lattice.spacing: an anti-plane model has no pressure to relax. Give a number.")
    if not (found := wells(lattice, potential)):
        raise InputError("lattice.spacing: this potential has no stress-free spacing on this lattice. Give a number.")
    return lattice.scaled(
        lattice.spacing / lattice.shell_radius(1) * _physical(found, abilities_of(potential)).distance
    )


def _physical(found: Sequence[Well], abilities: Abilities) -> Well:
    """The well at the element's known size; else the first real one that atoms meet as they come together."""
    for guess in abilities.bond_lengths:
        nearest = min(found, key=lambda well: abs(well.distance - guess))
        if abs(nearest.distance - guess) < _GUESS * guess:
            return nearest
    real = [well for well in found if well.energy < -_BOUND and well.barrier > _BARRIER and abilities.elements]
    return real[-1] if real else min(found, key=lambda well: well.energy)


def wells(lattice: Lattice, potential: Potential) -> list[Well]:
    """The minima of the energy over the spacing, from the densest on."""
    cutoff, unit = abilities_of(potential).cutoff, lattice.scaled(lattice.spacing / lattice.shell_radius(1))
    least, most = (0.6, 2) if cutoff is None else (max(min(1.8, cutoff / 2), cutoff / 6), cutoff)
    nearest = np.linspace(least, most, _SAMPLES)
    bonds = unit.bonds(potential.reach(unit) if cutoff is None else cutoff / nearest[0])

    def sites(distances: Array) -> tuple[Array, Array]:
        """The energy and the tension."""
        found = potential.evaluate(Stencils.perfect(distances[:, None, None] * bonds.vectors, bonds), False)
        return found.energy, np.sum(found.gradient * bonds.vectors, axis=(1, 2))

    def well(k: int) -> Well:
        low, high = nearest[k : k + 2]
        while high - low > _DIGITS * high:  # bisection on many points at once, which spares the import of a root finder
            grid = np.linspace(low, high, _SECTIONS)
            inner = max(int(np.argmax(sites(grid)[1] >= 0)), 1)
            low, high = grid[inner - 1 : inner + 1]
        before, after = maxima[maxima < k].max(initial=0), maxima[maxima > k].min(initial=_SAMPLES - 1)
        bottom = energy[k : k + 2].min()
        return Well(
            float(low + high) / 2, float(bottom - energy[-1]), float(min(energy[before], energy[after]) - bottom)
        )

    with np.errstate(all="ignore"):
        energy, tension = sites(nearest)
        maxima = np.flatnonzero((tension[:-1] > 0) & (tension[1:] <= 0))
        return [well(k) for k in np.flatnonzero((tension[:-1] < 0) & (tension[1:] >= 0)).tolist()]
