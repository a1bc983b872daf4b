from dataclasses import replace

import numpy as np
import pytest
from models import chain, crack

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.paper.hexagon import hexagon
from acfem.trust.probes import Probe
from acfem.trust.rules import Findings, decide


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


@pytest.mark.parametrize(
    ("core", "moved", "verdict"),
    [
        (0.9, Probe(0.001, 0.0, True, 0.001), "physical"),
        (0.9, Probe(0.05, 1.0, True, 0.05), "undecided"),
        (0.9, Probe(0.001, 1.0, False, 0.001), "undecided"),
        (0.2, Probe(0.001, 1.0, True, 0.001), "undecided"),
    ],
)
def test_only_the_same_failure_from_the_core_is_physical_in_spite_of_a_stiffer_interface(core, moved, verdict):
    fractions = {"core": core, "interface": 1 - core, "continuum": 0.0, "boundary": 0.0}
    assert decide(Findings("defect", fractions, moved=moved, stiffened=Probe(0.27, 0.0)))[0] == verdict


def test_the_verdict_can_be_switched_off():
    assert "verdict" not in acfem.critical_load(chain("qnl"), verdict=False).values
