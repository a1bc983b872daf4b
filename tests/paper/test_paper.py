"""The experiments of the paper. Expected values were computed with separate code from its definitions."""

import numpy as np
import pytest
from models import chain, cli_here

import acfem
from acfem import Coupling, Domain, Problem
from acfem.paper import EXPERIMENTS
from acfem.paper.chain import critical_strain, exact_critical_strain
from acfem.paper.hexagon import hexagon

EXACT = {0.01: 1.182998026, 0.066: 1.164002055}


@pytest.mark.parametrize(
    ("method", "kappa", "load"),
    [("atomistic", 0, 0.182490038), ("qnl", 0, 0.182024213), ("qnl", 0.1, 0.182503749), ("reflection", 0, 0.182504079)],
)
def test_critical_loads_of_the_chain(method, kappa, load, backend):
    assert acfem.critical_load(chain(method, kappa), verdict=False).critical_load == pytest.approx(load, abs=5e-8)


@pytest.mark.parametrize(
    ("method", "kappa", "gamma"),
    [
        ("atomistic", 0, 0.20000099),
        ("qnl", 0, -0.62432836),
        ("qnl", 0.1, -0.10716852),
        ("qnl", 1, 0.20000413),
        ("reflection", 0, 0.20000395),
    ],
)
def test_stability_constants_of_the_chain(method, kappa, gamma):
    problem = Problem(
        acfem.chain(),
        acfem.Quadratic([-0.9, -0.3, 0.1, 0]),
        Domain(radius=500, core=250, mesh="lattice"),
        Coupling(method, kappa),
    )
    assert acfem.stability_constant(problem).gamma == pytest.approx(gamma, abs=1e-7)


def test_the_printed_counterexample_is_stable():
    problem = Problem(
        acfem.chain(),
        acfem.Quadratic([-0.99, 0.1, 0.15, -0.2]),
        Domain(radius=500, core=250, mesh="lattice"),
        Coupling("qnl"),
    )
    result = acfem.stability_constant(problem)
    assert (result.gamma, result.gamma_lattice) == pytest.approx((0.02007, 0.02), abs=5e-6)


@pytest.mark.parametrize("beta", EXACT)
def test_reflection_and_stabilised_qnl_converge_and_plain_qnl_does_not(beta):
    assert exact_critical_strain(beta) == pytest.approx(EXACT[beta], abs=1e-9)
    radii = np.array([512, 4096, 32768])

    def errors(coupling):
        return np.array([abs(critical_strain(coupling, int(radius), beta)[0] - EXACT[beta]) for radius in radii])

    for coupling in (Coupling("reflection"), Coupling("qnl", 0.1)):
        assert np.polyfit(np.log(radii), np.log(errors(coupling)), 1)[0] < -0.65
    plain = errors(Coupling("qnl"))
    assert plain[-1] > 0.5 * plain[0] > 1e-5


def test_the_graded_chain_has_the_mesh_of_the_paper():
    assert [critical_strain(Coupling("reflection"), radius, 0.01)[1] + 2 for radius in (128, 2048, 65536)] == [
        63,
        249,
        1395,
    ]


@pytest.mark.parametrize(
    ("d", "stretches"),
    [(-0.5, [1.16083298, 1.14952525, 1.16091117, 1.16091804]), (0, [1.24347283, 1.24394624, 1.24454681, 1.24492350])],
)
def test_critical_stretches_of_the_hexagon(d, stretches):
    couplings = [Coupling("atomistic"), Coupling("grac"), Coupling("grac", 0.1), Coupling("grac", 1)]
    results = [acfem.critical_load(hexagon(1, d, coupling), verdict=False) for coupling in couplings]
    assert [1 + result.critical_load for result in results] == pytest.approx(stretches, abs=1e-7)
    assert max(result.factorisations for result in results) <= 25


def test_the_grac_mode_of_the_hexagon_lies_on_rings_5_to_7(backend):
    fields = acfem.critical_load(hexagon(1, -0.5, Coupling("grac")), verdict=False).fields
    lattice = acfem.triangular()
    ring, weight = lattice.distance(fields.positions @ np.linalg.inv(lattice.cell)), np.sum(fields.mode**2, axis=1)
    assert weight[(ring >= 5) & (ring <= 7)].sum() > 0.98 * weight.sum()


@pytest.mark.parametrize(
    "names", [["kappa-law", "chain-mode"], pytest.param(list(EXPERIMENTS), marks=pytest.mark.slow)]
)
def test_reproduce_writes_figures_and_data(names, tmp_path):
    assert cli_here("reproduce", *names, "--out", tmp_path).returncode == 0
    for name in names:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) > 5
    again = cli_here("reproduce", names[0], "--out", tmp_path)
    assert again.returncode == 2 and "--force" in again.stderr
