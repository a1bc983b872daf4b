"""Lattices with a basis, against ASE's crystals and against textbook geometry."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st

import acfem
from acfem.lattice.frames import axes_of
from acfem.lattice.miller import axis_names, plane_of, vector_in_indices
from acfem.lattice.orienting import assign_atoms_to_rows, orient_columns
from acfem.lattice.planes import Planes, Rows

NICKEL_ALUMINIUM = ["Ni", "Al"]
SKEW = Atoms("MgZn", scaled_positions=[[0.1, 0.2, 0.3], [0.7, 0.6, 0.75]], cell=[3.1, 3.4, 4.2, 80, 95, 110], pbc=True)
PAIRS = [
    (acfem.hcp(3.2, ratio=1.58), bulk("Ti", "hcp", a=3.2, covera=1.58)),
    (acfem.diamond(5.43), bulk("Si", a=5.43)),
    (acfem.b2(NICKEL_ALUMINIUM, 2.9), bulk("NiAl", "cesiumchloride", a=2.9)),
    (acfem.l12(NICKEL_ALUMINIUM, 3.57), bulk("Ni", a=3.57, cubic=True)),
    (acfem.read_crystal(SKEW), SKEW),
]
INDICES = st.tuples(*[st.integers(-2, 2)] * 3)


@given(st.sampled_from(PAIRS), INDICES, INDICES, st.floats(0.01, 9))
def test_however_it_is_turned_and_parted_a_crystal_has_the_bonds_that_ase_finds(pair, front, other, level):
    (lattice, atoms), plane = pair, np.cross(front, other)
    if plane.any():
        lattice = assign_atoms_to_rows(orient_columns(lattice, axes_of(lattice, plane, front, "front")), level)
        rows = Rows.of(lattice)
        assert np.allclose(lattice.vectors[2, :2], 0) and np.ptp(lattice.basis[:, 1]) < rows.spacing
        assert len({rows.holding(y) for y in lattice.basis[:, 1]}) == 1
    lengths = np.linalg.norm(lattice.bonds(6.05).vectors, axis=1)
    assert lengths == pytest.approx(np.sort(neighbor_list("d", atoms, 6.05)))
    assert lattice.volume == pytest.approx(atoms.get_volume() / len(atoms))


def test_miller_bravais_indices_name_the_planes_and_directions_of_hcp():
    default = acfem.hcp(1, ratio=1.6)
    assert axis_names(default) == ["[2-1-10]", "[01-10]", "[0001]"]
    assert vector_in_indices(default, np.array([1, 0, 1.6])) == pytest.approx([2 / 3, -1 / 3, -1 / 3, 1])
    twin = orient_columns(default, axes_of(default, [1, 0, -1, 2], [-1, 2, -1, 0], "front"))
    assert plane_of(twin, np.array([0, 1, 0])) == [1, 0, -1, 2] and axis_names(twin)[1] == "the normal of (10-12)"
    assert Planes.of(twin).spacing == pytest.approx((4 / 3 + 4 / 1.6**2) ** -0.5) and twin.period == pytest.approx(1)


@pytest.mark.parametrize(
    ("lattice", "shuffle", "glide"),
    [
        (acfem.diamond(1, [[1, 1, -2], [1, 1, 1], [1, -1, 0]], True), 3**0.5 / 4, 3**0.5 / 12),
        (acfem.diamond(1, [[-1, -1, 2], [-1, -1, -1], [1, -1, 0]], True), 3**0.5 / 4, 3**0.5 / 12),
        (acfem.hcp(1, columns=True), 3**0.5 / 3, 3**0.5 / 6),
    ],
)
def test_a_tip_opens_the_cut_that_is_named(lattice, shuffle, glide):
    gaps = [acfem.CrackTip(cut=cut).slit(lattice).gap for cut in (None, "shuffle", "Glide")]
    assert gaps == pytest.approx([shuffle, shuffle, glide])
    for cut, width in (("shuffle", shuffle), ("glide", glide)):
        low = acfem.Crack(8, 2, cut=cut).slit(lattice).planes[0]
        assert Planes.of(lattice).height(low + 1) - Planes.of(lattice).height(low) == pytest.approx(width)


def alloy(*defects, **keys):
    lattice, domain = acfem.b2(NICKEL_ALUMINIUM, columns=True), acfem.Domain(radius=20, core=4)
    return acfem.Problem(lattice, acfem.read_eam("NiAlH_jea.eam.alloy", "Ni"), domain, defects=defects, **keys).model()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: acfem.hcp(orientation=[[1, 1, 1, 0], [0, 0, 0, 1], [1, -1, 0, 0]]), "Make the third -2"),
        (lambda: acfem.hcp(orientation=[[1, 0, 0], [0, 0, 1], [0, 1, 0]]), "right angles"),
        (lambda: acfem.hcp(ratio=5.2), "lattice.ratio"),
        (lambda: acfem.b2("NiAl"), "two elements"),
        (lambda: acfem.bulk(acfem.b2(["Ni", "Ti"]), acfem.metal("Ni")), "holds Ti, but the potential has only Ni"),
        (lambda: acfem.read_crystal(Atoms("Cu")), "no cell"),
        (lambda: acfem.read_crystal((bulk("Cu") * 3)[1:]), "primitive cell has 26 atoms"),
        (lambda: acfem.read_crystal(Atoms("Cu2", [[0, 0, 0], [3, 0, 0]], cell=[3, 3, 3])), "coincide"),
        (lambda: alloy(acfem.Vacancies([[0, 0]], "Fe")), "Give 0 to 1, or one of Ni, Al"),
        (lambda: alloy(acfem.Impurity([0, 0], "Ni")), "holds Ni already"),
        (lambda: alloy(acfem.CrackTip(cut="glide")), "a number from 0 to 1"),
        (lambda: alloy(coupling=acfem.Coupling("grac")), "only to a Bravais lattice. Use 'bgfc'"),
    ],
)
def test_a_wrong_crystal_is_told_what_would_do(make, message):
    with pytest.raises(acfem.InputError, match=message):
        make()
