"""Tells whether two runs compute the same: by their scenarios and input files, and by what their potentials give."""

import hashlib
import json
from typing import Any

from acfem.errors import InputError
from acfem.formats.text import read_bytes
from acfem.potentials import Potential
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.probe import Probe, is_same_potential, probe_potential
from acfem.scenario.build import Files
from acfem.scenario.calculator import find_imported_file

_EFFORT_KEYS = ("tolerance", "seconds", "gigabytes")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def fingerprint(scenario: dict[str, Any], files: Files) -> str:
    """Return a hash of what is computed: the scenario without its [output], and the content of its input files."""
    contents = {name: digest(read_bytes(path)) for name, path in files.items()}
    return digest(json.dumps([scenario | {"output": None}, contents], sort_keys=True).encode())


def without_effort(scenario: dict[str, Any]) -> dict[str, Any]:
    """Return the scenario without its budget and the value of its tolerance, which may change when a run continues."""
    study = {key: value for key, value in scenario["study"].items() if key not in _EFFORT_KEYS}
    return scenario | {"study": study | ({"tolerance": "any"} if "tolerance" in scenario["study"] else {})}


def identify(keys: dict[str, Any], files: Files, potential: Potential, expected: Probe | None = None) -> Probe | None:
    """Return the probe of the potential of the table [potential], or None if its keys and files say everything.

    A worker gives the probe that its run has `expected`, so that no run mixes two potentials.
    """
    if not isinstance(potential, OutsidePotential):
        return None
    module = find_imported_file(keys.get("calculator"), files)
    probe = probe_potential(potential, "" if module is None else digest(read_bytes(module)))
    if expected is not None and not is_same_potential(probe, expected):
        raise InputError(
            "potential: in this worker, it differs from the potential with which the run began. Leave its module and "
            "the files that it reads unchanged during a run, and give every machine the same ones."
        )
    return probe
