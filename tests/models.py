"""Problems and helpers that several test files use."""

import io
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import scipy
from peers import POTENTIALS

import acfem
from acfem import Coupling, DeadLoad, Domain, Load, MorseEAM, Problem, read_eam

ROOT = Path(__file__).parent.parent
CHAIN_EAM = MorseEAM(a=3, b=3, c=5, rho0=0.12238057266461946, shells=2)
TOY_EAM = MorseEAM(a=4, b=3, c=10, rho0=0.40323307643849854, pair_weight=0.5)
SCALAR = acfem.triangular(components=1)


def chain(method, kappa=0, radius=128, core=12, mesh="lattice", beta=0.01):
    load = Load(direction=1, stop=0.3, force=DeadLoad(1.5, beta) if beta else None)
    return Problem(acfem.chain(), CHAIN_EAM, Domain(radius=radius, core=core, mesh=mesh), Coupling(method, kappa), load)


def crack(method=None, radius=None, core=None, **domain):
    load = Load(base=0.98380467, direction=[[0, 0], [0, 1]], stop=0.15)
    coupling = method and Coupling(method)
    return Problem(
        acfem.triangular(), TOY_EAM, Domain(radius=radius, core=core, **domain), coupling, load, [acfem.Crack(4)]
    )


def vacancy(method=None, radius=None, core=None, **domain):
    """The model of AC2D (github.com/YangshuaiWang/AC2D)."""
    load = Load(base=[[0.98380467, 0.0196760934], [0, 1.0133188101]])
    coupling = method and Coupling(method)
    return Problem(
        acfem.triangular(),
        TOY_EAM,
        Domain(radius=radius, core=core, **domain),
        coupling,
        load,
        [acfem.Vacancies([[0, 0]])],
    )


def hessian_of(model, u=None, t=0.0):
    return model.evaluate(np.zeros(model.size) if u is None else u, t, hessian=True).hessian


def command(*arguments):
    return [sys.executable, "-m", "acfem", *map(str, arguments)]


def cli(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=300, **options)


