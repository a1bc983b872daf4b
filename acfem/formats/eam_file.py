"""Reads the EAM files of LAMMPS: funcfl (.eam), setfl (.eam.alloy) and Finnis-Sinclair (.eam.fs).

The format is told from the content. Every table starts on a new line, so a surplus value at the end of one
is dropped, as LAMMPS drops it, and does not shift the next.
"""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.formats.elements import SYMBOLS
from acfem.formats.text import comma_hint, plain_numbers, read_text
from acfem.potentials import EmbeddedAtom

_HARTREE_BOHR = 27.2 * 0.529  # the rounded constants that funcfl files were fitted with
Line = tuple[int, list[str]]


def find_eam(name: str | Path, beside: Path) -> Path:
    """The file in the folder `beside`, or else in the folders of LAMMPS_POTENTIALS."""
    folders = [
        beside,
        *(Path(folder) for folder in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if folder),
    ]
    for folder in folders:
        for candidate in (folder / Path(name).expanduser(), folder / f"{name}.gz"):
            if os.path.isfile(candidate):
                return candidate
    raise InputError(
        f"potential.file: '{name}' is not in {' or '.join(str(folder.resolve()) for folder in folders)}. Put it "
        "beside the scenario, or set LAMMPS_POTENTIALS to its folder."
    )


def read_eam(path: str | Path, element: str | None = None) -> EmbeddedAtom:
    """The potential of an EAM file, gzipped or not, with `element` as the host."""
    path = Path(path) if os.path.exists(path) else find_eam(path, Path())
    lines = [
        (k, words) for k, line in enumerate(read_text(path).split("\n"), 1) if (words := line.partition("#")[0].split())
    ]
    first = next((k for k, (_, words) in enumerate(lines[:200]) if k and _is_grid(words)), None)
    if first is None:
        hint = comma_hint(" ".join(word for _, words in lines[1:6] for word in words))
        raise InputError(
            f"{path}: no line 'Nrho drho Nr dr cutoff' near the top. Give a funcfl, setfl or eam.fs file.{hint}"
        )
    reader = _Reader(path, lines[first - 1 :])
    is_funcfl = len(words := lines[first - 1][1]) > 1 and _number(words[1]) is not None
    return (reader.funcfl() if is_funcfl else reader.setfl()).with_host(element)


def _number(word: str) -> float | None:
    try:
        return float(plain_numbers(word))
    except ValueError:
        return None


def _is_grid(words: list[str]) -> bool:
    return len(words) >= 5 and words[0].isdecimal() and all(_number(word) is not None for word in words[:5])


