"""The values of --vary."""

import tomllib
from typing import Any

from acfem.errors import InputError
from acfem.formats.text import normalise_numbers


def parse_vary(arguments: list[str]) -> dict[str, list[Any]]:
    vary = {}
    for argument in arguments:
        key, equals, text = (part.strip() for part in argument.partition("="))
        if not (key and equals and text) or key in vary:
            raise InputError(
                f"--vary: cannot use '{argument}'. Give each key once, as KEY=A,B,C or KEY=FIRST:LAST:COUNT."
            )
        vary[key] = _values(text)
    return vary


def _values(text: str) -> list[Any]:
    if "[" in text and isinstance(whole := _value(f"[{text}]"), list):
        return whole
    if text.count(":") != 2:
        return [_value(part.strip()) for part in text.split(",")]
    first, last, count = (_value(part) for part in text.split(":"))
    if not (
        isinstance(first, int | float)
        and isinstance(last, int | float)
        and isinstance(count, int)
        and 2 <= count <= 100_000
    ):
        raise InputError(f"--vary: cannot use '{text}'. A range is FIRST:LAST:COUNT, with a count from 2 to 100000.")
    return [float(f"{first + (last - first) * k / (count - 1):.14g}") for k in range(count)]


def _value(text: str) -> Any:
    """A TOML value, or else the bare word."""
    try:
        return tomllib.loads(f"value = {normalise_numbers(text)}")["value"]
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text
