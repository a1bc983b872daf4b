"""The machine-learned styles of conda-forge's LAMMPS, against plain LAMMPS."""

import json

import pytest
from learned import (
    LOMER,
    SCREW,
    call,
    check_loaded_once,
    compare_dislocation,
    compare_fault,
    compare_vacancy,
    run_python,
)
from models import NUMBERS_ONLY
from peers import POTENTIALS
from small_models import write_mtp, write_n2p2, write_unified

import acfem

pytestmark = pytest.mark.slow

# The two lines, the element, its structure, a dislocation with a compact core, and the cutoff
MODELS = {
    "pace": ("pace", "Cu.ace Cu", "Cu", "fcc", LOMER, 7.4),
    "mlip": ("mlip load_from=w.mtp", "", "W", "bcc", SCREW, 4.5),
    "hdnnp": ("hdnnp 4.41 dir n2p2 showew no maxew -1", "W", "W", "bcc", SCREW, 4.5),
    "mliap": ("mliap unified w.pkl 0", "W", "W", "bcc", SCREW, 4.5),
    "kim": ("kim ex_model_Ar_P_Morse_07C", "Ar", "Ar", "fcc", LOMER, 8.2),
}


@pytest.fixture
def folder(tmp_path):
    """The models. That of ACE is a link to a file without an extension, as in the cache of a download."""
    (tmp_path / "0a1b2c").write_bytes((POTENTIALS / "Cu-PBE-core-rep.ace").read_bytes())
    (tmp_path / "Cu.ace").symlink_to("0a1b2c")
    write_mtp(tmp_path / "w.mtp")
    write_n2p2(tmp_path / "n2p2")
    write_unified(tmp_path / "w.pkl")
    return tmp_path


def make_lines(style, coefficients):
    return [f"pair_style {style}", f"pair_coeff * * {coefficients}"]


@pytest.mark.parametrize("name", MODELS)
def test_a_vacancy(name, folder):
    call(folder, compare_vacancy, make_lines(*MODELS[name][:2]), *MODELS[name][2:4])


@pytest.mark.parametrize("name", MODELS)
def test_a_fault(name, folder):
    call(folder, compare_fault, make_lines(*MODELS[name][:2]), *MODELS[name][2:4])


@pytest.mark.parametrize("name", MODELS)
def test_a_dislocation(name, folder):
    call(folder, compare_dislocation, make_lines(*MODELS[name][:2]), *MODELS[name][2:])


def run_scenario(folder, lines, *, rest='study.kind = "bulk"', keys=""):
    """Run tungsten on the command line, with the results in `out`."""
    potential = f'[potential]\nkind = "lammps"\nelement = "W"\ncommands = {json.dumps(lines)}\n{keys}\n'
    (folder / "w.toml").write_text(f'lattice.kind = "bcc"\n{rest}\n{potential}{NUMBERS_ONLY}')
    return run_python(folder, "-m", "acfem", "run", "w.toml", "--out", "out", "--force")


def test_the_second_species_of_a_moment_tensor_potential(folder):
    write_mtp(folder / "two.mtp", scales=(1.3, 1.0))
    spacings = []
    for file, keys in (("w.mtp", ""), ("two.mtp", 'types = ["Ta", "W"]')):
        process = run_scenario(folder, make_lines(f"mlip load_from={file}", ""), keys=keys)
        assert process.returncode == 0 and b"Wrapper" not in process.stdout + process.stderr  # MLIP's own messages
        spacings.append(acfem.read_result(folder / "out").lattice_constant)
    assert spacings[1] == pytest.approx(spacings[0], rel=1e-8)


def test_a_moment_tensor_potential_is_loaded_once(folder):
    call(folder, check_loaded_once, make_lines("mlip load_from=w.mtp", ""), "w.mtp")


def test_a_network_may_extrapolate_at_the_surface_of_the_cluster(folder):
    rest = 'study.kind = "relax"\ndefects = [{kind = "vacancies", sites = [[0, 0, 0]]}]\n'
    rest += "domain = {radius = 12, core = 2.5}"
    process = run_scenario(folder, make_lines("hdnnp 4.41 dir n2p2 showew yes maxew 100", "W"), rest=rest)
    assert process.returncode == 0, process.stderr.decode()
    assert acfem.read_result(folder / "out").formation_energy == pytest.approx(3.311, abs=0.01)  # from periodic cells


@pytest.mark.parametrize(
    ("style", "coefficients", "reason"),
    [
        ("pace", "0a1b2c W", "Unrecognized file type"),
        ("mlip load_from=short.mtp", "", "Error reading"),
        ("hdnnp 4.41 dir n2p2", "W Mo", "map elements: 2"),
    ],
)
def test_a_model_that_ends_its_process_is_an_input_error(style, coefficients, reason, folder):
    (folder / "short.mtp").write_text((folder / "w.mtp").read_text()[:300])
    process = run_scenario(folder, make_lines(style, coefficients))
    message = " ".join(process.stderr.decode().split())
    assert process.returncode == 2 and "w.toml" in message and "cannot load the model" in message and reason in message
