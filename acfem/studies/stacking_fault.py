"""The surface energy and the generalised stacking-fault energies of a lattice plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, SolverError
from acfem.lattice import Lattice
from acfem.lattice.frames import read_components, read_miller_indices
from acfem.lattice.miller import from_frame, normal_of, plane_of, vector_in_indices
from acfem.lattice.planes import Gap, Planes
from acfem.lattice.reduction import CellChange
from acfem.loading.faults import find_fault_energies, slip_planes, slips_on
from acfem.loading.slab import Slab, slab_at
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of
from acfem.potentials.units import units_of
from acfem.results.headline import headline_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import BEST_PRECISION
from acfem.results.warnings import review_potential, warn_of_rounding
from acfem.studies.guard import study
from acfem.trust.accuracy import SAFETY_FACTOR

_PLANE_TOLERANCE = 2e-3  # in lattice constants; a slip that was typed with few digits leaves its plane by this much
_MAX_SLIP = 2.0  # in lattice constants; the slip is limited because every site needs bonds as far as it goes


@study
def stacking_fault(
    lattice: Lattice,
    potential: Potential,
    *,
    plane: Sequence[int] | None = None,
    slip: Sequence[float] | None = None,
    steps: int = 40,
    cut: Gap = None,
) -> Result:
    """Compute the generalised stacking-fault curve and the surface energy of a lattice plane.

    One half of the crystal slips over the other in equal steps. At each step, the atomic planes relax along their
    normal, and each plane moves rigidly.

    Parameters
    ----------
    lattice : Lattice
        The crystal structure, in two or three dimensions.
    potential : Potential
        The interatomic potential. Its bonds must follow the atoms, as those of a metal or an outside potential do.
    plane : sequence of int, optional
        The Miller indices of the plane. The default is the densest plane of a known structure.
    slip : sequence of float, optional
        The slip vector in Miller indices times the lattice constant, such as [0.5, -0.5, 0]. It must lie in the plane,
        and be at most 2 lattice constants long. The default is the shortest lattice vector or Shockley partial in the
        plane.
    steps : int, optional
        The number of steps along the slip vector, from 4 to 1000. The default is 40.
    cut : str or int, optional
        The gap between atomic planes in which a crystal with a basis slips: "shuffle" (the widest, and the default),
        "glide" (the narrowest), or the number of the plane below the gap.

    Returns
    -------
    Result
        The energies are in J/m^2 for a real material in three dimensions. The main values are:

        - `stable_fault_energy`: the lowest minimum of the curve before it returns to the perfect crystal, if any.
        - `unstable_fault_energy`: the highest maximum on the way to that fault, or else to the perfect crystal.
        - `surface_energy`: the energy of one relaxed free surface.
        - `plane` and `slip`: the plane and the slip vector that were used.
        - `precision`: the numerical error of each of the energies.

        The table `fault` holds the curve, with the columns `slip` (the fraction of the slip vector) and `energy`.

    Examples
    --------
    In a two-dimensional sheet of copper, the energies are in eV/angstrom. Use `acfem.fcc()` for the real crystal.

    >>> import acfem
    >>> result = acfem.stacking_fault(acfem.triangular(), acfem.metal("Cu"), steps=4)
    >>> round(result.unstable_fault_energy, 3), round(result.surface_energy, 3)
    (0.085, 0.227)
    """
    given = Problem(lattice, potential)
    problem, omissions = given.primitive, Omissions()
    lattice = problem.lattice
    if lattice.dim == 1 or lattice.anti_plane or not abilities_of(potential).bonds_follow_atoms:
        raise InputError("study.kind: 'stacking-fault' needs bonds that follow the atoms, as 'eam' and 'lammps' have.")
    if not 4 <= steps <= 1000:
        raise InputError(f"study.steps: {steps} is out of range. Use 4 to 1000.")
    normal = _plane_normal(lattice, plane)
    cut = CellChange(given.lattice, lattice).cut(cut, normal, "study.cut")
    slab = slab_at(lattice, potential, normal, Planes.of(lattice, normal).below(cut, "study.cut"))
    # One step beyond the end of the slip shows whether the end is a minimum.
    vector, fractions = _slip_vector(slab, slip), np.arange(steps + 2) / steps
    units, energies, notes = units_of(lattice, potential), list[float](), tuple[str, ...]()
    values: dict[str, Any] = {
        "plane": (np.round(normal, 6) + 0.0).tolist() if lattice.axes is None else plane_of(lattice, normal),
        "slip": vector_in_indices(lattice, vector, 6),
    }

    def build_result() -> Result:
        known = np.array(energies[: steps + 1])
        tables = {"fault": {"slip": fractions[: len(known)], "energy": units.per_surface_energy * known}}
        shown = headline_values("stacking-fault", problem, values) | values | {"dofs": 0}
        return Result("stacking-fault", shown, tables, None, notes + omissions.warnings)

    try:
        energies.extend(slab.fault_energy(fraction * vector) for fraction in fractions)
        extrema = find_fault_energies(slab, vector, fractions, np.array(energies))
    except SolverError as error:
        values["stopped"] = str(error)
        error.result = build_result() if energies else None
        raise
    found = {}
    with omissions.optional("the surface energy"):
        found["surface_energy"] = slab.surface_energy()
    found |= dict(zip(("unstable_fault_energy", "stable_fault_energy"), extrema, strict=False))
    values |= {key: units.per_surface_energy * energy for key, energy in found.items()}
    with omissions.optional("the precision of the values"):
        errors = _estimate_precision(slab, fractions[:, None] * vector, np.array(energies), found)
        values["precision"] = {key: units.per_surface_energy * error for key, error in errors.items()}
    smallest = units.per_surface_energy * min([*map(abs, found.values()), np.abs(energies).max()])
    notes = warn_of_rounding("each energy", smallest, units.per_surface_energy * slab.rounding, units.surface_energy)
    notes += ("the curve has no maximum. Give a longer study.slip.",) * (not extrema and not notes)
    with omissions.optional("the checks of the potential"):
        notes += review_potential(potential, lattice, lattice.identity)
    return build_result()


def _estimate_precision(slab: Slab, slips: Array, energies: Array, found: dict[str, float]) -> dict[str, float]:
    """Return the error of each energy that was `found`, from its change in a deeper slab and from rounding."""
    deeper, errors = slab.deeper(), {}
    for key, energy in found.items():
        if key == "surface_energy":
            change = deeper.surface_energy() - energy
        else:
            nearest = np.abs(energies - energy).argmin()
            change = deeper.fault_energy(slips[nearest]) - energies[nearest]
        errors[key] = float(max(SAFETY_FACTOR * abs(change) + slab.rounding, BEST_PRECISION * abs(energy)))
    return errors


def _plane_normal(lattice: Lattice, plane: Sequence[int] | None) -> Array:
    """Return the unit normal of the plane with these Miller indices, or of the default slip plane."""
    if plane is not None:
        return normal_of(lattice, read_miller_indices(lattice, "study.plane", plane, True))
    if not len(known := slip_planes(lattice)):
        raise InputError("study.plane: missing. Only a known structure has a default. Give its indices, as [0, 0, 1].")
    return known[0]


def _slip_vector(slab: Slab, given: Sequence[float] | None) -> Array:
    """Return the given slip as a Cartesian vector that lies exactly in the plane, or the default slip."""
    lattice, normal, steps = slab.lattice, slab.normal, slips_on(slab)
    if given is None:
        return steps[0] * min(1, _MAX_SLIP * lattice.spacing / np.linalg.norm(steps[0]))
    components = np.array(given, float) if lattice.axes is None else read_components(lattice, "study.slip", given)
    if len(components) != lattice.space or not 0 < np.linalg.norm(components) <= _MAX_SLIP:
        raise InputError(f"study.slip: give {lattice.space} components, up to {_MAX_SLIP:g} lattice constants in all.")
    vector = from_frame(lattice, components)
    if abs(vector @ normal) > _PLANE_TOLERANCE * lattice.spacing:
        nearest = vector_in_indices(lattice, steps[(steps @ vector).argmax()], 6)
        raise InputError(f"study.slip: {list(given)} does not lie in the plane. The nearest step in it is {nearest}.")
    return vector - (vector @ normal) * normal
