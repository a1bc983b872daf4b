import numpy as np
import pytest
from models import CHAIN_EAM

import acfem
from acfem import Coupling, Domain, Load, Problem


def test_the_dead_load_is_summed_inside_coarse_elements():
    model = Problem(
        acfem.chain(), CHAIN_EAM, Domain(radius=3000, core=10), Coupling("qnl"), Load(force=acfem.DeadLoad(1.5, 0.01))
    ).model()
    x, sites = model.geometry.mesh.nodes[:, 0], np.arange(-3000, 3001)
    u = np.random.default_rng(0).normal(size=model.size)
    expected = np.sum(0.01 * (1.0 + sites**2) ** -1.25 * np.interp(sites, x, model.geometry.nodal(u)[:, 0]))
    assert -model.evaluate(0 * u).gradient @ u == pytest.approx(expected, rel=1e-9)
