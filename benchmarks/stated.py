"""Compares what a script measures with what the manual states.

A figure is the first number in a cell of a Markdown table. It is found by the first cell of its row and the heading
of its column. If the next column is headed "Target", that holds its target, which is printed and decides nothing.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parent.parent / "docs"
_PERFORMANCE, _VALIDATION = "performance.md", "validation.md"
_TIMES, _WORK = "Times and ratios", "Counts of work, and memory"  # the rows of the table of margins


class Measured(NamedTuple):
    value: float
    note: str = ""


class Skipped(Exception):
    """A check cannot run here, for the reason that the message gives."""


def _read_tables(page: str) -> Iterator[list[list[str]]]:
    for table in re.findall(r"(?:^\|.*\n)+", (DOCS / page).read_text(), re.MULTILINE):
        yield [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]


def _read_cell(page: str, row: str, column: str) -> tuple[str, str]:
    """Return the text of a cell, and that of its target."""
    found = [
        (cells[k], cells[k + 1] if header[k + 1 : k + 2] == ["Target"] else "")
        for header, _, *rows in _read_tables(page)
        for cells in rows
        for k in range(len(header))
        if (cells[0], header[k]) == (row, column)
    ]
    if len(found) != 1 or not found[0][0]:
        raise LookupError(f"docs/{page} must have one row '{row}' with an entry in the column '{column}'.")
    return found[0]


def _first_number(text: str) -> float | None:
    found = re.search(r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?", text)
    return float(found[0].replace(",", "")) if found else None


@dataclass(frozen=True)
class Figure:
    row: str
    column: str
    page: str
    is_least: bool  # whether a smaller value is worse
    margin: str = ""  # its row in the table of margins

    def read(self) -> tuple[str, str]:
        """Return what the manual states, and the target."""
        return _read_cell(self.page, self.row, self.column)

    def _meets(self, value: float, text: str, factor: float = 1.0) -> bool:
        """No value meets a text without a number, and NaN meets nothing."""
        if (limit := _first_number(text)) is None:
            return False
        return bool(value >= limit / factor if self.is_least else value <= limit * factor)

    def judge(self, measured: Measured) -> bool:
        """Print the value beside the stated one and the target, and return whether it is no worse than stated."""
        (stated, target), value = self.read(), measured.value
        factor = _first_number(_read_cell(_PERFORMANCE, self.margin, "Margin")[0]) if self.margin else 1.0
        holds = self._meets(value, stated, factor)
        aim = f"target {target}, {'met' if self._meets(value, target) else 'missed'}" if target else "no target"
        print(f"{'ok  ' if holds else 'FAIL'} {self.describe(measured)}; stated {stated}; {aim}", flush=True)
        return holds

    def describe(self, measured: Measured) -> str:
        value, note = measured
        column = f" [{self.column}]" * (self.column not in ("Stated", "Measured"))
        return f"{self.row}{column}: {value:{',.0f' if value >= 100 else '.3g'}}" + f" ({note})" * bool(note)


at_least = partial(Figure, column="Stated", page=_VALIDATION, is_least=True)
at_most = partial(Figure, column="Stated", page=_VALIDATION, is_least=False)
speed = partial(Figure, column="Ratio", page=_PERFORMANCE, is_least=True, margin=_TIMES)
duration = partial(Figure, column="Measured", page=_PERFORMANCE, is_least=False, margin=_TIMES)
cost = partial(Figure, column="Measured", page=_PERFORMANCE, is_least=False, margin=_WORK)
atoms = partial(cost, column="Atoms computed")
calls = partial(cost, column="Calls")
memory = partial(cost, column="Peak memory in GB")


class Check(NamedTuple):
    figures: Sequence[Figure]
    measure: Callable[..., Iterable[Measured]]

    def run(self, *arguments: object) -> Iterator[tuple[Figure, Measured]]:
        return zip(self.figures, self.measure(*arguments), strict=True)

    def print_unjudged(self, *arguments: object) -> None:
        """Print the figures of other problems than those of which the manual speaks."""
        for figure, measured in self.run(*arguments):
            print(figure.describe(measured))


def measures(*figures: Figure) -> Callable[[Callable[..., Iterable[Measured]]], Check]:
    """Declare the figures of the manual that a function yields, in their order."""
    return partial(Check, figures)


def run_checks(checks: Iterable[Check], *arguments: object) -> int:
    """Return the exit code, which is 1 if a figure is worse than stated. A missing row is an error before any work."""
    checks, failures = list(checks), 0
    for figure in (figure for check in checks for figure in check.figures):
        figure.read()
    for check in checks:
        try:
            for figure, measured in check.run(*arguments):
                failures += not figure.judge(measured)
        except Skipped as reason:
            print(f"skip {check.figures[0].row}: {reason}", flush=True)
    return int(failures > 0)


def run_named(checks: Mapping[str, Check], names: Sequence[str]) -> int:
    """Run the checks of these names, or else all, and return the exit code."""
    if unknown := set(names) - set(checks):
        raise SystemExit(f"'{unknown.pop()}' is not known. Choose from: {', '.join(checks)}.")
    return run_checks(checks[name] for name in names or checks)


def run_seeded(check: Check, reported: Sequence[int], tuning: int, arguments: Sequence[str]) -> int:
    """Run a check on the seeds that the arguments name, on the first `tuning` seeds, or else on the reported ones."""
    seeds = [int(word) for word in arguments if word != "--tuning"] or (range(tuning) if arguments else reported)
    if seeds is reported:
        return run_checks([check], seeds)
    check.print_unjudged(seeds)
    return 0
