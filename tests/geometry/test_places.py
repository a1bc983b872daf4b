"""Places in Miller indices, named interstitial sites, and dumbbells."""

import numpy as np
import pytest
from ase.build import bulk

import acfem
from acfem import Dumbbell, Impurity, Interstitial, Vacancies, Void
from acfem.lattice.miller import from_frame, in_frame

TURNED = [[1, 1, -2], [1, 1, 1], [1, -1, 0]]


def distances_to_atoms(lattice, place):
    return np.sort(np.linalg.norm(lattice.places(lattice.atoms(lattice.ball(4))) - place, axis=1))


@pytest.mark.parametrize("columns", [False, True])
@pytest.mark.parametrize("crystal", [acfem.fcc, acfem.bcc, acfem.diamond])
def test_at_finds_the_atom_in_any_orientation(crystal, columns):
    lattice, rng = crystal(3.0, TURNED, columns=columns), np.random.default_rng(0)
    atoms = lattice.atoms(rng.integers(-9, 9, (5, lattice.dim)))
    places = in_frame(lattice, lattice.places(atoms) + 2 * columns * lattice.vectors[2]).round(2).tolist()
    assert Vacancies(at=places).removed(lattice).tolist() == atoms.tolist()
    assert (
        Void(0, at=places[-1]).removed(lattice).tolist() == Dumbbell([1, 0, 0], at=places[-1]).removed(lattice).tolist()
    )
    assert Void(0, at=places[-1]).removed(lattice).tolist() == atoms[-1:].tolist()


@pytest.mark.parametrize(
    ("lattice", "name", "count", "distance"),
    [
        (acfem.fcc(1.0, TURNED), "octahedral", 6, 1 / 2),
        (acfem.fcc(1.0), "tetrahedral", 4, 3**0.5 / 4),
        (acfem.bcc(1.0), "octahedral", 2, 1 / 2),
        (acfem.bcc(1.0), "Tetrahedral", 4, 5**0.5 / 4),
        (acfem.hcp(1.0, ratio=(8 / 3) ** 0.5), "octahedral", 6, 2**-0.5),
        (acfem.hcp(1.0, ratio=(8 / 3) ** 0.5), "tetrahedral", 4, (3 / 8) ** 0.5),
        (acfem.diamond(1.0), "tetrahedral", 4, 3**0.5 / 4),
        (acfem.diamond(1.0), "hexagonal", 6, 11**0.5 / 8),
        (acfem.read_crystal(bulk("Mg", a=3, covera=(8 / 3) ** 0.5)[::-1], 1.0), "octahedral", 6, 2**-0.5),
        (acfem.read_crystal(bulk("Si")[::-1], 2**-0.5), "hexagonal", 6, 11**0.5 / 8),
    ],
)
def test_a_named_site_has_its_textbook_neighbours(lattice, name, count, distance):
    found = distances_to_atoms(lattice, Interstitial(at=name).added(lattice)[0])
    assert found[:count] == pytest.approx([distance] * count, rel=1e-4) and found[count] > 1.01 * distance


def test_places_count_in_the_cell_that_the_user_gave():
    lattice = acfem.read_crystal(bulk("Cu", cubic=True), 3.6)
    defects = [Vacancies(at=[[0.5, 0.5, 0]]), Interstitial(at=[1.5, 0, 0]), Dumbbell([0, 0, 1], at=[-1, 0, 0])]
    geometry = acfem.Problem(lattice, acfem.metal("Cu"), acfem.Domain(radius=3), defects=defects).model().geometry
    places = geometry.positions[geometry.altered] / 3.6
    assert sorted(places[:2].round(6).tolist()) == [[-1, 0, 0], [0.5, 0.5, 0]]
    assert places[2] == pytest.approx([1.5, 0, 0]) and places[3:, :2] == pytest.approx(np.array([[-1, 0]] * 2))


def test_a_mixed_dumbbell_has_its_solute_on_the_side_of_its_direction():
    table, lattice = acfem.read_eam("NiAlH_jea.eam.alloy", "Ni"), acfem.fcc(3.52, TURNED)
    problem = acfem.Problem(lattice, table, acfem.Domain(radius=2), defects=[Dumbbell([1, 0, 0], "Al")])
    geometry = problem.model().geometry
    assert [table.elements[k] for k in geometry.species[-2:]] == ["Al", "Ni"]
    axis = geometry.positions[-2] - geometry.positions[-1]
    assert axis / np.linalg.norm(axis) == pytest.approx(from_frame(lattice, np.array([1, 0, 0])) / 3.52)


@pytest.mark.parametrize(
    ("defect", "message"),
    [
        (Vacancies(at=[[0.4, 0.1, 0]]), r"defects\.at: .*no atom at \[0.4, 0.1, 0\]. The nearest one is at \["),
        (Vacancies(at=[]), "a list of places"),
        (Vacancies(), r"defects\.at: missing"),
        (Vacancies([[0, 0, 0]], at=[[0, 0, 0]]), r"defects\.sites: .*Remove one"),
        (Impurity(at=[0, 0], element="Cu"), "three Miller indices"),
        (Interstitial(at="octohedral"), "octahedral"),
        (Interstitial(), r"defects\.at: missing"),
        (Dumbbell([0, 0, 0]), r"defects\.direction: it is zero"),
        (Dumbbell([1, 0, 0], ["Cu"] * 3), "two atoms"),
    ],
)
def test_a_bad_place_is_refused(defect, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.relax(acfem.Problem(acfem.fcc(), acfem.metal("Cu"), defects=[defect]), tolerance=0.1)


def test_one_vacancy_needs_no_outer_list():
    lattice = acfem.fcc()
    assert Vacancies(at=[0.5, 0.5, 0]).removed(lattice).tolist() == [
        [*np.rint([0.5, 0.5, 0] @ np.linalg.inv(lattice.cell)), 0]
    ]
