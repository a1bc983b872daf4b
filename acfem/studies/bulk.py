"""Properties of the perfect crystal."""

from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice, bcc, fcc
from acfem.potentials import Derivatives, Potential, Stencils, abilities_of, homogeneous
from acfem.potentials.units import stress_unit
from acfem.results.result import Result
from acfem.results.warnings import review
from acfem.stability import BlochAnalysis
from acfem.stability.search import root
from acfem.studies.guard import study


def stress_free(lattice: Lattice, potential: Potential) -> Lattice:
    """The lattice with the spacing at which the crystal has no pressure."""
    if lattice.anti_plane:
        raise InputError("lattice.spacing: an anti-plane model has no pressure to relax. Give a number.")
    cutoff = abilities_of(potential).cutoff
    nearest = (
        np.linspace(0.6, 2, 57) if cutoff is None else np.linspace(max(min(1.8, cutoff / 2), cutoff / 6), cutoff, 80)
    )
    unit = lattice.scaled(lattice.spacing / lattice.shell_radius(1))
    bonds = unit.bonds(potential.reach(unit) if cutoff is None else cutoff / nearest[0])

    def sites(distances: Array) -> Derivatives:
        return potential.evaluate(Stencils.perfect(distances[:, None, None] * bonds.vectors, bonds), False)

    def tension(distances: Array) -> Array:
        return np.sum(sites(distances).gradient * bonds.vectors, axis=(1, 2))

    with np.errstate(all="ignore"):
        pull, energy = tension(nearest), sites(nearest).energy
    minima = np.flatnonzero((pull[:-1] < 0) & (pull[1:] >= 0))
    if not len(minima):
        raise InputError("lattice.spacing: this potential has no stress-free spacing on this lattice. Give a number.")
    k = minima[np.argmin(energy[minima])]
    return unit.scaled(
        unit.spacing * root(lambda r: tension(np.array([r]))[0], nearest[k], nearest[k + 1], tolerance=1e-14)
    )


@study
def bulk(lattice: Lattice, potential: Potential) -> Result:
    """Energy per atom, pressure and elastic constants at the lattice's spacing, in the cubic axes.

    Moduli are in GPa for a metal in three dimensions, and otherwise in energy per volume.
    """
    if lattice.anti_plane:
        raise InputError("study.kind: 'bulk' needs in-plane displacements. Remove lattice.components.")
    if lattice.space == 3:
        lattice = {"fcc": fcc, "bcc": bcc}[lattice.kind](lattice.spacing)
    analysis = BlochAnalysis(lattice, potential)
    unit = stress_unit(lattice, potential)
    a = unit * analysis.elasticity
    values: dict[str, Any] = {
        "lattice_constant": lattice.spacing,
        "energy_per_atom": float(homogeneous(potential, analysis.bonds, analysis.F).energy[0]),
        "pressure": -unit * float(np.trace(analysis.stress)) / lattice.space,
        "c11": float(a[0, 0, 0, 0]),
    }
    if lattice.space > 1:
        values |= {"c12": float(a[0, 0, 1, 1]), "c44": float(a[0, 1, 0, 1] + a[0, 1, 1, 0]) / 2}
    values |= {"gamma": analysis.atomistic.gamma, "dofs": 0}
    unstable = ("this crystal structure is unstable for this potential.",) * (values["gamma"] <= 0)
    return Result(
        "bulk",
        values,
        {"dispersion": analysis.dispersion()},
        warnings=unstable + review(potential, lattice, analysis.F),
    )
