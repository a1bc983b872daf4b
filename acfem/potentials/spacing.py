"""The spacing and the shape at which a crystal has no stress.

A table can have further energy wells, far from the range that it was fitted to, and they may be the deeper ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.orienting import rebuild_lattice, remove_orientation
from acfem.lattice.reduction import primitive_cell, with_shape_of
from acfem.potentials.cauchy_born import CauchyBorn
from acfem.potentials.crystal import Density, columns_without_shifts, find_stationary_columns
from acfem.potentials.elements import atomic_number
from acfem.potentials.outside_crystal import STRAINS
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.protocol import Potential, abilities_of
from acfem.potentials.units import GPA

_SAMPLES = 160  # of the nearest-neighbour distance; a well is some tens wide
_SECTIONS, _DIGITS = 17, 1e-14  # points in each round of the search for a well's bottom, and its relative end
_GUESS = 0.1  # share by which a well may lie off a guess, which may be for another crystal structure
_BOUND = 0.5  # eV per atom; every metal is bound by more
_BARRIER = 0.02  # eV per atom; a shallower dent does not survive room temperature
_RESHAPED = 0.1  # the compression along an axis for which bonds are listed while a cell's shape relaxes
_MOST_ROUNDS = 6  # of relaxing the shape with new bond lists; together they allow a compression to half the length
_SYMMETRIC = 1e-9  # a smaller shear or shift is rounding, which would break the crystal's symmetry
# For an outside potential:
_ANY_BOND, _STEP, _STEPS = 2.9, 1.03, 18  # a guess in angstrom, and the factors by which the search leaves it
_MODULI = (0.5, 1000)  # GPa, beyond those of argon and diamond; kcal/mol makes a metal's 23 times too large


class Well(NamedTuple):
    distance: float  # between nearest neighbours
    energy: float  # per atom, from that of a lone one
    barrier: float  # the lesser rise on its two sides


def settle_spacing(lattice: Lattice, potential: Potential) -> Lattice:
    """With its spacing settled: relaxed if that was asked for, or if none was given for a real material."""
    wanted = lattice.sizing == "relaxed" or (lattice.sizing == "default" and abilities_of(potential).elements)
    if wanted:
        return stress_free(lattice, potential)
    lattice = _with_elements(lattice, potential)
    perfect_crystal(primitive_cell(lattice), potential).verify()
    return lattice


def _with_elements(lattice: Lattice, potential: Potential) -> Lattice:
    """With each sublattice's index among the potential's. A table may call its copper Cu1."""
    elements = abilities_of(potential).elements
    if not lattice.species or (not elements and len(set(lattice.species)) == 1):
        return lattice
    kinds = []
    for name in lattice.species:
        same = [k for k, own in enumerate(elements) if own.lower() == name.lower()]
        same = same or [k for k, own in enumerate(elements) if atomic_number(own) == atomic_number(name) > 0]
        if not same:
            raise InputError(
                f"lattice.species: the crystal holds {name}, but the potential has only "
                f"{', '.join(elements) or 'one nameless element'}. Check the name, or take a potential for the alloy. "
                "With LAMMPS, potential.types can name each atom type."
            )
        kinds.append(same[0])
    return lattice if np.array_equal(kinds, lattice.kinds) else replace(lattice, kinds=np.array(kinds, np.int8))


def stress_free(lattice: Lattice, potential: Potential) -> Lattice:
    """The lattice without stress: its spacing, its shape and the places of its atoms are relaxed together."""
    if lattice.anti_plane:
        raise InputError("lattice.spacing: an anti-plane model has no pressure to relax. Give a number.")
    given, abilities = _with_elements(lattice, potential), abilities_of(potential)
    lattice = primitive_cell(given)
    guesses = [lattice.shell_radius(1)] * lattice.is_from_cell + list(abilities.bond_lengths)
    per_bond = lattice.spacing / lattice.shell_radius(1)
    if not abilities.has_site_energies:
        guess = next(iter(guesses), _ANY_BOND)
        perfect_crystal(lattice.scaled(per_bond * guess), potential).verify()
        distance = _outside_distance(lattice, potential, guess)
    elif found := find_wells(lattice, potential):
        distance = _physical(found, guesses, bool(abilities.elements)).distance
    else:
        raise InputError("lattice.spacing: this potential has no stress-free spacing on this lattice. Give a number.")
    lattice = lattice.scaled(per_bond * distance)
    return with_shape_of(given, lattice if lattice.prototype.shape == "fixed" else _relax_shape(lattice, potential))


def _relax_shape(lattice: Lattice, potential: Potential) -> Lattice:
    """Relax the cell and its atoms together. A large change takes several rounds, each with its own bond lists."""
    for _ in range(_MOST_ROUNDS):
        plain, identity = remove_orientation(lattice), lattice.identity
        density = perfect_crystal(plain, potential).density((1 - _RESHAPED) * identity)
        columns, is_settled = find_stationary_columns(
            plain, density, columns_without_shifts(plain, identity), STRAINS, _RESHAPED
        )
        lattice = _deform(lattice, columns)
        if is_settled:
            return lattice
    key = "file" if lattice.is_from_cell else "kind"
    raise InputError(
        f"lattice.{key}: this potential has no state without stress near this crystal. Check that it is made for it."
    )


def _deform(lattice: Lattice, columns: Array) -> Lattice:
    """Return the lattice with the deformation and the shifts of `columns` built into its structure."""
    structure, shifts = lattice.structure, columns[3:]
    assert structure is not None and lattice.axes is not None
    deformation = np.where(np.abs(columns[:3]) < _SYMMETRIC, 0, columns[:3])
    if lattice.prototype.is_hexagonal:  # its symmetry is kept exact, whatever the potential's rounding
        a, _, c = (vector / np.linalg.norm(vector) for vector in structure.conventional @ structure.frame)
        along_c = np.outer(c, c)
        deformation, shifts = (
            (a @ deformation @ a) * (np.eye(3) - along_c) + (c @ deformation @ c) * along_c,
            0 * shifts,
        )
    frame = structure.frame @ deformation
    moves = np.vstack([np.zeros(3), shifts]) @ np.linalg.inv(lattice.spacing * frame)
    stretch = float(np.linalg.norm(frame[0]))
    changed = replace(structure, frame=frame / stretch, basis=structure.basis + moves * (np.abs(moves) > _SYMMETRIC))
    return rebuild_lattice(
        replace(lattice, spacing=lattice.spacing * stretch, structure=changed), lattice.axes, lattice.dim == 2
    )


def _scaled(lattice: Lattice, density: Density, factors: Array) -> tuple[Array, Array]:
    """The energy and the tension, at these multiples of the lattice's size."""
    columns = columns_without_shifts(lattice, factors[:, None, None] * lattice.identity)
    found = density.of_columns(columns, False)
    return found.energy, np.trace(found.gradient, axis1=1, axis2=2)


