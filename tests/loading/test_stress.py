"""Paths of stress."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import COPPER, crack
from peers import cubic_cells, lammps_with

import acfem

PLANE_MORSE = (acfem.triangular(), acfem.Morse(a=4))


def copper():
    potential = acfem.read_eam(COPPER)
    return acfem.stress_free(acfem.fcc(), potential), potential


@pytest.mark.parametrize("stress", [np.diag([0, 1, 0]), -np.eye(3), [[0, 1, 0], [1, 0, 0], [0, 0, 0]]])
def test_lammps_finds_the_stress_that_was_asked_for(stress):
    lattice, potential = copper()
    F = acfem.Load(stress=stress, stop=3).path(lattice, potential)(2.0).F
    cell = lattice.spacing * F.T
    turn = np.linalg.solve(cell, triangular := np.linalg.cholesky(cell @ cell.T))  # as LAMMPS wants a cell
    with lammps_with(COPPER, ["Cu"], cubic_cells(1) @ triangular, triangular, [True] * 3) as lmp:
        lmp.commands_list(["thermo_style custom pxx pyy pzz pxy pxz pyz", "run 0"])
        found = np.array([[lmp.get_thermo("p" + "".join(sorted(a + b))) for b in "xyz"] for a in "xyz"]) / -1e4
    assert np.allclose(F, F.T) and np.allclose(turn @ found @ turn.T, 2.0 * np.array(stress), atol=1e-4)


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(-0.3, 0.3))
def test_the_rate_is_the_derivative_of_the_path(xx, xy, t):
    path = acfem.Load(stress=[[xx, xy], [xy, 1]], stop=0.3).path(*PLANE_MORSE)
    assert np.allclose((path(t + 1e-5).F - path(t - 1e-5).F) / 2e-5, path.rate(t).F, atol=1e-7)


@pytest.mark.parametrize("domain", [acfem.Domain(shape="infinite"), acfem.Domain(radius=6)])
def test_the_chain_carries_the_peak_force_of_its_bond(domain):
    problem = acfem.Problem(acfem.chain(), acfem.Morse(a=3), domain, load=acfem.Load(stress=1, stop=5))
    result = acfem.critical_load(problem)
    assert result.critical_load == pytest.approx(3, rel=1e-7) and result.strain == pytest.approx(
        np.log(2) / 3, abs=1e-4
    )


def test_stress_and_strain_agree_on_the_ideal_strength_under_pressure():
    lattice, potential = acfem.fcc(), acfem.metal("Cu")
    problem = acfem.Problem(acfem.stress_free(lattice, potential), potential, acfem.Domain(shape="infinite"))
    by_strain, by_stress = (
        acfem.critical_load(replace(problem, load=load), verdict=False, resolution=1e-7)
        for load in (acfem.Load(direction=1, stop=0.1), acfem.Load(stress=1, stop=30))
    )
    assert by_stress.critical_load == pytest.approx(by_strain.cauchy_stress, rel=1e-4)


def test_a_trace_follows_a_stress():
    problem = replace(crack("atomistic", 10), load=acfem.Load(stress=[[0, 0], [0, 1]], stop=4.5))
    first = acfem.critical_load(problem, modes=0)
    assert acfem.trace(problem, steps=16, modes=0).critical_load == pytest.approx(first.critical_load, abs=1e-6)
    assert np.allclose(first.stress_tensor, [[0, 0], [0, first.critical_load]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stress": [[0, 1], [0, 0]]}, "symmetric"),
        ({"stress": 1, "direction": 1}, r"load\.direction"),
        ({"stress": 1, "base": 1.01}, r"load\.base"),
        ({"stress": 0}, "zero"),
        ({"stress": [1, 2, 3]}, "2 by 2"),
    ],
)
def test_a_bad_stress_is_refused(keys, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.Load(stop=1, **keys).path(*PLANE_MORSE)


def test_a_path_without_a_stop_starts_at_the_stress_that_was_asked_for():
    lattice, potential = copper()
    F = acfem.Problem(lattice, potential, load=acfem.Load(stress=-1, start=5)).path.start.F
    with lammps_with(COPPER, ["Cu"], lattice.spacing * cubic_cells(1) @ F, lattice.spacing * F, [True] * 3) as lmp:
        lmp.commands_list(["thermo_style custom press", "run 0"])
        assert lmp.get_thermo("press") == pytest.approx(5e4, rel=1e-5)
    with pytest.raises(acfem.InputError, match=r"load\.start: .* only up to"):
        acfem.Load(stress=1, start=100).path(lattice, potential)
