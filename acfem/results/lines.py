"""What is reported of a crack tip or a dislocation."""

from typing import Any

import numpy as np

from acfem.geometry import CrackTip, Dislocation
from acfem.lattice.miller import vector_in_indices
from acfem.lattice.planes import Rows
from acfem.loading.faults import easiest_emission
from acfem.loading.stress import cauchy_stress
from acfem.model import Problem
from acfem.paths.line_energy import core_energy, line_factor
from acfem.paths.lines import disregistry, has_left_trap, partial_positions, tip_position
from acfem.paths.solution import Solution
from acfem.potentials.units import stress_unit, units_of
from acfem.results.tables import Table
from acfem.solvers import PathPoint

_WITHIN = 0.95  # periods from the first fold; the folds beyond repeat those before


def tip_values(problem: Problem, tip: CrackTip, t: float, error: float | None) -> dict[str, Any]:
    """Intensities are the size of the vector (K_I, K_II, K_III), in the mixture of the load."""
    lattice, potential = problem.lattice, problem.potential
    field, units = tip.far_field(lattice, potential, problem.load), units_of(lattice, potential)
    size = units.per_intensity * float(np.linalg.norm(field.intensity))
    energy = tip.slab(lattice, potential).surface_energy()
    values = {"stress_intensity": size * t} | ({} if error is None else {"stress_intensity_error": size * error})
    values["griffith"] = size * field.load_releasing(2 * max(energy, 0))
    values["surface_energy"] = units.per_surface_energy * energy
    if emission := easiest_emission(lattice, potential, field):
        values["rice"] = size * emission.load
        values["unstable_fault_energy"] = units.per_surface_energy * emission.unstable_energy
    return values


def trapping(solution: Solution) -> tuple[dict[str, Any], Table, tuple[str, ...]]:
    """Of a traced sharp tip: its limits, K against its position, and a warning if it has shown no whole period."""
    problem, model, points = solution.problem, solution.model, solution.points
    size = float(np.linalg.norm(np.atleast_1d(1.0 if problem.load.intensity is None else problem.load.intensity)))
    curve = {
        "position": np.array([tip_position(model, point) for point in points]),
        "stress_intensity": size * np.array([point.t for point in points]),
        "unstable_modes": np.array([point.unstable for point in points]),
    }
    folds = [PathPoint(c.t, c.u, 0.0) for c in solution.critical if c.kind == "fold"]
    places, pitch = np.array([tip_position(model, fold) for fold in folds]), Rows.of(problem.lattice).pitch
    # Further on, the tip has left the middle of its core, which costs accuracy.
    limits = [
        size * float(fold.t) for fold, x in zip(folds, places, strict=True) if abs(x - places[0]) < _WITHIN * pitch
    ]
    if len(limits) < 2:
        note = (
            "the branch has not turned twice, so there is no trapping_range. Raise study.steps or load.stop. If the "
            'tip blunts or emits instead, study.kind = "failure" says so.'
        )
        return {}, curve, (note,)
    note = "the tip has not moved through two periods of the lattice, so its limits may not repeat. Raise study.steps."
    return {"trapping_range": [min(limits), max(limits)]}, curve, (note,) * (not has_left_trap(model, points))


def resolved_shear(problem: Problem, t: float) -> float:
    """On a dislocation's glide plane, along its Burgers vector."""
    line = problem.line_defect
    assert isinstance(line, Dislocation)
    lattice, potential, burgers = problem.lattice, problem.potential, line.vector(problem.lattice)
    stress = stress_unit(lattice, potential) * cauchy_stress(lattice, potential, problem.path(t).F)
    return float(burgers @ stress[:, 1] / np.linalg.norm(burgers))


def core_values(solution: Solution) -> tuple[dict[str, Any], dict[str, Table]]:
    """Of a dislocation at the first load; nothing for any other defect."""
    line, lattice, state = solution.problem.line_defect, solution.problem.lattice, (solution.model, solution.points[0])
    if not isinstance(line, Dislocation):
        return {}, {}
    burgers, (x, jump), (left, right) = line.vector(lattice), disregistry(*state), partial_positions(*state)
    along = burgers / np.linalg.norm(burgers)
    values = {
        "burgers": vector_in_indices(lattice, burgers),
        "core_position": [(left + right) / 2, float(line.branch_cut(lattice).centre[1])],
    }
    table = {"x": x, "along": jump @ along, "across": jump @ np.cross([0, 1, 0], along)}
    return values | ({"partial_separation": right - left} if line.separation else {}), {"disregistry": table}


def core_energies(solution: Solution, radius: float | None, error: float | None) -> dict[str, Any]:
    """Of a dislocation alone in a crystal without load. The radius is by default the length of the Burgers vector."""
    problem, lattice = solution.problem, solution.problem.lattice
    line, loaded = problem.line_defect, not np.allclose(problem.path.start.F, lattice.identity)
    if not isinstance(line, Dislocation) or len(problem.defects) > 1 or loaded:
        return {}
    radius = radius or float(np.linalg.norm(line.vector(lattice)))
    energy, of_window = core_energy(solution, radius)
    if not np.isfinite(energy):
        return {"energy_factor": line_factor(problem)}
    values = {"core_energy": energy, "core_radius": radius, "energy_factor": line_factor(problem)}
    return values | ({} if error is None else {"core_energy_error": error / lattice.period + of_window})
