"""Converts the units in a file of references. This module only translates the field's spelling, and pint converts."""

import re
from functools import cache
from typing import Any

# These units may have any letter case. In pint, A is the ampere, b is the barn, and MEV is unknown.
_WORDS = {
    **dict.fromkeys(("a", "\u00e5", "aa", "ang", "angstrom", "angstroms", "\u00e5ngstr\u00f6m"), "angstrom"),
    **{name.lower(): name for name in ("eV", "meV", "Pa", "MPa", "GPa", "J", "mJ", "m", "cm", "nm", "erg", "bohr")},
    **{"b": "burgers_vector", "atom": "1", "at": "1", "mol": "avogadro_number", "ha": "hartree", "per": "/"},
    **{"mpam": "MPa m", "jm": "J m", "mjm": "mJ m"},
}
_SIGNS = str.maketrans("\u207b\u00b9\u00b2\u00b3\u00b7\u22c5_", "-123** ", "[]{}$\\") | {ord("\u00bd"): "0.5"}
_ROOT_OF_METRE = re.compile(r"(\u221a|sqrt) ?(m|\(m\))", re.IGNORECASE)
_DOT_OF_PRODUCT = re.compile(r"\.(?!\d)")
_WORD_AND_POWER = re.compile(r"(?<!\d)([^\W\d]+)(?: ?(?:\^|\*\*)? ?(?:(1/2|-?[\d.]+)|\((-?[\d./]+)\)))?")


@cache
def _load_registry() -> Any:
    from pint import UnitRegistry  # it takes half a second, which most screens can save

    registry: Any = UnitRegistry()
    registry.define("burgers_vector = [burgers_vector]")
    return registry


def _translate(unit: str) -> str:
    """Return a unit such as mJ m-2 or eV/A^2 in the spelling of pint."""

    def translate_word(found: re.Match[str]) -> str:
        word, power = _WORDS.get(found[1].lower(), found[1]), found[2] or found[3]
        return f"{word}**({power})" if power else word

    plain = _DOT_OF_PRODUCT.sub(" ", _ROOT_OF_METRE.sub(" m^0.5", unit.translate(_SIGNS)))
    return _WORD_AND_POWER.sub(translate_word, plain)


@cache
def find_factor(given: str, wanted: str) -> float | None:
    """Return the size of the unit `given` in the unit `wanted`, or None if it is no unit of that kind."""
    if given == wanted:
        return 1.0
    parse = _load_registry().parse_expression
    try:
        return float(parse(_translate(given)).m_as(parse(_translate(wanted)).units))
    except Exception:  # pint's parser fails in many ways on text that is no unit
        return None
