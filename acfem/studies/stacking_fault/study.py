"""The surface energy and the generalised stacking-fault energies of a lattice plane."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from acfem.arrays import Array
from acfem.catalogue.study import Study
from acfem.errors import InputError, SolverError
from acfem.lattice import Lattice
from acfem.lattice.frames import read_components, read_miller_indices
from acfem.lattice.miller import from_frame, normal_of, plane_of, vector_in_indices
from acfem.lattice.planes import Gap, Planes
from acfem.lattice.reduction import CellChange
from acfem.loading.faults import choose_slip, slip_planes, slips_on
from acfem.loading.slab import Slab, slab_at
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of
from acfem.potentials.units import LATTICE_CONSTANTS
from acfem.quantities import Quantity
from acfem.results.draft import CrystalDraft, Draft
from acfem.results.phrases import describe_crystal, describe_plane
from acfem.results.result import Result
from acfem.results.reviews import review_potential
from acfem.studies.stacking_fault.energies import PlaneEnergies, is_lower
from acfem.trust.budget import Budget
from acfem.trust.refinement import Refinement

_PLANE_TOLERANCE = 2e-3  # in lattice constants; a slip that was typed with few digits leaves its plane by this much
_MAX_SLIP = 2.0  # in lattice constants; no dislocation has a longer Burgers vector
_MAX_SLABS = 5  # The last is five times as deep as the first, which is deep enough in most crystals.
_FAULT_PHRASES = {
    "surface_energy": "a surface energy",
    "reconstructed_surface_energy": "a reconstructed surface energy",
    "unstable_fault_energy": "an unstable stacking fault energy",
    "stable_fault_energy": "a stable stacking fault energy",
}


@Study("stacking-fault", answer="unstable_fault_energy", tables={"fault": ""})
def stacking_fault(
    lattice: Lattice,
    potential: Potential,
    *,
    plane: Sequence[int] | None = None,
    slip: Sequence[float] | None = None,
    steps: int = 40,
    cut: Gap = None,
    tolerance: float | None = None,
    budget: Budget | None = None,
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
    tolerance : float, optional
        The relative error that each energy may have. The relaxed slab grows deeper until it is met. By default, one
        deeper slab gives the errors.
    $budget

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
    draft = CrystalDraft(given.primitive, tolerance, budget)
    lattice = draft.problem.lattice
    if lattice.dim == 1 or lattice.anti_plane or not abilities_of(potential).bonds_follow_atoms:
        raise InputError("study.kind: 'stacking-fault' needs bonds that follow the atoms, as 'eam' and 'lammps' have.")
    if not 4 <= steps <= 1000:
        raise InputError(f"study.steps: {steps} is out of range. Use 4 to 1000.")
    normal = _plane_normal(lattice, plane)
    cut = CellChange(given.lattice, lattice).cut(cut, normal, "study.cut")
    try:
        with draft.keep_to_budget():
            slab = _choose_slab(lattice, potential, normal, cut)
            vector = _slip_vector(slab, slip)
            draft.values["plane"] = (
                (np.round(normal, 6) + 0.0).tolist() if lattice.axes is None else plane_of(lattice, normal)
            )
            draft.values["slip"] = Quantity(vector_in_indices(lattice, vector, 6), LATTICE_CONSTANTS)
            energies, slabs = (
                PlaneEnergies(draft, slab, vector, steps),
                accumulate(range(1, _MAX_SLABS), lambda one, _: one.deeper(), initial=slab),
            )
            refinement = Refinement(slabs, energies.solve, energies.estimate).refine(draft.allowance)
    except SolverError as error:
        if "fault" in draft.tables:
            draft.values["stopped"] = str(error)
            error.result = draft.finish(_write_headline(draft))
        raise
    draft.add_answers(refinement.answers, refinement)
    with draft.optional("the checks of the potential"):
        draft.warn(*review_potential(potential, lattice, lattice.identity))
    return draft.finish(_write_headline(draft))


def _write_headline(draft: Draft) -> str:
    values = draft.values
    parts = [f"{name} of {replace(values[key], errors={})}" for key, name in _FAULT_PHRASES.items() if key in values]
    subject = f"{describe_plane(draft.problem.lattice, values['plane'])} in {describe_crystal(draft.problem)}"
    return f"{subject} has {', '.join(parts)}." if parts else f"no energy of {subject} was found."


def _choose_slab(lattice: Lattice, potential: Potential, normal: Array, cut: Gap) -> Slab:
    """Return the slab with this kind of cut. If several gaps are of that kind, take that of least surface energy."""
    planes = Planes.of(lattice, normal)
    usual = planes.below(cut, "study.cut")
    best = slab_at(lattice, potential, normal, usual)
    for plane in set(planes.list_cuts(cut)) - {usual}:
        slab = slab_at(lattice, potential, normal, plane)
        best = slab if is_lower(slab.surface_energy(), best) else best
    return best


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
