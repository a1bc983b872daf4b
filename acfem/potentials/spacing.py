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
from acfem.potentials.units import GPA

_SAMPLES = 160  # of the nearest-neighbour distance; a well is some tens wide
_SECTIONS, _DIGITS = 17, 1e-14  # points in each round of the search for a well's bottom, and its relative end
_GUESS = 0.1  # share by which a well may lie off a guess, which may be for another crystal structure
_BOUND = 0.5  # eV per atom; every metal is bound by more
_BARRIER = 0.02  # eV per atom; a shallower dent does not survive room temperature
# For an outside potential:
_ANY_BOND, _STEP, _STEPS = 2.9, 1.03, 18  # a guess in angstrom, and the factors by which the search leaves it
_MODULI = (0.5, 1000)  # GPa, beyond those of argon and diamond; kcal/mol makes a metal's 23 times too large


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
    if abilities_of(potential).is_outside:
        return _stress_free_outside(lattice, potential)
    if not (found := wells(lattice, potential)):
        raise InputError("lattice.spacing: this potential has no stress-free spacing on this lattice. Give a number.")
    return lattice.scaled(
        lattice.spacing / lattice.shell_radius(1) * _physical(found, abilities_of(potential)).distance
    )


def _stress_free_outside(lattice: Lattice, potential: Potential) -> Lattice:
    """Each point is a call, and far from its own spacing a fitted potential is wild. So the search stays near."""
    from scipy.optimize import brentq

    unit, abilities = lattice.scaled(lattice.spacing / lattice.shell_radius(1)), abilities_of(potential)
    bonds = unit.bonds(potential.reach(unit))

    def tension(distance: float) -> float:
        found = potential.evaluate(Stencils.perfect(distance * bonds.vectors[None], bonds), False)
        return float(np.sum(found.gradient * bonds.vectors))

    guess = next(iter(abilities.bond_lengths), _ANY_BOND)
    grid = guess * _STEP ** np.arange(-_STEPS, _STEPS + 1)
    for k in np.argsort(np.abs(np.arange(2 * _STEPS) + 0.5 - _STEPS), kind="stable"):
        if tension(grid[k]) < 0 < tension(grid[k + 1]):
            distance = brentq(tension, grid[k], grid[k + 1], xtol=_DIGITS)
            stiffness = (tension(grid[k + 1]) - tension(grid[k])) / (grid[k + 1] - grid[k])
            modulus = GPA * stiffness / (9 * unit.volume * distance)
            if not _MODULI[0] < modulus < _MODULI[1]:
                raise InputError(
                    f"potential: it gives a bulk modulus of {modulus:.3g} GPa, which no solid has. Its energies must "
                    "be in eV, as with `units metal`."
                )
            return lattice.scaled(unit.spacing * distance)
    raise InputError(
        f"potential: {abilities.elements[0]} has no state without pressure for bonds of {grid[0]:.2g} to "
        f"{grid[-1]:.2g} angstrom. Check that it is in eV and angstrom, or give lattice.spacing."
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
