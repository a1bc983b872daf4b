"""Quick checks of a model before a long run."""

from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.catalogue.study import Study
from acfem.coupling import Blended
from acfem.coupling.scheme import corner_fraction
from acfem.loading import FarField, HomogeneousStrain
from acfem.loading.sublattices import with_shifts
from acfem.model import Model, Problem
from acfem.paths.homogeneous import bloch, flat
from acfem.potentials import check_derivatives, evaluate_perfect_site
from acfem.potentials.checks import DerivativeCheck, check_outside, difference_error
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.protocol import host_energies
from acfem.results.draft import Draft
from acfem.results.models import count_defects, state_ghost_force, state_stability
from acfem.results.result import Result
from acfem.results.reviews import review_potential
from acfem.solvers import backend_of
from acfem.stability import Strip
from acfem.tables import table_of
from acfem.trust.sizes import first_model
from acfem.trust.stabilise import with_flat_kappa

_Row = tuple[str, float, bool, str]  # the check, its value, whether it passed, and its meaning
_COLUMNS = {"check": "", "value": "see the meaning", "passed": "", "meaning": ""}
_DERIVATIVE_MEANING = "relative error against finite differences"
_OUTSIDE_TOLERANCE = 2e-3  # on an outside potential's derivatives; the error of single precision is a few times less


def model_derivatives(model: Model, seed: int = 0) -> DerivativeCheck:
    """Compare the assembled gradient, Hessian and load rate with finite differences, at a random state."""
    spacing = model.geometry.lattice.spacing
    u, v = np.random.default_rng(seed).normal(size=(2, model.size)) * 0.01 * spacing
    t = model.path.first_load
    state = model.evaluate(u, t, hessian=True, rate=True)
    v *= np.sign(v * state.gradient)  # this makes the slope along v large
    return DerivativeCheck(
        difference_error(lambda h: model.evaluate(u + h * v, t).energy, state.gradient @ v, 100),
        difference_error(
            lambda h: model.evaluate(u + h * v, t + h / 100).gradient, state.hessian @ v + state.rate / 100, 100
        ),
    )


def _fixed_strain(model: Model, F: Array) -> FarField:
    """Return the constant homogeneous deformation F, with the shifts of the sublattices that belong to it."""
    return with_shifts(HomogeneousStrain.fixed(F), model.geometry.lattice, model.potential)


def energy_patch_error(model: Model, F: Array) -> float:
    """Return the error of the model's energy for the perfect crystal at y = F x, in units of the site energy V(F).

    The error is the difference from the energy that the same atoms have in the infinite lattice.
    """
    geometry, load = model.geometry, _fixed_strain(model, F).start
    site = evaluate_perfect_site(model.potential, geometry.bonds.by_site[0], F, False)
    own = host_energies(model.potential, geometry.bonds, F, load.inner)
    excess = 0.0
    for term in model.perfect_terms:
        # The first column of an element, like the first bond of a site, starts on its own sublattice.
        sublattice = 0 if term.joins is None else term.joins[:, 0] // len(own)
        expected = own.mean() if term is model.element_term else own[sublattice]
        excess += float(np.sum(term.weights * (replace(term, shifts=None).unrelaxed(load).energy - expected)))
    if model.coupling.has_interface:  # the weights must also add up to those of a sharp interface
        core = geometry.in_core[: len(geometry.mesh.nodes)]
        surplus = (model.scheme.cells - corner_fraction(geometry, ~core)) @ model.elements.volumes - core.sum()
        excess += site.energy[0] * (
            surplus + sum(np.sum(np.ones(len(block.nodes)) * block.weights) for block in model.scheme.sites)
        )
    scale = abs(site.energy[0]) + np.abs(site.gradient).max() * geometry.bonds.reach
    volume = sum(np.abs(term.weights).sum() for term in model.perfect_terms)
    return max(0.0, abs(excess) - 1e-14 * volume * scale) / (scale or 1.0)


