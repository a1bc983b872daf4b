"""Quick checks of a model before a long run."""

from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.coupling import Blended
from acfem.coupling.scheme import corner_share
from acfem.loading import FarField, HomogeneousStrain
from acfem.loading.sublattices import with_shifts
from acfem.model import Model, Problem
from acfem.paths.homogeneous import bloch, flat
from acfem.potentials import check_derivatives, evaluate_perfect_site
from acfem.potentials.checks import DerivativeCheck, check_outside, difference_error
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.protocol import host_energies
from acfem.results.describe import count_defects
from acfem.results.result import Result
from acfem.results.tables import table_of
from acfem.results.warnings import review
from acfem.solvers import backend_of
from acfem.stability import Strip
from acfem.studies.guard import study
from acfem.trust.sizes import first_model
from acfem.trust.stabilise import with_flat_kappa

_Row = tuple[str, float, bool, str]  # the check, its value, whether it passed, and its meaning
_DIFFERENCES = "relative error against finite differences"
_OUTSIDE_ERROR = 2e-3  # single precision leaves a few times less


def model_derivatives(model: Model, seed: int = 0) -> DerivativeCheck:
    """The assembled gradient, Hessian and load rate against finite differences, at a random state."""
    spacing = model.geometry.lattice.spacing
    u, v = np.random.default_rng(seed).normal(size=(2, model.size)) * 0.01 * spacing
    t = model.path.first_load
    state = model.evaluate(u, t, hessian=True, rate=True)
    v *= np.sign(v * state.gradient)  # so that the slope is large
    return DerivativeCheck(
        difference_error(lambda h: model.evaluate(u + h * v, t).energy, state.gradient @ v, 100),
        difference_error(
            lambda h: model.evaluate(u + h * v, t + h / 100).gradient, state.hessian @ v + state.rate / 100, 100
        ),
    )


def _fixed(model: Model, F: Array) -> FarField:
    return with_shifts(HomogeneousStrain.fixed(F), model.geometry.lattice, model.potential)


def energy_patch_error(model: Model, F: Array) -> float:
    """The energy of the perfect crystal at y = F x less that of its atoms in the lattice, in units of V(F)."""
    geometry, load = model.geometry, _fixed(model, F).start
    site = evaluate_perfect_site(model.potential, geometry.bonds.by_site[0], F, False)
    own = host_energies(model.potential, geometry.bonds, F, load.inner)
    excess = 0.0
    for term in model.perfect_terms:  # an element's first column, like a site's first bond, starts on its sublattice
        sublattice = 0 if term.joins is None else term.joins[:, 0] // len(own)
        expected = own.mean() if term is model.element_term else own[sublattice]
        excess += float(np.sum(term.weights * (replace(term, shifts=None).unrelaxed(load).energy - expected)))
    if model.coupling.has_interface:  # the weights must also add up to those of a sharp cut
        core = geometry.in_core[: len(geometry.mesh.nodes)]
        surplus = (model.scheme.cells - corner_share(geometry, ~core)) @ model.elements.volumes - core.sum()
        excess += site.energy[0] * (
            surplus + sum(np.sum(np.ones(len(block.nodes)) * block.weights) for block in model.scheme.sites)
        )
    scale = abs(site.energy[0]) + np.abs(site.gradient).max() * geometry.bonds.reach
    volume = sum(np.abs(term.weights).sum() for term in model.perfect_terms)
    return max(0.0, abs(excess) - 1e-14 * volume * scale) / (scale or 1.0)


@study
def check(problem: Problem) -> Result:
    """Derivatives, patch tests, ghost forces and homogeneous stability. `passed` says whether all hold."""
    lattice, F, shape = problem.lattice, problem.path.start.F, problem.domain.shape
    if shape == "finite" and problem.domain.radius is None and isinstance(problem.domain.mesh, str):
        problem = first_model(problem)
    problem = with_flat_kappa(problem)
    if isinstance(problem.potential, OutsidePotential):
        errors = zip(("forces", "stress"), check_outside(problem.potential, lattice, F), strict=True)
        rows = [(f"potential {name}", error, error < _OUTSIDE_ERROR, _DIFFERENCES) for name, error in errors]
    else:
        rows = _derivatives("potential", check_derivatives(problem.potential, lattice, F))
    analysis, values = bloch(problem, F), dict[str, Any]()
    if shape != "infinite":
        model = Strip(lattice, problem.potential, problem.chosen, F).model if shape == "half-space" else problem.model()
        rows += _derivatives("model", model_derivatives(model)) if backend_of(model).has_energy else []
        values = count_defects(model) | {"method": model.method, "dofs": model.size}
        if not model.holds_perfect_crystal:  # which patch tests need
            model = problem.without_defects().model()
        rows += _patch_tests(model, F)
        values["ghost_force"] = rows[-1][1]
    constants = {"lattice": analysis.atomistic.gamma, "Cauchy-Born": analysis.cauchy_born.gamma}
    if problem.chosen.has_interface and lattice.dim < 3 and not isinstance(problem.chosen.function, Blended):
        constants["flat interface"] = flat(problem, F).mode.gamma
    rows += [
        (f"{name} stability", gamma, gamma > 0, "stability constant at load.base") for name, gamma in constants.items()
    ]
    table = table_of(("check", "value", "passed", "meaning"), rows)
    return Result(
        "check",
        {"passed": bool(table["passed"].all())} | values,
        {"checks": table},
        warnings=review(problem.potential, lattice, F),
    )


def _derivatives(name: str, found: DerivativeCheck) -> list[_Row]:
    return [
        (f"{name} gradient", found.gradient, found.gradient_passed, _DIFFERENCES),
        (f"{name} Hessian", found.hessian, found.hessian_passed, _DIFFERENCES),
    ]


def _patch_tests(model: Model, F: Array) -> list[_Row]:
    """The last is the ghost force at F. A blend of forces has no energy to test."""
    G = F + 0.02 * np.random.default_rng(0).uniform(-1, 1, F.shape)
    ghosts = [model.ghost_force(), model.with_path(_fixed(model, G)).ghost_force()]
    allowed = model.ghost_force_tolerance
    rows = [
        ("force patch test", ghosts[1], ghosts[1] < allowed, "largest ghost force at a random F"),
        ("ghost force", ghosts[0], ghosts[0] < allowed, "largest ghost force at load.base"),
    ]
    if not backend_of(model).has_energy:
        return rows
    energy = energy_patch_error(model, G)
    return [("energy patch test", energy, energy < 1e-9, "excess energy at a random F, in site energies"), *rows]
