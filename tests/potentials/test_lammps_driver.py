"""The errors, the settings and the MPI communicator of the LAMMPS driver."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import acfem
from acfem.formats.lammps import habits
from acfem.potentials import lammps_library

COPPER = "pair_style eam\npair_coeff * * Cu_u3.eam"


def evaluate(potential, amplitude):
    """Return the energy, the forces and the virial of a distorted cell of eight atoms, as one vector."""
    periods = 1.8 * (1 - np.eye(3))
    x = np.indices((2, 2, 2)).reshape(3, -1).T @ periods + amplitude * np.random.default_rng(0).normal(size=(8, 3))
    found = potential.compute(np.zeros(8, int), x, 2 * periods + 0.03 * np.tri(3), True)
    return np.r_[found.energy, found.forces.ravel(), found.virial.ravel()]


@pytest.mark.parametrize(
    ("setting", "switches", "style", "newton"),
    [
        ("newton off", None, "eam", 0),
        ("package omp 2\nsuffix omp", None, "eam/omp", 1),
        ("suffix opt", None, "eam/opt", 1),
        ("", "-sf omp -pk omp 2", "eam/omp", 1),
        ("", ["-sf", "opt"], "eam/opt", 1),
    ],
)
def test_a_setting_takes_effect_and_changes_no_result(setting, switches, style, newton, monkeypatch):
    """Each reference opens another LAMMPS, which resets the number of OpenMP threads of the whole process."""
    monkeypatch.setenv("ACFEM_THREADS", "2")
    potential = acfem.from_lammps(f"{setting}\n{COPPER}", "Cu", switches=switches)
    for amplitude in (0.05, 0.06, 0.15):  # the later calls move the atoms in place, and the last one renews the lists
        expected = evaluate(acfem.from_lammps(COPPER, "Cu"), amplitude)
        assert evaluate(potential, amplitude) == pytest.approx(expected, abs=1e-10)
    lmp = potential.calculator._lmp
    assert (lmp.extract_global("pair_style"), lmp.extract_setting("newton_pair")) == (style, newton)


@pytest.mark.parametrize("switches", ["-k on g 1 -sf kk", "-var 'open"])
def test_switches_that_the_build_rejects_are_named(switches, monkeypatch):
    monkeypatch.setenv("ACFEM_LAMMPS_SWITCHES", switches)
    with pytest.raises(acfem.InputError, match=f"ACFEM_LAMMPS_SWITCHES.*{switches}"):
        evaluate(acfem.from_lammps(COPPER, "Cu"), 0)


@pytest.mark.parametrize("is_first_call", [True, False])
def test_an_error_in_a_force_call_is_a_solver_error_and_the_driver_recovers(is_first_call, tmp_path):
    r = np.linspace(2.3, 4, 100)
    rows = np.transpose([np.arange(1, 101), r, (4 - r) ** 2, 2 * (4 - r)])
    np.savetxt(tmp_path / "short.table", rows, "%d %.15g %.15g %.15g", header="\nKEY\nN 100\n", comments="")
    lines = f'pair_style table spline 100\npair_coeff * * "{tmp_path}/short.table" KEY'
    potential, expected = acfem.from_lammps(lines, "Cu"), evaluate(acfem.from_lammps(lines, "Cu"), 0.01)
    if not is_first_call:
        evaluate(potential, 0.01)
    with pytest.raises(acfem.SolverError, match=r"table inner cutoff.*Extend it") as error:
        evaluate(potential, 0.3)
    assert "potential.types" not in str(error.value) and "\n" not in str(error.value)
    assert evaluate(potential, 0.01) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            "pair_style morse 6\npair_coeff 1 1 1 1 2\npair_coeff 2 2 1 1 2\nlabelmap atom 1 Cu",
            "not set.*Add `pair_coeff`",
        ),
        ("pair_style hybrid eam soft 3\npair_coeff 1 1 eam Cu_u3.eam\npair_coeff 2 2 soft 1", "not set"),
        ("newton off\npair_style meam\npair_coeff * * library.meam Cu NULL Cu", "Remove the line `newton off`"),
        ("pair_style bop\npair_coeff * * CuH.bop.table Cu", "comm_modify cutoff"),
        ("pair_style eam\npair_coeff * * Si.sw", "stops in `pair_coeff"),  # closing this instance would crash
    ],
    ids=["morse", "hybrid", "newton", "bop", "wrong-file"],
)
def test_an_incomplete_definition_is_an_input_error_every_time(lines, message):
    potential = acfem.from_lammps(lines, "Cu")
    for _ in range(2):
        with pytest.raises(acfem.InputError, match=message):
            evaluate(potential, 0)


@pytest.mark.parametrize("lines", [COPPER, "pair_style meam\npair_coeff * * library.meam Cu NULL Cu"])
def test_new_cells_without_a_setup_give_the_same_results(lines, monkeypatch):
    """A style that would load its model at each setup takes this path."""
    usual = acfem.from_lammps(lines, "Cu")
    monkeypatch.setattr(habits, "_RELOADING_STYLES", ("eam", "meam"))
    direct, random = acfem.from_lammps(lines, "Cu"), np.random.default_rng(0)
    for repeats, stretch in [(1, 1), (1, 0.9), (8, 1), (8, 1), (2, 3), (1, 1.05), (9, 1.02)]:
        periods = 1.8 * (1 - np.eye(3))
        x = np.indices((repeats,) * 3).reshape(3, -1).T @ periods + 0.1 * random.normal(size=(repeats**3, 3))
        cell = (np.zeros(len(x), int), x, repeats * stretch * periods, True)
        for found, expected in zip(direct.compute(*cell), usual.compute(*cell), strict=True):
            assert found == pytest.approx(expected, abs=1e-8)
    assert direct.calculator._skips_setup and not usual.calculator._skips_setup


RANK_SCRIPT = """
import ctypes, os, sys
import numpy as np
import acfem
from acfem.potentials.lammps_library import _load_mpich_wheel

