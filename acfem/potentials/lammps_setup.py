"""The definition of a potential in a new instance of LAMMPS, and explanations of the errors that LAMMPS reports."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from acfem.errors import InputError
from acfem.machine import threads
from acfem.potentials.lammps_library import activate_python_models

_NEIGHBOUR_SKIN = 0.4  # angstrom; atoms move little between a solver's force calls, so a thin skin is fastest
# Neighbours per atom; LAMMPS's default of 2000 is too small for a long cutoff in a compressed crystal.
_MIN_NEIGHBOUR_CAPACITY = 10_000
_PAGE_FACTOR = 10  # LAMMPS requires a page of the neighbour list to hold the neighbours of this many atoms


class StyleLine(NamedTuple):
    """A `pair_style` command, with the names in it that were checked as the style and its sub-styles."""

    words: Sequence[str]
    styles: Sequence[str]


class Habits(NamedTuple):
    """What the libraries behind the styles of a potential do differently from LAMMPS itself."""

    # If a library reads a file, it may print, or end the process if the file is damaged. This is then a hash of the
    # lines and the files, and otherwise empty.
    library_input: str
    reloads: bool  # a model is read again whenever LAMMPS sets up a run
    uses_python: bool
    exclusive_libraries: Sequence[str]  # the styles whose library holds one model for the whole process


@dataclass(frozen=True)
class Definition:
    """The checked commands that define a potential."""

    commands: Sequence[str]
    type_count: int
    style_lines: Sequence[StyleLine]
    habits: Habits
    resources: object = None  # objects that must stay alive as long as the commands may run, such as temporary links


class LammpsError(Exception):
    """A LAMMPS command has failed. The driver turns this into an `InputError` or a `SolverError`."""

    def __init__(self, command: str, reason: str) -> None:
        super().__init__(reason)
        self.command, self.reason = command, reason


def run_commands(instance: Any, *commands: str) -> None:
    """Run the commands in order, and raise a `LammpsError` if one fails."""
    for command in commands:
        try:
            instance.command(command)
        except Exception as error:  # LAMMPS raises no more specific class
            raise LammpsError(command, describe_error(error)) from None


def describe_error(error: Exception) -> str:
    """Return LAMMPS's message on one line, without its source file and its link to the manual."""
    text = str(getattr(error, "message", error)).strip().partition("\n")[0]
    return re.sub(r"^ERROR[^:]*: *| *\([^()]*\.(cpp|h):\d+\).*| *For more information see.*", "", text).rstrip(". ")


def define_potential(instance: Any, definition: Definition) -> None:
    """Create an empty box with the potential. Raise an InputError if LAMMPS rejects a command."""
    if definition.habits.uses_python:
        activate_python_models(instance)
    try:
        for line in definition.style_lines:
            _require_same_substyles(instance, line)
        run_commands(instance, *_arrange_commands(instance, definition))
    except LammpsError as error:
        # Closing a style that has read half of its file can crash the process, as it does for `eam`. The instance has
        # no atoms yet, so little memory is lost if it stays open.
        instance.opened = 0
        raise explain_definition_error(error, definition) from None


def find_error_without_atoms(instance: Any, definition: Definition) -> LammpsError | None:
    """Define the potential and only initialise it. Return the error of that, as with missing coefficients."""
    define_potential(instance, definition)
    try:
        run_commands(instance, "pair_modify compute no", "run 0 post no")
    except LammpsError as error:
        return error
    return None


def explain_definition_error(error: LammpsError, definition: Definition) -> InputError:
    """Return an `InputError` with LAMMPS's reason for rejecting the definition, and advice on how to fix it."""
    where = f"in `{' '.join(error.command.split())}`" if error.command in definition.commands else "with this potential"
    if "Unrecognized pair style" in error.reason or ("package" in error.reason and "not enabled" in error.reason):
        advice = (
            "Put the Python module of a build with that package on PYTHONPATH. The LAMMPS of conda-forge has the "
            "styles pace, mlip, hdnnp and kim."
        )
    elif "coeffs are not set" in error.reason:
        advice = f"Add `pair_coeff` lines until they cover all pairs of the {definition.type_count} atom type(s)."
    elif "newton" in error.reason.lower():
        advice = (
            "Remove the line `newton off`." if "newton off" in definition.commands else "Add the line `newton off`."
        )
    elif "communication cutoff" in error.reason:
        advice = "Add the line `comm_modify cutoff DISTANCE`."
    else:
        advice = f"Check that the same lines run in LAMMPS with {definition.type_count} atom type(s)."
    return InputError(f"potential.commands: LAMMPS stops {where}: {error.reason}. {advice}")


def _require_same_substyles(instance: Any, line: StyleLine) -> None:
    """Raise an error unless this build of LAMMPS finds the same sub-styles in a hybrid line as acfem's check did.

    LAMMPS treats every word that names a style of its build as a sub-style, even a word that acfem took for an
    argument.
    """
    if len(line.styles) == 1:
        return
    available, unmatched = set(instance.available_styles("pair")), list(line.styles[1:])
    for word in line.words[2:]:
        if word in unmatched:
            unmatched.remove(word)
            if not any(name == word or name.startswith(f"{word}/kk") for name in available):
                run_commands(instance, f"pair_style {word}")  # LAMMPS's own message names the missing package
                raise LammpsError("", f"this build has no pair style '{word}'")
        elif word in available:
            raise InputError(
                f"potential.commands: this build of LAMMPS takes `{word}` in the `pair_style` line for a sub-style, "
                "which is not in the list of allowed styles. If you trust the scenario, run it with "
                f'--allow-style {word}, or in Python with allow_styles=["{word}"].'
            )


def _arrange_commands(instance: Any, definition: Definition) -> list[str]:
    """Return all commands in the order that LAMMPS requires: some settings must precede the box."""
    before_box, after_box, thread_count, neighbours = [], [], None, _MIN_NEIGHBOUR_CAPACITY
    for command in definition.commands:
        name, last_word = command.split()[0], command.split()[-1]
        if name == "package":
            thread_count = min(int(last_word), threads())
        elif name == "neigh_modify":
            neighbours = max(neighbours, int(last_word))
        elif name == "newton":
            before_box.append(command)
        elif command != "suffix omp" or instance.has_package("OPENMP"):
            after_box.append(command)
    styles = [style for line in definition.style_lines for style in line.styles]
    uses_openmp = "suffix omp" in after_box or any(style.endswith("/omp") for style in styles)
    if uses_openmp and instance.has_package("OPENMP") and not instance.has_id("fix", "package_omp"):
        before_box.append(f"package omp {thread_count or 0}")  # with 0, LAMMPS follows OMP_NUM_THREADS
    return [
        "units metal",
        "atom_modify map array sort 0 0",
        *before_box,
        "region box prism 0 9 0 9 0 9 0 0 0",
        f"create_box {definition.type_count} box",
        "mass * 1",
        *after_box,
        f"neighbor {_NEIGHBOUR_SKIN} bin",
        f"neigh_modify every 1 delay 0 check yes one {neighbours} page {_PAGE_FACTOR * neighbours}",
    ]
