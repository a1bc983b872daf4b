"""Properties of the perfect crystal."""

from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.miller import frame_of
from acfem.lattice.orienting import unturned
from acfem.potentials import Potential, crystal_at, spaced
from acfem.potentials.outside_crystal import STRAINS
from acfem.potentials.units import stress_unit
from acfem.results.result import Result
from acfem.results.warnings import review
from acfem.stability import BlochAnalysis
from acfem.studies.guard import study


@study
def bulk(lattice: Lattice, potential: Potential) -> Result:
    """Energy per atom, pressure and elastic constants at the lattice's spacing, in the crystal's own axes.

    Moduli are in GPa for a metal in three dimensions, and otherwise in energy per volume.
    """
    if lattice.anti_plane:
        raise InputError("study.kind: 'bulk' needs in-plane displacements. Remove lattice.components.")
    lattice = unturned(spaced(lattice, potential))
    analysis = BlochAnalysis(lattice, potential)
    unit = stress_unit(lattice, potential)
    a = unit * analysis.elasticity
    values: dict[str, Any] = {
        "lattice_constant": lattice.spacing,
        "energy_per_atom": crystal_at(lattice, potential, analysis.F, False).energy,
        "pressure": -unit * float(np.trace(analysis.stress)) / lattice.space,
        "c11": float(a[0, 0, 0, 0]),
    }
    if lattice.space > 1:
        i, j = lattice.space - 2, lattice.space - 1
        values |= {"c12": float(a[0, 0, 1, 1]), "c44": float(a[i, j, i, j] + a[i, j, j, i]) / 2}
    if lattice.kind == "hcp":
        values |= {"lattice_constant_c": float(frame_of(lattice)[2, 2])}
        values |= {"c13": float(a[0, 0, 2, 2]), "c33": float(a[2, 2, 2, 2])}
    if lattice.kind == "cell":
        basis = lattice.basis @ np.linalg.inv(frame_of(lattice)) % 1
        matrices = {
            "cell": frame_of(lattice),
            "basis": basis,
            "elastic_constants": np.einsum("kia,iajb,ljb->kl", STRAINS, a, STRAINS),
        }
        values |= {key: (np.round(matrix, 7) + 0.0).tolist() for key, matrix in matrices.items()}
    values |= {"gamma": analysis.atomistic.gamma, "dofs": 0}
    unstable = ("this crystal structure is unstable for this potential.",) * (values["gamma"] <= 0)
    return Result(
        "bulk",
        values,
        {"dispersion": analysis.dispersion()},
        warnings=unstable + review(potential, lattice, analysis.F),
    )
