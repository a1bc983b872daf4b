"""The planes on which screws and their superpartials spread."""

from dataclasses import replace

import numpy as np
import pytest
from careful import Crystal
from models import COPPER
from peers import POTENTIALS
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

import acfem
from acfem import Dislocation, Domain, Problem
from acfem.lines import line_of
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import SILENT

ALLOY, GLIDE, CROSS = "NiAlH_jea.eam.alloy", [1, 1, 1], [1, 1, -1]
SUPER = Dislocation([1, -1, 0], line=[1, -1, 0], plane=GLIDE)


def alloy(line, **domain):
    crystal, table = acfem.l12(["Ni", "Al"]), acfem.read_eam(POTENTIALS / ALLOY, "Ni")
    return Problem(crystal, table, Domain(**domain), defects=[line])


@pytest.mark.slow
def test_a_screw_in_copper_on_a_cube_plane_splits_on_a_close_packed_one():
    """It is the same dislocation as the screw on (111), whose partials start on that plane."""
    screws = (Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=plane) for plane in ([0, 0, 1], GLIDE))
    table, domain = acfem.read_eam(COPPER), Domain(radius=300, core=8, order=2)
    cube, usual = (acfem.relax(Problem(acfem.fcc(), table, domain, defects=[one]), modes=0) for one in screws)
    assert np.abs(cube.spread_planes).tolist() == usual.spread_planes == [GLIDE]
    assert cube.core_energy == pytest.approx(usual.core_energy, abs=2e-4)
    assert cube.spread_widths == pytest.approx([usual.partial_separation], abs=usual.partial_separation_error)
    assert "not on its glide plane" in cube.headline and "spread" not in usual.headline


