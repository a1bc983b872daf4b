"""Inputs that a symmetry of the crystal relates must give equal answers."""

import numpy as np
import pytest
from ase.build import bulk
from models import IRON, silicon
from peers import POTENTIALS

import acfem
from acfem import Crack, CrackTip, Domain, Dumbbell, Load, Problem, Vacancies
from acfem.lattice.miller import frame_of
from acfem.lattice.symmetry import crystal_operations


def table(file, element=None):
    return acfem.read_eam(POTENTIALS / file, element)


def magnesium():
    return table("Mg_mm.eam.fs")


def draw_rotations(make, count):
    """The identity, an operation that exchanges sublattices if there is one, and others, all on Miller indices."""
    lattice = make(4.0)
    frame, operations = frame_of(lattice), crystal_operations(lattice)
    proper = [(R, s) for R, s in operations if np.linalg.det(R) > 0]
    drawn = [proper[k] for k in np.random.default_rng(1).permutation(len(proper) - 1) + 1]
    drawn.sort(key=lambda operation: np.abs(operation[1]).max() < 1e-6)
    chosen = [np.eye(3), drawn[0][0], *(R for R, _ in drawn[-(count - 2) :] if count > 2)]
    return [np.rint(frame @ R.T @ np.linalg.inv(frame)).astype(int) for R in chosen]


def turn_plane(plane, M):
    return np.rint(np.linalg.inv(M) @ plane).astype(int).tolist()


def turn(direction, M):
    return (np.array(direction) @ M).tolist()


def assert_equal(results, keys, rel):
    assert keys and len(results) > 1
    for key in keys:
        assert [one.values[key] for one in results] == pytest.approx([results[0].values[key]] * len(results), rel), key


@pytest.mark.parametrize(
    ("make", "potential", "plane"),
    [
        (acfem.diamond, silicon, [3, 1, 1]),
        (acfem.hcp, magnesium, [1, 0, 0]),
        pytest.param(acfem.bcc, lambda: table(IRON), [1, 1, 2], marks=pytest.mark.slow),
    ],
)
def test_planes(make, potential, plane):
    results = [
        acfem.stacking_fault(make(), potential(), plane=turn_plane(plane, M), steps=4) for M in draw_rotations(make, 2)
    ]
    assert results[0].precision.keys() == results[1].precision.keys()
    assert_equal(results, results[0].precision, 1e-3)
    assert results[0].tables["fault"]["energy"] == pytest.approx(results[1].tables["fault"]["energy"], abs=1e-4)


@pytest.mark.parametrize("plane", [[3, 2, 2], [1, 0, 0], [2, 1, 1], [3, 1, 1]])
def test_the_default_cuts_of_equivalent_planes_break_as_many_bonds(plane):
    from acfem.lattice.miller import normal_of
    from acfem.loading.slab import slab_at

    lattice, springs = acfem.diamond(4 / 3**0.5), acfem.Morse(a=4.0)
    normals = [normal_of(lattice, np.array(turn_plane(plane, M))) for M in draw_rotations(acfem.diamond, 8)]
    energies = [slab_at(lattice, springs, normal).surface_energy() for normal in normals]
    assert energies == pytest.approx([energies[0]] * 8) and energies[0] > 0


@pytest.mark.parametrize("layers", [2, 3])
@pytest.mark.parametrize(
    ("make", "potential", "plane", "front"),
    [
        (acfem.diamond, silicon, [1, 1, 1], [1, -1, 0]),
        pytest.param(acfem.diamond, silicon, [1, 0, 0], [0, 1, 1], marks=pytest.mark.slow),
        (acfem.hcp, magnesium, [1, 0, 0], [0, 0, 1]),
        pytest.param(acfem.hcp, magnesium, [0, 0, 1], [1, 0, 0], marks=pytest.mark.slow),
    ],
)
def test_notches_and_slits(make, potential, plane, front, layers):
    """The clamped rim is centred on the origin, and so lies a little differently around each."""
    notches, slits, material = [], [], potential()
    for M in draw_rotations(make, 2):
        tip = CrackTip(layers, turn_plane(plane, M), turn(front, M))
        problem = Problem(make(), material, Domain(radius=6), load=Load(start=0.2), defects=[tip])
        notches.append(acfem.relax(problem, modes=0))
        slits.append(
            acfem.relax(Problem(problem.lattice, material, problem.domain, defects=[Crack(3, layers)]), modes=0)
        )
    assert_equal(notches, ["relaxation_energy"], 0.01)
    assert_equal(slits, ["energy_change"], 1e-4)


@pytest.mark.parametrize(
    ("make", "potential", "place"),
    [
        (acfem.bcc, lambda: table(IRON), lambda M: Dumbbell(turn([1, 1, 1], M))),
        (acfem.diamond, silicon, lambda M: Dumbbell(turn([1, 1, 0], M))),
        (acfem.hcp, magnesium, lambda M: Vacancies(at=[[0, 0, 0], turn([1, 0, 0], M)])),
    ],
)
def test_point_defects(make, potential, place):
    results = [
        acfem.relax(Problem(make(), potential(), defects=[place(M)]), tolerance=0.02) for M in draw_rotations(make, 2)
    ]
    assert results[0].formation_energy == pytest.approx(results[1].formation_energy, abs=results[0].error_estimate)


def test_jumps():
    problem = Problem(acfem.bcc(), table(IRON), defects=[Vacancies(at=[0, 0, 0])])
    jumps = [turn([0.5, 0.5, 0.5], M) for M in draw_rotations(acfem.bcc, 2)]
    assert_equal(
        [acfem.barrier(problem, tolerance=0.05, jump=one, frequency=False) for one in jumps], ["barrier"], 1e-3
    )


@pytest.mark.slow
def test_strengths():
    axes, shear = [[1, 1, -2], [1, 1, 1], [1, -1, 0]], Load(stress=[[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    crystals = [acfem.fcc(orientation=[turn(axis, M) for axis in axes]) for M in draw_rotations(acfem.fcc, 2)]
    results = [acfem.critical_load(Problem(one, acfem.metal("Cu"), load=shear), tolerance=0.01) for one in crystals]
    assert_equal(results, ["cauchy_stress"], 1e-4)


@pytest.mark.usefixtures("no_reconstruction")
def test_a_primitive_cell_names_its_planes_in_cubic_indices_too():
    cells = acfem.read_crystal(bulk("Cu", "fcc", 3.6)), acfem.fcc()
    results = [acfem.stacking_fault(one, acfem.metal("Cu"), steps=4) for one in cells]
    assert_equal(results, results[1].precision, 1e-5)
    crystals = [acfem.bulk(one, acfem.metal("Cu")) for one in cells]
    assert_equal(crystals, ["c11", "c12", "c44"], 1e-6)
    assert "a lattice constant of 3.615 angstrom (2.5562 in the given cell)" in crystals[0].headline
    plane = acfem.stacking_fault(cells[0], acfem.metal("Cu"), plane=[1, 0, 0], steps=4)
    assert plane.headline.startswith("(100) = cubic (111) in perfect fcc Cu") and plane.plane == [1, 0, 0]
    assert plane.surface_energy == pytest.approx(results[1].surface_energy)
    assert "[100] = cubic [011] dumbbell" in Dumbbell([1, 0, 0]).describe(cells[0], "angstrom")
