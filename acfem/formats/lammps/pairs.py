"""Divides `pair_style` and `pair_coeff` commands into the parts that belong to each style or sub-style."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from acfem.errors import InputError
from acfem.formats.lammps.styles import HYBRIDS, is_known_style, require_allowed, strip_suffix
from acfem.formats.lammps.words import KEY, quote_line


class Clause(NamedTuple):
    """A part of a command that concerns one style. The words of a command are the heads and arguments of its clauses.

    `pair_coeff 1 2 table 2 pairs.table AB` is one clause with the arguments `pairs.table AB`. A hybrid `pair_style`
    command has one clause for the hybrid style itself, and one for each sub-style.
    """

    command: str
    head: list[str]
    style: str  # without an accelerator suffix; empty in other commands
    arguments: list[str]

    def quote(self) -> str:
        """Return the clause for a message."""
        return quote_line(" ".join([*self.head, *self.arguments]))


def divide_pair_style(words: list[str], used_names: Collection[str], allow_styles: Collection[str]) -> list[Clause]:
    """Return the clauses of a `pair_style` command, and refuse any style that is not allowed.

    `used_names` are the words that other commands use as sub-styles. They reveal a sub-style that we do not know.
    """
    if len(words) < 2:
        raise InputError(f"{KEY}: `pair_style` needs the name of a style, such as `pair_style eam/alloy`.")
    require_allowed(words[1], allow_styles)
    style = strip_suffix(words[1])
    if style not in HYBRIDS:
        return [Clause("pair_style", words[:2], style, words[2:])]
    factors = int(style == "hybrid/scaled")  # the number of words that precede the name of each sub-style
    names = [2 + factors]
    if len(words) <= names[0]:
        raise InputError(f"{KEY}: {quote_line(' '.join(words))} names no sub-style. Add at least one.")
    for k in range(names[0] + 1, len(words)):
        is_style = words[k] in used_names or is_known_style(words[k], allow_styles)
        if is_style and words[k - 1] != "dir" and k - factors > names[-1]:  # the folder of hdnnp is often called nnp
            names.append(k)
    clauses = [Clause("pair_style", words[:2], style, [])]
    for k, end in zip(names, [*(k - factors for k in names[1:]), len(words)], strict=True):
        require_allowed(words[k], allow_styles)
        clauses.append(Clause("pair_style", words[k - factors : k + 1], strip_suffix(words[k]), words[k + 1 : end]))
    return clauses


def divide_pair_coeff(words: list[str], pair_style: Sequence[Clause]) -> Clause:
    """Return the clause of a `pair_coeff` command that follows this `pair_style` command."""
    if len(words) < 3:
        raise InputError(f"{KEY}: {quote_line(' '.join(words))} needs two atom types, as in `pair_coeff * *`.")
    if len(pair_style) == 1:
        return Clause("pair_coeff", words[:3], pair_style[0].style, words[3:])
    if words[3:4] == ["none"]:
        return Clause("pair_coeff", words[:4], "none", words[4:])
    end = 3 + count_substyle_words(words, 3, pair_style)
    return Clause("pair_coeff", words[:end], strip_suffix(words[3]), words[end:])


def count_substyle_words(words: list[str], position: int, pair_style: Sequence[Clause]) -> int:
    """Return how many words name the sub-style at this position: 2 if it is repeated and so needs a number, else 1."""
    name, substyles = "".join(words[position : position + 1]), [clause.head[-1] for clause in pair_style[1:]]
    if strip_suffix(name) not in map(strip_suffix, substyles):
        advice = f"Choose from: {', '.join(dict.fromkeys(substyles))}." if substyles else "The style is not hybrid."
        raise InputError(f"{KEY}: {quote_line(' '.join(words))} names no sub-style of the `pair_style` line. {advice}")
    if substyles.count(name) < 2:
        return 1
    if not "".join(words[position + 1 : position + 2]).isdecimal():
        raise InputError(
            f"{KEY}: {quote_line(' '.join(words))} needs a number after '{name}', since that sub-style is repeated."
        )
    return 2
