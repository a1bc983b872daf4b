"""Crystals with a basis, against LAMMPS, against ASE, and against the same crystal without one."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from ase.build import bulk, diamond111
from ase.calculators.emt import EMT
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS
from careful import Crystal
from models import BASAL, CLOSE_PACKED, NUMBERS_ONLY, TENSION, hessian_of, saved_scenario
from peers import POTENTIALS, lammps_with, pair_commands

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.coupling.uncoupled import atomistic
from acfem.geometry import periodic_box
from acfem.model import Model
from acfem.paths.equilibrium import find_equilibrium
from acfem.potentials.units import GPA

MAGNESIUM, ALLOY = "Mg_mm.eam.fs", "NiAlH_jea.eam.alloy"
SILICON = ["pair_style sw", f"pair_coeff * * {POTENTIALS}/Si.sw Si"]
INFINITE = Domain(shape="infinite")


def both_ways(file, *elements):
    return acfem.read_eam(file, elements[0]), acfem.from_lammps(pair_commands(file, elements), elements[0])


def basal_tip(layers=0, **domain):
    tip = acfem.CrackTip(layers, plane=[0, 0, 0, 1], front=[1, 1, -2, 0])
    return Problem(acfem.hcp(), acfem.read_eam(MAGNESIUM), Domain(**domain), load=Load(stop=0.6), defects=[tip])


@pytest.mark.slow
def test_fcc_as_a_cube_of_four_atoms_gives_the_answers_of_fcc():
    cube, copper = bulk("Cu", cubic=True), acfem.metal("Cu")
    lattices = (
        acfem.fcc(orientation=CLOSE_PACKED, columns=True),
        acfem.read_crystal(cube, "relaxed", CLOSE_PACKED, True),
    )
    one, four = (acfem.bulk(lattice, copper) for lattice in lattices)
    for key in ("lattice_constant", "energy_per_atom", "c11", "c12", "c44"):
        assert four.values[key] == pytest.approx(one.values[key], rel=1e-9)
    # Without its reduction, the cube is a lattice with a basis, and its column is twice as long.
    lattices = (lattices[0], replace(lattices[1], structure=replace(lattices[1].structure, reduction=None)))
    problems = [Problem(lattice, copper, Domain(radius=6), defects=[acfem.Void(1)]) for lattice in lattices]
    one, four = (acfem.relax(problem, modes=0) for problem in problems)
    assert four.formation_energy == pytest.approx(2 * one.formation_energy, rel=1e-9)
    one, four = (acfem.relax(replace(problem, domain=Domain()), tolerance=1e-2) for problem in problems)
    assert abs(four.formation_energy - 2 * one.formation_energy) < four.error_estimate + 2 * one.error_estimate
    load = Load(direction=TENSION, stop=0.2)
    one, four = (
        acfem.critical_load(Problem(lattice, copper, INFINITE, load=load), steps=1, resolution=1e-6, verdict=False)
        for lattice in (acfem.fcc(columns=True), acfem.read_crystal(cube, columns=True))
    )
    assert 0 < four.critical_load == pytest.approx(one.critical_load, abs=2e-6)


def test_silicon_has_the_constants_of_lammps_with_the_shift_in_c44():
    """Without the shift, c44 would be 110 GPa."""
    found = acfem.bulk(acfem.diamond(), acfem.from_lammps(SILICON, "Si"))
    assert [found.lattice_constant, found.c11, found.c12, found.c44] == pytest.approx(
        [5.43095, 151.42, 76.42, 56.45], rel=1e-4
    )


def test_a_cell_relaxes_its_shape_and_its_atoms_as_ase_does():
    atoms = bulk("CuAu", "cesiumchloride", a=3.1) * (2, 1, 1)
    atoms.symbols, atoms.calc = "CuCuAuAu", EMT()
    atoms.set_cell([5.6, 4.0, 2.85], scale_atoms=True)
    found = acfem.bulk(acfem.read_crystal(atoms), acfem.from_ase(EMT(), "Cu", ["Au"]))
    BFGS(FrechetCellFilter(atoms), logfile=None).run(1e-5)
    assert np.array(found.cell) == pytest.approx(atoms.cell[:], abs=1e-4)
    assert found.energy_per_atom == pytest.approx(atoms.get_potential_energy() / 4, abs=1e-7)
    assert found.basis[1][0] == pytest.approx((atoms[1].x - atoms[0].x) / atoms.cell[0, 0], abs=1e-4)
    assert abs(found.basis[1][0] - 0.25) > 0.01


def test_bloch_s_branches_are_the_eigenvalues_of_a_periodic_crystal():
    F = np.eye(3) + np.random.default_rng(0).uniform(-0.02, 0.02, (3, 3))
    problem = Problem(acfem.hcp(orientation=BASAL, columns=True), acfem.metal("Cu"), load=Load(base=F))
    box = periodic_box(problem.lattice, problem.bonds(), [5, 5])
    box = replace(box, mesh=replace(box.mesh, clamped=np.arange(50) == 0))
    model = Model(box, atomistic(box), problem.potential, Coupling("atomistic"), problem.path)
    exact = scipy.linalg.eigvalsh(hessian_of(model).to_scipy().toarray(), model.norm_matrix.to_scipy().toarray())
    analysis = acfem.BlochAnalysis(problem.lattice, problem.potential, F)
    branches = analysis.branches(np.indices((5, 5)).reshape(2, -1).T[1:] / 5 @ analysis.reciprocal).ravel()
    assert len(branches) == len(exact) - 3 and np.abs(branches[:, None] - exact).min(axis=1).max() < 1e-9


def test_force_constants_by_differences_give_the_native_phonons(monkeypatch):
    monkeypatch.setattr(
        "acfem.potentials.outside_crystal.NEGLIGIBLE_FORCE", 1e-8
    )  # the usual range leaves errors of 1%
    F, k = np.diag([1.01, 0.99, 1.02]), np.random.default_rng(0).normal(size=(6, 3))
    native, outside = (acfem.BlochAnalysis(acfem.hcp(2.55), p, F) for p in both_ways("Cu_mishin1.eam.alloy", "Cu"))
    assert outside.branches(k) == pytest.approx(native.branches(k), rel=1e-3)
    assert outside.elasticity == pytest.approx(native.elasticity, abs=3e-3)


def test_the_ideal_strength_sees_an_unstable_shift():
    """Pulled along c, the basal planes of this magnesium pair up while every long wave is still stable."""
    problem = Problem(acfem.hcp(3.184, BASAL, True, 1.628), acfem.read_eam(MAGNESIUM), INFINITE)
    found = acfem.critical_load(
        replace(problem, load=Load(direction=TENSION, stop=0.2)), resolution=1e-4, verdict=False
    )
    assert np.abs(found.polarisation) == pytest.approx([0, 0, 0, 0, 1, 0], abs=1e-3)

    def stiffness(t):
        """Of the pairing, from the energies of LAMMPS."""
        atoms, energies = bulk("Mg", a=3.184, covera=1.628 * (1 + t), orthorhombic=True), []
        for shift in (0, 0.01):
            x = atoms.positions + np.outer(atoms.positions[:, 2] > 1, [0, 0, shift])
            with lammps_with(MAGNESIUM, ["Mg"], x, atoms.cell[:], [True] * 3) as lmp:
                lmp.command("run 0")
                energies.append(lmp.get_thermo("pe"))
        return energies[1] - energies[0]

    assert stiffness(0.98 * found.critical_load) > 0 > stiffness(1.02 * found.critical_load)


def test_a_crystal_that_the_potential_does_not_hold_is_named():
    problem = Problem(
        acfem.diamond(columns=True), acfem.metal("Cu"), Domain(radius=20, core=4), defects=[acfem.Void(0)]
    )
    with pytest.raises(acfem.SolverError, match="the diamond crystal is already unstable without load"):
        acfem.relax(problem)


@pytest.mark.parametrize(("cut", "top"), [("shuffle", 1), ("glide", 0)])
@pytest.mark.usefixtures("no_reconstruction")
def test_the_faces_of_silicon_cost_what_they_do_in_lammps(cut, top):
    potential = acfem.from_lammps(SILICON, "Si")
    host, ours = (
        acfem.bulk(acfem.diamond(), potential),
        acfem.stacking_fault(acfem.diamond(), potential, steps=4, cut=cut),
    )
    slab = diamond111("Si", (2, 2, 16), a=host.lattice_constant, vacuum=8)
    slab = slab[(slab.get_tags() > top) & (slab.get_tags() <= 16 - top)]
    with lammps_with(SILICON, ["Si"], slab.positions, slab.cell[:], [True] * 3) as lmp:
        lmp.command("minimize 0 1e-8 1000 1000")
        excess = lmp.get_thermo("pe") - len(slab) * host.energy_per_atom
    assert ours.plane == [1, 1, 1] and ours.surface_energy == pytest.approx(
        GPA / 20 * excess / slab.cell.areas()[2], rel=1e-6
    )


@pytest.mark.parametrize("way", [0, 1], ids=["native", "outside"])
def test_an_antisite_and_a_vacancy_change_the_energy_as_in_lammps(way):
    defects = [acfem.Impurity([0, 0], "Ni", sublattice="Al"), acfem.Vacancies([[2, 0]], "Ni")]
    problem = Problem(acfem.b2(["Ni", "Al"], columns=True), both_ways(ALLOY, "Ni", "Al")[way], defects=defects)
    ours, lattice = acfem.relax(problem.sized(12, 6.5), modes=0, references={"Al": -4.0}), problem.lattice
    atoms = lattice.atoms(lattice.ball(18))
    atoms = atoms[np.argsort(lattice.distance(atoms[:, :2]), kind="stable")]
    x, types, box = lattice.places(atoms), atoms[:, 2].copy(), np.diag([120, 120, lattice.period])
    with lammps_with(ALLOY, ["Ni", "Al"], x, box, [False, False, True], types) as lmp:
        lmp.command("run 0")
        perfect, gone = lmp.get_thermo("pe"), 1 + np.flatnonzero((atoms == [2, 0, 0]).all(axis=1))[0]
        free = np.sum(lattice.distance(atoms[:, :2]) < 12)
        lmp.commands_list(["set atom 2 type 1", f"group held id > {free}", "fix hold held setforce 0 0 0"])
        lmp.commands_list([f"group gone id {gone}", "delete_atoms group gone compress no", "minimize 0 1e-7 1000 1000"])
        assert ours.energy_change == pytest.approx(lmp.get_thermo("pe") - perfect, abs=2e-3)
    assert ours.defects == "1 Ni vacancy, 1 Ni antisite" and ours.formation_energy == pytest.approx(
        ours.energy_change - 4
    )
    assert "in B2 NiAl" in ours.headline and not ours.warnings


@pytest.mark.parametrize("layers", [0, 3])
def test_a_basal_tip_in_magnesium_opens_as_in_lammps(layers):
    """Of the three layers, one shares its sites with the upper face."""
    problem, t = basal_tip(layers, radius=20, core=9, order=2), 0.158
    fields = acfem.relax(replace(problem, load=Load(start=t)), modes=0).fields
    with Crystal(problem, MAGNESIUM, 20).session() as peer:
        theirs = peer.rest(t)[: peer.free] + peer.relax(t, np.zeros((peer.free, 3)), 1e-5)[0]
    near = np.flatnonzero(np.linalg.norm(peer.x[: peer.free, :2], axis=1) < 12)
    nodes = scipy.spatial.KDTree(fields.positions[:, :2]).query(peer.x[near, :2])[1]
    ours = (fields.positions + fields.displacement())[nodes]
    assert np.abs(ours - theirs[near]).max() < 0.02 < 0.1 * np.abs(fields.displacements[0, nodes]).max()


@pytest.mark.slow
def test_a_basal_tip_in_magnesium_cleaves_at_the_k_of_lammps():
    problem = basal_tip(radius=24, core=8, order=2)
    ours = acfem.failure(problem, resolution=1e-3, verdict=False)
    with Crystal(problem, MAGNESIUM, 24).session() as peer:
        assert 0 < ours.failure_load == pytest.approx(peer.failure_load(0.01, 1e-3, start=ours.griffith), rel=0.01)
    assert ours.mechanism == "cleavage" and ours.plane == [0, 0, 0, 1]


@pytest.mark.parametrize("layers", [3, 4])
def test_a_slit_with_atoms_only_at_its_tips_opens_as_one_with_atoms_along_its_faces(layers):
    def opening(centre):
        domain, load = (
            Domain(radius=600, core=5, order=2, centre=centre),
            Load(direction=TENSION, start=0.006, stop=0.1),
        )
        problem = Problem(
            acfem.hcp(orientation=BASAL, columns=True), acfem.metal("Cu"), domain, None, load, [acfem.Crack(50, layers)]
        )
        found = find_equilibrium(problem, acfem.Monitor(), certify=False)
        places = [[0, y] for y in problem.defects[0].slit(problem.lattice).heights]
        faces = scipy.spatial.KDTree(found.model.geometry.positions[:, :2]).query(places)[1]
        return np.ptp(found.model.displacement(found.point.u, 0.006)[faces, 1])

    assert opening("tips") == pytest.approx(opening("defects"), rel=0.02)


@pytest.mark.slow
def test_a_bond_of_silicon_breaks_at_the_k_of_lammps():
    """Its mode moves two atoms, and softens within a per cent of the load."""
    tip, domain = acfem.CrackTip(0, [1, 1, 1], [1, -1, 0], "shuffle"), Domain(radius=16, core=6, order=2)
    problem = Problem(acfem.diamond(), acfem.from_lammps(SILICON, "Si"), domain, load=Load(stop=2), defects=[tip])
    ours = acfem.critical_load(problem, resolution=1e-3, verdict=False)
    with Crystal(problem, SILICON, 16, 3.8).session() as peer:
        assert 0 < ours.critical_load == pytest.approx(peer.critical_load(0.02, 1e-3, start=ours.griffith), rel=0.01)


def test_the_far_field_of_a_tip_holds_the_shifts_so_that_its_forces_decay():
    """Without them, they would fall like the stress, and with them they fall faster than its gradient."""
    model = basal_tip(radius=24).model()
    forces = np.linalg.norm(model.evaluate(np.zeros(model.size), 0.05).gradient.reshape(-1, 3), axis=1)
    x = model.geometry.positions[model.geometry.free] / model.geometry.lattice.spacing
    near, far = (forces[(np.abs(np.hypot(x[:, 0], x[:, 1]) - r) < 1) & (x[:, 0] > 0)].mean() for r in (5, 20))
    assert far < near / 4**0.9


@pytest.mark.slow
def test_a_basal_edge_dislocation_in_magnesium_has_the_partials_of_the_atomistic_model():
    edge = acfem.Dislocation([1 / 3, 1 / 3, -2 / 3, 0], line=[1, -1, 0, 0])
    problem = Problem(acfem.hcp(), acfem.read_eam(MAGNESIUM), defects=[edge])
    ours, atoms = (acfem.relax(problem.sized(24, core), modes=0) for core in (9, None))
    assert ours.partial_separation == pytest.approx(atoms.partial_separation, abs=0.5) and ours.partial_separation > 15
    assert ours.core_energy == pytest.approx(atoms.core_energy, abs=5e-4) and "on (0001)" in ours.headline


def test_a_scenario_names_the_species_that_its_table_lacks(tmp_path):
    text = f'[lattice]\nkind = "b2"\nspecies = ["Ti", "Al"]\n[potential]\nkind = "eam"\nfile = "{ALLOY}"\n'
    with pytest.raises(acfem.InputError, match="species: the crystal holds Ti, but the potential has only Ni"):
        acfem.run(saved_scenario(text + '[study]\nkind = "bulk"\n', tmp_path))


def test_a_scenario_takes_its_crystal_from_a_file_and_its_results_keep_the_sublattices(tmp_path):
    bulk("NiAl", "cesiumchloride", a=2.9).write(tmp_path / "POSCAR")
    (tmp_path / "s.toml").write_text(
        f'[lattice]\nkind = "cell"\nfile = "POSCAR"\ncolumns = true\n[potential]\nkind = "eam"\nfile = "{ALLOY}"\n'
        '[[defects]]\nkind = "vacancies"\nsites = [[0, 0]]\nsublattice = "Al"\n[domain]\nradius = 20\ncore = 4\n'
        f'[study]\nkind = "relax"\n{NUMBERS_ONLY}'
    )
    found = acfem.run(tmp_path / "s.toml", tmp_path / "out")
    fields = acfem.read_result(tmp_path / "out").fields
    assert found.defects == "1 Al vacancy" and found.scenario["lattice"]["spacing"] == pytest.approx(2.862989, abs=2e-6)
    assert set(fields.symbols[fields.atoms & (fields.sublattices == 1)]) == {"Al"} and not fields.foreign.any()
