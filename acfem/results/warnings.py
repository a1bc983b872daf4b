"""What the user should know of the potential and the problem, where it can affect the answer."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.geometry import Crack
from acfem.lattice import Lattice
from acfem.lattice.planes import Planes
from acfem.lines import line_of
from acfem.loading.slab import slab_of
from acfem.model import Problem
from acfem.paths.solution import Solution
from acfem.potentials import Potential, Stencils, abilities_of, bonds_at
from acfem.potentials.central import bond_lengths
from acfem.potentials.consistency import NOTICEABLE_MISMATCH
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.phases import find_preferred_phase
from acfem.potentials.protocol import perfect_site
from acfem.potentials.spacing import find_wells
from acfem.potentials.units import units_of
from acfem.solvers import PathPoint

_ROUGH = 0.02  # of a bond's stiffness; a smaller wobble moves an instability by less than the usual tolerance
_RESOLVED = 5e-3  # share of an energy up to which its rounding is not worth a warning
_FELT = 1e-5  # strain; a jump of the forces that causes less is lost in the digits of a load


def warnings_of(solution: Solution, stiffness_matters: bool = True) -> tuple[str, ...]:
    """`stiffness_matters` unless the answer depends on energies and forces alone."""
    model, last = solution.model, solution.history.last
    batches = _batches(solution, last)
    own = review(model.potential, model.geometry.lattice, model.path(last.t).F, batches, stiffness_matters)
    return (
        *solution.history.notes,
        *own,
        *_force_jumps(solution),
        *_close_faces(solution.problem),
        *line_of(solution.problem).warnings(),
    )


def review(
    potential: Potential, lattice: Lattice, F: Array, batches: Sequence[Stencils] = (), stiffness_matters: bool = True
) -> tuple[str, ...]:
    """On the perfect crystal at F, and on `batches`."""
    abilities, general = (
        abilities_of(potential),
        (*_other_phase(potential, lattice), *_stress_mismatch(potential, lattice)),
    )
    if abilities.review is None and abilities.roughness is None:
        return general
    bonds = bonds_at(potential, lattice, F)
    batches = [*(perfect_site(own, F) for own in bonds.by_site), *batches]
    notes = [*(abilities.review(batches) if abilities.review else []), *_deeper_well(potential, lattice)]
    if stiffness_matters and abilities.roughness and (wobble := abilities.roughness(batches)) > _ROUGH:
        notes.append(
            f"the table's second derivative is rough: the stiffness wobbles by {wobble:.0%} of a bond's. That can move "
            "or fake a loss of stability, but hardly affects energies, or the load that the study 'failure' finds."
        )
    return (*notes, *general)


def _other_phase(potential: Potential, lattice: Lattice) -> list[str]:
    if (phase := find_preferred_phase(lattice, potential)) is None:
        return []
    return [
        f"this potential prefers {phase.name}, which lies {-phase.energy:.2g} eV per atom below the {lattice.name} "
        f"crystal. Check lattice.{'file' if lattice.is_from_cell else 'kind'}, unless you mean to study a metastable "
        "phase."
    ]


def _stress_mismatch(potential: Potential, lattice: Lattice) -> list[str]:
    if (mismatch := perfect_crystal(lattice, potential).verify().mismatch) <= NOTICEABLE_MISMATCH:
        return []
    return [
        f"the potential's stress differs from the derivative of its energy by {mismatch:.1%}. The elastic constants "
        "and the elements come from the stress, and share that error."
    ]


def warn_of_rounding(name: str, value: float, rounding: float, unit: str, share: float = _RESOLVED) -> tuple[str, ...]:
    """Return a warning if the rounding of the potential's energies is more than a `share` of the value."""
    if not rounding > share * abs(value):
        return ()
    return (
        f"the potential rounds its energies, as in single precision, so that {name} is uncertain by about "
        f"{rounding:.1g} {unit}. Run it in double precision, or remove the constant offset from its energy per atom.",
    )


