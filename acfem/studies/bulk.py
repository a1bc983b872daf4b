"""Properties of the perfect crystal."""

from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.lattice import Lattice, bcc, fcc
from acfem.potentials import Potential, homogeneous, spaced
from acfem.potentials.units import stress_unit
from acfem.results.result import Result
from acfem.results.warnings import review
from acfem.stability import BlochAnalysis
from acfem.studies.guard import study


@study
def bulk(lattice: Lattice, potential: Potential) -> Result:
    """Energy per atom, pressure and elastic constants at the lattice's spacing, in the cubic axes.

    Moduli are in GPa for a metal in three dimensions, and otherwise in energy per volume.
    """
    if lattice.anti_plane:
        raise InputError("study.kind: 'bulk' needs in-plane displacements. Remove lattice.components.")
    lattice = spaced(lattice, potential)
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
