"""Reads a scenario file into checked tables, with every default filled in."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from acfem.errors import InputError, unknown_name_error
from acfem.formats.text import comma_hint, normalise_numbers, read_text
from acfem.scenario.calculator import use_calculator
from acfem.scenario.schema import FORMAT, SECTIONS, ForceKeys

Scenario = dict[str, Any]
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)""")
_TYPE_DESCRIPTIONS = {
    "int": "a whole number",
    "float": "a number",
    "string": "text in quotes",
    "bool": "true or false",
    "list": "a list in [ ]",
    "dict": "a table in { }",
}


def read_scenario(path: Path, calculator: str | None = None) -> Scenario:
    """Return the validated tables of a scenario file, with their defaults. A calculator replaces the potential."""
    text = read_text(path, 16 * 2**20)
    parts = _STRING_OR_COMMENT.split(text)
    text = "".join(part if k % 2 else normalise_numbers(part) for k, part in enumerate(parts))
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, text, str(error)) from None
    try:
        return validate_scenario(use_calculator(_lower_keys(tables, ""), calculator))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    """Return the error for invalid TOML, with the line and a hint about the likely mistake."""
    found = re.search(r" \(at line (\d+), column \d+\)", message)
    if found is None:
        return InputError(f"{path}: not valid TOML: {message[:200]}. Is a bracket or a quote left open?")
    line = text.split("\n")[int(found[1]) - 1].partition("#")[0].strip()
    hints = (
        (re.search("[\u201c\u201d\u2018\u2019]", line), " Use straight quotes."),
        ("\\" in line, " Write paths with / or in single quotes."),
        (re.search(r"(?<!\d)\.\d|\d\.(?!\d)", line), " A number needs a digit on both sides of its point."),
        (re.search(r"=\s*[^\W\d]", line), " Put text in quotes, and write true and false in lower case."),
    )
    hint = comma_hint(line) or next(
        (hint for applies, hint in hints if applies), " Each line must be key = value, or [table]."
    )
    return InputError(f"{path}, line {found[1]}: not valid TOML ({message[: found.start()]}): {line[:80]!r}.{hint}")


def validate_scenario(tables: Scenario) -> Scenario:
    """Check the keys and their types, and return the scenario with lower-case names and with its defaults."""
    tables = _lower_keys(tables, "")
    if (version := tables.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"format: this acfem reads scenario format {FORMAT}, not {version!r}. Upgrade acfem.")
    for name in tables:
        if name not in SECTIONS:
            raise _unknown_key_error("", name, SECTIONS)
    for name in ("lattice", "potential", "study"):
        if name not in tables:
            raise InputError(f"{name}: the table [{name}] is missing. `acfem examples` has scenarios to start from.")
    defects = tables.get("defects", [])
    if not isinstance(defects, list):
        raise InputError("defects: write each defect under [[defects]], with double brackets.")
    scenario: Scenario = {"format": FORMAT}
    for name in SECTIONS:
        scenario[name] = (
            [_validate_table(name, defect) for defect in defects]
            if name == "defects"
            else _validate_table(name, tables.get(name, {}))
        )
    return scenario


def _lower_keys(value: Any, where: str) -> Any:
    """Return the value with all keys of its tables in lower case. `where` is its dotted key, for messages."""
    if where.count(".") > 8:
        raise InputError(f"{where[:40]}: nested too deeply. No key takes more than a list of matrices.")
    if isinstance(value, list):
        return [_lower_keys(item, f"{where}.") for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lower_keys(item, f"{where}{key}.") for key, item in value.items()}
    if len(lowered) < len(value):
        twice = next(key for key in lowered if sum(other.lower() == key for other in value) > 1)
        raise InputError(f"{where}{twice}: given twice, in different letter case. Keep one.")
    return lowered


def _validate_table(name: str, given: Any) -> dict[str, Any]:
    """Check one table against the schema of its kind, and return it with the defaults filled in."""
    if not isinstance(given, dict):
        raise InputError(f"{name}: must be a table. Write [{name}] on a line of its own, with its keys below.")
    keys = SECTIONS[name]
    if isinstance(keys, dict):
        if not isinstance(kind := given.get("kind"), str):
            typo = difflib.get_close_matches("kind", given, n=1)
            if typo and typo != ["kind"]:
                raise _unknown_key_error(name, typo[0], ["kind"])
            raise InputError(f"{name}.kind: missing, or not text. Choose from: {', '.join(keys)}.")
        if kind.strip().lower() not in keys:
            raise unknown_name_error(f"{name}.kind", kind, keys)
        keys = keys[kind.strip().lower()]
    try:
        return dict(keys.model_validate(given).model_dump(exclude_none=True))
    except ValidationError as error:
        raise _validation_error(name, keys, error.errors()) from None


def _validation_error(name: str, keys: Any, errors: list[Any]) -> InputError:
    """Return one InputError for pydantic's list of errors. An unknown key is reported before any other mistake."""
    first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    nested = first["loc"][0] == "force" and len(first["loc"]) > 1 and name == "load"
    table, key = ("load.force", first["loc"][1]) if nested else (name, first["loc"][0])
    if first["type"] == "extra_forbidden":
        return _unknown_key_error(table, key, (ForceKeys if nested else keys).model_fields)
    if first["type"] == "missing":
        return InputError(f"{table}.{key}: missing. Add it.")
    same = [error for error in errors if error["loc"][: 1 + nested] == first["loc"][: 1 + nested]]
    depth = max(sum(isinstance(step, int) for step in error["loc"]) for error in same)
    same = [error for error in same if sum(isinstance(step, int) for step in error["loc"]) == depth]
    wanted = dict.fromkeys(_describe_expected(error) for error in same)
    if "a number" in wanted:
        wanted.pop("a whole number", None)
    found = same[0]["input"]
    hint = ""
    if isinstance(found, str):
        hint = comma_hint(found) or " Remove the quotes." * bool(re.fullmatch(r"[-+.\deE]+", found))
    return InputError(f"{table}.{key}: expected {' or '.join(wanted)}, found {repr(found)[:60]}.{hint}")


def _describe_expected(error: Any) -> str:
    """Return a plain description of the value that pydantic expected."""
    if error["type"] == "literal_error":
        return str(error["ctx"]["expected"])
    if error["type"] == "model_type":
        return "a table in { }"
    return _TYPE_DESCRIPTIONS.get(error["type"].removesuffix("_type"), error["msg"].replace("Input should be ", ""))


def _unknown_key_error(table: str, key: str, known: Iterable[str]) -> InputError:
    """Return the error for an unknown key. It suggests a similar key, or another table that has this key."""
    known = list(known)
    near = difflib.get_close_matches(key, known, n=1)
    other_tables = [
        name
        for name, keys in SECTIONS.items()
        if name != table
        and any(key in kind.model_fields for kind in (keys.values() if isinstance(keys, dict) else [keys]))
    ]
    hint = (
        f" Did you mean '{near[0]}'?" if near else f" Does it belong under [{other_tables[0]}]?" if other_tables else ""
    )
    return InputError(f"{table}{'.' * bool(table)}{key}: unknown key.{hint} Known here: {', '.join(known)}.")
