"""Verdicts, the automatic penalty, and accuracy on request."""

from dataclasses import replace

import numpy as np
import pytest
from models import CHAIN_EAM, TOY_EAM, chain, crack, vacancy

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.paper.hexagon import hexagon
from acfem.studies.accuracy import error_estimate


@pytest.mark.parametrize(
    ("problem", "verdict"),
    [
        (chain("qnl", beta=0), "coupling-artefact"),
        (chain("qnl"), "coupling-artefact"),
        (chain("qce"), "coupling-artefact"),
        (chain("reflection"), "physical"),
        (chain("qnl", 0.1), "physical"),
        (hexagon(1, -0.5, Coupling("grac")), "coupling-artefact"),
        (hexagon(1, -0.5, Coupling("grac", 1)), "physical"),
        (hexagon(1, -0.5, Coupling("atomistic")), "physical"),
        (hexagon(1, -0.5, Coupling("cauchy-born")), "coupling-artefact"),
        (crack("grac", 200, 12), "physical"),
    ],
)
def test_verdicts(problem, verdict):
    assert acfem.critical_load(problem, modes=0).verdict == verdict


def test_the_evidence_of_an_artefact():
    evidence = acfem.critical_load(hexagon(1, -0.5, Coupling("grac"))).evidence
    assert (
        evidence["mode_shares"]["interface"] > 0.9 and evidence["atomistic_quotient"] >= evidence["lattice_gamma"] > 0.5
    )
    assert evidence["stiffened"]["load_shift"] > 0.05 and evidence["moved"]["mode_overlap"] < 0.1


@pytest.mark.parametrize("domain", [Domain(radius=30, core=3), Domain(shape="infinite")])
def test_elements_that_hide_a_short_wave_are_caught(domain):
    class Dimerising(acfem.Morse):
        """Stiff second neighbours hold the long waves up, while the first neighbours soften."""

        def evaluate(self, stencils, second):
            found, far = super().evaluate(stencils, second), np.abs(stencils.reference) > 1.5
            e = far * (stencils.g - stencils.reference)
            diagonal = found.diagonal + 0.5 * far[..., None] if second else None
            return replace(
                found,
                energy=found.energy + 0.25 * np.sum(e * e, axis=(1, 2)),
                gradient=found.gradient + 0.5 * e,
                diagonal=diagonal,
            )

    problem = Problem(
        acfem.chain(), Dimerising(a=3, shells=2), domain, Coupling("cauchy-born"), Load(direction=1, stop=1)
    )
    result = acfem.critical_load(problem)
    assert result.critical_load > 1.1 * np.log(2) / 3 and result.verdict == "coupling-artefact"


def test_the_verdict_can_be_switched_off():
    assert "verdict" not in acfem.critical_load(chain("qnl"), verdict=False).values


def test_auto_kappa_on_the_hexagon_is_close_to_the_least():
    result = acfem.critical_load(hexagon(1, -0.5, Coupling("grac", "auto")))
    assert result.critical_load == pytest.approx(0.16083, abs=2e-4) and result.verdict == "physical"
    assert result.kappa_shift == pytest.approx(result.critical_load - 0.14952525, abs=1e-7)
    assert acfem.critical_load(hexagon(1, -0.5, Coupling("grac", result.kappa / 4))).verdict == "coupling-artefact"


def test_auto_kappa_on_the_chain_restores_the_lattice():
    result = acfem.critical_load(chain("qnl", "auto", beta=0))
    assert result.critical_load == pytest.approx(0.196355092, abs=1e-7) and result.verdict == "physical"
    assert acfem.critical_load(chain("qnl", result.kappa / 2, beta=0)).critical_load < 0.1963


def test_auto_kappa_is_zero_where_none_is_needed():
    assert (
        acfem.critical_load(replace(crack("grac", 100, 10), coupling=Coupling("grac", "auto")), verdict=False).kappa
        == 0
    )


def test_auto_kappa_makes_an_unstable_start_stable():
    problem = replace(hexagon(1, -0.5, Coupling("grac", "auto")), load=Load(base=1.155))
    result = acfem.relax(problem)
    assert result.gamma > 0 and 0 < result.kappa < 0.1


@pytest.mark.parametrize(
    ("study", "problem", "tolerance", "limit", "known_to"),
    [
        (acfem.critical_load, Problem(acfem.chain(), CHAIN_EAM, load=chain("qnl").load), 1e-4, 0.182998026, 1e-9),
        (acfem.critical_load, crack(), 1e-3, 0.06139, 5e-6),
        (acfem.relax, vacancy(), 1e-4, -0.0278821, 5e-8),
        (acfem.relax, vacancy("grac"), 1e-2, -0.0278821, 5e-8),
    ],
)
def test_a_tolerance_is_met_and_the_estimate_holds(study, problem, tolerance, limit, known_to):
    result = study(problem, tolerance=tolerance)
    error = abs(result.values.get("critical_load", result.values.get("relaxation_energy")) - limit)
    assert result.tolerance_met and error - known_to <= result.error_estimate <= tolerance * abs(
        result.tables["refinement"]["answer"][-1]
    )


def test_a_tolerance_in_3d():
    copper = acfem.read_eam("Cu_mishin1.eam.alloy")
    result = acfem.relax(Problem(acfem.fcc(3.6149250659), copper, defects=[acfem.Void(0.75)]), tolerance=0.005)
    assert (
        abs(result.relaxation_energy + 0.22298) <= result.error_estimate < 0.0012
    )  # the limit of periodic LAMMPS cells


@pytest.mark.parametrize("budget", [acfem.Budget(seconds=1e-3), acfem.Budget(gigabytes=1e-3)])
def test_a_spent_budget_gives_an_honest_error(budget):
    result = acfem.relax(vacancy(), tolerance=1e-8, budget=budget)
    assert not result.tolerance_met and "budget" in result.warnings[0]
    assert 1e-8 < abs(result.relaxation_energy + 0.0278821) < result.error_estimate


def test_a_perfect_crystal_with_a_tolerance_is_the_infinite_lattice():
    result = acfem.critical_load(Problem(acfem.chain(), CHAIN_EAM, load=Load(direction=1, stop=0.3)), tolerance=1e-3)
    assert result.critical_load == pytest.approx(0.196355092, abs=result.error_estimate)


def test_the_core_grows_where_the_mode_is():
    """The tips of this crack are three hops from the interface."""
    from acfem.studies.accuracy import _widened
    from acfem.studies.following import Stepping, followed

    problem = Problem(
        acfem.triangular(), TOY_EAM, Domain(radius=200, core=7), Coupling("grac"), crack().load, [acfem.Crack(8)]
    )
    wider = _widened(problem, followed(problem, acfem.Monitor(), Stepping(1e-5, 0)))
    assert {np.sign(site[0]) for site in wider.domain.seeds} == {-1, 1} and min(
        abs(site[0]) for site in wider.domain.seeds
    ) >= 3


def test_a_lucky_small_change_does_not_shrink_the_estimate():
    assert error_estimate([1.0, 1.1, 1.1000001], ratio=3) > 0.01