def cli_here(*arguments):
    """Like `cli`, but in this process, which saves two seconds. Only output through Python's streams is captured."""
    from acfem.cli import main

    out, err, argv = io.StringIO(), io.StringIO(), ["acfem", *map(str, arguments)]
    with (
        mock.patch("sys.argv", argv),
        mock.patch.dict("os.environ"),
        mock.patch.multiple("gc", freeze=mock.DEFAULT, set_threshold=mock.DEFAULT),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            return subprocess.CompletedProcess(argv, end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command has ended without an exit code")


def example(name):
    return (ROOT / "scenarios" / f"{name}.toml").read_text()


NUMBERS_ONLY = "\n[output]\npictures = false\nparaview = false\n"


def setfl_text(points=40, per_line=5):
    """A small two-element table of smooth made-up functions."""
    r, rho = np.linspace(0, 4.0, points), np.linspace(0, 30.0, points)
    taper = (1 - r / 4) ** 3

    def rows(values):
        return [" ".join(f"{v:.12e}" for v in values[k : k + per_line]) for k in range(0, points, per_line)]

    lines = ["made-up functions", "for tests", "only", "2 Cu Ni", f"{points} {rho[1]:.15e} {points} {r[1]:.15e} 4.0"]
    for header, scale in (("29 63.546 3.6 fcc", 1.0), ("28 58.693 3.5 fcc", 1.1)):
        lines += [header, *rows(scale * (-0.4 * rho + 0.01 * rho**2)), *rows(scale * 20 * taper)]
    for scale in (1.0, 1.05, 1.1):
        lines += rows(scale * r * 60 * taper * (2.4 - r) / 2.4)
    return "\n".join(lines) + "\n"


PLATE = ROOT / "meshes" / "plate.msh"


def relaxed(mesh, core=6):
    return acfem.relax(vacancy("grac", None, core, mesh=mesh), modes=0)


COPPER = "Cu_mishin1.eam.alloy"


SLIT = acfem.Vacancies([[i, 0] for i in range(-2, 3)])


def sheet(base, radius=16):
    return Problem(
        acfem.triangular(2.4602343003), read_eam(COPPER), Domain(radius=radius), load=Load(base=base), defects=[SLIT]
    )


def tungsten_crack():
    potential = read_eam("W_zhou.eam.alloy")
    lattice = acfem.stress_free(acfem.bcc(columns=True), potential)
    return Problem(lattice, potential, load=Load(direction=np.diag([0, 1, 0]), stop=0.15), defects=[acfem.Crack(6, 3)])


PLANE = acfem.triangular()


ANGLES = MorseEAM(a=3, b=3, c=1, d=-0.5, rho0=0.35)


CRYSTALS = {
    "chain-eam": (acfem.chain(), CHAIN_EAM),
    "chain-morse-4": (acfem.chain(), acfem.Morse(a=2, shells=4)),
    "chain-quadratic": (acfem.chain(), acfem.Quadratic([-0.9, -0.3, 0.1, 0.05])),
    "angles": (PLANE, ANGLES),
    "angles-2": (PLANE, replace(ANGLES, shells=2)),
    "lennard-jones-3": (PLANE, acfem.LennardJones(shells=3)),
    "sheet": (acfem.triangular(2.46), acfem.metal("Cu")),
    "scalar-quadratic": (SCALAR, acfem.Quadratic([1, -0.3, 0.1, 0.05])),
    "scalar-angles": (SCALAR, ANGLES),
    "scalar-periodic": (SCALAR, acfem.AntiPlaneEAM()),
    "columns": (acfem.bcc(3.165, [[1, 1, 0], [0, 0, 1], [1, -1, 0]], columns=True), acfem.metal("W")),
    "space": (acfem.bcc(2.87), acfem.metal("Fe")),
}


BASAL = [[-1, 1, 0, 0], [0, 0, 0, 1], [1, 1, -2, 0]]
WITH_BASIS = {
    "hcp": (acfem.hcp(2.556, BASAL, columns=True), acfem.metal("Cu")),
    "hcp-space": (acfem.hcp(), acfem.Morse(a=5)),
    "alloy": (acfem.l12(["Ni", "Al"], 3.57, columns=True), read_eam(POTENTIALS / "NiAlH_jea.eam.alloy", "Al")),
}


def at_random_strain(problem, seed=0):
    strain, direction = np.random.default_rng(seed).uniform(-0.03, 0.03, (2, *problem.lattice.identity.shape))
    return replace(
        problem, load=replace(problem.load, base=problem.lattice.identity + strain, direction=direction)
    ).model()


HEXAGON = example("hexagon")


def saved_scenario(content, folder):
    (path := folder / "mon scénario.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def dense_eigenvalues(model, u=None, t=0.0):
    return scipy.linalg.eigh(
        hessian_of(model, u, t).to_scipy().toarray(), model.norm_matrix.to_scipy().toarray(), eigvals_only=True
    )


RELEASE = ROOT / "tests" / "stored" / "release-1"


def code_blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)


def run_page(page, commands):
    """Python blocks run in order, and state their results as assertions. A block that names its file is saved."""
    names = {"__name__": "tutorial"}
    assert code_blocks(page), page
    for language, code in code_blocks(page):
        if language == "python":
            exec(code, names)
        elif language in ("toml", "py") and (file := re.match(r"# (\S+\.(?:toml|py))\n", code)):
            Path(file[1]).write_text(code)
        elif language == "sh" and commands:
            for line in code.splitlines():
                assert cli(*shlex.split(line)[1:]).returncode == 0, line


CLOSE_PACKED = [[1, 1, -2], [1, 1, 1], [1, -1, 0]]
TENSION = np.diag([0, 1, 0])


def metal_problem(file, defect, load, crystal=acfem.fcc, axes=CLOSE_PACKED, **domain):
    potential = read_eam(file, re.match("[A-Z][a-z]?", file)[0])
    lattice = acfem.stress_free(crystal(1, axes, columns=True), potential)
    return Problem(lattice, potential, Domain(**domain), load=load, defects=[defect])


def nickel_slit():
    """Its table's forces jump at the cutoff."""
    load = Load(direction=TENSION, stop=0.12)
    return metal_problem("Ni_u3.eam", acfem.Crack(6, 3), load, radius=22, core=5, centre="defects", mesh="lattice")


CRACK_FAILS = 0.063174  # the load, extrapolated from fully atomistic hexagons of radius 30, 45 and 68


IRON = "Fe_mm.eam.fs"


def line_problem(file, crystal, defect, load=None, **domain):
    """The defect sets the axes."""
    return Problem(crystal(), read_eam(file), Domain(**domain), load=load or Load(), defects=[defect])


def iron(defect, load=None, **domain):
    return line_problem(IRON, acfem.bcc, defect, load, **domain)


def silicon():
    return acfem.from_lammps(["pair_style sw", f'pair_coeff * * "{POTENTIALS}/Si.sw" Si'], "Si")
