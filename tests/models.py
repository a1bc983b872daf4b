"""Problems and helpers that several test files use."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import acfem
from acfem import Coupling, DeadLoad, Domain, Load, MorseEAM, Problem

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
