"""The generic tests: every potential with every coupling that applies."""

import numpy as np
import pytest
from models import ANGLES, CHAIN_EAM, CRYSTALS, PLANE, SCALAR, WITH_BASIS, at_random_strain

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.coupling import METHODS
from acfem.coupling.flat import grac_matrices
from acfem.studies.check import energy_patch_error

FLAT = {
    "local-reflection": Coupling("local-reflection", 0.3, "scaled"),
    "lambdas": Coupling(acfem.Reconstructed.grac([0.1, 0.2, 0.3, 0.1, 0.5, 0.6]), 0.2),
    "mixture": Coupling(acfem.Reconstructed([0.3, 0.7], grac_matrices(np.array([[0.2] * 6, [0.5, 0, 0, 0.5, 1, 0]])))),
}


def cases():
    for name, (lattice, potential) in CRYSTALS.items():
        core = 2.5 if lattice.dim == 3 else 5
        for method in METHODS:
            chain_only, needs_strip = method in ("qnl", "reflection"), method == "local-reflection"
            if not (needs_strip or (chain_only and lattice.dim > 1) or (method == "grac" and lattice.dim == 3)):
                domain = Domain(
                    radius=4 if method in ("atomistic", "cauchy-born") else 6 * core,
                    core=None if method == "cauchy-born" else core,
                )
                yield pytest.param(Problem(lattice, potential, domain, Coupling(method, 0.1)), id=f"{name}-{method}")
        for method in ("bgfc", "grac")[: 2 * (lattice.dim == 2) + (lattice.dim == 3)]:
            domain = Domain(radius=6 * core, core=core, order=2)
            yield pytest.param(Problem(lattice, potential, domain, Coupling(method)), id=f"{name}-{method}-quadratic")
        if name in ("angles", "scalar-quadratic", "scalar-periodic"):
            for label, coupling in (FLAT | {"grac": Coupling("grac"), "qce": Coupling("qce")}).items():
                yield pytest.param(
                    Problem(lattice, potential, Domain(shape="strip", radius=4, width=6), coupling),
                    id=f"{name}-strip-{label}",
                )

    for name, (lattice, potential) in WITH_BASIS.items():
        for method, order in (("atomistic", 1), ("cauchy-born", 1), ("bqce", 1), ("bgfc", 2)):
            coupled = method in ("bqce", "bgfc")
            domain = Domain(radius=12 if coupled else 3, core=2.5 if coupled else None, order=order)
            yield pytest.param(Problem(lattice, potential, domain, Coupling(method, 0.1)), id=f"{name}-{method}")


def with_line_defects():
    domain, load = Domain(radius=60, core=4, order=2), Load(intensity=[1, 0.3, 0.2], start=0.5, stop=1)
    tip = acfem.CrackTip(3, [1, 1, 0], [1, -1, 1])
    yield pytest.param(Problem(acfem.bcc(), acfem.metal("W"), domain, None, load, [tip]), id="tip")
    defects = [acfem.Dislocation([0.5] * 3, line=[0, 1, 0]), acfem.Vacancies([[-2, 0]])]
    yield pytest.param(Problem(acfem.bcc(), acfem.metal("W"), domain, None, Load(stop=1), defects), id="dislocation")
    tip, load = acfem.CrackTip(3, [0, 0, 0, 1], [1, 1, -2, 0]), Load(intensity=[1, 0.3, 0.2], start=0.3, stop=1)
    yield pytest.param(Problem(acfem.hcp(), acfem.metal("Cu"), domain, None, load, [tip]), id="tip-with-basis")
    defects = [acfem.Dislocation([1 / 3, 1 / 3, -2 / 3, 0], line=[0, 0, 0, 1]), acfem.Vacancies([[-2, 0]], 1)]
    yield pytest.param(
        Problem(acfem.hcp(), acfem.metal("Cu"), domain, None, Load(stop=1), defects), id="edge-with-basis"
    )


@pytest.mark.parametrize("problem", list(with_line_defects()))
def test_line_defects_pass_every_check(problem):
    table = acfem.check(problem).tables["checks"]
    assert table["passed"].all() and "model Hessian" in table["check"]


def with_defects():
    for method in ("atomistic", "grac", "bgfc"):
        domain, coupling = Domain(radius=20, core=8), Coupling(method)
        defects = [
            acfem.Vacancies([[2, 0]]),
            acfem.Impurity([-1, 1], size=1.1, strength=0.8),
            acfem.Interstitial([0.4, -1.3]),
        ]
        yield pytest.param(Problem(PLANE, ANGLES, domain, coupling, defects=defects), id=f"defects-{method}")
        screw = [acfem.Screw(), acfem.Vacancies([[2, 0]])]
        yield pytest.param(Problem(SCALAR, acfem.AntiPlaneEAM(), domain, coupling, defects=screw), id=f"screw-{method}")
    domain = Domain(radius=60, core=5, order=2)
    yield pytest.param(Problem(SCALAR, acfem.AntiPlaneEAM(), domain, defects=[acfem.Screw()]), id="screw-quadratic")
    domain = Domain(radius=80, core=5, order=2, centre="tips")
    yield pytest.param(Problem(PLANE, ANGLES, domain, defects=[acfem.Crack(50, 2)]), id="tips")
    yield pytest.param(
        Problem(
            acfem.chain(), CHAIN_EAM, Domain(radius=90, core=5), Coupling("qnl"), Load(force=acfem.DeadLoad(1.5, 0.1))
        ),
        id="force",
    )


@pytest.mark.parametrize("problem", [*cases(), *with_defects()])
def test_derivatives_match_finite_differences(problem):
    model, step = at_random_strain(problem), 1e-4
    u, v = np.random.default_rng(1).normal(size=(2, model.size)) * 0.01
    state = model.evaluate(u, hessian=True, rate=True)
    v *= np.sign(v * state.gradient)
    ahead, behind = model.evaluate(u + step * v), model.evaluate(u - step * v)
    assert (ahead.energy - behind.energy) / (2 * step) == pytest.approx(state.gradient @ v, rel=1e-6)
    assert (
        np.abs((ahead.gradient - behind.gradient) / (2 * step) - state.hessian @ v).max()
        < 1e-6 * np.abs(state.hessian @ v).max()
    )
    rate = (model.evaluate(u, step).gradient - model.evaluate(u, -step).gradient) / (2 * step)
    assert np.abs(rate - state.rate).max() < 1e-5 * np.abs(state.rate).max() + 1e-9
    assert np.allclose(model.evaluate(u).gradient, state.gradient, rtol=0, atol=1e-11)


@pytest.mark.parametrize("problem", list(cases()))
def test_patch_tests_at_a_random_strain(problem):
    model, name = at_random_strain(problem), problem.coupling.name
    assert energy_patch_error(model, model.path.start.F) < 1e-11
    laplacian = (
        problem.potential is CRYSTALS["scalar-quadratic"][1]
    )  # its tensions are linear in the bond, and balance anyway
    if name in ("bqce", "qce") and problem.domain.shape == "finite" and not laplacian:  # corners, or second neighbours
        assert model.ghost_force() > 1e-6
    else:
        assert model.ghost_force() < 1e-11
