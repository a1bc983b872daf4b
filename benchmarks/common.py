"""What the benchmarks and the validations share. Importing it limits every library to one thread."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np
from stated import Measured
from threadpoolctl import threadpool_limits

import acfem

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ACFEM_THREADS": "1"}
threadpool_limits(1)  # for the libraries that are loaded already

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))  # for `peers`, which drives LAMMPS
_Item, _Value = TypeVar("_Item"), TypeVar("_Value")


def in_workers(function: Callable[[_Item], _Value], items: Iterable[_Item]) -> Iterator[_Value]:
    """Yield the value for each item in turn. The environment variable WORKERS gives the number of processes."""
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 2))) as pool:
        yield from pool.map(function, items)


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def count(findings: Sequence[bool] | np.ndarray) -> Measured:
    return Measured(int(np.sum(findings)), f"of {len(findings)}")


def timed(function: Callable[[], _Value], repeats: int = 1) -> tuple[float, _Value]:
    """The best time of some runs, and the last value."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - began)
    return min(seconds), value


def ratio(ours: float, theirs: float, note: str = "") -> Measured:
    return Measured(theirs / ours, f"{ours:.3g} s against {theirs:.3g} s{note}")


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
