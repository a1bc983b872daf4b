from dataclasses import replace

import pytest
from models import chain, crack

import acfem
from acfem import Coupling, Load
from acfem.paper.hexagon import hexagon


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
