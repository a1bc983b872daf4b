"""The names of mechanisms, on displacements that are built to hold a known dislocation, twin, crack or zone."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk

import acfem
from acfem.lattice.common_neighbours import STRUCTURES, find_structures, nearest_neighbours
from acfem.lattice.miller import from_frame
from acfem.mechanisms import classify_damage, classify_onset
from acfem.states import State

# In each crystal, y is normal to the plane of the damage, which runs along x from a vacant column at the origin.
CRYSTALS = {
    "fcc": (acfem.fcc, "Cu", [[1, 1, -2], [1, 1, 1], [1, -1, 0]]),
    "bcc {110}": (acfem.bcc, "Fe", [[1, 1, 1], [1, -1, 0], [1, 1, -2]]),
    "bcc {112}": (acfem.bcc, "Fe", [[1, 1, 1], [1, 1, -2], [-1, 1, 0]]),
    "bcc {100}": (acfem.bcc, "Fe", [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
}


def perfect(name):
    crystal, element, axes = CRYSTALS[name]
    lattice, domain = crystal(orientation=axes, columns=True), acfem.Domain(radius=16)
    return State.unrelaxed(acfem.Problem(lattice, acfem.metal(element), domain, defects=[acfem.Void(0)]))


def displaced(state, profile, jump, start=-0.3, end=6.0):
    """Return the state with the displacement `jump * profile(y)` between x = start and end, in lattice constants.

    The displacement fades around both ends as it does around the core of a dislocation, and towards the boundary.
    """
    geometry = state.model.geometry
    x, y, _ = geometry.positions[geometry.free].T / state.problem.lattice.spacing
    width = 0.3 + np.abs(y)
    between = (np.arctan((x - start + 40 * (start < 0)) / width) - np.arctan((x - end) / width)) / np.pi
    behind = np.clip((x + 14) / 13, 0, 1) if start < 0 else 1  # the trace ends at the defect, and not beyond it
    cut = np.where(x < start, np.clip(np.abs(np.arctan2(y, start - x)) / (np.pi / 2), 0, 1), 1) if start < 0 else 1
    size = profile(y) * between * behind * cut * np.clip((16 - np.hypot(x, y)) / 8, 0, 1)
    return state.displace(np.outer(size, jump).ravel())


def step(y):
    return np.where(y > 0.01, 0.5, -0.5)


def vector(state, indices):
    return from_frame(state.problem.lattice, np.array(indices))


def assert_slip(found, burgers):
    """The slip is that of the side to which the normal points, so the two may change their signs together."""
    assert np.outer(found.plane, found.burgers) == pytest.approx(np.outer([0, 1, 0], burgers), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "indices", "is_partial"),
    [
        ("fcc", [1 / 6, 1 / 6, -1 / 3], True),
        ("fcc", [1 / 6, -1 / 3, 1 / 6], True),
        ("fcc", [1 / 2, 0, -1 / 2], False),
        ("bcc {110}", [1 / 2, 1 / 2, 1 / 2], False),
        ("bcc {110}", [-1 / 2, -1 / 2, -1 / 2], False),
        ("bcc {112}", [1 / 2, 1 / 2, 1 / 2], False),
    ],
)
def test_a_slip_trace_from_the_defect_is_an_emission_with_its_vector(name, indices, is_partial):
    state = perfect(name)
    slipped = displaced(state, step, burgers := vector(state, indices))
    found = classify_damage(slipped)
    assert (found.name, found.is_partial, found.is_twin) == ("emission", is_partial, False)
    assert_slip(found, burgers)
    assert classify_onset(state, slipped) == "emission"


def test_a_slip_trace_that_does_not_touch_the_defect_is_no_emission():
    state = perfect("bcc {110}")
    assert classify_damage(displaced(state, step, vector(state, [0.5, 0.5, 0.5]), 4, 10)).name == "other"


def test_a_single_fault_in_bcc_is_no_dislocation():
    state = perfect("bcc {112}")
    faulted = displaced(state, step, vector(state, [0.2, 0.2, 0.2]))
    found = classify_damage(faulted)
    assert (found.name, found.structure, abs(found.plane[1])) == ("transformation", None, pytest.approx(1))
    assert classify_onset(state, faulted) is None


@pytest.mark.parametrize(
    ("name", "indices", "spacing"), [("fcc", [1, 1, -2], 3**-0.5), ("bcc {112}", [1, 1, 1], 6**-0.5)]
)
def test_several_sheared_layers_are_a_twin(name, indices, spacing):
    """Only one sense of the shear gives the mirror image."""
    state = perfect(name)
    partials = [sense * vector(state, indices) / 6 for sense in (1, -1)]
    found = [classify_damage(displaced(state, lambda y: np.clip(y / spacing, -2, 2), b, end=7)) for b in partials]
    ((twin, partial),) = [pair for pair in zip(found, partials, strict=True) if pair[0].is_twin]
    assert twin.name == "emission"
    assert_slip(twin, partial)


def test_an_opening_is_cleavage_only_once_there_is_a_gap():
    state = perfect("bcc {110}")
    stretched, opened = (displaced(state, step, [0, gap, 0]) for gap in (1.0, 4.0))
    assert (classify_damage(stretched).name, classify_onset(state, stretched)) == ("other", None)
    found = classify_damage(opened)
    assert (found.name, abs(found.plane[1])) == ("cleavage", pytest.approx(1))
    assert classify_onset(state, opened) == "cleavage" and classify_onset(opened, opened) is None


def test_a_zone_on_the_path_of_bain_is_a_transformation_to_fcc():
    state = perfect("bcc {100}")
    zone = displaced(state, lambda y: np.clip(y, -2, 2), [0, 0.52 * state.problem.lattice.spacing, 0], end=8)
    found = classify_damage(zone)
    assert (found.name, found.structure) == ("transformation", "fcc")


def test_equivalent_slips_are_alike():
    state = perfect("fcc")
    first, second, whole = (
        classify_damage(displaced(state, step, vector(state, np.array(indices) / 6)))
        for indices in ([1, 1, -2], [1, -2, 1], [3, 0, -3])
    )
    assert first.is_like(second) and not first.is_like(whole) and not first.is_like(replace(first, name="cleavage"))


@pytest.mark.parametrize("structure", ["fcc", "hcp", "bcc", "diamond"])
@pytest.mark.parametrize("seed", range(3))
def test_the_common_neighbour_analysis_knows_shaken_and_strained_crystals(structure, seed):
    rng, atoms = np.random.default_rng(seed), bulk("Cu", structure, a=3.0).repeat((9, 9, 1))
    F = np.eye(3) + 0.01 * rng.normal(size=(3, 3))
    positions = (atoms.positions + 0.015 * rng.normal(size=(len(atoms), 3))) @ F.T
    inner = np.flatnonzero(np.abs(atoms.get_scaled_positions()[:, :2] - 0.5).max(axis=1) < 0.2)
    found = find_structures(nearest_neighbours(positions, F @ atoms.cell[2], inner))
    assert {STRUCTURES[k] for k in found} == {structure if structure in STRUCTURES else "other"}


@pytest.mark.parametrize("radius", [6, 8])
def test_slip_that_is_too_short_for_a_circuit_is_called_neither_a_fault_nor_a_crack(radius):
    load = acfem.Load(direction=[[0, 0], [0, 1]], stop=0.3)
    domain, vacancy = acfem.Domain(radius=radius), acfem.Vacancies([[0, 0]])
    problem = acfem.Problem(acfem.triangular(), acfem.Morse(a=4.0, shells=2), domain, defects=[vacancy], load=load)
    assert acfem.failure(problem, spread=2, verdict=False).mechanism == "other"
