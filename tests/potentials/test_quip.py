"""A GAP that is fitted here, in the real QUIP library. A small plugin stands in for LAMMPS's own style `quip`."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from ase.io import write
from learned import SCREW, compare_dislocation, compare_fault, compare_vacancy
from models import NUMBERS_ONLY
from peers import energy_and_forces, lammps_with

import acfem

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder with the plugin, and with the model in `gap/`, where its sparse points have files of their own."""
    if not (find_spec("quippy") and shutil.which("g++")):
        pytest.skip("this needs g++, and `pip install quippy-ase`")
    quippy, lammps = (Path(find_spec(name).origin).parent for name in ("quippy", "lammps"))
    folder, library = tmp_path_factory.mktemp("quip"), next(quippy.parent.glob("quippy_ase.libs/libPotentials*"))
    headers = [f"-I{lammps}/include/lammps", f"-I{sys.prefix}/include", "-DMPICH_SKIP_MPICXX"]
    source = [Path(__file__).with_name("quip_style.cpp"), library, f"-Wl,-rpath,{library.parent}"]
    subprocess.run(
        ["g++", "-std=c++17", "-shared", "-fPIC", *headers, *source, "-o", folder / "quipplugin.so"], check=True
    )

    cells = [bulk("W", a=a, cubic=True) * 3 for a in np.linspace(2.9, 3.5, 13)]
    for seed, atoms in enumerate(cells):
        atoms.rattle(0.02 + 0.04 * (seed % 4), seed)
        with lammps_with("W_zhou.eam.alloy", ["W"], atoms.positions, atoms.cell[:], [True] * 3) as lmp:
            atoms.info["e"], atoms.arrays["f"] = energy_and_forces(lmp)
    (folder / "gap").mkdir()
    write(folder / "gap" / "train.xyz", cells)
    pairs = "distance_2b cutoff=4.2 covariance_type=ard_se delta=2 theta_uniform=0.7 sparse_method=uniform n_sparse=12"
    options = ["e0=0", "default_sigma={0.01 0.1 1 1}", "energy_parameter_name=e", "force_parameter_name=f"]
    fit = [quippy / "gap_fit", "at_file=train.xyz", f"gap={{{pairs}}}", "gp_file=w.xml", "rnd_seed=1", *options]
    subprocess.run(fit, cwd=folder / "gap", check=True, capture_output=True)
    assert list(folder.glob("gap/w.xml.sparseX.*"))
    return folder


@pytest.fixture
def lines(folder, monkeypatch):
    monkeypatch.setenv("LAMMPS_PLUGIN_PATH", str(folder))
    monkeypatch.chdir(folder)
    return ["pair_style quip", 'pair_coeff * * gap/w.xml "" 74']


def test_a_gap_gives_the_defects_of_plain_lammps(lines):
    compare_vacancy(lines, "W", "bcc")
    compare_fault(lines, "W", "bcc")
    compare_dislocation(lines, "W", "bcc", SCREW, 4.2)


def test_two_potentials_in_one_process_keep_their_own_models(lines):
    silicon = acfem.from_lammps("pair_style quip\npair_coeff * * SiGeH.sw.quip 'IP SW' 14", "Si")
    tungsten, x = acfem.from_lammps(lines, "W"), np.array([[0, 0, 0], [1, 1, 1]]) * 5.431 / 4
    cell = 5.431 / 2 * (1 - np.eye(3))
    energies = [potential.compute(np.zeros(2, int), x, cell).energy / 2 for potential in (silicon, tungsten) * 2]
    assert energies[0] == pytest.approx(-2 * 2.1675, abs=1e-4)  # two bonds of the depth that the file gives
    assert energies[2:] == pytest.approx(energies[:2], abs=1e-10)


def test_the_sparse_points_reach_the_workers(lines, tmp_path):
    shutil.copytree("gap", tmp_path / "gap")
    text = f'lattice.kind = "bcc"\nstudy.kind = "bulk"\n[potential]\nkind = "lammps"\ncommands = {json.dumps(lines)}\n'
    (tmp_path / "w.toml").write_text(text + NUMBERS_ONLY)
    result = acfem.sweep(tmp_path / "w.toml", {"lattice.kind": ["bcc"]}, tmp_path / "out", workers=1)
    expected = acfem.bulk(acfem.bcc(), acfem.from_lammps(lines, "W")).lattice_constant
    assert result.tables["sweep"]["lattice_constant"] == pytest.approx([expected], rel=1e-8)
