"""The failure study, against LAMMPS and closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from careful import Crystal
from models import CHAIN_EAM, CRACK_FAILS, TENSION, chain, crack, metal_problem, nickel_slit

import acfem
from acfem.results.values import Values


def test_a_slit_in_nickel_fails_where_lammps_has_it(failed_slit):
    with Crystal(nickel_slit(), "Ni_u3.eam", 22).session() as crystal:
        expected = crystal.failure_load(2e-3, 2e-3, start=0.025)
    assert failed_slit.failure_load == pytest.approx(expected, rel=0.015)
    assert failed_slit.core == 5 and failed_slit.events[-1]["extent"] >= 5  # so atoms have followed the damage
    assert any("forces jump by 0.005" in text for text in failed_slit.warnings)


def test_what_it_emits_is_a_shockley_partial(failed_slit):
    plane, burgers = np.array(failed_slit.plane), np.array(failed_slit.burgers)
    assert failed_slit.mechanism == "emission" and failed_slit.partial and np.abs(plane).tolist() == [1, 1, 1]
    assert sorted(np.abs(6 * burgers)) == pytest.approx([1, 1, 2]) and plane @ burgers == pytest.approx(0, abs=1e-8)
    assert re.fullmatch(
        r"A slit of length 21\.12 angstrom in fcc Ni fails at a strain of 0\.03\d+ and a stress of [\d.]+ GPa "
        r"when clamped at radius 22, by emitting a 1/6\[\S+\] partial dislocation on \(11-1\)\.",
        failed_slit.headline,
    )
    assert set(failed_slit.values) <= set(Values.__annotations__)


def tungsten_slit(radius):
    load = acfem.Load(direction=TENSION, stop=0.12)
    return metal_problem("W_zhou.eam.alloy", acfem.Crack(6, 3), load, acfem.bcc, None, radius=radius)


def test_the_path_goes_on_after_a_harmless_snap():
    first = acfem.critical_load(tungsten_slit(11), modes=0)
    result = acfem.failure(tungsten_slit(11), spread=3, courses=1, modes=0, verdict=False)
    assert first.harmless and any('study.kind = "failure"' in text for text in first.warnings)
    assert result.critical_load == pytest.approx(first.critical_load, rel=2e-4)
    assert result.failure_load > 1.1 * result.critical_load
    snap, *_, last = result.events
    assert snap["energy_released"] > 0.05 and snap["extent"] < 1 and last["extent"] >= 3
    assert abs(snap["position"][0]) == pytest.approx(3.5 * 3.165, abs=3.2)  # at a tip
    assert np.all(np.diff(result.tables["events"]["load"]) > 0)


def test_a_brittle_crack_cleaves_after_one_trapped_step():
    result = acfem.failure(crack(), tolerance=0.01)
    assert abs(result.failure_load - CRACK_FAILS) <= result.error_estimate <= 0.01 * result.failure_load
    assert (result.mechanism, result.plane, result.verdict) == ("cleavage", [0, 1], "physical")
    assert result.critical_load == pytest.approx(0.06139, rel=5e-3) and len(result.events) == 2


def test_an_instability_that_spreads_is_not_called_harmless():
    assert acfem.critical_load(nickel_slit().sized(12, None), modes=0, resolution=1e-5).harmless is False


def test_a_chain_fails_when_a_bond_breaks():
    result = acfem.failure(chain("reflection"), resolution=1e-6)
    assert result.failure_load == pytest.approx(0.182504079, rel=2e-6) and result.mechanism == "cleavage"
    assert acfem.plot(result).axes


@pytest.mark.slow
def test_a_void_in_three_dimensions():
    potential = acfem.Morse(a=6)
    load = acfem.Load(direction=np.diag([0, 1, 0]), stop=0.3)
    problem = acfem.Problem(acfem.fcc(2**0.5), potential, acfem.Domain(radius=4.5), load=load, defects=[acfem.Void(1)])
    result = acfem.failure(problem, spread=1.5, resolution=1e-3)
    assert result.failure_load >= acfem.critical_load(problem, modes=0, verdict=False).critical_load * (1 - 1e-3)
    assert result.fields.damaged(-1).sum() > result.fields.damaged(-2).sum() and acfem.plot(result).axes


def test_a_perfect_crystal_fails_at_its_ideal_strength():
    problem = acfem.Problem(acfem.chain(), CHAIN_EAM, load=acfem.Load(direction=1, stop=0.3))
    result = acfem.failure(problem, tolerance=1e-3)
    assert result.failure_load == pytest.approx(0.196355092, abs=1e-7) and result.mechanism == "lattice"


def test_no_failure_is_none():
    problem = replace(crack("bgfc", 60, 8), load=replace(crack().load, stop=0.03))
    result = acfem.failure(problem)
    assert result.failure_load is None and result.critical_load is None and "does not fail" in result.headline


def test_a_bad_spread_is_refused():
    with pytest.raises(acfem.InputError, match=r"study\.spread"):
        acfem.failure(crack(), tolerance=0.01, spread=0)


def test_close_faces_are_pointed_out():
    problem = metal_problem("Ni_u3.eam", acfem.Crack(2, 1), acfem.Load(), radius=5)
    assert any("layers = 2 would" in text for text in acfem.relax(problem).warnings)
    assert not acfem.relax(replace(problem, defects=[acfem.Crack(2, 2)])).warnings


def test_a_slit_gives_its_intensity_beside_griffith():
    """Brunner et al. (MSMSE 33, 035004) give 0.981 MPa m^0.5 for this plane; LAMMPS gives its 1.998 J/m^2."""
    load = acfem.Load(stress=TENSION, stop=0.5)
    problem = metal_problem(
        "Fe_mm.eam.fs", acfem.Crack(4, 7), load, acfem.bcc, [[-1, 1, 0], [1, 1, 1], [1, 1, -2]], radius=5
    )
    result = acfem.critical_load(problem, modes=0, steps=1, verdict=False)
    assert (result.griffith, result.surface_energy) == pytest.approx((0.981, 1.998), abs=1e-3)
    assert result.stress_intensity == pytest.approx(500 * np.sqrt(np.pi * 2 * 2.8553e-10), rel=1e-4)


def test_a_solute_says_which_reference_it_has():
    """A periodic LAMMPS cell gives an energy change of -2.192 eV."""
    potential = acfem.read_eam("NiAlH_jea.eam.alloy", "Ni")
    hydrogen = acfem.Interstitial([0.5, 0.5, 0.5], "H")
    problem = acfem.Problem(
        acfem.stress_free(acfem.fcc(), potential), potential, acfem.Domain(radius=3.5), defects=[hydrogen]
    )
    plain, given = acfem.relax(problem, modes=0), acfem.relax(problem, modes=0, references={"h": -2.37})
    assert (
        plain.energy_change == pytest.approx(-2.192, abs=0.01)
        and "changes the crystal's energy by -2.1" in plain.headline
    )
    assert "formation_energy" not in plain.values and any("study.references" in text for text in plain.warnings)
    assert given.formation_energy == pytest.approx(given.energy_change + 2.37) and not given.warnings
    assert ("reference for H", "-2.37 per atom, as given") in given.summary()
    with pytest.raises(acfem.InputError, match=r"study\.references: 'He'"):
        acfem.relax(problem, references={"He": 0})


def test_the_energy_change_of_a_vacancy_counts_the_missing_atom():
    copper = acfem.metal("Cu")
    lattice = acfem.stress_free(acfem.fcc(), copper)
    result = acfem.relax(acfem.Problem(lattice, copper, acfem.Domain(radius=2), defects=[acfem.Void(0)]), modes=0)
    assert result.energy_change == pytest.approx(result.formation_energy + 3.54, abs=1e-3)
