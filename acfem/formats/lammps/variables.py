"""The `index`, `string` and `equal` variables of a LAMMPS input. acfem substitutes them itself."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from acfem.errors import InputError
from acfem.formats.lammps.formulas import evaluate_formula
from acfem.formats.lammps.words import KEY, NUMBER, quote_line, substitute_variables

_STYLES = ("index", "string", "equal")
_REFERENCE = re.compile(r"\$\{(\w+)\}|\$(\w)")
_FORMULA_WITH_FORMAT = re.compile(r"(.*):(%\d{0,2}\.\d{1,2}[efgEFG])", re.DOTALL)


class _Variable(NamedTuple):
    style: str
    text: str


class Variables:
    """The variables defined so far. As in LAMMPS, a formula is evaluated when it is used, not when it is defined."""

    def __init__(self) -> None:
        self._defined: dict[str, _Variable] = {}
        self._numbers: dict[str, float] = {}  # the values found since the last definition

    def __contains__(self, name: str) -> bool:
        return name in self._defined

    def define(self, words: Sequence[str]) -> None:
        """Carry out a `variable` command."""
        line = quote_line(" ".join(words))
        self._numbers.clear()
        if len(words) == 3 and words[2] == "delete":
            self._defined.pop(words[1], None)
            return
        if len(words) < 4 or words[2] not in _STYLES or not re.fullmatch(r"\w+", words[1], re.ASCII):
            raise InputError(
                f"{KEY}: {line} is not allowed, since a scenario is data. Write `variable NAME STYLE VALUE` with the "
                "style index, string or equal."
            )
        name, style, values = words[1], words[2], words[3:]
        if style == "index":  # LAMMPS keeps an earlier definition, and uses the first value until a `next` command
            self._defined.setdefault(name, _Variable(style, values[0]))
        elif name in self._defined and self._defined[name].style != style:
            raise InputError(f"{KEY}: {line} changes the style of the variable '{name}'. Remove one definition.")
        elif style == "string" and len(values) > 1:
            raise InputError(f"{KEY}: {line} has several values. Put the text in quotes.")
        else:
            self._defined[name] = _Variable(style, self.substitute(" ".join(values)))

    def substitute(self, command: str) -> str:
        """Replace the variables outside quotes by their values."""
        return substitute_variables(command, self.text_of, self._format_immediate)

    def substitute_quoted(self, word: str) -> str:
        """Replace the defined variables in a word that stood in quotes, such as a Lepton expression."""

        def replace(found: re.Match[str]) -> str:
            name = found[1] or found[2]
            return self.text_of(name) if name in self._defined else found[0]

        return _REFERENCE.sub(replace, word)

    def number_of(self, name: str) -> float:
        """Return the value of `v_name`."""
        if name not in self._numbers:
            style, text = self._look_up(name)
            if style != "equal" and not NUMBER.fullmatch(text):
                raise InputError(f"{KEY}: v_{name} must be a number, but the variable holds {quote_line(text)}.")
            self._numbers[name] = evaluate_formula(text, self.number_of)
        return self._numbers[name]

    def text_of(self, name: str) -> str:
        """Return the text that replaces `${name}`."""
        style, text = self._look_up(name)
        return f"{self.number_of(name):.15g}" if style == "equal" else text  # with as many digits as LAMMPS writes

    def _format_immediate(self, formula: str) -> str:
        found = _FORMULA_WITH_FORMAT.fullmatch(formula)
        formula, number_format = found.groups() if found else (formula, "%.20g")
        return number_format % evaluate_formula(formula, self.number_of)

    def _look_up(self, name: str) -> _Variable:
        if name not in self._defined:
            raise InputError(
                f"{KEY}: {name!r} is an unknown variable. Define it in an earlier line, or write out its value."
            )
        return self._defined[name]
