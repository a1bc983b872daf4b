"""Reads the user's reference values from a CSV file, and writes a template for that file."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from acfem.catalogue.systems import SYSTEMS
from acfem.errors import InputError, unknown_name_error
from acfem.formats.files import require_absent, write_atomically, write_csv
from acfem.formats.text import normalise_numbers, read_text
from acfem.potentials.elements import SYMBOLS
from acfem.screening.plan import list_properties
from acfem.screening.spreadsheet import Record, has_decimal_commas, is_empty, read_number, read_records
from acfem.screening.units import find_factor
from acfem.tables import table_of

_MAX_BYTES = 16 * 2**20  # a table of references has some hundred rows
_MOST_FAULTS = 30  # More faults than these would fill the terminal, and usually have a common cause.
_HEADER = (
    "The header must name the columns property and value, and may name error, unit, element and source. The command "
    "`acfem references` writes a template."
)
_HEADINGS = {  # the headings that each column may have
    "property": ("property", "properties", "quantity"),
    "value": ("value", "values"),
    "error": (
        "error",
        "errors",
        "err",
        "errorbar",
        "uncertainty",
        "uncertainties",
        "sigma",
        "std",
        "+-",
        "+/-",
        "\u00b1",
    ),
    "unit": ("unit", "units"),
    "element": ("element", "elements"),
    "source": ("source", "sources"),
    "reference": ("reference", "ref"),
    "potential": ("potential",),
    "status": ("status",),
}
_COLUMNS = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_SOURCES = ("source", "potential", "reference")  # the first of these columns that has an entry names the source
_MISSPELT = 0.8  # A heading that is this similar to a known one is taken for a mistake in its spelling.
_BOUND = re.compile(r"^(<=?|\u2264|below) ?", re.IGNORECASE)
_COHESIVE_ENERGY, _ENERGY_PER_ATOM = "cohesiveenergy", "energy per atom"


class Reference(NamedTuple):
    source: str  # the name of its column in the report
    element: str  # empty if the file names none
    property: str
    value: float
    error: float
    is_upper_bound: bool = False


def read_references(path: Path) -> tuple[list[Reference], list[str]]:
    """Return the references in the units of the screen, and notes on what is not used.

    A row without a value is skipped, so screen.csv and the template are valid. One error lists all faults of the file.
    """
    text = normalise_numbers(read_text(path, _MAX_BYTES))
    records, delimiter = read_records(text, lambda cells: len({"property", "value"} & set(map(_find_column, cells))))
    if not records:
        raise InputError(f"{path}: the file is empty. {_HEADER}")
    (line, headings, _), *rows = records
    columns, units = [_find_column(heading) for heading in headings], list_properties()
    names = {_simplify(name): name for name in units} | {_COHESIVE_ENERGY: _ENERGY_PER_ATOM}
    faults = [(line, fault) for fault in _check_header(headings, columns)]
    if not {"property", "value"} <= set(columns):
        raise _error_of_faults(path, faults)
    entries = [{one: cell for one, cell in zip(columns, row.cells, strict=False) if not is_empty(cell)} for row in rows]
    numbers = (_BOUND.sub("", entry.get(column, "")) for entry in entries for column in ("value", "error"))
    with_commas, found, unknown = has_decimal_commas(numbers), dict[tuple[str, str, str], Reference](), []
    for row, entry in zip(rows, entries, strict=True):
        own = [row.fault] if row.fault else list(_check_cells(row, headings, columns, delimiter))
        if len(row.cells) == 1 and _is_unsplit(row.cells[0], names):
            own.append(f"its cells are not separated by {delimiter!r}, as those of the header are.")
        if not own and "value" in entry and row.cells != headings:  # files that were joined repeat their header
            if (name := names.get(_simplify(entry.get("property", "")))) is None:
                unknown.append(_describe_unknown(entry.get("property", ""), row.line, names))
                continue
            reference, own = _read_entry(entry, name, units[name], with_commas)
            own += _find_hidden_units(row, headings, columns, entry.get("unit", units[name]), units[name])
            if found.setdefault(reference[:3], reference) is not reference:
                own.append(f"'{name}' is given twice. Remove one, or name their sources.")
        faults += [(row.line, fault) for fault in own]
    if faults:
        raise _error_of_faults(path, faults)
    unused = [f"'{heading}'" for heading, column in zip(headings, columns, strict=True) if heading and not column]
    notes = [f"{path}: acfem does not use these columns: {', '.join(unused)}."] * bool(unused)
    notes += [f"{path}: acfem does not compute these properties: {'; '.join(unknown)}."] * bool(unknown)
    notes += [f"{path}: it has no value that the screen can show."] * (not found)
    return list(found.values()), notes


def _error_of_faults(path: Path, faults: Sequence[tuple[int, str]]) -> InputError:
    lines = [f"{path}, line {line}: {fault}" for line, fault in faults[:_MOST_FAULTS]]
    lines += [f"The file has {len(faults) - _MOST_FAULTS} more faults."] * (len(faults) > _MOST_FAULTS)
    return InputError("\n".join(lines))


def _simplify(text: str) -> str:
    """Return a name without its case, spaces and other decoration."""
    return re.sub(r"[\s_^*()\[\]{}<>\u00b7]", "", text.lower())


def _find_column(heading: str) -> str:
    """Return the column that a heading names, whatever follows it in brackets, or "" if it names none."""
    return _COLUMNS.get(_simplify(re.split(r"[(\[]", heading)[0]).rstrip(":."), "")


def _check_header(headings: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    if missing := [column for column in ("property", "value") if column not in columns]:
        yield f"the column '{missing[0]}' is missing. {_HEADER}"
    absent = [
        one for column in ("value", "error", "unit", "element") if column not in columns for one in _HEADINGS[column]
    ]
    for k, (heading, column) in enumerate(zip(headings, columns, strict=True)):
        if column and column in columns[:k]:
            advice = "Give each value its own row, and name its source" if column == "value" else "Remove one"
            yield f"'{headings[columns.index(column)]}' and '{heading}' are both the column '{column}'. {advice}."
        elif column in ("value", "error") and re.search(r"[(\[]", heading):
            yield f"the heading '{heading}' may change its numbers. Write '{column}', and use the column 'unit'."
        elif not column and (near := difflib.get_close_matches(_simplify(heading), absent, 1, _MISSPELT)):
            yield f"the column '{heading}' is not known. Did you mean '{_COLUMNS[near[0]]}'?"


def _check_cells(row: Record, headings: Sequence[str], columns: Sequence[str], delimiter: str) -> Iterator[str]:
    """Yield the signs that the row is not split into cells as its author meant."""
    named = max(k for k, heading in enumerate(headings) if heading) + 1
    advice = "Write decimals with a point, and put text that has a comma in quotes."
    if any(row.cells[named:]):
        yield "it has more cells than the header." + f" {advice}" * (delimiter == ",")
    elif delimiter == ",":
        for k, pair in enumerate(map(",".join, zip(row.cells, row.cells[1:named], strict=False))):
            if columns[k] in ("value", "error") and columns[k + 1] != "error" and re.fullmatch(r"-?\d+,\d{1,3}", pair):
                yield f"'{pair}' may be one number, but it is two cells. Write the {columns[k]} with a point."


def _is_unsplit(cell: str, names: Iterable[str]) -> bool:
    """Return whether a single cell holds the name of a property, and then a number."""
    return any(re.match(rf"{re.escape(name)}[,;|]?-?\d", _simplify(cell)) for name in names)


def _find_hidden_units(
    row: Record, headings: Sequence[str], columns: Sequence[str], given: str, wanted: str
) -> Iterator[str]:
    """Yield a fault if a column that is not used holds a unit that would change the value."""
    for heading, column, cell in zip(headings, columns, row.cells, strict=False):
        if cell and not column and find_factor(cell, wanted) not in (None, find_factor(given, wanted)):
            yield f"the unit '{cell}' is in the unknown column '{heading}'. Give units only in a column 'unit'."


def _describe_unknown(given: str, line: int, names: Mapping[str, str]) -> str:
    near = difflib.get_close_matches(_simplify(given), names, 1, _MISSPELT)
    return f"'{given}' in line {line}" + (f" (did you mean '{names[near[0]]}'?)" if near else "")


def _read_entry(entry: Mapping[str, str], name: str, unit: str, with_commas: bool) -> tuple[Reference, list[str]]:
    """Return the reference of one row, and its faults."""
    faults, numbers = [], {"value": math.nan, "error": math.nan}
    value, signs = _BOUND.subn("", entry["value"])
    is_bound = bool(signs) or entry.get("status", "").lower().startswith("upper bound")
    for column, cell in (("value", value or entry["value"]), ("error", entry.get("error", "").lstrip("\u00b1+/- "))):
        try:
            numbers[column] = read_number(column, cell, with_commas)
        except InputError as error:
            faults.append(str(error))
    if (factor := find_factor(entry.get("unit", unit), unit)) is None:
        faults.append(f"the unit '{entry['unit']}' does not suit '{name}'. Give the value in {unit}.")
    if _simplify(entry["property"]) == _COHESIVE_ENERGY:  # tables give it with either sign
        numbers["value"] = -abs(numbers["value"])
        faults += [f"a bound on the cohesive energy is ambiguous. Give it for the '{name}'."] * is_bound
    if (element := entry.get("element", "").capitalize()) not in ("", *SYMBOLS[1:]):
        faults.append(f"the element '{entry['element']}' is no chemical symbol. Give one such as W.")
    source = next((entry[column] for column in _SOURCES if column in entry), "reference")
    size, margin = ((factor or 1) * number for number in numbers.values())
    return Reference(source, element, name, size, margin, is_bound), faults


def write_reference_template(path: str | Path, structure: str | None = None, *, force: bool = False) -> None:
    """Write a file of references without values, as `acfem references` does.

    Enter the values that you know, and give the file to `screen`. A row without a value is skipped.

    Parameters
    ----------
    path : str or Path
        The CSV file to write.
    structure : str, optional
        "fcc", "bcc", "hcp" or "diamond". By default the file lists the properties of all four.
    force : bool, optional
        Replace an existing file. By default an existing file raises an `InputError`.

    Examples
    --------
    >>> import acfem, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     acfem.write_reference_template(file := pathlib.Path(folder, "dft.csv"), "bcc")
    ...     print(*file.read_text().splitlines()[:2])
    property,value,error,unit,source lattice constant,,,angstrom,
    """
    if (structure := structure and structure.strip().lower()) and structure not in SYSTEMS:
        raise unknown_name_error("--structure", structure, SYSTEMS)
    rows = [(name, "", "", unit, "") for name, unit in list_properties([structure] if structure else SYSTEMS).items()]
    require_absent([Path(path)], force)
    with write_atomically(Path(path)) as temporary:
        write_csv(table_of(dict.fromkeys(("property", "value", "error", "unit", "source"), ""), rows), temporary)
