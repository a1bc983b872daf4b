"""The studies of a perfect crystal without a boundary: the infinite lattice, or one flat interface."""

from dataclasses import replace
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.loading import Load
from acfem.model import Problem
from acfem.paths.following import load_stop
from acfem.paths.homogeneous import bloch, first_zero, flat, ideal_strength, require_stable_crystal, strain_speed
from acfem.paths.solution import Solution
from acfem.potentials.units import GPA, stress_unit
from acfem.results.headline import presentation
from acfem.results.loads import load_values, stress_strain
from acfem.results.result import Result
from acfem.results.warnings import review
from acfem.stability import bond_coefficients, chain_coefficients, penalty_bounds
from acfem.trust.accuracy import require_open
from acfem.trust.stabilise import with_flat_kappa
from acfem.trust.verdict import judge_unbounded


def _require_perfect(problem: Problem) -> None:
    shape = problem.domain.shape
    if problem.defects or problem.load.force is not None:
        raise InputError(
            f"domain.shape: '{shape}' is a perfect crystal without forces. For a defect or a dead load in the "
            "infinite crystal, remove domain.shape and give study.tolerance."
        )
    if shape == "infinite" and problem.chosen.has_interface:
        raise InputError(
            f"coupling.method: the infinite lattice has no interface for '{problem.chosen.name}'. "
            "Use domain.shape = 'half-space'."
        )


def unbounded_stability(problem: Problem, t: float = 0.0) -> Result:
    """The constant of the infinite lattice or of one flat interface, with the analysis behind it."""
    _require_perfect(problem)
    F, coupling = problem.path(t).F, problem.chosen
    analysis = bloch(problem, F)
    values: dict[str, Any] = {
        "gamma_lattice": analysis.atomistic.gamma,
        "gamma_cauchy_born": analysis.cauchy_born.gamma,
    }
    values |= {"method": coupling.name, "dofs": 0}
    tables = {"dispersion": analysis.dispersion()}
    if problem.domain.shape == "infinite":
        wave = analysis.cauchy_born if coupling.name == "cauchy-born" else analysis.atomistic
        vectors = {
            "wave_vector": wave.wave_vector,
            "wave_direction": wave.direction,
            "polarisation": wave.polarisation,
        }
        values = {"gamma": wave.gamma} | {name: (np.round(v, 5) + 0.0).tolist() for name, v in vectors.items()} | values
        values["ghost_force"] = 0.0
    else:
        interface = flat(problem, F)
        mode, strip = interface.mode, interface.strip
        values = {"gamma": mode.gamma, "wavenumber": mode.wavenumber} | values
        values |= {"kappa": float(coupling.kappa), "ghost_force": strip.model.ghost_force()}
        if len(mode.rows):
            parts = {
                f"{name}_{k + 1}": part
                for k, u in enumerate(mode.profile.T)
                for name, part in (("real", u.real), ("imag", u.imag))
            }
            tables["interface_mode"] = {"row": mode.rows} | parts
        if problem.lattice.anti_plane:
            bonds = bond_coefficients(strip)
            values["mismatch"] = bonds.mismatch
            tables["coefficients"] = {"row": bonds.rows} | {f"c_{j + 1}": c for j, c in enumerate(bonds.c.T)}
        elif problem.lattice.dim == 1:
            chain = chain_coefficients(strip)
            tables["coefficients"] = {"row": chain.x} | {f"c_{j}": c for j, c in enumerate(chain.c.T)}
            if coupling.has_interface and np.ptp(chain.c[:, 0]) <= 1e-10 * np.abs(chain.c).max():
                bounds = penalty_bounds(strip)
                values |= {
                    "kappa_least": bounds.least,
                    "kappa_0": bounds.sufficient,
                    "kappa_0_bound": bounds.bound,
                }
    return Result("stability", values, tables, warnings=review(problem.potential, problem.lattice, F))


