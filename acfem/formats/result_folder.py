"""A result as a folder, and back.

result.json holds the values and data.npz every array. The other files are views of those two.
"""

import json
import math
import platform
import shutil
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import MISSING
from dataclasses import fields as dataclass_fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.formats.files import atomic, require_absent, writable, write_csv
from acfem.formats.text import read_text
from acfem.linalg.factor import backend
from acfem.results.fields import Fields
from acfem.results.result import Result
from acfem.version import __version__

FORMAT = 1
_ENVELOPE = ("format", "study", "warnings", "scenario", "versions", "fingerprint", "files")
_STEMS = (
    "path refinement dispersion interface_mode coefficients convergence sweep stability branch mode displacement mesh "
    "events stress_strain failure"
)
FILE_NAMES = [
    "result.json",
    "data.npz",
    "report.html",
    "series.pvd",
    "atoms.extxyz",
    "atoms.data",
]  # that a run may write
FILE_NAMES += [f"{stem}.{ending}" for stem in _STEMS.split() for ending in ("csv", "png")]
_STAGING = ".acfem-staging"


def store(
    result: Result,
    folder: Path,
    write_views: Callable[[Path], None],
    force: bool,
    fingerprints: Sequence[str] = (),
    begin: Callable[[], None] = lambda: None,
) -> None:
    """Everything is written aside first. result.json goes in last, so that it always stands for a whole result.

    `write_views` adds further files to the folder that it is given. `begin` is called
    just before the first file of the folder is touched. A result with one of the `fingerprints` may be replaced, and
    this one gets the first.
    """
    staging = folder / _STAGING
    with writable(folder):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            _write_arrays(result, staging)
            write_views(staging)
            names = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
            earlier = header(folder) or {}
            replaceable = (
                set(earlier.get("files", [])) | {"result.json"} if earlier.get("fingerprint") in fingerprints else set()
            )
            require_absent([folder / name for name in ("result.json", *names) if name not in replaceable], force)
            begin()
            (folder / "result.json").unlink(missing_ok=True)
            for name in earlier.get("files", []):
                if isinstance(name, str) and (folder / name).resolve().is_relative_to(folder.resolve()):
                    (folder / name).unlink(missing_ok=True)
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
        "factorisation": backend(),
    }


def plain(value: Any) -> Any:
    """In the types of JSON, which has no NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(content: dict[str, Any], path: Path) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(plain(content), indent=2) + "\n", "utf-8")


def header(folder: Path) -> dict[str, Any] | None:
    """The content of the folder's result.json; None if there is none that acfem wrote."""
    try:
        content = json.loads(read_text(folder / "result.json"))
    except (ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) and all(key in content for key in _ENVELOPE) else None


def read_result(folder: str | Path) -> Result:
    """The result that `acfem run` or `write_result` left in a folder."""
    folder = Path(folder).parent if Path(folder).name == "result.json" else Path(folder)
    if (content := header(folder)) is None:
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
