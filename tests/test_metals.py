"""Real metals, against the real LAMMPS and matscipy."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.io import read, write
from models import hessian_of
from peers import POTENTIALS, ClampedCrystal, energy_and_forces, lammps_with

import acfem
from acfem import Coupling, Domain, Load, Problem, read_eam
from acfem.coupling import LoadPath, Model
from acfem.geometry import periodic_box
from acfem.potentials import bonds_at

COPPER = "Cu_mishin1.eam.alloy"
SLIT = acfem.Vacancies([[i, 0] for i in range(-2, 3)])


def rattled(file, elements, crystal, count=5, size=0.1):
    """A periodic model with some foreign atoms, its unknowns, and what a peer needs."""
    potential = read_eam(file, elements[0])
    lattice = acfem.stress_free(crystal(), potential)
    lattice = replace(lattice, vectors=np.linalg.cholesky(lattice.vectors @ lattice.vectors.T))
    rng = np.random.default_rng(0)
    perfect = periodic_box(lattice, bonds_at(potential, lattice, np.eye(3), skin=0.7), [count] * 3)
    types = rng.integers(len(elements), size=count**3)
    defects = [
        acfem.Impurity(site.tolist(), elements[kind])
        for site, kind in zip(perfect.mesh.nodes, types, strict=True)
        if kind
    ]
    geometry, coupling = perfect.with_defects(defects, potential.elements), Coupling("atomistic")
    model = Model(geometry, coupling.function(perfect), potential, coupling, LoadPath.fixed(np.eye(3)))
    u = rng.uniform(-size, size, model.size)
    return model, u, geometry.positions + geometry.nodal(u), count * lattice.vectors, types


@pytest.mark.parametrize(
    ("file", "elements", "crystal", "force_error"),
    [
        (
            "Ni_u3.eam",
            ["Ni"],
            acfem.fcc,
            1e-3,
        ),  # its 500 points have a kink at the cutoff, which the two interpolants round differently
        (COPPER, ["Cu"], acfem.fcc, 1e-6),
        ("Fe_mm.eam.fs", ["Fe"], acfem.bcc, 1e-6),
        ("CuTa.eam.alloy", ["Cu", "Ta"], acfem.fcc, 1e-4),
        ("AlCu.eam.alloy", ["Al"], acfem.fcc, 1e-4),  # its embedding table is very coarse
        ("AlFe_mm.eam.fs", ["Fe", "Al"], acfem.bcc, 1e-5),
        ("NiAlH_jea.eam.fs", ["Ni", "Al"], acfem.fcc, 2e-4),
    ],
)
def test_energies_and_forces_agree_with_lammps(file, elements, crystal, force_error):
    model, u, positions, cell, types = rattled(file, elements, crystal)
    with lammps_with(file, elements, positions, cell, [True] * 3, types) as lmp:
        energy, forces = energy_and_forces(lmp)
    assert model.site_energies(u, 0).mean() == pytest.approx(energy / len(positions), abs=1e-6)
    for state in (model.evaluate(u), model.evaluate(u, hessian=True)):  # the half list, and the general path
        assert np.abs(state.gradient + forces[1:].ravel()).max() < force_error
        assert state.energy == pytest.approx(
            model.site_energies(u, 0).sum() - model.site_energies(0 * u, 0).sum(), abs=1e-9
        )


def test_an_alloy_hessian_agrees_with_matscipy():
    from matscipy.calculators.eam import EAM

    model, u, positions, cell, types = rattled("CuZr_mm.eam.fs", ["Cu", "Zr"], acfem.fcc, count=7, size=0.05)
    atoms = Atoms(np.array([29, 40])[types], positions, cell=cell, pbc=True)
    ours = hessian_of(model, u)
    assert (
        abs(
            EAM(str(POTENTIALS / "CuZr_mm.eam.fs"), kind="eam/fs").get_hessian(atoms).tocsr()[3:, 3:] - ours.to_scipy()
        ).max()
        < 1e-3
    )


def test_the_hessian_agrees_with_differences_of_the_forces_of_lammps():
    model, u, positions, cell, _ = rattled(COPPER, ["Cu"], acfem.fcc)
    v, forces = np.random.default_rng(1).normal(size=model.size), []
    for step in (1e-4, -1e-4):
        with lammps_with(COPPER, ["Cu"], positions + step * model.geometry.nodal(v), cell, [True] * 3) as lmp:
            forces.append(energy_and_forces(lmp)[1][1:].ravel())
    expected = hessian_of(model, u) @ v
    assert np.abs((forces[1] - forces[0]) / 2e-4 - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("file", "crystal", "expected"),
    [
        (COPPER, acfem.fcc, (3.61492507, -3.54021833, 169.878, 122.586, 76.206)),
        ("Ni_u3.eam", acfem.fcc, (3.51999992, -4.45, 233.273, 154.287, 127.637)),
        ("Fe_mm.eam.fs", acfem.bcc, (2.85532486, -4.1224351, 244.3, 145.3, 116.4)),
    ],
)
def test_bulk_properties_are_those_of_lammps(file, crystal, expected):
    potential = read_eam(file)
    found = acfem.bulk(acfem.stress_free(crystal(1, [[1, -1, 0], [1, 1, -2], [1, 1, 1]]), potential), potential)
    assert (found.lattice_constant, found.energy_per_atom) == pytest.approx(expected[:2], abs=1e-6)
    assert (found.c11, found.c12, found.c44) == pytest.approx(expected[2:], rel=1e-3)


@pytest.mark.parametrize(
    ("element", "crystal", "measured"),
    [
        ("Cu", acfem.fcc, (3.615, -3.54, 170, 122, 76)),
        ("Ni", acfem.fcc, (3.52, -4.45, 247, 147, 125)),
        ("W", acfem.bcc, (3.165, -8.76, 523, 204, 161)),
        ("Fe", acfem.bcc, (2.866, -4.29, 230, 135, 117)),
    ],
)
def test_built_in_metals_have_the_properties_they_were_fitted_to(element, crystal, measured):
    found = acfem.bulk(acfem.stress_free(crystal(), acfem.metal(element)), acfem.metal(element))
    assert (found.lattice_constant, found.energy_per_atom) == pytest.approx(measured[:2], rel=1e-3)
    assert (found.c11, found.c12, found.c44) == pytest.approx(measured[2:], rel=0.015)
    assert found.gamma > 0 and not found.warnings


def test_phonons_are_the_eigenvalues_of_a_periodic_box():
    model, *_ = rattled(COPPER, ["Cu"], acfem.fcc, count=6)
    lattice = model.geometry.lattice
    analysis = acfem.BlochAnalysis(lattice, model.potential)
    k = np.array([1, 2, 3]) / 6 @ analysis.reciprocal
    values, vectors = np.linalg.eigh(analysis.dynamical_matrix(k[None])[0].real)
    wave = (np.sin(model.geometry.positions[1:] @ k)[:, None] * vectors[:, 0]).ravel()
    assert np.allclose(hessian_of(model) @ wave, values[0] * wave, atol=1e-9)
    assert np.allclose((hessian_of(model) @ wave) @ wave, analysis.branches(k[None])[0, 0] * model.norm(wave) ** 2)


def sheet(base, radius=16):
    return Problem(
        acfem.triangular(2.4602343003), read_eam(COPPER), Domain(radius=radius), load=Load(base=base), defects=[SLIT]
    )


def test_the_copper_sheet_has_the_energy_of_lammps():
    assert acfem.relax(sheet([[1, 0], [0, 1.02]])).relaxation_energy == pytest.approx(-0.1963197, abs=2e-6)


def test_lists_grow_when_atoms_come_within_the_cutoff():
    """An interstitial pushes its neighbours towards atoms that were beyond it. LAMMPS finds its own pairs."""
    problem = replace(sheet(1, 9), defects=[acfem.Interstitial([0.5, 0])])
    result = acfem.relax(problem, modes=0)
    fields = result.fields
    y = np.pad(fields.positions + fields.displacement(), ((0, 0), (0, 1)))
    with lammps_with(COPPER, ["Cu"], y, np.diag([200, 200, 10]), [False] * 3) as lmp:
        assert np.abs(energy_and_forces(lmp)[1][fields.region("core")]).max() < 1e-5


def test_a_path_in_compression_picks_up_a_new_shell():
    potential = acfem.metal("Cu")  # its fifth shell is 4% beyond the cutoff
    lattice = acfem.stress_free(acfem.fcc(columns=True), potential)
    problem = Problem(
        lattice, potential, Domain(radius=9, core=5), Coupling("bgfc"), Load(direction=-1, stop=0.05), [acfem.Void(0)]
    )
    path = acfem.critical_load(problem, modes=0, verdict=False)
    direct = replace(problem, load=Load(base=0.95))
    assert path.critical_load is None and len(direct.bonds()) > len(problem.bonds())
    assert path.tables["path"]["energy"][-1] == pytest.approx(acfem.relax(direct, modes=0).relaxation_energy, rel=2e-3)


def test_a_density_beyond_the_table_is_reported():
    assert any("beyond the table" in text for text in acfem.bulk(acfem.fcc(3.0), read_eam(COPPER)).warnings)
    assert any("does not vanish" in text for text in acfem.bulk(acfem.fcc(3.52), read_eam("Ni_u3.eam")).warnings)
    assert any("rough" in text for text in acfem.bulk(acfem.fcc(3.55), read_eam("CoAl.eam.alloy", "Co")).warnings)


def test_the_coupled_vacancy_has_the_formation_energy_of_lammps():
    """LAMMPS gives 1.272616 and 1.272326 eV in cells of 6^3 and 10^3, so 1.27225 in the limit."""
    problem = Problem(acfem.fcc(3.6149250659), read_eam(COPPER), Domain(radius=40, core=4), defects=[acfem.Void(0)])
    assert acfem.relax(problem, modes=0).formation_energy == pytest.approx(1.27225, abs=2e-4)


def tungsten_crack():
    potential = read_eam("W_zhou.eam.alloy")
    lattice = acfem.stress_free(acfem.bcc(columns=True), potential)
    return Problem(lattice, potential, load=Load(direction=np.diag([0, 1, 0]), stop=0.15), defects=[acfem.Crack(6, 3)])


def test_lammps_confirms_the_critical_load_of_a_small_crack():
    problem = tungsten_crack().sized(8, None)
    crystal = ClampedCrystal(
        problem.lattice, "W_zhou.eam.alloy", "W", 8, problem.defects[0].where(problem.lattice), 7.9
    )
    with crystal.session(np.eye(3)):
        theirs = crystal.critical_load(lambda t: problem.path(t).F, 0.004, 2e-4)
    assert acfem.critical_load(problem, modes=0).critical_load == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("method", ["bgfc", pytest.param("grac", marks=pytest.mark.slow)])
def test_the_coupled_crack_converges_to_the_atomistic_one(method):
    """In a domain wide enough that the elements' error along the clamped boundary does not set a floor."""
    problem = replace(tungsten_crack(), potential=acfem.metal("W"), domain=Domain(centre="defects", mesh="lattice"))

    def load(coupling, core):
        sized = replace(problem, coupling=Coupling(coupling)).sized(36, core)
        return acfem.critical_load(sized, modes=0, resolution=1e-7, steps=2, verdict=False).critical_load

    exact = load("atomistic", None)
    small, large = (abs(load(method, core) / exact - 1) for core in (4, 16))
    assert large < small / 2 and large < 3e-4