@Study("check", tables={"checks": "Checks"}, printed={"checks": tuple(_COLUMNS)}, has_scenario=False)
def check(problem: Problem) -> Result:
    """Test the potential, the coupling and the stability of the starting state, before a long run.

    The derivatives of the potential and of the assembled model are compared with finite differences. Patch tests show
    whether the model gives a uniformly strained crystal the right energy and no spurious (ghost) forces. The lattice,
    the Cauchy-Born continuum and, in 1D and 2D, a sharp flat interface must be stable at `load.base`.

    Parameters
    ----------
    problem : Problem
        The problem to test. If its domain has no radius, the test uses the first model of a study with a tolerance.

    Returns
    -------
    Result
        The main values are:

        - `passed`: whether all checks have passed.
        - `ghost_force`: the largest spurious force at `load.base`, in eV/angstrom for a real material.
        - `method` and `dofs`: the coupling method and the number of unknowns.

        An infinite domain has only `passed`. The table `checks` has one row for each check, with the columns `check`,
        `value`, `passed` and `meaning`.

    Examples
    --------
    >>> import acfem
    >>> crystal, morse = acfem.triangular(), acfem.Morse(a=4.0, shells=2)
    >>> problem = acfem.Problem(crystal, morse, acfem.Domain(radius=6), defects=[acfem.Vacancies([[0, 0]])])
    >>> acfem.check(problem).passed
    True
    """
    lattice, F, shape = problem.lattice, problem.path.start.F, problem.domain.shape
    if shape == "finite" and problem.domain.radius is None and isinstance(problem.domain.mesh, str):
        problem = first_model(problem)
    problem = with_flat_kappa(problem)
    if isinstance(problem.potential, OutsidePotential):
        errors = zip(("forces", "stress"), check_outside(problem.potential, lattice, F), strict=True)
        rows = [(f"potential {name}", error, error < _OUTSIDE_TOLERANCE, _DERIVATIVE_MEANING) for name, error in errors]
    else:
        rows = _derivative_rows("potential", check_derivatives(problem.potential, lattice, F))
    analysis, draft, values = bloch(problem, F), Draft(problem), dict[str, Any]()
    if shape != "infinite":
        model = Strip(lattice, problem.potential, problem.chosen, F).model if shape == "half-space" else problem.model()
        rows += _derivative_rows("model", model_derivatives(model)) if backend_of(model).has_energy else []
        values = count_defects(problem, model) | {"method": model.method, "dofs": model.size}
        if not model.holds_perfect_crystal:  # the patch tests need a perfect crystal
            model = problem.without_defects().model()
        rows += _patch_test_rows(model, F, _state_unit(state_ghost_force(draft, 0.0).unit))
        values["ghost_force"] = state_ghost_force(draft, rows[-1][1])
    constants = {"lattice": analysis.atomistic.gamma, "Cauchy-Born": analysis.cauchy_born.gamma}
    if problem.chosen.has_interface and lattice.dim < 3 and not isinstance(problem.chosen.function, Blended):
        constants["flat interface"] = flat(problem, F).mode.gamma
    meaning = "stability constant at load.base" + _state_unit(state_stability(draft, None).unit)
    rows += [(f"{name} stability", gamma, gamma > 0, meaning) for name, gamma in constants.items()]
    table = table_of(_COLUMNS, rows)
    draft.add({"passed": bool(table["passed"].all())} | values, {"checks": table})
    draft.warn(*review_potential(problem.potential, lattice, F))
    return draft.finish()


def _state_unit(unit: str) -> str:
    return f", in {unit}" * bool(unit)


def _derivative_rows(name: str, found: DerivativeCheck) -> list[_Row]:
    return [
        (f"{name} gradient", found.gradient, found.gradient_passed, _DERIVATIVE_MEANING),
        (f"{name} Hessian", found.hessian, found.hessian_passed, _DERIVATIVE_MEANING),
    ]


def _patch_test_rows(model: Model, F: Array, unit: str) -> list[_Row]:
    """Return the rows of the patch tests, with the ghost force at F last. Blended forces have no energy to test."""
    G = F + 0.02 * np.random.default_rng(0).uniform(-1, 1, F.shape)
    ghosts = [model.ghost_force(), model.with_path(_fixed_strain(model, G)).ghost_force()]
    allowed = model.ghost_force_tolerance
    rows = [
        ("force patch test", ghosts[1], ghosts[1] < allowed, f"largest ghost force at a random F{unit}"),
        ("ghost force", ghosts[0], ghosts[0] < allowed, f"largest ghost force at load.base{unit}"),
    ]
    if not backend_of(model).has_energy:
        return rows
    energy = energy_patch_error(model, G)
    return [("energy patch test", energy, energy < 1e-9, "excess energy at a random F, in site energies"), *rows]
