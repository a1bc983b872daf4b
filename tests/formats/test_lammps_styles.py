"""Which styles and settings a scenario may use, and how a user allows more."""

import doctest
import re

import pytest
from models import NUMBERS_ONLY, cli
from peers import POTENTIALS

import acfem

ARGON = "pair_style lj/cut 8.5\npair_coeff * * 0.0104 3.4\n"
# lj/cut/sphere is harmless but not in the list, so it stands for a style that only a user's own build has. LAMMPS
# rejects it for atoms without a radius, and that message shows that the line has reached LAMMPS.
UNLISTED = "pair_style hybrid lj/cut 8.5 lj/cut/sphere 2\npair_coeff * * lj/cut 0.0104 3.4\n"
REACHED_LAMMPS = "requires atom attribute radius"


@pytest.fixture
def models(tmp_path, monkeypatch):
    """A current folder with placeholders for the files of machine-learned potentials."""
    monkeypatch.chdir(tmp_path)
    for name in ("a.pb", "b.pb", "n2p2/input.nn", "saved/variables/data"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("model")
    (tmp_path / "one.mtp").write_text("MTP\nspecies_count = 1\n")
    (tmp_path / "params.txt").write_text("# TYPEIDX #\t# ATM_TYP #\n0 Cu 0 63.546\n")
    (tmp_path / "plain.ini").write_text("mtp-filename one.mtp\nselect FALSE\n  select:save-selected out.cfg\n")
    (tmp_path / "active.ini").write_text("mtp-filename one.mtp\nselect TRUE\n  select:save-selected out.cfg\n")
    return tmp_path.resolve()


@pytest.mark.parametrize(
    ("style", "coefficients"),
    [
        ("pace/kk product", "@a.pb Cu"),
        ("pace/extrapolation", "@a.pb @b.pb Cu"),
        ("quip", '@a.pb "" 29'),
        ("quip", '@a.pb "Potential xml_label=GAP_2020.1_a" 29'),
        ("hdnnp 6.35 dir @n2p2/ showew no cflength 1.889", "Cu"),
        ("nnp dir @n2p2/ emap 1:Cu", "6.35"),
        ("deepmd @a.pb fparam 1.2", "Cu"),
        ("deepmd @a.pb @b.pb out_freq 0", "Cu"),
        ("mace no_domain_decomposition", "@a.pb Cu"),
        ("symmetrix/mace/kk", "@a.pb Cu"),
        ("grace", "@saved Cu"),
        ("e3gnn/parallel", "4 @saved Cu"),
        ("mlip load_from=@one.mtp extrapolation_control=false", ""),
        ("pinn", "@a.pb Cu"),
        ("ream", "@a.pb Cu"),
        ("grace/2l/kk/fp32", "@a.pb Cu"),
        ("grace/1l/cpu/kk/mixed/host", "@a.pb Cu"),
        ("symmetrix/mace/float32/kk", "@a.pb Cu"),
        ("metatomic @a.pb device cuda", "29"),
        ("chgnet", "0.3.0 Cu"),
        ("aenet", "v00 Cu 15t-15t.nn Cu"),
        ("mgpt", "@a.pb @b.pb 121.6 volpress yes"),
        ("hybrid/overlay/kk nequip zbl/kk/host 1 2", "nequip @a.pb Cu"),
    ],
)
def test_a_machine_learned_style_gets_its_words_with_absolute_paths(style, coefficients, models):
    lines = [f"pair_style {style}", f"pair_coeff * * {coefficients}".strip()]  # each @ marks an input
    potential = acfem.from_lammps([line.replace("@", "") for line in lines], "Cu")
    lines[0] += " showew no showewsum 0 maxew -1" * ("nnp" in style)
    assert potential.calculator._commands == [line.replace("@", f"{models}/") for line in lines]


@pytest.mark.parametrize(
    ("style", "coefficients", "name"),
    [
        ('tracker "x all print 1 hello file marker" 1 id1', "3", "tracker"),
        ("python\u00a02.5", "a.b Cu", "python"),
        ("hybrid/scaled 1 zero 3 0.5 python/omp 2.5", "zero", "python"),
        ("hybrid zero 3 mliap\u2003unified a.pb 0", "zero", "mliap"),
        ("hybrid/overlay zero 3 srp 0.8 1 mid", "zero", "srp"),
        ("hybrid zero 3 novel 2", "novel", "novel"),
        ("deepmd a.pb b.pb", "", "deepmd"),
        ("deepmd a.pb b.pb out_freq 0 out_freq 10", "", "deepmd"),
        ("deepmd a.pb out_file out", "", "deepmd"),
        ("quip", 'a.pb "FilePot command=run" 29', "quip"),
        ("quip", """a.pb 'File{}Pot comm"and"=run' 29""", "quip"),
        ("quip", 'a.pb "IP KIM" 29', "quip"),
        ("chimesFF fitting", "params.txt", "chimesFF"),
        ("symmetrix/mace/kk jit_host_artifact b.pb", "a.pb Cu", "symmetrix/mace"),
        ("mlip load_from=one.mtp extrapolation_control=true", "", "mlip"),
        ("mlip plain.ini log", "", "mlip"),
        ("mlip active.ini", "", "mlip"),
        ("metatomic a.pb extensions saved", "29", "metatomic"),
        ("chgnet saved", "0.3.0 Cu", "chgnet"),
    ],
)
def test_only_the_user_can_allow_a_style_that_runs_code_or_writes(style, coefficients, name, models):
    lines = [f"pair_style {style}", f"pair_coeff * * {coefficients}"]
    with pytest.raises(acfem.InputError, match=f"--allow-style {name},"):
        acfem.from_lammps(lines, "Cu")
    assert acfem.from_lammps(lines, "Cu", allow_styles=[name]).elements == ("Cu",)


@pytest.mark.parametrize(
    "xml",
    [
        '<Potential label="a" init_args="FilePot command=./run"/>',
        "<Potential label='a' init_args = 'Sum init_args_pot1={IP SW} init_args_pot2={filepot}'/>",
        '<Potential label="a" init_args="File&#80;ot"/>',
        '<Potential label="a" init_args="File\nPot"/>',
        '<!-- init_args=" --><Potential label="a" init_args="SocketPot"/>',
        '<!DOCTYPE a [<!ENTITY e "Pot">]><Potential label="a" init_args="File&e;"/>',
    ],
)
def test_the_xml_file_of_quip_cannot_call_another_program(xml, models):
    lines = ["pair_style quip", 'pair_coeff * * gap.xml "Potential xml_label=a" 29']
    (models / "gap.xml").write_text('<Potential label="a" init_args="IP GAP label=Kim_2020"/><note>command=fit</note>')
    assert acfem.from_lammps(lines, "Cu").elements == ("Cu",)
    (models / "gap.xml").write_text(xml)
    with pytest.raises(acfem.InputError, match=r"gap\.xml.*--allow-style quip,"):
        acfem.from_lammps(lines, "Cu")
    assert acfem.from_lammps(lines, "Cu", allow_styles=["quip"]).elements == ("Cu",)


def test_a_library_that_holds_one_model_cannot_serve_two_substyles(models):
    lines = ["pair_style hybrid/overlay quip quip", *(f'pair_coeff * * quip {k} a.pb "" 29' for k in (1, 2))]
    with pytest.raises(acfem.InputError, match="`quip` is a sub-style twice"):
        acfem.from_lammps(lines, "Cu")


def test_a_build_without_python_models_is_named(models):
    potential = acfem.from_lammps("pair_style mliap unified a.pb 0\npair_coeff * * Cu", "Cu", allow_styles=["mliap"])
    with pytest.raises(acfem.InputError, match=r"cannot run the Python models.*conda-forge"):
        acfem.bulk(acfem.fcc(), potential)


def test_the_driver_refuses_a_substyle_that_only_the_build_knows():
    with pytest.raises(acfem.InputError, match=r"takes `lj/cut/sphere`.*--allow-style lj/cut/sphere"):
        acfem.bulk(acfem.fcc(), acfem.from_lammps(UNLISTED, "Ar"))


def write_unlisted_scenario(folder):
    commands = f"{UNLISTED}pair_coeff 2 2 lj/cut/sphere 1\nlabelmap atom 1 Ar\n"
    text = 'lattice.kind = "fcc"\nstudy.kind = "bulk"\n[potential]\nkind = "lammps"\nelement = "Ar"\n'
    (path := folder / "own.toml").write_text(f"{text}commands = '''{commands}'''\n{NUMBERS_ONLY}")
    return path


@pytest.mark.parametrize("command", ["run", "check", "mesh"])
def test_a_command_takes_the_flag(command, tmp_path, monkeypatch):
    from typer.testing import CliRunner

    from acfem.cli.commands import app

    monkeypatch.chdir(tmp_path)
    arguments = [command, str(write_unlisted_scenario(tmp_path))]
    assert "--allow-style lj/cut/sphere" in str(CliRunner().invoke(app, arguments).exception)
    flags = ["--allow-style", "lj/cut/sphere", "--allow-style", "other"]
    assert REACHED_LAMMPS in str(CliRunner().invoke(app, arguments + flags).exception)


@pytest.mark.slow
def test_the_flag_reaches_the_workers_of_a_sweep(tmp_path):
    arguments = ["--vary", "lattice.kind=fcc", "--out", tmp_path / "out", "--allow-style", "lj/cut/sphere"]
    cli("sweep", write_unlisted_scenario(tmp_path), *arguments)
    assert REACHED_LAMMPS in (tmp_path / "out" / "sweep.csv").read_text()


@pytest.mark.parametrize("key", ["allow_styles", "switches"])
def test_a_scenario_cannot_allow_a_style_or_give_switches(key, tmp_path):
    path = write_unlisted_scenario(tmp_path)
    path.write_text(path.read_text().replace("[potential]", f'[potential]\n{key} = ["lj/cut/sphere"]'))
    with pytest.raises(acfem.InputError, match=f"{key}: unknown key"):
        acfem.run(path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *((f"pair_modify tail {word}", "includes vacuum") for word in ("yes", "on", "true", "1", "'yes'")),
        ("pair_modify mix arithmetic tail\u00a0yes shift no", "includes vacuum"),
        ("pair_modify pair lj/cut 2 special lj 0 0 1 tail on", "includes vacuum"),
        ("pair_modify compute no", "switches off all forces"),
        ("pair_modify pair tracker shift yes", "no sub-style"),
        ("neigh_modify delay 0 exclude type 1 1", "remove interactions"),
        ("comm_modify cutoff 1e9", "from 0 to 100"),
        ("package kokkos newton on", "ACFEM_LAMMPS_SWITCHES"),
        ("suffix kk", "ACFEM_LAMMPS_SWITCHES"),
        ("boundary p p s", "own periodic box"),
    ],
)
def test_a_setting_that_would_change_the_answer_is_refused(line, message):
    lines = ["pair_style hybrid/overlay lj/cut 6 lj/cut 5", *(f"pair_coeff * * lj/cut {k} 0.2 2.3" for k in (1, 2))]
    with pytest.raises(acfem.InputError, match=message):
        acfem.from_lammps([*lines, line], "Cu")


