"""A user's cell against the named structure that it describes, and CIF files against the crystals that they define."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell
from ase.io import read
from ase.neighborlist import neighbor_list
from hypothesis import given, settings
from hypothesis import strategies as st
from models import IRON
from scipy.spatial.transform import Rotation

import acfem
from acfem import Domain, Load, Problem
from acfem.lattice.reduction import primitive_cell
from acfem.loading.faults import slip_planes

CUBIC_IRON = bulk("Fe", cubic=True)
NI3AL = Atoms("Ni2AlNi", scaled_positions=bulk("Ni", cubic=True).get_scaled_positions(), cell=[3.57] * 3, pbc=True)
REO3 = Atoms("ReO3", scaled_positions=[[0, 0, 0], *np.eye(3) / 2], cell=[3.75] * 3, pbc=True)
CRYSTALS = [  # with the name of the structure, and its number of slip planes in both senses
    (bulk("Cu"), "fcc", 8),
    (bulk("Fe"), "bcc", 36),
    (bulk("Mg"), "hcp", 20),
    (bulk("Si"), "diamond", 8),
    (bulk("NiAl", "cesiumchloride", a=2.9), "B2", 12),
    (NI3AL, "L12", 8),
    (REO3, "", 0),
    (bulk("InP", "zincblende", a=5.87), "", 0),
]
SUPERCELLS = [np.eye(3), 1 - 2 * np.eye(3), np.diag([2, 1, 2]), np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 1]]), np.tri(3)]


def cif(folder, group, cell, *sites, columns=("occupancy",)):
    lengths = zip(("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"), cell, strict=True)
    tags = ["label", "type_symbol", "fract_x", "fract_y", "fract_z", *columns]
    lines = ["data_sample", f"_symmetry_space_group_name_H-M '{group}'", *(f"_cell_{tag} {x}" for tag, x in lengths)]
    (path := folder / "crystal.txt").write_text(
        "\n".join([*lines, "loop_", *(f"_atom_site_{t}" for t in tags), *sites])
    )
    return path


def cube(a):
    return (a, a, a, 90, 90, 90)


@settings(max_examples=40)
@given(st.sampled_from(CRYSTALS), st.sampled_from(SUPERCELLS), st.integers(0, 10**6))
def test_a_structure_is_recognised_in_any_cell_orientation_and_order(crystal, multiples, seed):
    (atoms, name, planes), rng = crystal, np.random.default_rng(seed)
    larger = make_supercell(atoms, multiples * np.sign(np.linalg.det(multiples)))
    larger = larger[rng.permutation(len(larger))]
    larger.set_cell(larger.cell @ Rotation.random(random_state=seed).as_matrix(), scale_atoms=True)
    larger.positions += rng.uniform(-1, 1, 3) + rng.uniform(-3e-4, 3e-4, larger.positions.shape)
    lattice = primitive_cell(acfem.read_crystal(larger))
    assert (lattice.prototype.name, len(lattice.basis), len(slip_planes(lattice))) == (name, len(atoms), planes)
    lengths = np.linalg.norm(lattice.bonds(4.7).vectors, axis=1)
    assert lengths == pytest.approx(np.sort(neighbor_list("d", atoms, 4.7)), abs=1e-9 if name else 2e-3)


def test_a_cell_that_is_strained_on_purpose_keeps_its_shape():
    atoms = CUBIC_IRON.copy()
    atoms.set_cell([2.87, 2.87, 2.876], scale_atoms=True)
    lattice = primitive_cell(acfem.read_crystal(atoms, 2.87))
    assert lattice.prototype.name == "" and lattice.volume == pytest.approx(atoms.get_volume() / 2)


@pytest.mark.usefixtures("no_reconstruction")
def test_the_cubic_cell_of_iron_has_the_fault_the_screw_and_the_tip_of_bcc():
    """The tip has two minima, which differ by 0.8%. The cell of two atoms used to lead the relaxation to the other."""
    iron, found = acfem.read_eam(IRON), []
    for lattice in (acfem.bcc(), acfem.read_crystal(CUBIC_IRON)):
        screw = Problem(
            lattice, iron, Domain(radius=8), defects=[acfem.Dislocation([0.5] * 3, [0.3, 0.2], line=[1, 1, 1])]
        )
        tip = Problem(
            lattice, iron, Domain(radius=12), None, Load(start=0.8), [acfem.CrackTip(0, [1, 0, 0], [0, 1, 0])]
        )
        fault = acfem.stacking_fault(lattice, iron, steps=10)
        found.append([fault.unstable_fault_energy, *(acfem.relax(p, modes=0).relaxation_energy for p in (screw, tip))])
    assert found[1] == pytest.approx(found[0], rel=1e-8) and found[0][0] == pytest.approx(0.6615, abs=1e-4)


@pytest.mark.parametrize("columns", [False, True])
def test_sites_and_sublattices_count_in_the_cell_that_the_user_gave(columns):
    site = [[1, -1, 0][: 3 - columns], [-1, 0, 1][: 3 - columns]]
    defects = [acfem.Vacancies(site[:1], 1), acfem.Impurity(site[1], "Al", sublattice=2), acfem.Void(0, site[1])]
    defects += [acfem.Interstitial([0.5, 0, 0], "H"), *[acfem.Crack(1, 1, [0, 3], cut=1)] * columns]
    lattice, table = (
        acfem.read_crystal(bulk("Ni", cubic=True), columns=columns),
        acfem.read_eam("NiAlH_jea.eam.alloy", "Ni"),
    )
    problem = Problem(lattice, table, Domain(radius=5), defects=defects)
    cell, geometry = problem.lattice, problem.model().geometry
    assert len(cell.basis) == 4 and not geometry.lattice.has_basis

    def species_at(place):
        return geometry.species[np.linalg.norm((geometry.positions - place)[:, : cell.dim], axis=1).argmin()]

    places = [cell.positions(np.array(n)) + cell.basis[s] for n, s in ((site[0], 1), (site[1], 2), (site[1], 0))]
    assert [species_at(place) for place in places] == [-1, table.elements.index("Al"), -1]
    assert geometry.positions[-1] == pytest.approx([cell.spacing / 2, 0, 0])


def test_a_turned_primitive_cell_has_the_elastic_constants_of_the_cube():
    atoms = Atoms("Cu", cell=[2.55, 2.55, 2.55, 60, 60, 60], pbc=True)
    named, own = (acfem.bulk(lattice, acfem.metal("Cu")) for lattice in (acfem.fcc(), acfem.read_crystal(atoms)))
    assert [own.c11, own.c12, own.c44] == pytest.approx([named.c11, named.c12, named.c44], rel=1e-9)
    assert own.lattice_constant == pytest.approx(named.lattice_constant / 2**0.5)
    assert own.elastic_constants[0][0] > 1.2 * own.c11
    assert "lattice constant of 3.615 angstrom (2.5562 in the given cell)" in own.headline


@pytest.mark.parametrize(
    ("orthorhombic", "shown"), [pytest.param(False, [1, 0, -1, 0], marks=pytest.mark.slow), (True, [1, 1, 0])]
)
@pytest.mark.usefixtures("no_reconstruction")
def test_four_indices_name_a_plane_of_any_cell_of_hcp(orthorhombic, shown):
    magnesium, cell = acfem.read_eam("Mg_mm.eam.fs"), acfem.read_crystal(bulk("Mg", orthorhombic=orthorhombic))
    named, own = (acfem.stacking_fault(one, magnesium, plane=[1, 0, -1, 0], steps=4) for one in (acfem.hcp(), cell))
    assert (
        own.surface_energy == pytest.approx(named.surface_energy, rel=1e-7)
        and np.abs(own.plane).tolist() == np.abs(shown).tolist()
    )


def test_a_mesh_that_was_made_for_the_larger_cell_keeps_that_cell():
    problem = Problem(acfem.read_crystal(CUBIC_IRON, columns=True), acfem.metal("Fe"), Domain(radius=30, core=4))
    for lattice in (problem.lattice, problem.primitive.lattice):
        plain = replace(lattice, structure=replace(lattice.structure, reduction=None))
        geometry = replace(problem, lattice=plain).model().geometry
        mesh = acfem.ContinuumMesh(geometry.mesh.nodes @ lattice.cell, geometry.mesh.cells)
        assert (
            replace(problem, domain=Domain(core=4, mesh=mesh)).model().geometry.lattice.has_basis == lattice.has_basis
        )


@pytest.mark.parametrize(
    ("group", "cell", "sites", "name", "count"),
    [
        ("P 63/m m c", (3.209, 3.209, 5.211, 90, 90, 120), ["Mg1 Mg 0.333 0.667 0.25 1"], "hcp", 2),
        ("P 63/m m c", (3.209, 3.209, 5.211, 90, 90, 120), ["Mg1 MG 0.33 0.66 0.25 0.998(3)"], "hcp", 2),
        ("F d -3 m :2", cube(5.431), ["Si1 Si 0.125 0.125 0.125 ?"], "diamond", 8),
        ("F d 3 m", cube(5.431), ["Si1 Si 0 0 0 1"], "diamond", 8),
        ("R -3 m", (2.556, 2.556, 2.556, 60, 60, 60), ["Cu1 Cu 0 0 0 1"], "fcc", 1),
        ("P 63/m m c", (5.8, 5.8, 4.6, 90, 90, 120), ["Al Al 0.333 0.667 0.25 1", "Ti Ti 0.833 0.667 0.25 1"], "", 8),
    ],
)
def test_a_cif_file_gives_the_crystal_that_it_means(group, cell, sites, name, count, tmp_path):
    lattice = acfem.read_crystal(cif(tmp_path, group, cell, *sites))
    assert (lattice.prototype.name, len(lattice.basis), lattice.species[0]) == (name, count, sites[0][:2])


@pytest.mark.parametrize(
    ("sites", "columns", "message"),
    [
        (["Cu1 Cu 0 0 0 0.7", "Ni1 Ni 0 0 0 0.3"], ["occupancy"], "the site Cu1 has the occupancy 0.7"),
        (["Ti1 Ti 0 0 0 1", "C1 C 0.5 0.5 0.5 0.92(1)"], ["occupancy"], "the site C1 has the occupancy 0.92"),
        (["Cu1 Cu 0 0 0", "Ni1 Ni 0.5 0.5 0"], [], "Cu1 and Ni1 share one site"),
        (
            ["Cu1 Cu 0.25 0.25 0.25 4"],
            ["symmetry_multiplicity"],
            "makes 8 atoms of the site Cu1, but the file states 4",
        ),
    ],
)
def test_a_cif_file_that_would_be_misread_is_refused(sites, columns, message, tmp_path):
    with pytest.raises(acfem.InputError, match=f"crystal.txt: .*{message}"):
        acfem.read_crystal(cif(tmp_path, "F m -3 m", cube(4.3), *sites, columns=columns))


def test_atoms_that_ase_has_read_from_a_solid_solution_are_refused(tmp_path):
    atoms = read(cif(tmp_path, "F m -3 m", cube(3.58), "Cu1 Cu 0 0 0 0.7", "Ni1 Ni 0 0 0 0.3"), format="cif")
    with pytest.raises(acfem.InputError, match=r"the site of Cu has the occupancy 0\.7"):
        acfem.read_crystal(atoms)


def test_graphite_relaxes_from_layers_that_are_far_apart(tmp_path):
    """The values are those of `fix box/relax` in LAMMPS."""
    sites = ("C1 C 0 0 0.25 1", "C2 C 0.33333 0.66667 0.25 1")
    graphite = acfem.read_crystal(cif(tmp_path, "P 63/m m c", (2.47, 2.47, 8.7, 90, 90, 120), *sites))
    relaxed = acfem.stress_free(graphite, acfem.from_lammps("pair_style airebo 3.0\npair_coeff * * CH.airebo C", "C"))
    assert relaxed.spacing == pytest.approx(2.41751, abs=1e-4) and relaxed.vectors[2, 2] == pytest.approx(
        6.716, abs=0.01
    )


def test_the_defects_of_a_piece_of_crystal_count_in_the_user_s_cell():
    piece, lattice = CUBIC_IRON * 4, acfem.read_crystal(CUBIC_IRON, 2.87)
    del piece[[42, 43]]
    problem = Problem(lattice, acfem.metal("Fe"), Domain(radius=3), defects=acfem.read_defects(piece, lattice))
    geometry = problem.model().geometry
    assert np.abs(np.diff(geometry.positions[geometry.species < 0], axis=0)[0]) == pytest.approx([2.87 / 2] * 3)
