"""A result as a folder, and back.

result.json holds the values and data.npz every array. The other files are views of those two.
"""

import json
import math
import os
import platform
import shutil
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import MISSING
from dataclasses import fields as dataclass_fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.formats.files import reporting_write_errors, require_absent, write_atomically, write_csv
from acfem.formats.text import read_text
from acfem.linalg.factor import factorisation_library
from acfem.results.fields import Fields
from acfem.results.result import Result
from acfem.version import __version__

FORMAT = 1
_ENVELOPE = ("format", "study", "warnings", "scenario", "versions", "fingerprint", "files")
_STEMS = (
    "path refinement dispersion interface_mode coefficients convergence sweep stability branch mode displacement mesh "
    "events stress_strain failure"
)
_FILE_NAMES = [
    "result.json",
    "data.npz",
    "report.html",
    "series.pvd",
    "atoms.extxyz",
    "atoms.data",
]  # that a run may write
_FILE_NAMES += [f"{stem}.{ending}" for stem in _STEMS.split() for ending in ("csv", "png")]
_STAGING, _WRITING = ".acfem-staging", ".acfem-writing.json"


def store(
    result: Result, folder: Path, write_views: Callable[[Path], None], force: bool, fingerprints: Sequence[str] = ()
) -> None:
    """Everything is written aside first. result.json goes in last, so that it always stands for a whole result.

    `write_views` adds further files to the folder that it is given. A result with one of the `fingerprints` may be
    replaced, and this one gets the first. The caller holds the folder's lock.
    """
    staging = folder / _STAGING
    with reporting_write_errors(folder):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            _write_arrays(result, staging)
            write_views(staging)
            names = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
            ours = own_files(folder, None if force else fingerprints)
            require_absent([folder / name for name in ("result.json", *names) if name not in ours], force)
            # After a kill from here on, these digests tell our files from any that the user adds.
            digests = [
                [name, _digest(place / name)] for place, some in ((folder, ours), (staging, names)) for name in some
            ]
            write_json({"format": FORMAT, "files": digests}, folder / _WRITING)
            for name in sorted(ours, key=lambda name: name != "result.json"):
                (folder / name).unlink()
            for name in names:
                (folder / name).parent.mkdir(exist_ok=True)
                (staging / name).replace(folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    envelope = {
        "warnings": result.warnings,
        "scenario": result.scenario,
        "versions": versions(),
        "fingerprint": next(iter(fingerprints), None),
        "files": names,
    }
    write_json({"format": FORMAT, "study": result.study} | result.values | envelope, folder / "result.json")
    (folder / _WRITING).unlink()


def own_files(folder: Path, fingerprints: Sequence[str] | None) -> set[str]:
    """Those of a result with one of these fingerprints, or with None of any; and those of an interrupted write."""
    earlier, names = read_header(folder), list[Any]()
    if earlier is not None and (fingerprints is None or earlier["fingerprint"] in fingerprints):
        names += ["result.json", *earlier["files"]]
    with suppress(ValueError, TypeError, KeyError, OSError):
        pending = json.loads(read_text(folder / _WRITING))["files"] if earlier is None else []
        names += [name for name, digest in pending if _is_inside(folder, name) and _digest(folder / name) == digest]
    return {name for name in names if _is_inside(folder, name)}


def require_free(folder: Path, fingerprints: Sequence[str], force: bool) -> None:
    """Refuses now what `store` would refuse after the work is done."""
    for name in ("paraview", "checkpoints", _STAGING):
        if os.path.lexists(folder / name) and not (folder / name).is_dir():
            raise InputError(f"{folder / name}: a file is in the way of this folder. Move it, or choose another --out.")
        if (folder / name).is_dir() and not os.access(folder / name, os.W_OK):
            raise InputError(f"{folder / name}: cannot write there. Choose another place with --out.")
    frames = [f"paraview/{file.name}" for part in ("mesh", "atoms") for file in folder.glob(f"paraview/{part}_0??.vtu")]
    ours = own_files(folder, fingerprints)
    require_absent([folder / name for name in (*_FILE_NAMES, *frames) if name not in ours], force)


def _is_inside(folder: Path, name: Any) -> bool:
    return (
        isinstance(name, str)
        and (folder / name).is_file()
        and (folder / name).resolve().is_relative_to(folder.resolve())
    )


def _digest(path: Path) -> str:
    return f"{zlib.crc32(path.read_bytes()):08x}"


def _write_arrays(result: Result, folder: Path) -> None:
    arrays: dict[str, Any] = {
        f"tables/{name}/{column}": values for name, table in result.tables.items() for column, values in table.items()
    }
    if result.fields is not None:  # arrays added since release 1.0 stand apart, where it does not stumble over them
        arrays |= {
            ("fields/" if field.default_factory is MISSING else "more/") + field.name: getattr(
                result.fields, field.name
            )
            for field in dataclass_fields(Fields)
        }
    np.savez(folder / "data.npz", **arrays)
    for name, table in result.tables.items():
        write_csv(table, folder / f"{name}.csv")


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-fem")}
    return {
        "acfem": __version__,
        "python": platform.python_version(),
        **libraries,
        "factorisation": factorisation_library(),
    }


def to_json_types(value: Any) -> Any:
    """In the types of JSON, which has no NaN."""
    if isinstance(value, dict):
        return {key: to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [to_json_types(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(content: dict[str, Any], path: Path) -> None:
    with write_atomically(path) as temporary:
        temporary.write_text(json.dumps(to_json_types(content), indent=2) + "\n", "utf-8")


def read_header(folder: Path) -> dict[str, Any] | None:
    """The content of the folder's result.json; None if there is none that acfem wrote."""
    try:
        content = json.loads(read_text(folder / "result.json"))
    except (ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) and all(key in content for key in _ENVELOPE) else None


def read_result(folder: str | Path) -> Result:
    """The result that `acfem run` or `write_result` left in a folder."""
    folder = Path(folder).parent if Path(folder).name == "result.json" else Path(folder)
    if (content := read_header(folder)) is None:
        raise InputError(f"{folder}: it holds no result.json written by acfem. Give the folder of a finished run.")
    if content["format"] != FORMAT:
        raise InputError(
            f"{folder}: result format {content['format']} is newer than this acfem reads ({FORMAT}). Upgrade acfem."
        )
    tables: dict[str, Any] = {}
    try:
        with np.load(folder / "data.npz") as data:
            for key in data:
                if key.startswith("tables/"):
                    _, name, column = key.split("/", 2)
                    tables.setdefault(name, {})[column] = data[key]
            fields = {
                name: data[key]
                for name in Fields.__annotations__
                for key in (f"fields/{name}", f"more/{name}")
                if key in data
            }
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{folder / 'data.npz'}: missing or damaged. Run the scenario again.") from None
    values = {key: value for key, value in content.items() if key not in _ENVELOPE}
    return Result(
        content["study"],
        values,
        tables,
        Fields(**fields) if fields else None,
        tuple(content["warnings"]),
        content["scenario"],
    )
