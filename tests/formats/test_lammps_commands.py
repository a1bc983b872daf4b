import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import COPPER, NUMBERS_ONLY, cli
from peers import POTENTIALS

import acfem

LINES = ["pair_style eam/alloy", f"pair_coeff * * {COPPER} Cu"]
SPACING = 3.614925  # from LAMMPS's own box/relax


def scenario(folder, commands, study='kind = "bulk"'):
    text = f'[lattice]\nkind = "fcc"\n[potential]\nkind = "lammps"\nelement = "Cu"\ncommands = {commands!r}\n'
    (path := folder / "own.toml").write_text(f"{text}[study]\n{study}\n{NUMBERS_ONLY}")
    return path


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(LINES),
        f"units metal\r\npair_style\team/alloy  # Mishin\r\npair_coeff * * &\r\n '{COPPER}' Cu\r\nmass 1 63.5",
        f"variable n equal 1\n{LINES[0]}\n{LINES[1]}\nmass ${{n}} 63.5",
    ],
)
def test_lines_are_taken_as_users_paste_them(text):
    assert acfem.stress_free(acfem.fcc(), acfem.from_lammps(text, "Cu")).spacing == pytest.approx(SPACING, abs=1e-5)


@pytest.mark.parametrize(
    "line",
    [
        "shell touch made",
        "python f here 'open(1)'",
        "include other",
        "plugin load other",
        "write_data made",
        "log made",
        "print 1 file made",
        "pair_write 1 1 10 r 1 2 made T",
        "pair_modify shift no\nshell touch made",
        "pair_modify shift no\rshell touch made",
        "variable a string shell\n$a touch made",
        "pair_style python 2",
        "pair_style hybrid/overlay eam/alloy kim model",
        "pair_style mliap unified model 0",
        "pair_modify $(1)",
        'if 1 then "shell touch made"',
    ],
)
def test_a_scenario_cannot_run_code_or_write_files(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(acfem.InputError, match=r"potential\.commands"):
        acfem.from_lammps([*LINES, line], "Cu")
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from(["pair_modify", "shell", "x", " ", "\n", "\r", "&", "#", "'", '"', "$", "\\", "\f"])))
def test_whatever_gets_through_is_one_plain_defining_line(pieces):
    try:
        commands = acfem.from_lammps([*LINES, "".join(pieces)], "Cu").calculator._commands
    except acfem.InputError:
        assert "".join(pieces).strip(" \n"), "blank lines must get through"
        return
    assert len(commands) >= len(LINES) and all(
        line.startswith("pair_") and not set(line) & set("\n\r&#$'") for line in commands
    )


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        (["pair_style buck/coul/long 10", "pair_coeff * * 1 1 1"], "electrostatics.*finite range"),
        ([*LINES, "kspace_style pppm 1e-4"], "electrostatics"),
        (["units real", *LINES], "units metal"),
        (LINES[:1], "pair_coeff"),
        (["pair_style eam/alloy", "pair_coeff * * nowhere.eam.alloy Cu"], "nowhere.eam.alloy"),
        (["pair_style eam/aloy", LINES[1]], "Unrecognized pair style"),
        (["pair_style pace", LINES[1]], "ML-PACE"),
        ([LINES[0], f"pair_coeff * * {COPPER} Ni"], "No matching element"),
        (["pair_style eam/aloy", LINES[1]], "Did you mean 'eam/alloy'.*--allow-style eam/aloy"),
        (["pair_style hybrid eam/alloy pace", f"pair_coeff * * eam/alloy {COPPER} Cu"], "ML-PACE"),
        (["pair_style kim EAM_Dynamo", "pair_coeff * * Cu"], "KIM models through ASE"),
        (["kim init EAM_Dynamo metal", "kim interactions Cu"], "KIM models through ASE"),
        (["pair_style hybrid eam", "pair_coeff * * eam/fs Cu_u3.eam"], "no sub-style.*Choose from: eam"),
        ([LINES[0], "pair_coeff * * ~nobody-has-this-name/a.eam Cu"], "nobody-has-this-name"),
        (LINES[::-1], "needs a `pair_style` line before"),
        ([*LINES, "pair_modify shift \u2013"], r"U\+2013"),
        (["pair_style lj/cut 6", "pair_coeff 1 1 9.4 2.3"], "must be in eV"),  # kcal/mol
    ],
)
def test_a_wrong_potential_gets_one_clear_message(commands, message):
    with pytest.raises(acfem.InputError, match=message) as error:
        acfem.bulk(acfem.fcc(), acfem.from_lammps(commands, "Cu"))
    assert "\n" not in str(error.value)


def test_the_command_line_names_the_file_without_a_traceback(tmp_path):
    run = cli("run", scenario(tmp_path, ["pair_style eam/aloy", LINES[1]]), "--out", tmp_path / "out")
    assert run.returncode == 2 and "own.toml: potential.commands" in run.stderr and "Traceback" not in run.stderr


def test_a_potential_file_is_an_input_of_the_run_and_travels_with_a_sweep(tmp_path):
    from acfem.runs.batch import StudyTask
    from acfem.runs.jobs import Job, read_contents
    from acfem.scenario.build import input_files
    from acfem.scenario.reading import read_scenario

    table = shutil.copy(POTENTIALS / COPPER, tmp_path / "my table.alloy")
    path = scenario(tmp_path, [LINES[0], 'pair_coeff * * "my table.alloy" Cu'])
    assert acfem.run(path, tmp_path / "out").lattice_constant == pytest.approx(SPACING, abs=1e-5)
    table.write_text("changed " + table.read_text())
    with pytest.raises(acfem.InputError, match="different scenario"):
        acfem.run(path, tmp_path / "out")
    tables = read_scenario(path)
    job = Job(StudyTask(tables), read_contents(input_files(tables, tmp_path)))
    table.unlink()
    assert job(acfem.Monitor())["values"]["lattice_constant"] == pytest.approx(SPACING, abs=1e-5)
