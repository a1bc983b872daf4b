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
from acfem.loading.faults import Extremum, choose_slip, find_faults, slip_planes, slips_on
from acfem.loading.slab import Slab, slab_at
from acfem.loading.slip import Fault
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of, crystal_at
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.units import units_of
from acfem.results.headline import headline_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import BEST_PRECISION
from acfem.results.warnings import review_potential, warn_of_rounding
from acfem.studies.guard import study
from acfem.trust.accuracy import SAFETY_FACTOR

_PLANE_TOLERANCE = 2e-3  # in lattice constants; a slip that was typed with few digits leaves its plane by this much
_MAX_SLIP = 2.0  # in lattice constants; no dislocation has a longer Burgers vector
_MAX_STRAIN = 2e-3  # a surface releases a smaller strain of the bulk with less than 0.2% of its own energy
_NO_SURFACE = (
    "there is no surface_energy, since a free surface cannot carry the stress that this crystal has across the plane. "
    'Set lattice.spacing to "relaxed" to get one.'
)
_LEAST_GAIN = 1e-3  # a surface whose energy is lower by a smaller fraction counts as the same
_NO_ENERGY = 1e-7  # of the highest energy of the curve; a fault below this is beyond the range of the potential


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

    One half of the crystal slips over the other in equal steps. At each step, the atoms relax along the normal of the
    plane. For the stable fault and for the surface, they relax in every direction.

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
        "glide" (the narrowest), or the number of the plane below the gap. Of several equally wide gaps, that of
        least surface energy is taken.

    Returns
    -------
    Result
        The energies are in J/m^2 for a real material in three dimensions. The main values are:

        - `stable_fault_energy` and `stable_fault_vector`: the energy and the slip of the lowest minimum on the curve
          or beside it, with every atom free, if there is one.
        - `unstable_fault_energy`: the highest maximum of the curve on the way to that fault, or else to the perfect
          crystal.
        - `surface_energy`: the energy of one free surface as cut, with every atom relaxed.
        - `reconstructed_surface_energy`: the lowest that is found in cells twice as large, if that is lower.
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
    slab = _choose_slab(lattice, potential, normal, cut)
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
        unstable, stable = find_faults(slab, vector, fractions, np.array(energies))
    except SolverError as error:
        values["stopped"] = str(error)
        error.result = build_result() if energies else None
        raise
    found, changes = dict[str, float](), dict[str, float]()
    if not (is_stressed := _is_stressed(slab)):
        with omissions.optional("the surface energy"):
            found["surface_energy"] = slab.surface_energy()
        with omissions.optional("the search for a reconstructed surface"):
            energy, change = slab.reconstruct()
            if energy < slab.surface_energy() - _LEAST_GAIN * abs(energy) - slab.rounding:
                found["reconstructed_surface_energy"], changes["reconstructed_surface_energy"] = energy, change
    if unstable is not None:
        found["unstable_fault_energy"] = unstable.energy
    if stable is not None:
        is_free = abs(stable.energy) < _NO_ENERGY * np.abs(energies).max()
        found["stable_fault_energy"] = 0.0 if is_free else stable.energy
        values["stable_fault_vector"] = vector_in_indices(lattice, stable.vector, 3)
    values |= {key: units.per_surface_energy * energy for key, energy in found.items()}
    with omissions.optional("the precision of the values"):
        errors = _estimate_precision(slab, unstable, stable, found, changes)
        values["precision"] = {key: units.per_surface_energy * error for key, error in errors.items()}
    if "surface_energy" in values:
        rounding = units.per_surface_energy * slab.rounding
        notes = warn_of_rounding("surface_energy", values["surface_energy"], rounding, units.surface_energy)
    notes += ("the curve has no maximum. Give a longer study.slip.",) * (unstable is None)
    notes += (_NO_SURFACE,) * is_stressed
    with omissions.optional("the checks of the potential"):
        notes += review_potential(potential, lattice, lattice.identity)
    return build_result()


def _is_stressed(slab: Slab) -> bool:
    """Return whether the crystal has so much stress across the plane that a free surface would change the bulk."""
    crystal = crystal_at(slab.lattice, slab.potential, slab.lattice.identity)
    return bool(np.linalg.norm(crystal.stress @ slab.normal) > _MAX_STRAIN * np.abs(crystal.moduli).max())


def _choose_slab(lattice: Lattice, potential: Potential, normal: Array, cut: Gap) -> Slab:
    """Return the slab with this kind of cut. If several gaps are of that kind, take that of least surface energy."""
    planes = Planes.of(lattice, normal)
    usual = planes.below(cut, "study.cut")
    best = slab_at(lattice, potential, normal, usual)
    for plane in set(planes.list_cuts(cut)) - {usual}:
        slab, energy = slab_at(lattice, potential, normal, plane), best.surface_energy()
        best = slab if slab.surface_energy() < energy - _LEAST_GAIN * abs(energy) - slab.rounding else best
    return best


def _estimate_precision(
    slab: Slab, unstable: Extremum | None, stable: Fault | None, found: dict[str, float], changes: dict[str, float]
) -> dict[str, float]:
    """Return the error of each energy that was `found`, from rounding and from its change in a deeper slab.

    `changes` holds those changes that are known already.
    """
    deeper, changes = slab.deeper(), dict(changes)
    if "surface_energy" in found:
        changes["surface_energy"] = abs(deeper.surface_energy() - slab.surface_energy())
    if "reconstructed_surface_energy" in found:
        changes["reconstructed_surface_energy"] += changes["surface_energy"]
    if unstable is not None:
        changes["unstable_fault_energy"] = abs(deeper.fault_energy(unstable.vector) - unstable.energy)
    if stable is not None:
        changes["stable_fault_energy"] = abs((deeper.slipping.find_fault(stable.start) or (0.0,))[0] - stable.energy)
    mismatch, errors = perfect_crystal(slab.lattice, slab.potential).verify().mismatch, {}
    for key, energy in found.items():
        rounding = slab.rounding if "surface" in key else slab.slipping.rounding
        errors[key] = float(max(SAFETY_FACTOR * changes[key] + rounding, (BEST_PRECISION + mismatch) * abs(energy)))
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
        return choose_slip(slab, _MAX_SLIP * lattice.spacing)
    components = np.array(given, float) if lattice.axes is None else read_components(lattice, "study.slip", given)
    if len(components) != lattice.space or not 0 < np.linalg.norm(components) <= _MAX_SLIP:
        raise InputError(f"study.slip: give {lattice.space} components, up to {_MAX_SLIP:g} lattice constants in all.")
    vector = from_frame(lattice, components)
    if abs(vector @ normal) > _PLANE_TOLERANCE * lattice.spacing:
        nearest = vector_in_indices(lattice, steps[(steps @ vector).argmax()], 6)
        raise InputError(f"study.slip: {list(given)} does not lie in the plane. The nearest step in it is {nearest}.")
    return vector - (vector @ normal) * normal
