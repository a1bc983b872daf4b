"""Evaluates the arithmetic of a LAMMPS `equal` variable, so that no formula has to reach LAMMPS."""

import math
import operator
import re
from collections.abc import Callable

from acfem.errors import InputError
from acfem.formats.lammps.words import KEY, NUMBER, quote_line

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\S", re.ASCII)
# From the lowest precedence to the highest. In LAMMPS all operators associate to the left, and a unary minus binds more
# tightly than a power: 2^3^2 is 64, and -2^2 is 4. Libraries that use the parser of Python get both wrong.
_OPERATORS: tuple[dict[str, Callable[[float, float], float]], ...] = (
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv, "%": math.fmod},
    {"^": math.pow},
)
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
    "log": math.log10,
    "abs": math.fabs,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
}


def evaluate_formula(formula: str, number_of: Callable[[str], float]) -> float:
    """Return the value of the formula. `number_of(name)` gives the value of `v_name`."""
    tokens = ["", *reversed(_TOKEN.findall(formula))]  # a stack, with an empty token for the end

    def unexpected(token: str) -> InputError:
        return InputError(
            f"{KEY}: the formula {quote_line(formula)} {f'has an unexpected {token!r}' if token else 'is incomplete'}. "
            f"Use only numbers, v_NAME, PI, + - * / % ^, parentheses and {', '.join(_FUNCTIONS)}. "
            "Otherwise, write out its value."
        )

    def expect(token: str) -> None:
        if (found := tokens.pop()) != token:
            raise unexpected(found)

    def read_expression(level: int = 0) -> float:
        if level == len(_OPERATORS):
            return read_operand()
        value = read_expression(level + 1)
        while tokens[-1] in _OPERATORS[level]:
            value = _OPERATORS[level][tokens.pop()](value, read_expression(level + 1))
        return value

    def read_operand() -> float:
        token = tokens.pop()
        if token in ("-", "+"):
            return -read_operand() if token == "-" else read_operand()
        if token == "(" or token in _FUNCTIONS:
            if token != "(":
                expect("(")
            value = read_expression()
            expect(")")
            return value if token == "(" else _FUNCTIONS[token](value)
        if token.startswith("v_"):
            return number_of(token[2:])
        if token != "PI" and not NUMBER.fullmatch(token):
            raise unexpected(token)
        return math.pi if token == "PI" else float(token)

    try:
        result = read_expression()
        expect("")
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        result = math.nan
    except RecursionError:
        raise InputError(
            f"{KEY}: the formula {quote_line(formula)} refers to itself or is nested too deeply. Write out its value."
        ) from None
    if not math.isfinite(result):
        raise InputError(f"{KEY}: the formula {quote_line(formula)} has no finite value. Correct it.")
    return result
