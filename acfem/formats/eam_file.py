"""Reads the EAM files of LAMMPS: funcfl (.eam), setfl (.eam.alloy) and Finnis-Sinclair (.eam.fs).

The format is told from the content. Every table starts on a new line, so a surplus value at the end of one
is dropped, as LAMMPS drops it, and does not shift the next.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.formats.text import comma_hint, decode, normalise_numbers, read_bytes, read_text
from acfem.potentials import EmbeddedAtom
from acfem.potentials.elements import SYMBOLS

_HARTREE_BOHR = 27.2 * 0.529  # the rounded constants that funcfl files were fitted with
_KCAL_PER_MOL = 23.060549  # in an eV, as LAMMPS has it
_OTHER_UNITS = ("lj", "si", "cgs", "electron", "micro", "nano")
_NEVER_CLOSER = 1.2  # angstrom; a table may hold anything below, as one that diverges at r = 0 does
_WILD = 1e8  # times the table's size further out; a larger value would ring through the whole spline
_HEADER_WORDS = 4  # on an element's line
_NEAREST = {"fcc": 0.5**0.5, "bcc": 0.75**0.5}  # neighbour distances, in lattice constants; otherwise 1
_WINDOWS_SPECIAL = re.compile(r"[-+]?1\.#(?:INF|IND|[QS]NAN)\S*|-?nan\(\w*\)|(?<!\S)\*{4,}(?!\S)", re.IGNORECASE)
_MEAM = re.compile(
    r"ielement|^\s*'\w+'\s+'\w+'\s+\d|^\s*(?:rc|delr|augt1|\w+\(\d+,\s*\d+[\d,]*\))\s*=|meam/s", re.MULTILINE
)
Line = tuple[int, list[str]]


def find_file(name: str | Path, beside: Path, key: str = "potential.file") -> Path:
    """The file in the folder `beside`, or else in the folders of LAMMPS_POTENTIALS."""
    folders = [
        beside,
        *(Path(folder) for folder in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if folder),
    ]
    for folder in folders:
        for candidate in (folder / os.path.expanduser(name), folder / f"{name}.gz"):
            if os.path.isfile(candidate):
                return candidate
    raise InputError(
        f"{key}: '{name}' is not in {' or '.join(str(folder.resolve()) for folder in folders)}. Put it "
        "beside the scenario, or set LAMMPS_POTENTIALS to its folder."
    )


def read_eam(path: str | Path, element: str | None = None) -> EmbeddedAtom:
    """The potential of an EAM file, gzipped or not, with `element` as the host."""
    return read_tables(path).with_host(element)


def read_tables(path: str | Path) -> EmbeddedAtom:
    """With the elements in the file's order."""
    path = Path(path) if os.path.exists(path) else find_file(path, Path())
    text = _text_of(path)
    rows = enumerate(_WINDOWS_SPECIAL.sub("nan", text).split("\n"), 1)
    lines = [(k, words) for k, line in rows if (words := line.partition("#")[0].split())]
    top = lines[:200]
    pairs = [k for k in range(1, len(top)) if _is_grid(top[k][1])]
    # Comments may look like anything, so the place that the format gives to the grid line goes first.
    as_setfl = [k for k in pairs if _lists_elements(top[k - 1][1])]
    first = next(
        (k for k in as_setfl if top[k][0] >= 5), next((k for k in [*pairs, *as_setfl] if top[k][0] >= 3), None)
    )
    if first is None and not pairs:
        raise _not_eam(path, text, lines)
    first = pairs[0] if first is None else first
    unit, is_funcfl = _energy_unit(path, text), len(words := lines[first - 1][1]) > 1 and _number(words[1]) is not None
    try:
        reader = _Reader(path, lines[first - 1 :], unit)
        potential = reader.funcfl() if is_funcfl else reader.setfl()
    except InputError:
        if _MEAM.search(text[:100_000]):  # its rows of parameters look like a grid line
            raise _other_style(path, "a MEAM") from None
        raise
    return potential