rank, situation = int(os.environ["PMI_RANK"]), sys.argv[1]
if situation == "initialised":
    _load_mpich_wheel()
    ctypes.CDLL(None).MPI_Init(None, None)
if situation != "one-idle" or rank == 0:
    element, spacing = [("Cu", 3.615), ("Ni", 3.52)][rank]
    potential = acfem.from_lammps(f"pair_style eam\\npair_coeff * * {element}_u3.eam", element)
    found = potential.compute(np.zeros(1, int), np.zeros((1, 3)), spacing / 2 * (1 - np.eye(3)))
    os.write(1, f"{found.energy:.4f} ".encode())
if situation == "initialised":
    ctypes.CDLL(None).MPI_Finalize()
"""


@pytest.mark.parametrize(
    ("situation", "energies"),
    [
        pytest.param("plain", [-4.45, -3.54], marks=pytest.mark.slow),
        ("initialised", [-4.45, -3.54]),
        pytest.param("one-idle", [-3.54], marks=pytest.mark.slow),
    ],
)
def test_processes_of_one_mpi_job_compute_their_own_cells(situation, energies):
    """The energies are the cohesive energies to which Foiles, Baskes and Daw fitted nickel and copper."""
    command = [Path(sys.prefix, "bin", "mpiexec"), "-n", "2", sys.executable, "-c", RANK_SCRIPT, situation]
    job = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"MPIEXEC_TIMEOUT": "120"})
    assert job.returncode == 0, job.stderr
    assert sorted(map(float, job.stdout.split())) == energies


def test_the_mpich_wheel_is_not_loaded_for_an_own_build(tmp_path, monkeypatch):
    instance, loaded = SimpleNamespace(extract_setting={"world_size": 1}.get), []
    module = SimpleNamespace(__file__=str(tmp_path / "__init__.py"), lammps=lambda cmdargs: instance)
    serial_library = SimpleNamespace(lammps_config_has_mpi_support=lambda: 0)
    monkeypatch.setitem(sys.modules, "lammps", module)
    monkeypatch.setattr(ctypes, "CDLL", lambda name, mode: loaded.append(name) or serial_library)
    assert lammps_library.open_lammps([]) is instance
    assert [Path(name).stem for name in loaded] == ["liblammps"]
