from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.io import read, write
from models import setfl_text, tungsten_crack
from peers import POTENTIALS, energy_and_forces, lammps_with

import acfem
from acfem import Load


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


def test_elements_with_labels_of_their_own_are_written(tmp_path):
    (tmp_path / "t.eam.alloy").write_text(setfl_text().replace("2 Cu Ni", "2 Cu1 Cu2"))
    potential = acfem.read_eam(tmp_path / "t.eam.alloy", "Cu1")
    problem = acfem.Problem(
        acfem.triangular(), potential, acfem.Domain(radius=3), defects=[acfem.Impurity([0, 0], "Cu2")]
    )
    acfem.write_result(acfem.relax(problem), tmp_path / "out", pictures=False, atoms=True)
    atoms, data = read(tmp_path / "out" / "atoms.extxyz"), read(tmp_path / "out" / "atoms.data", format="lammps-data")
    assert set(atoms.symbols) == set(data.symbols) == {"Cu"} and np.sum(atoms.arrays["label"] == "Cu2") == 1
    assert np.array_equal(data.arrays["type"] == 2, atoms.arrays["label"] == "Cu2")
