"""Reads the user's reference values from a CSV file."""

import csv
import difflib
import io
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from acfem.errors import InputError
from acfem.formats.text import normalise_numbers, read_text
from acfem.screening.plan import list_properties

_MAX_BYTES = 16 * 2**20  # a table of references has some hundred rows
_NO_VALUE = ("", "-", "n/a", "na", "nan")
_HEADER = "Its first line must name the columns property and value, and may name error, unit, element and source."
# For each unit of the screen, these are the other units that are converted to it, and their sizes.
_FACTORS: dict[str, dict[str, float]] = {
    "angstrom": {"a": 1, "\u00e5": 1, "nm": 10},
    "eV": {"mev": 1e-3},
    "GPa": {"mpa": 1e-3},
    "J/m^2": {"mj/m2": 1e-3, "erg/cm2": 1e-3},
    "eV/angstrom": {"ev/a": 1, "ev/\u00e5": 1, "ev/nm": 0.1},
    "meV per b": {"mev/b": 1, "ev/b": 1e3},
    "MPa m^0.5": {"mpam1/2": 1, "mpa\u221am": 1, "mpasqrtm": 1},
}


class Reference(NamedTuple):
    source: str  # the name of its column in the report
    element: str  # empty if the file names none
    property: str
    value: float
    error: float


def read_references(path: Path) -> list[Reference]:
    """Return the references in the units of the screen. A row without a value is skipped, so screen.csv is valid."""
    text = normalise_numbers(read_text(path, _MAX_BYTES))
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not re.match(r"\s*#|[\s,;]*$|sep=.$", line)]
    if not lines:
        raise InputError(f"{path}: the file is empty. {_HEADER}")
    lines = lines[next((k for k, (_, line) in enumerate(lines) if "property" in line.lower()), 0) :]  # after any title
    delimiter = max(",;\t", key=lines[0][1].count)
    header = [name.lower() for name in _split(path, *lines[0], delimiter)]
    if not {"property", "value"} <= set(header):
        raise InputError(f"{path}, line {lines[0][0]}: a column is missing. {_HEADER}")
    units, found = list_properties(), dict[tuple[str, str, str], Reference]()
    has_decimal_comma = delimiter != "," and any(re.search(r"\d,\d", line) for _, line in lines[1:])
    for number, line in lines[1:]:
        cells = _split(path, number, line, delimiter)
        try:
            if any(cells[len(header) :]):
                raise InputError("it has more cells than the first line. Write decimals with a point, not a comma.")
            if (entry := dict(zip(header, cells, strict=False))).get("value", "").lower() not in _NO_VALUE:
                reference = _read_entry(entry, units, has_decimal_comma)
                if found.setdefault(reference[:3], reference) is not reference:
                    raise InputError(f"'{reference.property}' is given twice. Remove one, or name their sources.")
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return list(found.values())


def _split(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: not valid CSV ({error}). Is a quote left open?") from None
    return [cell.strip() for cell in cells]


def _simplify(text: str) -> str:
    """Return a name or a unit without its case, spaces and other decoration."""
    return re.sub(r"[\s_^*()\[\]{}<>\u00b7]", "", text.lower().replace("\u00b2", "2"))


def _read_entry(entry: dict[str, str], units: dict[str, str], has_decimal_comma: bool) -> Reference:
    names, given = {_simplify(name): name for name in units}, entry.get("property", "")
    if (name := names.get(_simplify(given))) is None:
        near = [f"'{names[one]}'" for one in difflib.get_close_matches(_simplify(given), names)]
        hint = f"Did you mean {' or '.join(near)}? " if near else ""
        raise InputError(f"the property '{given}' is not known. {hint}Use the names in screen.csv.")
    factors = {"": 1.0, _simplify(units[name]): 1.0} | _FACTORS[units[name]]
    if (factor := factors.get(_simplify(entry.get("unit", "")))) is None:
        raise InputError(f"the unit '{entry['unit']}' does not suit '{name}'. Give the value in {units[name]}.")
    value, error = (factor * _read_number(key, entry.get(key, ""), has_decimal_comma) for key in ("value", "error"))
    source = entry.get("source") or entry.get("potential") or "reference"
    return Reference(source, entry.get("element", "").capitalize(), name, value, abs(error))


def _read_number(column: str, text: str, has_decimal_comma: bool) -> float:
    if text.lower() in _NO_VALUE:
        return math.nan
    if has_decimal_comma and "." in text:
        raise InputError(f"the {column} '{text}' has a point, but the file has decimal commas. Use only one of them.")
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", ".") if has_decimal_comma else text)):
            return number
    raise InputError(f"the {column} '{text}' is not a number. Write one such as 1.25, without its unit.")
