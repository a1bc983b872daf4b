"""Properties of the perfect crystal."""

from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.miller import conventional_cell, frame_of
from acfem.lattice.orienting import remove_orientation
from acfem.lattice.reduction import primitive_cell
from acfem.model import Problem
from acfem.potentials import Potential, settle_spacing
from acfem.potentials.outside_crystal import STRAINS
from acfem.potentials.units import stress_unit
from acfem.results.headline import presentation
from acfem.results.omissions import Omissions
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
    given = remove_orientation(settle_spacing(lattice, potential))
    lattice, omissions = primitive_cell(given), Omissions()
    analysis, unit = BlochAnalysis(lattice, potential), stress_unit(lattice, potential)
    moduli = unit * analysis.elasticity
    values: dict[str, Any] = {
        "lattice_constant": lattice.spacing,
        "energy_per_atom": analysis.energy,
        "pressure": -unit * float(np.trace(analysis.stress)) / lattice.space,
    }
    values |= _named_constants(lattice, moduli)
    if given.is_from_cell:
        basis = given.basis @ np.linalg.inv(frame_of(given)) % 1
        voigt = np.einsum("kia,iajb,ljb->kl", STRAINS, moduli, STRAINS)
        matrices = {"cell": frame_of(given), "basis": basis, "elastic_constants": voigt}
        values |= {key: (np.round(matrix, 7) + 0.0).tolist() for key, matrix in matrices.items()}
    tables, warnings = {}, tuple[str, ...]()
    with omissions.optional("the phonons"):
        values["gamma"], tables["dispersion"] = analysis.atomistic.gamma, analysis.dispersion()
        warnings += ("this crystal structure is unstable for this potential.",) * (values["gamma"] <= 0)
    with omissions.optional("the checks of the potential"):
        warnings += review(potential, lattice, analysis.F)
    values = presentation("bulk", Problem(lattice, potential), values) | values | {"dofs": 0}
    return Result("bulk", values, tables, warnings=warnings + omissions.warnings)


def _named_constants(lattice: Lattice, moduli: Array) -> dict[str, float]:
    """Return C11 and its like. A known structure has them in its standard axes, however the user's cell is turned."""
    if lattice.prototype.name:
        a, _, c = conventional_cell(lattice)
        axes = np.array([a, np.cross(c, a), c])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        moduli = np.einsum("pi,qa,rj,sb,iajb->pqrs", axes, axes, axes, axes, moduli)
    values = {"c11": moduli[0, 0, 0, 0]}
    if lattice.space > 1:
        i, j = lattice.space - 2, lattice.space - 1
        values |= {"c12": moduli[0, 0, 1, 1], "c44": (moduli[i, j, i, j] + moduli[i, j, j, i]) / 2}
    if lattice.prototype.is_hexagonal:
        values |= {"lattice_constant_c": np.linalg.norm(c), "c13": moduli[0, 0, 2, 2], "c33": moduli[2, 2, 2, 2]}
    return {key: float(value) for key, value in values.items()}
