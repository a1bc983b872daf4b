import inspect
from dataclasses import replace

import pytest
from models import TOY_EAM, crack, vacancy

import acfem
from acfem.scenario.schema import SECTIONS


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (vacancy("grac", 10, 10), "does not fit"),
        (vacancy("qnl", 10, 4), "only to the chain"),
        (vacancy("local-reflection", 10, 4), "half-space"),
        (vacancy("cauchy-born", 10), "no defects"),
        (vacancy("grac", 10), r"domain\.core: missing"),
        (crack("grac", 10, 3), "touches the interface"),
        (crack("grac", 10, 1), "outside the core"),
        (crack("atomistic", 2), "outside the radius"),
        (vacancy("atomistic", 100_000), "limit"),
        (vacancy("grac", 10**6, 700), "GB"),
    ],
)
def test_impossible_models_are_refused(problem, message, monkeypatch):
    monkeypatch.setattr("acfem.model.limits.machine_memory", lambda: 8e9)
    with pytest.raises(acfem.InputError, match=message):
        problem.model()


@pytest.mark.parametrize("lattice", [acfem.fcc(), acfem.fcc(spacing="relaxed", columns=True)])
def test_a_metal_gets_its_relaxed_spacing_as_in_a_scenario(lattice):
    copper = acfem.metal("Cu")
    spacings = [
        acfem.Problem(lattice, copper).lattice.spacing,
        acfem.bulk(lattice, copper).lattice_constant,
        acfem.BlochAnalysis(lattice, copper).lattice.spacing,
    ]
    assert spacings == pytest.approx([3.615] * 3, abs=1e-4)


def test_a_model_potential_keeps_a_spacing_of_one_unless_asked():
    assert acfem.Problem(acfem.triangular(), TOY_EAM).lattice.spacing == acfem.fcc().spacing == 1
    assert acfem.Problem(acfem.triangular("relaxed"), TOY_EAM).lattice.spacing == pytest.approx(0.98380467, abs=1e-7)


def test_a_spacing_that_no_metal_has_is_refused():
    with pytest.raises(acfem.InputError, match="closer than any"):
        acfem.bulk(acfem.fcc(1), acfem.metal("Cu"))
    with pytest.raises(acfem.InputError, match='a number or "relaxed"'):
        acfem.fcc("auto")


def test_the_keys_of_a_scenario_are_the_arguments_in_python():
    assert acfem.Coupling("bgfc", blend=0.5) == replace(acfem.Coupling(acfem.Blended(True, 0.5), 1), kappa=0.0)
    assert acfem.Load(force={"alpha": 1.5, "beta": 0.1}).force == acfem.DeadLoad(1.5, 0.1)
    for table, kind in (("coupling", acfem.Coupling), ("load", acfem.Load), ("domain", acfem.Domain)):
        assert set() < set(SECTIONS[table].model_fields) <= set(inspect.signature(kind).parameters)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: acfem.bulk(acfem.bcc(), "Fe_mm.eam.fs"), r"potential: 'Fe_mm.eam.fs' is not a potential.*read_eam"),
        (lambda: acfem.stress_free(acfem.bcc(), acfem.Morse), "is not a potential"),
        (lambda: acfem.stacking_fault("bcc", acfem.metal("Fe")), "lattice: 'bcc' is not a lattice"),
        (lambda: acfem.Problem(acfem.bcc, acfem.metal("Fe")), "is not a lattice"),
        (lambda: acfem.Problem(acfem.bcc(), acfem.metal("Fe"), [acfem.Void(1)]), "is not an acfem.Domain"),
        (lambda: acfem.Problem(acfem.bcc(), acfem.metal("Fe"), defects=acfem.Void(1)), "not a list of defects"),
        (lambda: acfem.relax("vacancy.toml"), "acfem.run"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, message):
    with pytest.raises(acfem.InputError, match=message):
        call()
