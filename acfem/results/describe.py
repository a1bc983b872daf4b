"""The values, tables and fields of a result, computed from a solution."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.geometry.mesh import signed_volumes
from acfem.lines import line_of
from acfem.loading.anisotropy import FINITE_STRAIN
from acfem.model import Model, Problem
from acfem.paths.solution import Solution
from acfem.potentials import ABSENT, abilities_of
from acfem.potentials.units import stress_unit
from acfem.results.fields import Fields
from acfem.results.omissions import Omissions
from acfem.results.tables import Table, table_of
from acfem.states.damage import neighbour_bonds
from acfem.trust.accuracy import Refinement, RefinementStep
from acfem.trust.parts import PARTS, distribute_on_cells

_MAX_FRAMES = 30  # This many frames are enough for an animation, and take little space on disk.
_NOTICEABLE_SHIFT = 0.3  # of the tolerance; a smaller part of the error is not why the tolerance is missed


def model_values(solution: Solution, omissions: Omissions) -> dict[str, Any]:
    """Return the values that describe the model and its defects, which every study of a finite model reports."""
    model, domain = solution.model, solution.problem.domain
    values: dict[str, Any] = {"method": model.method, "dofs": model.size, "radius": domain.radius}
    if domain.is_cell:
        values |= {"boundary": "periodic", "cell_atoms": len(model.geometry.mesh.nodes)}
    elif domain.shape == "finite":
        values["boundary"] = "clamped"
    if model.coupling.has_interface or domain.is_cell:
        values |= {"core": domain.core, "kappa": float(model.coupling.kappa)}
    if model.holds_perfect_crystal:
        with omissions.optional("the ghost force"):
            values["ghost_force"] = model.ghost_force()
    with omissions.optional("the planes on which the core has spread"):
        values = line_of(solution.problem).spread_values(solution.history.first_state) | values
    return count_defects(solution.problem, model) | values


def count_defects(problem: Problem, model: Model) -> dict[str, str]:
    """Return the value `defects`, which counts the changed atoms, as in "1 vacancy, 2 Cu interstitials"."""
    geometry, names = model.geometry, [f"{name} " for name in abilities_of(model.potential).elements] or [""]
    has_notch = geometry.cut is not None and geometry.cut.burgers is None  # The vacancies of a notch are not counted.
    counted = geometry.altered & ~(has_notch & (geometry.species == ABSENT))
    own, counts = set(geometry.lattice.kinds.tolist()), Counter[tuple[str, str]]()
    first_added = len(geometry.mesh.nodes)
    for defect in problem.defects:
        if len(added := defect.added(problem.lattice)) == 2:  # two atoms that share a site count as one defect
            atom = defect.removed(problem.lattice)
            counted[[*geometry.mesh.atom(atom[:, :-1], atom[:, -1]), first_added, first_added + 1]] = False
            counts["dumbbell", "dumbbells"] += 1
        first_added += len(added)
    for node, species, host in zip(
        np.flatnonzero(counted), geometry.species[counted], geometry.host[counted], strict=True
    ):
        if species == ABSENT:
            name, words = names[host] * (len(own) > 1), ("vacancy", "vacancies")
        elif node >= len(geometry.mesh.nodes):
            name, words = names[species], ("interstitial", "interstitials")
        else:
            name = names[species]
            words = ("antisite", "antisites") if species in own - {host} else ("impurity", "impurities")
        counts[name + words[0], name + words[1]] += 1
    return {"defects": ", ".join(f"{count} {words[count > 1]}" for words, count in counts.items())} if counts else {}


def path_table(solution: Solution) -> Table:
    """Return the table of the load, energy, amplitude and stability at each point of the path."""
    points, norm = solution.history.points, solution.model.norm
    table = {
        "t": [p.t for p in points],
        "energy": [p.energy for p in points],
        "amplitude": [norm(p.u) for p in points],
    }
    table |= {"unstable_modes": [p.unstable for p in points]}
    if not solution.history.backend.has_energy:
        del table["energy"]
    if count := min(len(p.gammas) for p in points):
        table |= {"gamma": [p.gammas.min() for p in points]}
        table |= {f"gamma_{k + 1}": [p.gammas[k] for p in points] for k in range(count)}
    return {name: np.array(column) for name, column in table.items()}


def optional_fields(solution: Solution, omissions: Omissions) -> Fields | None:
    """Return the fields, leaving out any that cannot be computed because the potential has failed."""
    with omissions.optional("the site energies and stresses"):
        return fields_of(solution)
    with omissions.optional("the fields"):
        return fields_of(solution, with_site_values=False)
    return None


def fields_of(solution: Solution, with_site_values: bool = True) -> Fields:
    """Return the mesh and its fields at evenly spaced points of the path, or at all images over a barrier.

    Without `with_site_values`, the potential is not called: the site energies are 0 and the stresses are NaN.
    """
    model, geometry = solution.model, solution.model.geometry
    lattice, mesh, regions = geometry.lattice, geometry.mesh, model.regions
    last = len(solution.history.points) - 1  # The last two points are always kept, because they show a descent.
    chosen = np.union1d(np.linspace(0, last, _MAX_FRAMES - 1).round().astype(int), [max(last - 1, 0)])
    frames = solution.history.points if solution.top else [solution.history.points[k] for k in chosen]
    wrapped = mesh.find_wrapped_cells()
    if mesh.slips is not None:  # A cell across a dislocation's cut is only sheared, so it is shown unless it is flat.
        wrapped &= signed_volumes(mesh.nodes, mesh.cells) == 0
    shown = ~wrapped & (regions[mesh.around(mesh.cells)].min(axis=1) >= 0)
    energies = np.tile(np.where(np.isin(regions, (0, 1)), 0, np.nan), (len(frames), 1))
    virials = np.full((*energies.shape, *lattice.identity.shape), np.nan)
    if with_site_values:
        energies, virials = map(np.array, zip(*(model.site_values(p.u, p.t) for p in frames), strict=True))
    starts, ends, vectors = neighbour_bonds(model)
    names = np.array(abilities_of(model.potential).elements or ["X"])
    count, m = min(p.modes.shape[1] for p in frames), lattice.components
    modes = np.array([[geometry.nodal(v) for v in p.modes.T[:count]] for p in frames]).reshape(
        len(frames), count, len(regions), m
    )
    lowest = modes[-1, np.argmin(frames[-1].gammas[:count])] if count else np.empty((0, m))
    shapes, gradients = _far_field_shapes(model)
    last_load = model.path(frames[-1].t)
    far_field, far_strain = (
        last_load.shifted(part) if len(shapes) else part[:, :0].sum(axis=0) for part in (shapes, gradients[:, shown])
    )
    return Fields(
        positions=geometry.positions,
        cells=mesh.cells[shown],
        continuum=model.scheme.cells[shown],
        regions=np.where(geometry.species == ABSENT, -1, regions).astype(np.int8),
        symbols=np.where(np.isnan(energies[0]), "", names[geometry.species]),
        period=lattice.vectors[-1] * (lattice.space > lattice.dim),
        loads=np.array([p.t for p in frames]),
        deformations=np.array([model.path(p.t).F for p in frames]),
        displacements=np.array([geometry.nodal(p.u) for p in frames]),
        modes=modes,
        site_energies=energies,
        mode=geometry.nodal(solution.critical[0].mode) if solution.critical else lowest,
        far_field=far_field,
        far_strain=far_strain.transpose(0, 2, 1),
        stresses=(stress_unit(lattice, model.potential) * virials).astype(np.float32),
        bonds=np.column_stack([starts, ends]),
        bond_vectors=vectors,
        far_amplitudes=np.array([model.path(p.t).amplitudes for p in frames]),
        far_shapes=shapes,
        far_gradients=gradients[:, shown],
        line=np.empty(0) if geometry.cut is None else geometry.cut.centre,
        burgers=np.empty(0) if geometry.cut is None or geometry.cut.burgers is None else geometry.cut.burgers,
        sublattices=geometry.sublattice if lattice.has_basis else np.empty(0, int),
        inner=np.array([model.path(p.t).inner for p in frames] if lattice.has_basis else []),
        cell=geometry.periods if mesh.is_periodic else np.empty((0, 3)),
        misfits=np.flatnonzero((geometry.size != 1) | (geometry.strength != 1)),
        errors=np.empty(0) if solution.errors is None else solution.errors[shown],
    )


def _far_field_shapes(model: Model) -> tuple[Array, Array]:
    """Return the shape functions w_k of the far field on the nodes, and their elastic gradients on the cells.

    The arrays have the shapes (s, n, m) and (s, T, dim, m), in the notation of `Fields`.
    """
    geometry, dim = model.geometry, model.geometry.lattice.dim
    shapes = model.path.shapes(geometry.points)
    if model.path.is_homogeneous:
        return shapes, np.empty((0, len(geometry.mesh.cells), dim, geometry.lattice.components))
    return shapes, model.elements.far_field_gradients(model.path)[:, :, :dim]


def refinement_values(refinement: Refinement) -> dict[str, Any]:
    """Return the error estimate, its parts, the tolerance, and whether the tolerance was met."""
    values = {"error_estimate": refinement.error, "tolerance": refinement.tolerance, "tolerance_met": refinement.met}
    if (errors := refinement.errors_by_part) is None:
        return values
    parts = dict(zip(PARTS, errors.tolist(), strict=True))
    return values | {"error_parts": parts | refinement.lasting_errors}


def solution_with_cell_errors(refinement: Refinement) -> Solution:
    """Return the last solution, with the error estimate distributed over its cells if the estimate can be split."""
    solution, found, errors = refinement.solutions[-1], refinement.split, refinement.errors_by_part
    return (
        solution
        if found is None or errors is None
        else replace(solution, errors=distribute_on_cells(solution, found, errors))
    )


def refinement_table(refinement: Refinement) -> Table:
    """Return a table with one row for each model that was solved."""
    return table_of(RefinementStep._fields, refinement.steps)


def refinement_warnings(refinement: Refinement) -> tuple[str, ...]:
    """Return a warning that gives the cause if the tolerance was not met."""
    if refinement.met:
        return ()
    if refinement.cannot_improve and refinement.is_at_noise and refinement.model_error > refinement.allowed_error:
        return (
            "the tolerance was not met, since the potential rounds its energies by more than larger models would "
            "change the answer. Run it in double precision.",
        )
    if refinement.cannot_improve:  # the study `failure` reports the range of its courses
        shift = refinement.elastic_shift
        text = (
            f"the elastic constants are rough: with those of a strain of {FINITE_STRAIN:.1%}, as a simulation would "
            f"feel them, the load is {abs(shift):.1%} {'higher' if shift > 0 else 'lower'}. The error estimate "
            "includes this, and no larger model would narrow it."
        )
        return (text,) * (abs(shift) > _NOTICEABLE_SHIFT * refinement.tolerance)
    estimate = (
        "one model gives no error estimate" if refinement.error is None else "error_estimate is that of this answer"
    )
    if refinement.error_message:
        return (f"the tolerance was not met, and {estimate}. The next larger model failed: {refinement.error_message}",)
    return (
        f"the budget, or the limit on size, ended before the tolerance was met; {estimate}. "
        "Raise study.seconds or study.gigabytes, and run it again in the same folder to continue.",
    )


def append_state_after_descent(solution: Solution) -> Solution:
    """Return the solution in the model of the descent, with the state after the descent as its last point."""
    if (after := solution.after) is None:
        return solution
    path = solution.history.carry_to(after)
    last = replace(path.last, t=after.point.t, u=after.point.u, energy=after.point.energy)
    return Solution(replace(path, points=[*path.points, last])).with_errors_of(solution)