class _Reader:
    """Walks the lines from the one before the grid line."""

    def __init__(self, path: Path, lines: list[Line]) -> None:
        self.path, self.lines, self.at = path, lines, 2
        number, words = lines[1]
        if len(words) > 5 and _number(words[5]) is not None:
            raise self.error(number, "expected 5 values, found more. The eam/he format is not supported.")
        count, self.density_step, points, self.r_step, self.cutoff = (float(plain_numbers(word)) for word in words[:5])
        if not (min(count, points) >= 6 and max(count, points) <= 1e7 and points == int(points)):
            raise self.error(number, "Nrho and Nr must be whole numbers from 6 to 10 million.")
        if not (0 < self.density_step < 1e9 and 1e-9 < 6 * self.r_step <= self.cutoff <= 100):
            raise self.error(number, "drho, dr and the cutoff must be positive, with 6 dr <= cutoff <= 100 angstrom.")
        if self.cutoff > (points + 1) * self.r_step:
            raise self.error(
                number, f"the cutoff needs {self.cutoff / self.r_step:.0f} points, found Nr = {points:.0f}."
            )
        self.densities, self.radii = int(count), int(points)

    def error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {text}")

    def table(self, count: int, name: str) -> Array:
        start, words = self.at, list[str]()
        while len(words) < count and self.at < len(self.lines) and not self._at_header():
            words += self.lines[self.at][1]
            self.at += 1
        try:
            values = np.array(words, dtype=float)
        except ValueError:
            values = np.array([np.nan if (value := _number(word)) is None else value for word in words])
        if not np.all(np.abs(values) < 1e150):
            bad = words[np.argmin(np.abs(values) < 1e150)]
            line = next(number for number, found in self.lines[start:] if bad in found)
            raise self.error(line, f"'{bad[:40]}' in {name} is not a finite number.{comma_hint(bad)}")
        if len(values) < count:
            fix = (
                "The file is cut short"
                if self.at == len(self.lines)
                else "Values are missing, or the grid line is wrong"
            )
            raise self.error(
                self.lines[self.at - 1][0], f"{name}: expected {count} values, found {len(values)}. {fix}."
            )
        # A line that is short in the midst of full ones has lost a value, and has borrowed it from the next table.
        widths = [len(found) for _, found in self.lines[start : self.at]]
        short = [k for k, size in enumerate(widths[:-1]) if size < widths[0]]
        if len(values) > count and len(short) == 1 and len(widths) > 3:
            found = sum(widths[:-1])
            raise self.error(
                self.lines[start + short[0]][0],
                f"{name}: expected {count} values, found {found}. This line lacks some.",
            )
        # A surplus value on a line of its own shows only in a file that has several values to a line.
        following = [len(found) for _, found in self.lines[self.at : self.at + 2]]
        if (
            widths[0] > 1
            and following[:1] == [1]
            and following[1:] != [1]
            and _number(self.lines[self.at][1][0]) is not None
        ):
            self.at += 1
        return values[:count]

    def _at_header(self) -> bool:
        words = self.lines[self.at][1]
        return 3 <= len(words) <= 6 and words[0].isdecimal() and words[-1][0].isalpha() and _number(words[-1]) is None

    def _mass(self, line: Line) -> float:
        values = [_number(word) for word in line[1][:2]]
        if (
            len(values) < 2
            or values[0] is None
            or values[1] is None
            or not 0 <= values[0] < 200
            or not values[0].is_integer()
        ):
            raise self.error(
                line[0],
                f"expected an element's atomic number and mass, found '{' '.join(line[1])[:60]}'. Check Nrho and Nr.",
            )
        return values[1]

    def _finish(
        self, elements: list[str], masses: list[float], r_phi: Array, density: Array, embedding: Array
    ) -> EmbeddedAtom:
        surplus = sum(len(words) for _, words in self.lines[self.at :] if _number(words[0]) is not None)
        if surplus:
            raise self.error(
                self.lines[self.at][0],
                f"expected 0 values after the last table, found {surplus}. Check Nrho and Nr.",
            )
        grid = (self.cutoff, self.r_step, r_phi, density, self.density_step, embedding)
        return EmbeddedAtom(tuple(elements), tuple(masses), *grid, self.path.name)

    def funcfl(self) -> EmbeddedAtom:
        mass, number = self._mass(self.lines[0]), int(_number(self.lines[0][1][0]) or 0)
        named = self.path.name.replace("_", ".").replace("-", ".").split(".")[0].capitalize()
        symbol = named if named in SYMBOLS[1:] and not 1 < number < len(SYMBOLS) else SYMBOLS[number % len(SYMBOLS)]
        embedding = self.table(self.densities, "the embedding energy")
        charge, density = (
            self.table(self.radii, "the effective charge"),
            self.table(self.radii, "the density"),
        )
        return self._finish(
            [symbol], [mass], _HARTREE_BOHR * charge[None, None] ** 2, density[None, None], embedding[None]
        )

    def setfl(self) -> EmbeddedAtom:
        number, (declared, *elements) = self.lines[0]
        if not declared.isdecimal() or int(declared) != len(elements) or not 1 <= len(elements) <= 100:
            raise self.error(
                number,
                f"expected a count and that many element names, found '{declared}' and {len(elements)} names.",
            )
        count, elements = len(elements), [name.capitalize() for name in elements]
        values = sum(len(words) for _, words in self.lines)
        as_setfl = count * (self.densities + self.radii) + count * (count + 1) // 2 * self.radii
        per_pair = ".fs" in self.path.name.lower() or values > as_setfl + count * (count - 1) * self.radii / 2
        masses, embedding, given = list[float](), list[Array](), list[list[Array]]()
        for name in elements:
            if self.at == len(self.lines):
                raise self.error(
                    self.lines[-1][0],
                    f"expected {count} elements, found {len(masses)}. The file is cut short.",
                )
            masses.append(self._mass(self.lines[self.at]))
            self.at += 1
            embedding.append(self.table(self.densities, f"the embedding energy of {name}"))
            given.append([self.table(self.radii, f"the density of {name}") for _ in range(count if per_pair else 1)])
        pairs = {
            (i, j): self.table(self.radii, f"the pair energy {elements[i]}-{elements[j]}")
            for i in range(count)
            for j in range(i + 1)
        }
        r_phi = _square(count, lambda i, j: pairs[max(i, j), min(i, j)])
        density = _square(count, lambda at, source: given[source][at if per_pair else 0])
        return self._finish(elements, masses, r_phi, density, np.array(embedding))


def _square(count: int, table: Callable[[int, int], Array]) -> Array:
    return np.array([[table(i, j) for j in range(count)] for i in range(count)])
