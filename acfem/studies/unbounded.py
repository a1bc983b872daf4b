"""The stability of a perfect crystal without a boundary: the infinite lattice, or one flat interface."""

from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.model import Problem
from acfem.paths.homogeneous import bloch, flat
from acfem.results.result import Result
from acfem.results.warnings import review_potential
from acfem.stability import bond_coefficients, chain_coefficients, penalty_bounds


def require_perfect(problem: Problem) -> None:
    """Raise an error if an unbounded domain has defects or a dead load, or the infinite lattice has an interface."""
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
    """Return the stability constant of the infinite lattice or of one flat interface at t, with its analysis."""
    require_perfect(problem)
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
    return Result("stability", values, tables, warnings=review_potential(problem.potential, problem.lattice, F))
