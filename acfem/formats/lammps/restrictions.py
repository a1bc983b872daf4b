"""Refuses the arguments with which an allowed pair style would run code or write files."""

import html
import itertools
import re
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.styles import advise_allowing
from acfem.formats.lammps.words import KEY
from acfem.formats.text import read_bytes, read_text

_KEYWORDS = {
    "chimesFF": {"fitting": "writes a file", "fingerprint": "writes files"},
    "mliap": {"unified": "loads a Python object", "mliappy": "loads a Python object"},
    "deepmd": {"out_file": "writes a file"},
    "metatomic": {"extensions": "loads compiled libraries"},
    "metatensor": {"extensions": "loads compiled libraries"},
} | dict.fromkeys(
    ("symmetrix/mace", "symmetrix/mace/float32"),
    dict.fromkeys(("jit_host_artifact", "jit_device_artifact"), "loads compiled code"),
)
_DEEPMD_KEYWORD = re.compile(r"out_freq|[fa]param\w*|ttm|atomic|relative(_v)?|virtual_len|spin_norm|charge_spin")
_QUIP_OTHER_PROGRAM = re.compile(r"filepot|socketpot|callbackpot|command\s*=|(?<![\w.-])kim(?![\w.-])", re.IGNORECASE)
# The lookahead finds overlapping matches, so that an open quote in a comment cannot hide the next attribute.
_QUIP_ARGUMENTS = re.compile(r"""(?:init|calc)_args(?=\s*=\s*("[^"]*"|'[^']*'))""")
_MLIP_MODEL_KEYS = ("load_from", "mtp-filename", "mlip", "mlip:load-from", "calculate-efs")
_MLIP_OFF = ("false", "0", "void", "null")


def require_harmless(clause: Clause) -> None:
    """Raise an InputError if the arguments of a listed style would run code or write files."""
    if danger := _find_danger(clause):
        raise _refusal(clause, danger)


def _find_danger(clause: Clause) -> str | None:
    style, arguments, is_pair_style = clause.style, clause.arguments, clause.command == "pair_style"
    for keyword, effect in _KEYWORDS.get(style, {}).items():
        if keyword in arguments:
            return f"`{keyword}` {effect}."
    if style == "deepmd" and is_pair_style:
        models = list(itertools.takewhile(lambda word: not _DEEPMD_KEYWORD.fullmatch(word), arguments))
        frequencies = [value for keyword, value in itertools.pairwise(arguments) if keyword == "out_freq"]
        if len(models) > 1 and frequencies[-1:] != ["0"]:
            return "With several models, DeePMD writes the file model_devi.out. Add `out_freq 0`, or keep one model."
    if style == "quip" and _calls_other_program(" ".join(arguments[1:])):
        return "This kind of QUIP potential calls another program."
    if style.startswith(("chgnet", "m3gnet")):
        if is_pair_style and arguments:
            return "The style imports Python code from that folder. Put the folder on PYTHONPATH instead."
        if "path" in arguments:
            return "`path` loads a Python object."
    if style == "mlip" and is_pair_style:
        if all("=" in word for word in arguments):
            return _find_mlip_danger([word.split("=", 1) for word in arguments])
        if len(arguments) > 1:
            return "MLIP writes a log file if its settings file is followed by another word."
    return None


def require_harmless_settings_file(clause: Clause, file: Path) -> None:
    """Check the arguments that stand in a file in the same way.

    The settings of MLIP 2 can switch on active learning, which runs DFT programs. QUIP's XML file can choose any kind
    of potential.
    """
    if clause.style == "quip" and (danger := _find_quip_danger(file)):
        raise _refusal(clause, danger)
    if clause.style == "mlip" and clause.command == "pair_style" and "=" not in clause.arguments[0]:
        rows = [re.split(r"[\s=]+", line.partition("#")[0].strip()) for line in read_text(file).splitlines()]
        if danger := _find_mlip_danger([[*row, ""][:2] for row in rows if row[0]]):
            raise _refusal(clause, danger)


def _find_quip_danger(file: Path) -> str | None:
    text = re.sub("[\r\n]", "", read_bytes(file).decode("latin-1"))
    if "<!ENTITY" in text:
        return f"{file.name} defines XML entities, which can hide a call of another program."
    if any(_calls_other_program(html.unescape(arguments)) for arguments in _QUIP_ARGUMENTS.findall(text)):
        return f"The `init_args` in {file.name} choose a kind of QUIP potential that calls another program."
    return None


def _calls_other_program(arguments: str) -> bool:
    """QUIP drops quotes, braces and backslashes, even in the middle of a word."""
    return any(_QUIP_OTHER_PROGRAM.search(re.sub(r"""["'{}\\]""", gap, arguments)) for gap in ("", " "))


def _find_mlip_danger(settings: list[list[str]]) -> str | None:
    """Accept the settings that load a model, and those that are switched off together with their sub-settings."""
    switched_on = {key for key, value in settings if value.lower() not in _MLIP_OFF}
    switched_off = {key for key, _ in settings} - switched_on
    for key, _ in settings:
        if key not in _MLIP_MODEL_KEYS and not switched_off & {key, key.partition(":")[0]}:
            return f"The MLIP setting {key!r} can write files or run programs. Keep only the one that loads the model."
    return None


def _refusal(clause: Clause, danger: str) -> InputError:
    return InputError(
        f"{KEY}: {clause.quote()} is not allowed, since a scenario is data. {danger} {advise_allowing(clause.style)}"
    )