def _text_of(path: Path) -> str:
    """Fortran may pad the comment lines with zero bytes, which would make it a binary file."""
    *comments, rest = (data := read_bytes(path)).split(b"\n", 3)
    text = decode(data) or decode(b"\n".join([*(line.replace(b"\0", b" ") for line in comments), rest]))
    return read_text(path) if text is None else text


def _energy_unit(path: Path, text: str) -> float:
    """In eV, from the tag that LAMMPS looks for on the first line."""
    found = re.search(r"(?:^|\s)UNITS:\s*(\w+)", text.partition("\n")[0], re.IGNORECASE)
    name = found[1].lower() if found else "metal"
    if name in _OTHER_UNITS:
        raise InputError(f"{path}, line 1: its units are '{name}'. acfem reads 'metal' and 'real', as LAMMPS converts.")
    return 1 / _KCAL_PER_MOL if name == "real" else 1.0


def _not_eam(path: Path, text: str, lines: list[Line]) -> InputError:
    if _MEAM.search(text[:100_000]) or "meam" in path.name.lower().split("."):
        return _other_style(path, "a MEAM")
    hint = comma_hint(" ".join(word for _, words in lines[1:6] for word in words))
    return InputError(
        f"{path}: no line 'Nrho drho Nr dr cutoff' near the top. Give a funcfl, setfl or eam.fs file.{hint}"
    )


def _other_style(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path}: this is {kind} file, whose angular terms no EAM has. Give a funcfl, setfl or eam.fs file."
    )


def _lists_elements(words: list[str]) -> bool:
    return words[0].isdecimal() and len(words) == int(words[0]) + 1 > 1 and all(word[0].isalpha() for word in words[1:])


def _number(word: str) -> float | None:
    try:
        return float(normalise_numbers(word))
    except ValueError:
        return None


def _is_grid(words: list[str]) -> bool:
    return len(words) >= 5 and words[0].isdecimal() and all(_number(word) is not None for word in words[:5])


