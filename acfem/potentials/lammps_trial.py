"""Loads a model in a process of its own first, since many libraries end the process if they cannot read their file."""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace

from acfem.errors import InputError
from acfem.potentials.lammps_library import open_lammps
from acfem.potentials.lammps_setup import Definition, find_error_without_atoms

_BEGUN, _SURVIVED = "acfem: the trial has begun", "acfem: the trial has ended"
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as trial; trial.run_trial()"
_loadable: set[str] = set()  # A trial takes about two seconds, and a worker builds the same potential for each study.


def require_loadable(definition: Definition, switches: str | Sequence[str] | None) -> None:
    """Raise an InputError if the model ends the process that loads it. Any other error is left to the caller."""
    if definition.habits.library_input in _loadable:
        return
    trial = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM, *sys.path],
        input=pickle.dumps((replace(definition, resources=None), switches)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ,  # this lacks the variables that an MPI library in this process has set for itself
    )
    _, has_begun, output = trial.stdout.decode(errors="replace").partition(_BEGUN)
    if has_begun and _SURVIVED not in output:
        lines = "; ".join(command for command in definition.commands if command.startswith("pair_"))
        raise InputError(
            f"potential.commands: LAMMPS cannot load the model of `{lines}`: {_find_reason(output, trial.returncode)}. "
            "Check that its files are complete, have the extension that the style expects, and hold these elements."
        )
    _loadable.add(definition.habits.library_input)


def _find_reason(output: str, exit_code: int) -> str:
    """Return the library's own message, which is the text of a C++ exception or follows the word "error"."""
    found = re.search(r"what\(\):\s*(?:ERROR:\s*)?(.+)", output) or re.search(r"(?i)\b(?:error|abort)\b\W*(.+)", output)
    return " ".join(found[1].split())[:300].rstrip(".") if found else f"it ends with the exit code {exit_code}"


def run_trial() -> None:
    """Load the definition from the standard input. This runs in the other process."""
    definition, switches = pickle.load(sys.stdin.buffer)
    instance = open_lammps(switches)
    print(_BEGUN, flush=True)
    try:
        find_error_without_atoms(instance, definition)
    finally:
        print(_SURVIVED, flush=True)
        os._exit(0)  # there is nothing to save, and a normal end of MPI takes time