def test_the_settings_of_an_include_file_change_nothing():
    settings = """
        dimension 3
        boundary p p p
        atom_modify map yes sort 0 0.0
        neighbor 1.0 nsq
        neigh_modify once no every 1 delay 10 check no one 20000
        comm_modify mode single vel yes
        pair_modify tail no nofdotr
        min_modify dmax ${defined_elsewhere} line quadratic
        thermo_style custom step pe
    """
    plain, full = (acfem.bulk(acfem.fcc(), acfem.from_lammps(text, "Ar")) for text in (ARGON, ARGON + settings))
    assert (full.lattice_constant, full.c11) == pytest.approx((plain.lattice_constant, plain.c11), rel=1e-9)


def test_every_include_file_of_the_wheel_is_read_as_it_stands():
    files = [file for pattern in ("*.snap", "*.mliap") for file in POTENTIALS.glob(pattern)]
    assert len(files) > 20
    for file in files:
        if "pytorch" not in file.name:
            element = re.match("[A-Z][a-z]?", file.name)[0]
            assert acfem.from_lammps(file.read_text(), element).elements[0] == element


@pytest.mark.parametrize("name", ["from_lammps", "run", pytest.param("sweep", marks=pytest.mark.slow)])
def test_the_example_in_the_docstring_runs(name):
    (example,) = doctest.DocTestFinder().find(getattr(acfem, name), globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0 and outcome.failed == 0