def test_written_atoms_are_in_equilibrium_for_lammps(tmp_path):
    problem = replace(tungsten_crack().sized(12, None), load=Load(base=np.diag([1, 1.01, 1])))
    acfem.write_result(acfem.relax(problem, modes=1), tmp_path, pictures=False, paraview=False, atoms=True)
    atoms = read(tmp_path / "atoms.extxyz")
    assert {"displacement", "site_energy", "mode_1", "critical_mode", "region"} <= set(atoms.arrays)
    with lammps_with("W_zhou.eam.alloy", ["W"], np.zeros((1, 3)), 10 * np.eye(3), [True] * 3) as lmp:
        lmp.commands_list(["clear", "units metal", "boundary f f p", f'read_data "{tmp_path / "atoms.data"}"'])
        lmp.commands_list(
            ["pair_style eam/alloy", f'pair_coeff * * "{POTENTIALS / "W_zhou.eam.alloy"}" W', "thermo_style custom pe"]
        )
        forces = energy_and_forces(lmp)[1]
    inner = np.linalg.norm((atoms.positions - atoms.info["origin"])[:, :2], axis=1) < 9 * problem.lattice.spacing
    assert inner.sum() > 300 and np.abs(forces[inner]).max() < 1e-4


@pytest.mark.parametrize("through", ["object", "core.extxyz", "core.data"])
@pytest.mark.parametrize("removed", [0, 250])
def test_a_defect_core_is_read_from_ase(through, removed, tmp_path):
    atoms = bulk("Cu", a=3.615, cubic=True) * 5
    hole = atoms.positions[removed].copy()
    atoms.symbols[removed + 1] = "Ni"
    atoms.append("Cu")
    atoms.positions[-1] = hole + np.array([1.8075, 0, 0])
    step = atoms.positions[removed + 1] - hole
    del atoms[removed]
    atoms.rattle(0.03)
    atoms.translate([0.2, 0.1, 0.3])
    if through != "object":
        write(
            tmp_path / through, atoms, **({"format": "lammps-data", "masses": True} if through.endswith("data") else {})
        )
    lattice = acfem.fcc(3.615)
    vacancy, impurity, interstitial = acfem.read_defects(atoms if through == "object" else tmp_path / through, lattice)
    (site,) = vacancy.sites
    assert impurity.element == "Ni" and np.allclose(lattice.positions(np.subtract(impurity.site, site)), step)
    assert np.allclose(lattice.positions(np.subtract(interstitial.position, site)), [1.8075, 0, 0], atol=0.15)
    with pytest.raises(acfem.InputError, match="lie on the lattice"):
        acfem.read_defects(atoms, acfem.bcc(2.87))
