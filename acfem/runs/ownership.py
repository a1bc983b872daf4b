"""Decides whether a run may use an output folder, and discards what that run must not reuse."""

import json
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from acfem.errors import InputError
from acfem.formats.files import reporting_write_errors, require_not_inputs
from acfem.formats.result_folder import (
    Claim,
    list_outputs,
    own_files,
    read_header,
    read_result,
    require_free,
    write_json,
)
from acfem.formats.text import read_text
from acfem.potentials.probe import Probe, is_same_potential
from acfem.version import __version__

CHECKPOINTS = "checkpoints"
BEST_ANSWER_FILE = "best-so-far.json"
_ORIGIN_FILE = "origin.json"  # It says which version, scenario and potentials the checkpoints belong to.
_HASH = "[0-9a-f]" * 16


def take_folder(path: Path, claim: Claim, output: Mapping[str, bool], subfolders: Collection[str] = ()) -> Claim:
    """Make the folder ready for a run, or raise an error before anything in it has changed.

    The claim that is returned also covers the result that the run will replace. `subfolders` may hold its studies.
    With force, or after another version of acfem, the checkpoints and the results of such studies are discarded.
    """
    header, origin = read_header(path), None if claim.force else _read_origin(path)
    is_outdated = header is not None and header["versions"].get("acfem") != __version__
    if origin is not None:
        claim = _continue_from(path, claim, origin["fingerprints"][0], origin["probes"])
    if header is not None:
        # An interrupted run has already been allowed to replace the result that it had found.
        if not (claim.force or (origin is not None and header["fingerprint"] in origin["fingerprints"])):
            claim = _continue_from(path, claim, header["fingerprint"], {} if is_outdated else header.get("probes", {}))
        claim = replace(claim, fingerprints=(claim.fingerprints[0], header["fingerprint"]))
    require_free(path, claim, output)
    for name in subfolders:  # a worker has only copies of the inputs, so it cannot protect them itself
        if (path / name).is_dir():
            require_not_inputs(list_outputs(path / name, output), claim.inputs)
    if origin is None:
        with reporting_write_errors(path):
            remove_checkpoints(path)
            if claim.force or is_outdated:
                _discard_studies(path, subfolders, claim.inputs)
    return claim


def _continue_from(path: Path, claim: Claim, stored: str, probes: Mapping[str, Probe]) -> Claim:
    """Return the claim with the stored probes, or raise an error if the folder belongs to something else."""
    changed = [
        name for name, one in claim.probes.items() if name in probes and not is_same_potential(one, probes[name])
    ]
    if stored == claim.fingerprints[0] and not changed:
        return replace(claim, probes={**claim.probes, **probes})
    cause = f", since {changed[0]} has changed" if stored == claim.fingerprints[0] else ""
    raise InputError(
        f"{path}: it holds the {'results' if read_header(path) else 'checkpoints'} of a different scenario{cause}. "
        "Choose another --out, or replace them with --force."
    )


def _read_origin(path: Path) -> dict[str, Any] | None:
    """Return where the checkpoints come from, or None if there are none that this version has written."""
    try:
        origin = json.loads(read_text(path / CHECKPOINTS / _ORIGIN_FILE))
    except ValueError:
        return None
    return origin if isinstance(origin, dict) and origin.get("version") == __version__ and _list(path) else None


def write_origin(path: Path, claim: Claim) -> None:
    origin = {"version": __version__, "fingerprints": claim.fingerprints, "probes": dict(claim.probes)}
    write_json(origin, path / CHECKPOINTS / _ORIGIN_FILE)


def _list(path: Path) -> list[Path]:
    """Return the checkpoint files of all scenarios in the folder."""
    return list((path / CHECKPOINTS).glob(f"{_HASH}-{_HASH}.*"))


def remove_checkpoints(path: Path, except_suffixes: tuple[str, ...] = ()) -> bool:
    """Delete the checkpoints, and the remains of interrupted writes. Return whether any checkpoint is left."""
    folder = path / CHECKPOINTS
    unwanted = [file for file in _list(path) if not file.name.endswith(except_suffixes)]
    for file in (*unwanted, *folder.glob(f".*.{_HASH}-{_HASH}.*"), folder / BEST_ANSWER_FILE):
        file.unlink(missing_ok=True)
    if _list(path):
        return True
    (folder / _ORIGIN_FILE).unlink(missing_ok=True)
    _remove_if_empty([folder])
    return False


def _discard_studies(path: Path, subfolders: Collection[str], inputs: Collection[Path]) -> None:
    """Delete the studies in the subfolders and those that the stored result links to, and then also that result."""
    linked = set[str]()
    with suppress(InputError):  # a result that is missing or damaged links to nothing
        linked = {name for table in read_result(path).tables.values() for name in table.get("folder", ()) if name}
    for place in (path / name for name in sorted({*linked, *subfolders})):
        if place.is_dir() and path.resolve() in place.resolve().parents:
            remove_checkpoints(place)
            _remove_result(place, inputs)
            _remove_if_empty([place / "paraview", place, place.parent])
    if linked:
        _remove_result(path, inputs)


def _remove_result(path: Path, inputs: Collection[Path]) -> None:
    # The header goes last, so that the other files are still known as ours if this is interrupted.
    for name in sorted(own_files(path, Claim(force=True, inputs=inputs)), key=lambda name: name == "result.json"):
        (path / name).unlink()


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):  # a folder that holds other files stays
            folder.rmdir()
