"""Reads the lines of a LAMMPS input into checked commands. It opens no file."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from acfem.errors import InputError
from acfem.formats.lammps.arguments import DEFAULT_FOLDERS
from acfem.formats.lammps.pairs import Clause, divide_pair_coeff, divide_pair_style
from acfem.formats.lammps.restrictions import require_harmless
from acfem.formats.lammps.settings import SKIPPED_COMMANDS, read_pair_modify, read_setting
from acfem.formats.lammps.styles import LAYOUTS, is_allowed_by_user
from acfem.formats.lammps.variables import Variables
from acfem.formats.lammps.words import KEY, first_word, quote_line, split_commands, split_words

_PAIR_COMMANDS = ("pair_style", "pair_coeff", "pair_modify")
_VARIABLE_REFERENCE = re.compile(r"\bv_(\w+)", re.ASCII)


@dataclass(frozen=True)
class Script:
    """The checked commands, in their order, each as a list of clauses."""

    commands: list[list[Clause]]
    variables: dict[str, float]  # those that a style reads as v_name while it runs

    @property
    def clauses(self) -> list[Clause]:
        return [clause for command in self.commands for clause in command]

    @property
    def active_clauses(self) -> list[Clause]:
        """The clauses of the last `pair_style` command, of `pair_coeff` for its styles, and of `labelmap`."""
        last = [command for command in self.commands if command[0].command == "pair_style"][-1]
        styles, is_hybrid = {clause.style for clause in last} | {"none"}, len(last) > 1
        return last + [
            clause
            for clause in self.clauses
            if clause.command == "labelmap"
            or (clause.command == "pair_coeff" and clause.style in styles and (len(clause.head) > 3) == is_hybrid)
        ]


def read_script(lines: str | Sequence[str], allow_styles: Collection[str]) -> Script:
    """Return the commands that define the potential. Raise an InputError for any command that is not allowed."""
    variables = Variables()
    all_words = _split_lines(lines if isinstance(lines, str) else "\n".join(lines), variables)
    used_names = {words[3] for words in all_words if words[0] == "pair_coeff" and _could_be_style(words[3:4])}
    commands: list[list[Clause]] = []
    pair_style: list[Clause] = []
    for words in all_words:
        if words[0] == "pair_style":
            pair_style = [_adapt_n2p2(clause) for clause in divide_pair_style(words, used_names, allow_styles)]
            commands.append(pair_style)
        elif words[0] in _PAIR_COMMANDS and not pair_style:
            raise InputError(f"{KEY}: {quote_line(' '.join(words))} needs a `pair_style` line before it.")
        elif words[0] == "pair_coeff":
            commands.append([_substitute_lepton_variables(divide_pair_coeff(words, pair_style), variables)])
        elif kept := read_pair_modify(words, pair_style) if words[0] == "pair_modify" else read_setting(words):
            commands.append([Clause(words[0], kept, "", [])])
    clauses = [clause for command in commands for clause in command]
    for clause in clauses:
        if not is_allowed_by_user(clause.style, allow_styles):
            require_harmless(clause)
    if not any(clause.command == "pair_coeff" for clause in clauses):
        raise InputError(f"{KEY}: give a `pair_style` line and at least one `pair_coeff` line.")
    names = [name for clause in clauses for name in _find_variable_references(clause, variables)]
    return Script(commands, {name: variables.number_of(name) for name in names})


def _split_lines(text: str, variables: Variables) -> list[list[str]]:
    """Return the words of each command, with the variables substituted. `variable` commands are carried out."""
    commands = []
    for command in split_commands(text):
        if first_word(command) in SKIPPED_COMMANDS:  # its variables are often defined in another file
            continue
        words = split_words(variables.substitute(command))
        if words[:1] == ["variable"]:
            variables.define(words)
        elif words:
            commands.append([variables.substitute_quoted(word) for word in words])
    return commands


def _could_be_style(words: list[str]) -> bool:
    return any(re.fullmatch(r"[A-Za-z][\w/+-]*", word) for word in words)


def _adapt_n2p2(clause: Clause) -> Clause:
    """Name the folder that n2p2 reads by default, so that it is found beside the scenario like any other.

    Also switch off its count of extrapolations, which cannot leave out the surface of a cluster. acfem does not use
    the forces there. These keywords come last, so they override those of the user.
    """
    if clause.style not in DEFAULT_FOLDERS:
        return clause
    folder = [] if "dir" in clause.arguments else ["dir", DEFAULT_FOLDERS[clause.style]]
    return clause._replace(arguments=[*clause.arguments, *folder, "showew", "no", "showewsum", "0", "maxew", "-1"])


def _substitute_lepton_variables(clause: Clause, variables: Variables) -> Clause:
    """Replace each v_name in a Lepton expression. LAMMPS would do the same, but it crashes if several threads do so."""
    if clause.style != "lepton":
        return clause
    arguments = [_VARIABLE_REFERENCE.sub(lambda found: variables.text_of(found[1]), word) for word in clause.arguments]
    return clause._replace(arguments=arguments)


def _find_variable_references(clause: Clause, variables: Variables) -> list[str]:
    """Return the names in a factor of hybrid/scaled, and in the arguments of a style that the user has allowed."""
    names = _VARIABLE_REFERENCE.findall(clause.head[0])
    if clause.style not in LAYOUTS:
        names += [name for name in _VARIABLE_REFERENCE.findall(" ".join(clause.arguments)) if name in variables]
    return names
