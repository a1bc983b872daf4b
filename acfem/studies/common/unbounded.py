"""The stability of a perfect crystal without a boundary: the infinite lattice, or one flat interface."""

import numpy as np

from acfem.errors import InputError
from acfem.model import Problem
from acfem.paths.homogeneous import bloch, flat
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.results.models import state_ghost_force, state_penalty, state_stability
from acfem.results.reviews import review_potential
from acfem.stability import BlochAnalysis, FlatInterface, bond_coefficients, chain_coefficients, penalty_bounds
from acfem.tables import Table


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


def add_dispersion(draft: Draft, analysis: BlochAnalysis) -> None:
    units, stiffness = {"line": "", "k": draft.units.power(-1)}, state_stability(draft, None).unit
    columns = analysis.dispersion().items()
    draft.tables["dispersion"] = Table({name: (column, units.get(name, stiffness)) for name, column in columns})


def add_unbounded_stability(draft: Draft, t: float = 0.0) -> Quantity:
    """Add the analysis of the infinite lattice or of one flat interface at t, and return its stability constant."""
    require_perfect(problem := draft.problem)
    F, coupling = problem.path(t).F, problem.chosen
    analysis = bloch(problem, F)
    if problem.domain.shape == "infinite":
        wave = analysis.cauchy_born if coupling.name == "cauchy-born" else analysis.atomistic
        gamma, vectors = wave.gamma, (wave.wave_vector, wave.direction, wave.polarisation)
        k, direction, polarisation = ((np.round(vector, 5) + 0.0).tolist() for vector in vectors)
        draft.values["wave_vector"] = Quantity(k, draft.units.power(-1), digits=ALL_DIGITS)
        draft.add(
            {"wave_direction": direction, "polarisation": polarisation, "ghost_force": state_ghost_force(draft, 0.0)}
        )
    else:
        gamma = _add_interface(draft, flat(problem, F))
    draft.values["gamma_lattice"] = state_stability(draft, analysis.atomistic.gamma)
    draft.values["gamma_cauchy_born"] = state_stability(draft, analysis.cauchy_born.gamma)
    draft.add({"method": coupling.name, "dofs": 0}, None, review_potential(problem.potential, problem.lattice, F))
    add_dispersion(draft, analysis)
    return state_stability(draft, gamma)


def _add_interface(draft: Draft, interface: FlatInterface) -> float:
    """Add the least stable mode of a flat interface and its coefficients, and return its stability constant."""
    mode, strip, lattice, coupling = interface.mode, interface.strip, draft.problem.lattice, draft.problem.chosen
    draft.values["wavenumber"] = mode.wavenumber
    draft.values["kappa"] = state_penalty(draft, float(coupling.kappa))
    draft.values["ghost_force"] = state_ghost_force(draft, strip.model.ghost_force())
    if len(mode.rows):
        table = draft.tables["interface_mode"] = Table({"row": (mode.rows, "")})
        for k, u in enumerate(mode.profile.T, 1):
            table.add(f"real_{k}", u.real, "")
            table.add(f"imag_{k}", u.imag, "")
    if lattice.anti_plane:
        bonds, unit = bond_coefficients(strip), draft.units.power(-2, energy=True)
        columns = {f"c_{j}": (c, unit) for j, c in enumerate(bonds.c.T, 1)}
        draft.add({"mismatch": bonds.mismatch}, {"coefficients": Table({"row": (bonds.rows, "")} | columns)})
    elif lattice.dim == 1:
        chain, unit = chain_coefficients(strip), draft.units.power(-2, energy=True)
        columns = {f"c_{j}": (c, unit) for j, c in enumerate(chain.c.T)}
        draft.tables["coefficients"] = Table({"row": (chain.x, "")} | columns)
        if coupling.has_interface and np.ptp(chain.c[:, 0]) <= 1e-10 * np.abs(chain.c).max():
            bounds = penalty_bounds(strip)
            penalties = {"kappa_least": bounds.least, "kappa_0": bounds.sufficient, "kappa_0_bound": bounds.bound}
            draft.add({key: state_penalty(draft, kappa) for key, kappa in penalties.items()})
    return mode.gamma
