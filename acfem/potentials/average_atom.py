"""The potential of a random alloy. That of an EAM table has a further element, the average atom, as its host.

The average is that of Varvenne, Luque, Noehring and Curtin (Phys. Rev. B 93, 104201), and is exact for the pairs. They
take the embedding energy at the mean density. Here it is the mean over the densities of the random alloy, since a kink
or a ripple of the table at that one density would otherwise set the stiffness of the crystal.
"""

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.composition import KEY, Composition, match_elements, read_composition, write_formula
from acfem.potentials.eam import EmbeddedAtom
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.protocol import Abilities, Potential, abilities_of
from acfem.potentials.spacing import stress_free

AVERAGE = SYMBOLS[0]  # the name of the average atom; ASE and OVITO know it as that of an atom without an element
STRUCTURES = ("fcc", "bcc", "hcp")
_USUAL_BOND = 2.7  # angstrom, for an element whose own is not known; it only starts a relaxation
_DEVIATES = np.linspace(-5, 5, 201)  # of a normal distribution; they lie densely, since a table need not be smooth


@dataclass(frozen=True, eq=False)
class AverageAtom(EmbeddedAtom):
    """A table whose host is the average atom. The real elements follow it."""

    composition: Composition = field(default_factory=dict)

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, composition=self.composition)


def random_alloy(lattice: Lattice, potential: Potential, composition: Composition) -> Potential:
    """Return the potential of a random solid solution, which any study takes in place of that of an element.

    `bulk`, `stacking_fault`, `surface`, `strengthening` and `relax` of one vacancy give means over random cells of real
    atoms. The other studies run on the average atom, which only an EAM table has.

    Parameters
    ----------
    lattice : Lattice
        The structure of the alloy: fcc, bcc or hcp.
    potential : Potential
        An EAM table, or a potential from LAMMPS or ASE, that has all the elements.
    composition : mapping of str to float
        The share of each element, as atomic fractions or in atomic per cent.

    Returns
    -------
    Potential
        The potential of the alloy. `write_eam` writes that of a table for LAMMPS, with the average atom as element X.

    Examples
    --------
    >>> import acfem
    >>> alloy = acfem.random_alloy(acfem.fcc(), acfem.metal("Cu"), {"Cu": 100})
    >>> alloy.elements, round(acfem.stress_free(acfem.fcc(), alloy).spacing, 3)
    (('X', 'Cu'), 3.615)
    """
    require_solution_lattice(lattice)
    shares = match_elements(read_composition(composition), abilities_of(potential).elements)
    bond = sum(share * BOND_LENGTHS.get(SYMBOLS[atomic_number(name)], _USUAL_BOND) for name, share in shares.items())
    if abilities_of(potential).composition or not isinstance(potential, EmbeddedAtom | OutsidePotential):
        raise InputError(f"{KEY}: it needs the elements of an EAM table, of LAMMPS or of ASE. Change the potential.")
    if isinstance(potential, OutsidePotential):
        alloy = copy.copy(potential)
        alloy.abilities = replace(potential.abilities, bond_lengths=[bond], composition=shares)
        return alloy
    average = _average(potential, shares, lattice.scaled(lattice.spacing * bond / lattice.shell_radius(1)))
    return _average(potential, shares, stress_free(lattice, average))


def require_solution_lattice(lattice: Lattice) -> None:
    if getattr(lattice, "kind", "") not in STRUCTURES:
        raise InputError(f"{KEY}: a random alloy needs lattice.kind = fcc, bcc or hcp. Change one of the two keys.")


def _average(table: EmbeddedAtom, composition: Composition, crystal: Lattice) -> AverageAtom:
    """Return the table with the average atom.

    In eam/fs, each element receives a density of its own, but the average atom has only one. So each of these counts as
    the multiple of it that it is in the `crystal`. What that leaves out is of first order there, and so is a pair term.
    """
    shares = np.array([composition.get(name, 0.0) for name in table.elements])
    r, kinds = table.r_step * np.arange(table.r_phi.shape[2]), np.arange(len(shares), dtype=np.int8)
    densities, spreads = _measure_densities(table, shares, crystal)
    means = [_mean_embedding(table, kinds[[k]], spreads[k]) if shares[k] else table.embedding[k] for k in kinds]
    smooth = replace(table, embedding=np.array(means))
    multiples = np.where(densities > 0, densities / (shares @ densities), 1)
    density = np.tensordot(shares / multiples, table.density, 1)
    left_out = table.density - multiples[:, None, None] * density
    correction = r * np.tensordot(shares * smooth.embed(densities, kinds)[1], left_out, 1)
    r_phi = np.tensordot(shares, table.r_phi, 1) + correction
    grid = table.density_step * np.arange(table.embedding.shape[1])
    embedding = sum(shares[k] * smooth.embed(multiples[k] * grid, kinds[[k]])[0] for k in kinds)
    return AverageAtom(
        (AVERAGE, *table.elements),
        (float(shares @ table.masses), *table.masses),
        table.cutoff,
        table.r_step,
        _add_host(table.r_phi, shares @ (r_phi + correction), r_phi, r_phi),
        _add_host(table.density, shares @ density, density, shares @ table.density),
        table.density_step,
        np.vstack([embedding, table.embedding]),
        f"{table.name} with the average atom of {crystal.name} {write_formula(composition)}",
        (crystal.shell_radius(1),),
        composition=composition,
    )


def _measure_densities(table: EmbeddedAtom, shares: Array, crystal: Lattice) -> tuple[Array, Array]:
    """Return the mean density at each element in the unrelaxed alloy, and its relative standard deviation."""
    r = table.r_step * np.arange(table.density.shape[2])
    lengths = np.linalg.norm(crystal.bonds(table.cutoff).vectors, axis=1)
    parts = np.array([[np.interp(lengths, r, one) for one in row] for row in table.density])
    means = shares @ parts
    variances = shares @ (parts - means[:, None]) ** 2
    mean, variance = (one.sum(axis=1) / len(crystal.basis) for one in (means, variances))
    return mean, np.sqrt(variance) / np.where(mean > 0, mean, np.inf)


def _mean_embedding(table: EmbeddedAtom, kind: Array, spread: float) -> Array:
    """Return the table of an element's mean embedding energy, for log-normal densities with this relative spread."""
    grid, weights = table.density_step * np.arange(table.embedding.shape[1]), np.exp(-(_DEVIATES**2) / 2)
    factors = np.exp(spread * _DEVIATES - spread**2 / 2)
    return np.average([table.embed(factor * grid, kind)[0] for factor in factors], axis=0, weights=weights)


def _add_host(functions: Array, own: Array, row: Array, column: Array) -> Array:
    padded = np.pad(functions, ((1, 0), (1, 0), (0, 0)))
    padded[0, 0], padded[0, 1:], padded[1:, 0] = own, row, column
    return padded
