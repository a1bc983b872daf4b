"""What the benchmarks share. Each yields rows; both sides run on one thread in the same run."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

import acfem

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))  # for `peers`, which drives LAMMPS
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Row:
    work: str
    figure: str
    target: str
    met: bool | None  # None where there is no target


def timed(function: Callable[[], _Value], repeats: int = 1) -> tuple[float, _Value]:
    """The best time of some runs, and the last value."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - began)
    return min(seconds), value


def ratio(work: str, ours: float, theirs: float, wanted: float | None, note: str = "") -> Row:
    figure = f"{theirs / ours:.3g}x ({ours:.3g} s against {theirs:.3g} s{note})"
    return Row(
        work,
        figure,
        "report" if wanted is None else f"{wanted:g}x",
        None if wanted is None else theirs / ours >= wanted,
    )


def at_most(work: str, value: float, limit: float, unit: str = "") -> Row:
    return Row(work, f"{value:.3g}{unit}", f"at most {limit:g}{unit}", value <= limit)


def agree(what: str, ours: float, theirs: float, within: float) -> None:
    if not abs(ours - theirs) <= within:
        raise SystemExit(f"{what}: {ours} and {theirs} differ by more than {within}")


def toy_crack(radius: float | None = 1000, core: float | None = 32) -> acfem.Problem:
    return acfem.Problem(
        acfem.triangular(),
        acfem.MorseEAM(a=4, b=3, c=10, rho0=0.40323307643849854, pair_weight=0.5),
        acfem.Domain(radius=radius, core=core),
        acfem.Coupling("grac"),
        acfem.Load(base=0.98380467, direction=[[0, 0], [0, 1]], stop=0.15),
        [acfem.Crack(4)],
    )


def random_defect(rng: np.random.Generator) -> list[acfem.Vacancies | acfem.Crack | acfem.Void | acfem.Impurity]:
    return [
        [acfem.Vacancies([[0, 0]])],
        [acfem.Crack(int(rng.choice([2, 4])))],
        [acfem.Vacancies([[0, 0], [1, 0]])],
        [acfem.Void(1)],
        [acfem.Impurity([0, 0], size=rng.uniform(0.85, 1.15))],
    ][rng.integers(5)]
