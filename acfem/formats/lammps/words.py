"""Splits LAMMPS input into commands and words by the rules of LAMMPS, and joins words into a command again.

LAMMPS treats a command in this order: it removes the comment, replaces some Unicode characters, substitutes variables,
and splits the rest into words. A check of the words is worth nothing unless we find the same words.
"""

import re
from collections.abc import Callable, Iterator, Sequence

from acfem.errors import InputError

KEY = "potential.commands"
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# Real commands have at most a few thousand characters. The limit stops variables that double their length repeatedly.
MOST_CHARACTERS = 100_000

_SPACES = " \t\n\v\f\r"
_ASCII_EQUIVALENTS = str.maketrans(
    dict.fromkeys([0xA0, *range(0x2000, 0x200C), 0x202F, 0x2060, 0x2063, 0xFEFF], " ")
    | dict.fromkeys([0x02D6, 0x2064], "+")
    | dict.fromkeys([0x02D7, 0x2212], "-")
    | dict.fromkeys([0x2018, 0x2019], "'")
    | dict.fromkeys([0x201C, 0x201D], '"')
)
_WORD = re.compile(f"[^{_SPACES}]+")
_SAFE_WITHOUT_QUOTES = re.compile(f"[^{_SPACES}\"'#$&]+")


def split_commands(text: str) -> Iterator[str]:
    """Yield each command without its comment. An ending `&` or an open triple quote continues it on the next line."""
    command, triple_quotes = "", 0
    for line in text.split("\n"):
        triple_quotes += line.count('"""')
        command = (command + line).rstrip(_SPACES)
        _require_short(command)
        if command.endswith("&"):
            command = command[:-1]
        elif triple_quotes % 2:
            command += "\n"
        else:
            yield _clean(command)
            command, triple_quotes = "", 0
    yield _clean(command)


def _clean(command: str) -> str:
    end = _find_outside_quotes(command, "#", 0)
    return command[:end].translate(_ASCII_EQUIVALENTS)


def first_word(command: str) -> str:
    """Return the first word as it is written, before any substitution."""
    found = _WORD.search(command)
    return found[0] if found else ""


def substitute_variables(command: str, value_of: Callable[[str], str], evaluate: Callable[[str], str]) -> str:
    """Replace `$x` and `${name}` by `value_of(name)`, and `$(formula)` by `evaluate(formula)`, outside quotes."""
    result, position = "", 0
    while (dollar := _find_outside_quotes(command, "$", position)) < len(command):
        opening = command[dollar + 1 : dollar + 2]
        if opening in ("{", "("):
            end = _find_closing_bracket(command, dollar + 1)
            value = (value_of if opening == "{" else evaluate)(command[dollar + 2 : end])
        else:
            end, value = dollar + 1, value_of(opening)
        result += command[position:dollar] + value
        _require_short(result)
        position = end + 1
    return result + command[position:]


def split_words(command: str) -> list[str]:
    """Return the words of a command whose variables have been substituted. Text in quotes is one word."""
    words, position = [], 0
    while found := _WORD.search(command, position):
        if quote := _quote_at(command, found.start()):
            position = _skip_quoted(command, found.start())
            if command[position : position + 1].strip(_SPACES):
                raise InputError(f"{KEY}: a closing quote needs a space after it in {quote_line(command)}.")
            words.append(command[found.start() + len(quote) : position - len(quote)])
        else:
            words.append(found[0])
            position = found.end()
    return words


def join_words(words: Sequence[str]) -> str:
    """Return a command that LAMMPS splits into exactly these words, with nothing left to substitute."""
    return " ".join(_quote_word(word, words) for word in words)


def _quote_word(word: str, words: Sequence[str]) -> str:
    if (character := find_unreadable(word)) is not None:
        raise InputError(
            f"{KEY}: LAMMPS cannot read the character {character!r} (U+{ord(character):04X}) in "
            f"{quote_line(' '.join(words))}. Type that word again with ASCII characters."
        )
    if _SAFE_WITHOUT_QUOTES.fullmatch(word):
        return word
    for quote in ('"', "'", '"""'):
        if (word + quote).find(quote) == len(word):
            return quote + word + quote
    raise InputError(f"{KEY}: the word {word!r} mixes single and double quotes. Use only one kind.")


def find_unreadable(word: str) -> str | None:
    """Return the first character that LAMMPS would drop or change, or None."""
    return next((character for character in word if not (" " <= character <= "~" or character in _SPACES)), None)


def quote_line(command: str) -> str:
    """Return the command in backticks for a message, on one line and shortened if it is long."""
    text = "".join(character if character.isprintable() else "?" for character in " ".join(command.split()))
    return f"`{text}`" if len(text) <= 160 else f"`{text[:160]} ...`"


def _quote_at(command: str, position: int) -> str:
    return next((quote for quote in ('"""', '"', "'") if command.startswith(quote, position)), "")


def _skip_quoted(command: str, position: int) -> int:
    """Return the position after the quoted text that starts at `position`."""
    quote = _quote_at(command, position)
    if (end := command.find(quote, position + len(quote))) < 0:
        raise InputError(f"{KEY}: a quote is not closed in {quote_line(command)}.")
    return end + len(quote)


def _find_outside_quotes(command: str, character: str, position: int) -> int:
    """Return where the character next occurs outside quotes, or the length of the command if it does not."""
    while position < len(command) and command[position] != character:
        position = _skip_quoted(command, position) if command[position] in "\"'" else position + 1
    return position


def _find_closing_bracket(command: str, opening: int) -> int:
    closing, depth = "}" if command[opening] == "{" else ")", 0
    for position in range(opening + 1, len(command)):
        if command[position] == closing and depth == 0:
            return position
        if closing == ")":  # only parentheses can be nested
            depth += (command[position] == "(") - (command[position] == ")")
    raise InputError(f"{KEY}: the `{closing}` of a variable is missing in {quote_line(command)}.")


def _require_short(command: str) -> None:
    if len(command) > MOST_CHARACTERS:
        raise InputError(f"{KEY}: {quote_line(command)} is longer than {MOST_CHARACTERS} characters. Shorten it.")