class _Reader:
    """Walks the lines from the one before the grid line."""

    def __init__(self, path: Path, lines: list[Line], unit: float) -> None:
        self.path, self.lines, self.at, self.unit = path, lines, 2, unit
        number, words = lines[1]
        if len(words) > 5 and _number(words[5]) is not None:
            raise self.error(number, "expected 5 values, found more. The eam/he format is not supported.")
        count, self.density_step, points, self.r_step, self.cutoff = (
            float(normalise_numbers(word)) for word in words[:5]
        )
        if not (min(count, points) >= 6 and max(count, points) <= 1e7 and points == int(points)):
            raise self.error(number, "Nrho and Nr must be whole numbers from 6 to 10 million.")
        if not (0 < self.density_step < 1e9 and 1e-9 < 6 * self.r_step <= self.cutoff <= 100):
            raise self.error(number, "drho, dr and the cutoff must be positive, with 6 dr <= cutoff <= 100 angstrom.")
        if self.cutoff > (points + 1) * self.r_step:
            raise self.error(
                number, f"the cutoff needs {self.cutoff / self.r_step:.0f} points, found Nr = {points:.0f}."
            )
        self.densities, self.radii, self.lengths = int(count), int(points), list[float]()

    def error(self, line: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {text}")

    def radial(self, name: str) -> Array:
        """A function of r. Where no atom goes, it goes on straight in place of values without meaning."""
        r = self.r_step * np.arange(self.radii)
        close, far = r < min(_NEVER_CLOSER, self.cutoff / 2), r > self.cutoff
        values = self.table(self.radii, name, close | far)
        good = np.abs(values) <= _WILD * (np.abs(values[~close & ~far]).max() or 1)
        return np.where(
            far & ~good, 0, _straight_before(values, int(np.flatnonzero(close & ~good).max(initial=-1)) + 1)
        )

    def embedding(self, name: str) -> Array:
        """F, which a formula such as rho log rho leaves undefined at 0. NaN marks where it ends early."""
        place = np.arange(self.densities)
        values = self.table(self.densities, name, (place == 0) | (place > self.densities // 2))
        values[0] = values[0] if np.isfinite(values[0]) else 0.0
        return self.unit * np.where(np.logical_and.accumulate(np.isfinite(values)), values, np.nan)

    def table(self, count: int, name: str, unvisited: Array) -> Array:
        """Values that are `unvisited` may be infinite or NaN."""
        start, words = self.at, list[str]()
        while len(words) < count and self.at < len(self.lines) and not self._at_header():
            words += self.lines[self.at][1]
            self.at += 1
        try:
            values = np.array(words, dtype=float)
        except ValueError:
            values = np.array([np.nan if (value := _number(word)) is None else value for word in words])
        odd = np.flatnonzero(~(np.abs(values) < 1e150))
        values[odd] = np.nan
        if bad := next((words[k] for k in odd if _number(words[k]) is None or (k < count and not unvisited[k])), None):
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
        constant, kind = [*line[1][2:4], "", ""][:2]
        self.lengths.append((_number(constant) or 0) * _NEAREST.get(kind.lower(), 1))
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
        embedding = embedding[:, np.isfinite(embedding).all(axis=0)]
        grid = (self.cutoff, self.r_step, self.unit * r_phi, density, self.density_step, embedding)
        return EmbeddedAtom(tuple(elements), tuple(masses), *grid, self.path.name, tuple(self.lengths))

    def funcfl(self) -> EmbeddedAtom:
        mass, number = self._mass(self.lines[0]), int(_number(self.lines[0][1][0]) or 0)
        named = self.path.name.replace("_", ".").replace("-", ".").split(".")[0].capitalize()
        symbol = named if named in SYMBOLS[1:] and not 1 < number < len(SYMBOLS) else SYMBOLS[number % len(SYMBOLS)]
        embedding = self.embedding("the embedding energy")
        charge, density = (
            self.radial("the effective charge"),
            self.radial("the density"),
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
        values = sum(len(words) for _, words in self.lines[2:]) - _HEADER_WORDS * count
        as_setfl = count * (self.densities + self.radii) + count * (count + 1) // 2 * self.radii
        more = round((values - as_setfl) / self.radii)  # tables, than a setfl file has
        if more == count * (count + 1):
            raise _other_style(self.path, "an ADP")
        # The name decides only for a file whose length fits neither, so that its fault is found at the right place.
        named_fs = self.path.name.lower().removesuffix(".gz").endswith(".fs")
        per_pair = more != 0 and (named_fs or more > count * (count - 1) / 2)
        masses, embedding, given = list[float](), list[Array](), list[list[Array]]()
        for name in elements:
            if self.at == len(self.lines):
                raise self.error(
                    self.lines[-1][0],
                    f"expected {count} elements, found {len(masses)}. The file is cut short.",
                )
            masses.append(self._mass(self.lines[self.at]))
            self.at += 1
            embedding.append(self.embedding(f"the embedding energy of {name}"))
            given.append([self.radial(f"the density of {name}") for _ in range(count if per_pair else 1)])
        pairs = {
            (i, j): self.radial(f"the pair energy {elements[i]}-{elements[j]}")
            for i in range(count)
            for j in range(i + 1)
        }
        r_phi = _square(count, lambda i, j: pairs[max(i, j), min(i, j)])
        density = _square(count, lambda at, source: given[source][at if per_pair else 0])
        return self._finish(elements, masses, r_phi, density, np.array(embedding))


def _straight_before(values: Array, first: int) -> Array:
    line = values[first] + (np.arange(first) - first) * (values[first + 1] - values[first])
    return np.concatenate([line, values[first:]])


def _square(count: int, table: Callable[[int, int], Array]) -> Array:
    return np.array([[table(i, j) for j in range(count)] for i in range(count)])