def plane_rounding(problem: Problem, values: Mapping[str, Any]) -> tuple[str, ...]:
    """Return a warning if the potential's rounding affects the plane energies behind Griffith's and Rice's values."""
    lattice, potential = problem.lattice, problem.potential
    names = [name for name in ("surface_energy", "unstable_fault_energy") if name in values]
    if not names or not perfect_crystal(lattice, potential).verify().rounding:
        return ()
    least, units = min(names, key=lambda name: values[name]), units_of(lattice, potential)
    rounding = units.per_surface_energy * slab_of(lattice, potential).rounding
    return warn_of_rounding(least, values[least], rounding, units.surface_energy)


def _deeper_well(potential: Potential, lattice: Lattice) -> list[str]:
    if not abilities_of(potential).elements or lattice.anti_plane or len(found := find_wells(lattice, potential)) < 2:
        return []
    length = lattice.shell_radius(1)
    own, deepest = min(found, key=lambda well: abs(well.distance - length)), min(found, key=lambda well: well.energy)
    text = (
        f"this crystal has a deeper energy well at a spacing of {deepest.distance / length * lattice.spacing:.3g} "
        f"angstrom, lower by {own.energy - deepest.energy:.2g} eV per atom. It is probably a fault of the table: "
        "distrust any state in which atoms come that close."
    )
    return [text] * (deepest is not own)


def _batches(solution: Solution, point: PathPoint) -> list[Stencils]:
    model = solution.model
    load, u = model.path(point.t), point.u.reshape(len(model.geometry.free), -1)
    return [term.stencils(load, u) for block, term in model.site_terms if block.potential is None]


def _force_jumps(solution: Solution) -> list[str]:
    """If pairs crossed a cutoff at which the forces jump, on the way to a critical load."""
    model, lattice = solution.model, solution.problem.lattice
    length, cutoff = lattice.shell_radius(1), abilities_of(model.potential).cutoff
    strain = model.force_jump * length / (model.modulus * lattice.volume)
    if not solution.critical or strain < _FELT:
        return []
    first, last = solution.history.points[0], solution.history.last
    crossed = sum(
        int(np.sum(a.present & ((bond_lengths(a) < cutoff) != (bond_lengths(b) < cutoff))))
        for a, b in zip(_batches(solution, first), _batches(solution, last), strict=True)
    )
    loaded = model.norm.strain(last.u - first.u) + np.abs(model.path(last.t).F - model.path(first.t).F).max()
    unit = " eV/angstrom" if abilities_of(model.potential).elements else ""
    text = (
        f"forces jump by {model.force_jump:.1g}{unit} at the cutoff, which {(crossed + 1) // 2} pairs crossed. The "
        f"path goes through these jumps; each strains its atoms as about {strain / loaded:.2%} of the load would."
    )
    return [text] * bool(crossed)


def _close_faces(problem: Problem) -> list[str]:
    """If the two faces of a slit still feel each other."""
    cracks, lattice = [defect for defect in problem.defects if isinstance(defect, Crack)], problem.lattice
    if not cracks:
        return []
    abilities, planes = abilities_of(problem.potential), Planes.of(lattice)
    reach = abilities.cutoff or problem.potential.reach(lattice) * (1 + 1e-9)

    def gap_of(layers: int, crack: Crack) -> float:
        low, high = planes.faces(layers, crack.cut)
        return planes.height(high) - planes.height(low)

    gap, crack = min(((gap_of(crack.layers, crack), crack) for crack in cracks), key=lambda pair: pair[0])
    if gap >= reach:
        return []
    enough = next(layers for layers in itertools.count(crack.layers) if gap_of(layers, crack) >= reach)
    unit = f" {units_of(lattice, problem.potential).length}".rstrip()
    return [
        f"the crack's faces are {gap:.3g}{unit} apart, within the potential's range of {reach:.3g}{unit}, so "
        f"they still pull on each other. layers = {enough} would part them."
    ]
