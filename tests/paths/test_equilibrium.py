from dataclasses import replace

import pytest
from models import TOY_EAM, chain, crack, iron, vacancy

import acfem
from acfem import Load
from acfem.model.bond_lists import CrushedElements
from acfem.paths.equilibrium import TornStart, find_equilibrium
from acfem.paths.monitor import SILENT
from acfem.solvers import UnstableStart


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (replace(chain("qnl"), load=Load(base=1.25, direction=1, stop=0.1)), "crystal is already unstable"),
        (replace(chain("qnl"), load=Load(base=1.195, direction=1, stop=0.1)), "interface is already unstable"),
        (
            replace(chain("reflection"), load=Load(base=1.19, direction=1, stop=0.1, force=acfem.DeadLoad(1.5, 0.066))),
            r"fails under .* of load\.force",
        ),
        (replace(crack("grac", 60, 8), load=Load(base=1.3, direction=1, stop=0.1)), "crystal is already unstable"),
        (
            replace(crack("grac", 60, 8), load=Load(base=[[0.984, 0], [0, 1.12]], direction=1, stop=0.1)),
            "already unstable",
        ),
    ],
)
def test_an_unstable_start_is_refused(problem, message):
    with pytest.raises(UnstableStart, match=message):
        acfem.critical_load(problem)


def test_a_tip_that_crushes_elements_at_the_first_load_does_not_hold(monkeypatch):
    def crush(*_, **__):
        raise CrushedElements

    monkeypatch.setattr("acfem.paths.equilibrium.relax_state", crush)
    tip = acfem.CrackTip(0, (1, 1, 1), (1, -1, 0))
    with pytest.raises(TornStart, match=r"does not hold at the first load.*layers = 5"):
        find_equilibrium(iron(tip, Load(stop=3), radius=20, core=6), SILENT)


def test_wrong_derivatives_give_an_error_and_no_number(monkeypatch):
    class Wrong(acfem.MorseEAM):
        def evaluate(self, stencils, second):
            found = super().evaluate(stencils, second)
            return replace(found, energy=-found.energy)

    monkeypatch.setattr("acfem.solvers.options.NewtonOptions.max_steps", property(lambda _: 40, lambda *_: None))
    with pytest.raises(acfem.SolverError, match=r"no equilibrium was found.*acfem check"):
        acfem.relax(replace(vacancy("atomistic", 6), potential=Wrong(**vars(TOY_EAM))))