def _critical_load(problem: Problem, stop: float, resolution: float) -> Result:
    """The ideal strength, or the load at which a flat interface fails."""
    _require_perfect(problem)
    path, continuum = problem.path, problem.chosen.name == "cauchy-born"
    if not continuum:
        require_stable_crystal(problem)

    def gamma(t: float) -> float:
        if problem.domain.shape == "half-space":
            return flat(problem, path(t).F).mode.gamma
        analysis = bloch(problem, path(t).F)
        return (analysis.cauchy_born if continuum else analysis.atomistic).gamma

    critical, table = first_zero(gamma, stop, resolution, limit=path.limit, speed=strain_speed(problem))
    states = [bloch(problem, path(t).F) for t in table["t"]]
    unit = stress_unit(problem.lattice, problem.potential)
    name = "stress_gpa" if unit == GPA else "stress"
    along = (pattern := problem.load.pattern(problem.lattice)) / np.linalg.norm(pattern, 2)
    table[name] = unit * np.array([np.sum(state.stress * along) / np.sum(along * along) for state in states])
    at_end = unbounded_stability(problem, float(table["t"][-1]))
    values: dict[str, Any] = {"critical_load": critical}
    if critical is not None:
        values |= {
            "bracket": [critical - resolution / 2, critical + resolution / 2],
            f"critical_{name}": float(table[name][-1]),
        }
    values |= {key: value for key, value in at_end.values.items() if key != "gamma"}
    return replace(at_end, study="critical-load", values=values, tables={"path": table} | at_end.tables)


def as_unbounded(problem: Problem, tolerance: float | None) -> Problem | None:
    """The problem as one without a boundary, if its answer needs no finite model."""
    if tolerance is None:
        return problem if problem.domain.shape in ("infinite", "half-space") else None
    require_open(problem, tolerance)
    return (
        _perfect(problem) if not problem.defects and problem.load.force is None and problem.coupling is None else None
    )


def _perfect(problem: Problem) -> Problem:
    return replace(problem.without_defects(), coupling=None, domain=replace(problem.domain, shape="infinite"))


def lattice_fails_first(problem: Problem, solution: Solution, tolerance: float | None) -> bool:
    """Whether the crystal far from the defect gives way before the end of this solution's path."""
    if not solution.critical and problem.path.limit <= load_stop(problem):  # it cannot carry the stress
        return True
    infinite = tolerance is not None and bool(problem.defects) and problem.load.force is None
    return infinite and ideal_strength(problem, solution.points[-1].t) is not None


def ideal_answer(study: str, problem: Problem, resolution: float, verdict: bool, tolerance: float | None) -> Result:
    result = unbounded_answer(
        study, _perfect(replace(problem, load=_unforced(problem))), resolution, verdict, tolerance
    )
    return replace(result, warnings=("the perfect crystal far from the defect fails first.", *result.warnings))


def _unforced(problem: Problem) -> Load:
    return problem.load if problem.load.force is None else replace(problem.load, force=None)


def unbounded_answer(study: str, problem: Problem, resolution: float, verdict: bool, tolerance: float | None) -> Result:
    """For `critical-load` or `failure`, which are one in a perfect crystal."""
    stop = load_stop(problem)
    problem = with_flat_kappa(problem, stop)
    result = _critical_load(problem, stop, resolution)
    t, values = result.critical_load, result.values
    if study == "failure":
        values = {"failure_load": t} | ({} if t is None else {"mechanism": "lattice"}) | values | {"events": []}
    if tolerance:
        values |= {"error_estimate": resolution, "tolerance": tolerance, "tolerance_met": True}
    if verdict and t is not None:
        values |= judge_unbounded(problem, t)._asdict()
    values |= load_values(problem, t or stop)
    tables = result.tables | {"stress_strain": stress_strain(problem, 0.0, t or stop)}
    return replace(result, study=study, values=presentation(study, problem, values) | values, tables=tables)
