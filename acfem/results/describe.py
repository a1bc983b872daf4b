"""From a solution to the parts of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.model import Model
from acfem.paths.solution import Solution
from acfem.potentials import Potential, Stencils, abilities_of, bonds_at
from acfem.results.fields import Fields
from acfem.results.tables import Table, table_of
from acfem.trust.accuracy import Ladder, Rung

_MOST_FRAMES = 30  # enough for an animation, and small on disk


def model_values(solution: Solution) -> dict[str, Any]:
    """What every finite study reports."""
    model, domain = solution.model, solution.problem.domain
    values = {"method": model.coupling.name, "dofs": model.size, "radius": domain.radius}
    if model.coupling.has_interface:
        values |= {"core": domain.core, "kappa": float(model.coupling.kappa)}
    return values | {"ghost_force": model.ghost_force()}


def warnings_of(solution: Solution) -> tuple[str, ...]:
    model, last = solution.model, solution.points[-1]
    load, u = model.path(last.t), last.u.reshape(len(model.geometry.free), -1)
    batches = [term.stencils(load, u) for block, term in model.site_terms if block.potential is None]
    return (*solution.notes, *review(model.potential, model.geometry.lattice, load.F, batches))


def path_table(solution: Solution) -> Table:
    points, norm = solution.points, solution.model.norm
    table = {
        "t": [p.t for p in points],
        "energy": [p.energy for p in points],
        "amplitude": [norm(p.u) for p in points],
    }
    table |= {"unstable_modes": [p.unstable for p in points]}
    if count := min(len(p.gammas) for p in points):
        table |= {"gamma": [p.gammas.min() for p in points]}
        table |= {f"gamma_{k + 1}": [p.gammas[k] for p in points] for k in range(count)}
    return {name: np.array(column) for name, column in table.items()}


def fields_of(solution: Solution) -> Fields:
    model, geometry = solution.model, solution.model.geometry
    lattice, mesh, regions = geometry.lattice, geometry.mesh, model.regions
    chosen = np.unique(np.linspace(0, len(solution.points) - 1, _MOST_FRAMES).round().astype(int))
    frames = [solution.points[k] for k in chosen]
    wrapped = np.any(mesh.edges != mesh.nodes[mesh.cells] - mesh.nodes[mesh.cells[:, :1]], axis=(1, 2))
    shown = ~wrapped & (regions[mesh.cells].min(axis=1) >= 0)
    energies = np.array([model.site_energies(p.u, p.t) for p in frames])
    names = np.array(abilities_of(model.potential).elements or ["X"])
    count, m = min(p.modes.shape[1] for p in frames), lattice.components
    modes = np.array([[geometry.nodal(v) for v in p.modes.T[:count]] for p in frames]).reshape(
        len(frames), count, len(regions), m
    )
    lowest = modes[-1, np.argmin(frames[-1].gammas[:count])] if count else np.empty((0, m))
    far_field, far_strain = _far_field(model, frames[-1].t)
    return Fields(
        positions=geometry.positions,
        cells=mesh.cells[shown],
        continuum=model.scheme.cells[shown],
        regions=regions,
        symbols=np.where(np.isnan(energies[0]), "", names[geometry.species]),
        period=lattice.vectors[-1] * (lattice.space > lattice.dim),
        loads=np.array([p.t for p in frames]),
        deformations=np.array([model.path(p.t).F for p in frames]),
        displacements=np.array([geometry.nodal(p.u) for p in frames]),
        modes=modes,
        site_energies=energies,
        mode=geometry.nodal(solution.critical[0].mode) if solution.critical else lowest,
        far_field=far_field,
        far_strain=far_strain[shown] if far_strain.size else far_strain,
    )


def _far_field(model: Model, t: float) -> tuple[Array, Array]:
    """F w on the nodes (n, m), and its elastic gradient on the cells (T, m, dim); both empty if there is no w."""
    lattice, load = model.geometry.lattice, model.path(t)
    if model.path.is_homogeneous:
        return np.empty((0, lattice.components)), np.empty((0, lattice.components, lattice.dim))
    gradients = load.shifted(model.elements.far_field_gradients(model.path))[:, : lattice.dim]
    return model.displacement(np.zeros(model.size), t), gradients.transpose(0, 2, 1)


def review(potential: Potential, lattice: Lattice, F: Array, batches: Sequence[Stencils] = ()) -> tuple[str, ...]:
    """The potential's own warnings, on the perfect crystal at F and on `batches`."""
    if (own := abilities_of(potential).review) is None:
        return ()
    bonds = bonds_at(potential, lattice, F)
    return tuple(own([Stencils.perfect((bonds.vectors @ F.T)[None], bonds), *batches]))


def ladder_values(ladder: Ladder) -> dict[str, Any]:
    return {"error_estimate": ladder.error, "tolerance": ladder.tolerance, "tolerance_met": ladder.met}


def ladder_table(ladder: Ladder) -> Table:
    return table_of(Rung._fields, ladder.rungs)