@pytest.mark.slow
def test_superpartials_spread_on_the_planes_that_are_named():
    line = replace(SUPER, separation=6, position=[0, 0.288675], spread_planes=[GLIDE, CROSS], spread_width=3)
    problem = alloy(line, radius=8)
    state, own = find_equilibrium(problem, SILENT, certify=False, tolerance=1e-2), line_of(problem)
    assert own.spread_values(state)["spread_planes"] == [GLIDE, CROSS]
    assert "(111), and the other is spread on (11-1)" in own.phrase_findings(own.spread_values(state))
    # The second cannot leave its plane, and the first has its middle between its two Shockley partials.
    assert own.describe_core(state).values["partial_positions"].value[1] == pytest.approx(3 * 3.567, abs=1.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spread_planes": [GLIDE]}, r"two planes from \[\[1, 1, 1\], \[1, 1, -1\]\]"),
        ({"spread_planes": [GLIDE, [0, 0, 1]]}, "two planes"),
        ({"spread_planes": []}, "two planes"),
        ({"spread_planes": [GLIDE, GLIDE], "line": [1, 1, -2]}, "spread_planes: it is for a <110> screw"),
        ({"spread_planes": [GLIDE, GLIDE], "spread_width": -1}, "defects.spread_width"),
        ({"spread_width": 2}, "needs defects.spread_planes"),
    ],
)
def test_a_wrong_spread_is_refused(keys, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.relax(alloy(replace(SUPER, **keys), radius=8))


def relax_in_lammps(peer, starts):
    """Return the energy per length, and the distance between the superpartials.

    Each start has the x of a superpartial and the direction in which it is split. Only isotropic screw fields are used.
    """
    lattice, x = peer.problem.lattice, peer.x[: peer.free]
    b, height = lattice.period / 2, lattice.spacing / 12**0.5
    z, u = x[:, 0] + 1j * (x[:, 1] - height), 1e-3 * np.random.default_rng(0).normal(size=x.shape)
    for placed, (centre, direction) in zip(lattice.spacing * np.array([-6, 6]), starts, strict=True):
        turns = sum(np.angle((z - centre - side * direction) / (z - centre)) for side in (-6, 6)) / 2
        u[:, 2] += np.sign(peer.field.cut.burgers[2]) * b * (turns + np.angle((z - centre) / (z - placed))) / 2 / np.pi
    u, energy = peer.relax(0.0, u, 1e-5)
    moved, places = (peer.rest(0.0) - peer.x)[: peer.free, 2] + u[:, 2], np.linspace(-60, 60, 2401)
    rows = (np.flatnonzero(np.abs(x[:, 1] - y) < 0.3) for y in (2 * height, 0))
    upper, lower = (np.interp(places, *np.array(sorted(zip(x[r, 0], moved[r], strict=True))).T) for r in rows)
    partials = [places[np.abs(upper - lower) > share * b / 4].max() for share in (7, 5, 3, 1)]
    return energy / lattice.period, np.mean(partials[2:]) - np.mean(partials[:2])


@pytest.mark.slow
def test_the_screw_in_ni3al_takes_the_lowest_state_of_lammps():
    result, across = acfem.relax(alloy(SUPER), tolerance=0.03), np.exp(-1j * np.arccos(1 / 3))
    with Crystal(alloy(replace(SUPER, separation=12, position=[0, 0.288675])), ALLOY, 40).session() as peer:
        planar, mixed, locked = (
            relax_in_lammps(peer, [left, right])
            for left, right in (
                ((-21.4, 1), (21.4, 1)),
                ((-21.4, 1), (20.4, across)),
                ((-20.4, across), (22.6, across)),
            )
        )
    assert planar[0] < min(mixed[0], locked[0]) - 0.03
    assert result.spread_planes == [GLIDE, GLIDE] and "Both superpartials are spread on (111)" in result.headline
    assert result.partial_separation == pytest.approx(planar[1], abs=0.5)
    named = replace(SUPER, spread_planes=[GLIDE, CROSS], separation=11.7, position=[-0.13, 0.288675], spread_width=3.7)
    other = acfem.relax(alloy(named, radius=800, core=9, order=2), modes=0)
    assert other.core_energy - result.core_energy == pytest.approx(mixed[0] - planar[0], abs=2e-3)


@pytest.mark.slow
def test_the_superpartials_of_an_edge_lie_midway_between_their_shockley_partials():
    """In LAMMPS, the four Shockley partials are the peaks of the density of the Burgers vector."""
    problem = alloy(replace(SUPER, line=[1, 1, -2], separation=14, position=[0, 0.288675]), radius=20)
    state = find_equilibrium(problem, SILENT, certify=False, tolerance=1e-6)
    with Crystal(problem, ALLOY, 20).session() as peer:
        x, u = peer.x[: peer.free], peer.relax(0.0, np.zeros((peer.free, 3)), 1e-5)[0]
        moved, places = (peer.rest(0.0) - peer.x)[: peer.free, 0] + u[:, 0], np.linspace(-60, 60, 1201)
    rows = (np.flatnonzero(np.abs(x[:, 1] - y) < 0.3) for y in (problem.lattice.spacing / 3**0.5, 0))
    upper, lower = (np.interp(places, *np.array(sorted(zip(x[r, 0], moved[r], strict=True))).T) for r in rows)
    density = np.abs(gaussian_filter1d(upper - lower, 20, order=1))
    peaks = places[find_peaks(density, prominence=0.2 * density.max())[0]]
    found = line_of(problem).describe_core(state).values["partial_positions"].value
    assert found == pytest.approx(peaks.reshape(2, 2).mean(axis=1), abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "named", "found"),
    [
        ("Mg_mm.eam.fs", [1, -1, 0, 0], [0, 0, 0, 1]),
        ("Zr_mm.eam.fs", [1, -1, 0, 1], [1, -1, 0, 0]),
        ("Zr_mm.eam.fs", [1, -1, 0, 0], [1, -1, 0, 0]),
    ],
)
def test_a_screw_is_basal_in_magnesium_and_prismatic_in_zirconium(file, named, found):
    screw = Dislocation([1 / 3, 1 / 3, -2 / 3, 0], line=[1, 1, -2, 0], plane=named)
    result = acfem.relax(Problem(acfem.hcp(), acfem.read_eam(POTENTIALS / file), defects=[screw]), tolerance=0.03)
    assert result.spread_planes == [found] and ("not on its glide plane" in result.headline) == (named != found)
