"""The properties of the perfect crystal."""

from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.miller import conventional_cell, frame_of
from acfem.lattice.orienting import remove_orientation
from acfem.lattice.reduction import primitive_cell
from acfem.loading.anisotropy import FINITE_STRAIN, finite_strain_elasticity
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of, settle_spacing
from acfem.potentials.outside_crystal import STRAINS
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.units import stress_unit
from acfem.results.headline import headline_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import BEST_PRECISION
from acfem.results.warnings import review_potential
from acfem.stability import BlochAnalysis
from acfem.studies.guard import study

_ROUGH_MODULI = 0.01  # of c11; in a smooth metal, a finite strain changes the elastic constants a hundred times less


@study
def bulk(lattice: Lattice, potential: Potential) -> Result:
    """Compute the lattice constant, the energy per atom and the elastic constants of the perfect crystal.

    The values are those at the spacing of the lattice, in the crystal's own axes. Any orientation of the lattice is
    ignored. The units below hold for a real material in three dimensions. Otherwise, the pressure and the elastic
    constants are energies per volume in the units of the potential.

    Parameters
    ----------
    lattice : Lattice
        The crystal structure, which must not be anti-plane. If you give no spacing for a real material, the
        stress-free spacing is used.
    potential : Potential
        The interatomic potential.

    Returns
    -------
    Result
        The main values are:

        - `lattice_constant` (angstrom), `energy_per_atom` (eV) and `pressure` (GPa).
        - `c11`, `c12` and `c44`: the slopes of the Cauchy stress against strain, in GPa, also under pressure. A
          hexagonal crystal also has `c13`, `c33` and `lattice_constant_c`.
        - `cell`, `basis` and `elastic_constants` (the Voigt matrix), for a crystal from `read_crystal`.
        - `gamma`: the stability constant of the lattice, in eV/angstrom^3. It is positive if all phonons are stable.
        - `precision`: the numerical error of the lattice constants, the energy and each elastic constant.

        The table `dispersion` holds the stiffness of the lattice waves.

    Examples
    --------
    >>> import acfem
    >>> copper = acfem.bulk(acfem.fcc(), acfem.metal("Cu"))
    >>> round(copper.lattice_constant, 3), round(copper.energy_per_atom, 2), round(copper.c11)
    (3.615, -3.54, 170)
    """
    if lattice.anti_plane:
        raise InputError("study.kind: 'bulk' needs in-plane displacements. Remove lattice.components.")
    given = remove_orientation(settle_spacing(lattice, potential))
    lattice, omissions = primitive_cell(given), Omissions()
    analysis, unit = BlochAnalysis(lattice, potential), stress_unit(lattice, potential)
    moduli = unit * _slopes_of_stress(analysis.elasticity, analysis.stress)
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
    with omissions.optional("the precision of the values"):
        values["precision"], warnings = _estimate_precision(lattice, potential, analysis.stress, values)
    with omissions.optional("the phonons"):
        values["gamma"], tables["dispersion"] = analysis.atomistic.gamma, analysis.dispersion()
        warnings += ("this crystal structure is unstable for this potential.",) * (values["gamma"] <= 0)
    with omissions.optional("the checks of the potential"):
        warnings += review_potential(potential, lattice, analysis.F)
    values = headline_values("bulk", Problem(lattice, potential), values) | values | {"dofs": 0}
    return Result("bulk", values, tables, warnings=warnings + omissions.warnings)


def _slopes_of_stress(elasticity: Array, stress: Array) -> Array:
    """Return the derivative of the Cauchy stress [i, a] with respect to a symmetric strain [j, b].

    It differs from the second derivative of the energy if the crystal has a `stress`, since the strain also changes
    the areas on which that stress acts.
    """
    unit = np.eye(len(stress))
    slopes = elasticity + np.einsum("aj,ib->iajb", stress, unit) - np.einsum("ai,jb->iajb", stress, unit)
    return (slopes + slopes.swapaxes(2, 3)) / 2


def _estimate_precision(
    lattice: Lattice, potential: Potential, stress: Array, values: dict[str, Any]
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Return the numerical error of each value, and a warning if the elastic constants depend on the strain.

    The constants are compared with differences of the stress over a finite strain, which a simulation would feel.
    """
    moduli = stress_unit(lattice, potential) * _slopes_of_stress(finite_strain_elasticity(lattice, potential), stress)
    constants = _named_constants(lattice, moduli)
    listed = ", ".join(f"{key} = {value:.4g}" for key, value in constants.items() if key.startswith("c"))
    errors = {key: abs(value - values[key]) for key, value in constants.items()}
    spread = max(error for key, error in errors.items() if key.startswith("c")) / (abs(values["c11"]) or 1)
    found = perfect_crystal(lattice, potential).verify()
    errors |= {key: errors[key] + found.mismatch * abs(values[key]) for key in errors if key.startswith("c")}
    errors |= {"lattice_constant": 0.0, "energy_per_atom": found.rounding}
    warning = (
        f"the forces are rough: the elastic constants change by {spread:.0%} of c11 when they are measured over a "
        f"strain of {FINITE_STRAIN:.1%}, to {listed} GPa."
    )
    precision = {key: max(error, BEST_PRECISION * abs(values[key])) for key, error in errors.items()}
    return precision, (warning,) * (spread > _ROUGH_MODULI and bool(abilities_of(potential).elements))


def _named_constants(lattice: Lattice, moduli: Array) -> dict[str, float]:
    """Return C11, C12 and so on. For a known structure they refer to its standard axes, however its cell is rotated."""
    if lattice.prototype.name:
        a, _, c = conventional_cell(lattice)
        axes = np.array([a, np.cross(c, a), c])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        moduli = np.einsum("pi,qa,rj,sb,iajb->pqrs", axes, axes, axes, axes, moduli)
    values = {"c11": moduli[0, 0, 0, 0]}
    if lattice.space > 1:
        i, j = lattice.space - 2, lattice.space - 1
        values |= {"c12": moduli[0, 0, 1, 1], "c44": moduli[i, j, i, j]}
    if lattice.prototype.is_hexagonal:
        values |= {"lattice_constant_c": np.linalg.norm(c), "c13": moduli[0, 0, 2, 2], "c33": moduli[2, 2, 2, 2]}
    return {key: float(value) for key, value in values.items()}