def _outside_distance(lattice: Lattice, potential: Potential, guess: float) -> float:
    """Each point is a call, and far from its own spacing a fitted potential is wild. So the search stays near."""
    from scipy.optimize import brentq

    unit = lattice.scaled(lattice.spacing / lattice.shell_radius(1))

    def tension(distance: float) -> float:
        return float(_scaled(unit, perfect_crystal(unit, potential).density(unit.identity), np.array([distance]))[1][0])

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
            return float(distance)
    raise InputError(
        f"potential: this crystal has no state without pressure for bonds of {grid[0]:.2g} to "
        f"{grid[-1]:.2g} angstrom. Check that it is in eV and angstrom, or give lattice.spacing."
    )


def _physical(found: Sequence[Well], guesses: Sequence[float], is_real: bool) -> Well:
    """The well at the element's known size; else the first real one that atoms meet as they come together."""
    for guess in guesses:
        nearest = min(found, key=lambda well: abs(well.distance - guess))
        if abs(nearest.distance - guess) < _GUESS * guess:
            return nearest
    real = [well for well in found if well.energy < -_BOUND and well.barrier > _BARRIER and is_real]
    return real[-1] if real else min(found, key=lambda well: well.energy)


def find_wells(lattice: Lattice, potential: Potential) -> list[Well]:
    """The minima of the energy over the spacing, from the densest on."""
    cutoff, unit = abilities_of(potential).cutoff, lattice.scaled(lattice.spacing / lattice.shell_radius(1))
    least, most = (0.6, 2) if cutoff is None else (max(min(1.8, cutoff / 2), cutoff / 6), cutoff)
    nearest = np.linspace(least, most, _SAMPLES)
    density = CauchyBorn(potential, unit.bonds(potential.reach(unit) if cutoff is None else cutoff / nearest[0]))

    def well(k: int) -> Well:
        low, high = nearest[k : k + 2]
        while high - low > _DIGITS * high:  # bisection on many points at once, which spares the import of a root finder
            grid = np.linspace(low, high, _SECTIONS)
            inner = max(int(np.argmax(_scaled(unit, density, grid)[1] >= 0)), 1)
            low, high = grid[inner - 1 : inner + 1]
        before, after = maxima[maxima < k].max(initial=0), maxima[maxima > k].min(initial=_SAMPLES - 1)
        bottom = energy[k : k + 2].min()
        return Well(
            float(low + high) / 2, float(bottom - energy[-1]), float(min(energy[before], energy[after]) - bottom)
        )

    with np.errstate(all="ignore"):
        energy, tension = _scaled(unit, density, nearest)
        maxima = np.flatnonzero((tension[:-1] > 0) & (tension[1:] <= 0))
        return [well(k) for k in np.flatnonzero((tension[:-1] < 0) & (tension[1:] >= 0)).tolist()]
