"""Stability of the homogeneous state y = F x: in a finite model, the infinite lattice, or at a flat interface."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.errors import InputError, SolverError
from acfem.solvers import UnstableStart
from acfem.stability import (
    BlochAnalysis,
    FlatInterface,
    Strip,
    bond_coefficients,
    chain_coefficients,
    penalty_bounds,
)
from acfem.stability.search import root
from acfem.studies.problem import Problem
from acfem.studies.result import Result, Table
from acfem.studies.solution import review

GPA = 160.2176634  # per eV per cubic angstrom


def bloch(problem: Problem, F: Array) -> BlochAnalysis:
    analysis = BlochAnalysis(problem.lattice, problem.potential, F)
    if not np.isfinite(analysis.elasticity).all():
        raise SolverError("the potential is not finite at this strain. Check its parameters and lattice.spacing.")
    return analysis


def flat(problem: Problem, F: Array, coupling: Coupling | None = None) -> FlatInterface:
    return FlatInterface(Strip(problem.lattice, problem.potential, coupling or problem.chosen, F))


def first_zero(
    gamma: Callable[[float], float], stop: float, resolution: float, steps: int = 24
) -> tuple[float | None, Table]:
    """The least t in [0, stop] at which gamma(t) is not positive, with the values met on the way."""
    loads, values = [0.0], [gamma(0.0)]
    if values[0] <= 0:
        raise UnstableStart(
            f"the state at load.base is already unstable (stability constant {values[0]:.4g}). "
            "Start from a smaller strain."
        )
    critical = None
    while critical is None and loads[-1] < stop:
        t = min(stop, loads[-1] + min(stop / steps, 0.02 + 0.1 * loads[-1]))
        if (value := gamma(t)) <= 0:
            t = critical = float(root(gamma, loads[-1], t, tolerance=resolution / 2))
        loads.append(t)
        values.append(value if critical is None else gamma(t))
    return critical, {"t": np.array(loads), "gamma": np.array(values)}


def ideal_strength(problem: Problem, stop: float, resolution: float = 1e-6) -> float | None:
    """The load at which the infinite perfect lattice loses stability."""
    path = problem.path
    return first_zero(lambda t: bloch(problem, path(t).F).atomistic.gamma, stop, resolution, steps=6)[0]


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
                f"{part}_{k + 1}": getattr(u, part) for k, u in enumerate(mode.profile.T) for part in ("real", "imag")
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


def unbounded_critical_load(problem: Problem, stop: float, resolution: float) -> Result:
    """The ideal strength, or the load at which a flat interface fails."""
    _require_perfect(problem)
    path, continuum = problem.path, problem.chosen.name == "cauchy-born"

    def gamma(t: float) -> float:
        if problem.domain.shape == "half-space":
            return flat(problem, path(t).F).mode.gamma
        analysis = bloch(problem, path(t).F)
        return (analysis.cauchy_born if continuum else analysis.atomistic).gamma

    critical, table = first_zero(gamma, stop, resolution)
    states = [bloch(problem, path(t).F) for t in table["t"]]
    unit, name = (
        (GPA, "stress_gpa")
        if hasattr(problem.potential, "elements") and problem.lattice.space == 3
        else (1.0, "stress")
    )
    along = path.velocity.F / np.linalg.norm(path.velocity.F, 2)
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
