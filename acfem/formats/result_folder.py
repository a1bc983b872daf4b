"""Writes a result to a folder, and reads it back.

result.json holds the values, and data.npz holds every array. The other files, called views, are made from those two.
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
_METADATA_KEYS = ("format", "study", "warnings", "scenario", "versions", "fingerprint", "files")
_FILE_STEMS = (
    "path refinement dispersion interface_mode coefficients convergence sweep stability branch mode displacement mesh "
    "events stress_strain failure error trapping disregistry differential_displacement fault energy_path jumps "
    "barriers saddle sites binding meeting kinks enthalpies flow_stress screen details remarks"
)
# The files that a run may write
_FILE_NAMES = [
    "result.json",
    "data.npz",
    "report.html",
    "series.pvd",
    "atoms.extxyz",
    "atoms.data",
]
_FILE_NAMES += [f"{stem}.{ending}" for stem in _FILE_STEMS.split() for ending in ("csv", "png")]
_STAGING_FOLDER, _PENDING_FILE = ".acfem-staging", ".acfem-writing.json"


def store(
    result: Result, folder: Path, write_views: Callable[[Path], None], force: bool, fingerprints: Sequence[str] = ()
) -> None:
    """Write a result to a folder. The caller must hold the lock of the folder.

    All files are first written to a staging folder, and then moved. result.json comes last, so that its presence always
    means that the result is complete. `write_views` adds further files to the folder that it is given. An earlier
    result with one of the `fingerprints` may be replaced, and the new result gets the first of them.
    """
    staging = folder / _STAGING_FOLDER
    with reporting_write_errors(folder):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            _write_arrays(result, staging)
            write_views(staging)
            names = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
            ours = own_files(folder, None if force else fingerprints)
            require_absent([folder / name for name in ("result.json", *names) if name not in ours], force)
            # If the run is killed after this point, these checksums distinguish our files from the user's.
            checksums = [
                [name, _checksum(place / name)] for place, some in ((folder, ours), (staging, names)) for name in some
            ]
            write_json({"format": FORMAT, "files": checksums}, folder / _PENDING_FILE)
            for name in sorted(ours, key=lambda name: name != "result.json"):
                (folder / name).unlink()
            for name in names:
                (folder / name).parent.mkdir(exist_ok=True)
                (staging / name).replace(folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    header = {
        "warnings": result.warnings,
        "scenario": result.scenario,
        "versions": versions(),
        "fingerprint": next(iter(fingerprints), None),
        "files": names,
    }
    write_json({"format": FORMAT, "study": result.study} | result.values | header, folder / "result.json")
    (folder / _PENDING_FILE).unlink()


def own_files(folder: Path, fingerprints: Sequence[str] | None) -> set[str]:
    """Return the names of the files in the folder that acfem wrote and may replace.

    They are the files of a result that has one of the `fingerprints` (or any fingerprint, if that argument is None),
    and the files left by an interrupted write.
    """
    earlier, names = read_header(folder), list[Any]()
    if earlier is not None and (fingerprints is None or earlier["fingerprint"] in fingerprints):
        names += ["result.json", *earlier["files"]]
    with suppress(ValueError, TypeError, KeyError, OSError):
        pending = json.loads(read_text(folder / _PENDING_FILE))["files"] if earlier is None else []
        names += [
            name for name, checksum in pending if _is_inside(folder, name) and _checksum(folder / name) == checksum
        ]
    return {name for name in names if _is_inside(folder, name)}


def require_free(folder: Path, fingerprints: Sequence[str], force: bool) -> None:
    """Raise an InputError before the study starts if `store` would refuse to write to the folder afterwards."""
    for name in ("paraview", "checkpoints", _STAGING_FOLDER):
        if os.path.lexists(folder / name) and not (folder / name).is_dir():
            raise InputError(f"{folder / name}: a file is in the way of this folder. Move it, or choose another --out.")
        if (folder / name).is_dir() and not os.access(folder / name, os.W_OK):
            raise InputError(f"{folder / name}: cannot write there. Choose another place with --out.")
    frames = [f"paraview/{file.name}" for part in ("mesh", "atoms") for file in folder.glob(f"paraview/{part}_0??.vtu")]
    ours = own_files(folder, fingerprints)
    require_absent([folder / name for name in (*_FILE_NAMES, *frames) if name not in ours], force)


def _is_inside(folder: Path, name: Any) -> bool:
    """Return whether `name` is an existing file inside the folder, also after links are resolved."""
    return (
        isinstance(name, str)
        and (folder / name).is_file()
        and (folder / name).resolve().is_relative_to(folder.resolve())
    )


def _checksum(path: Path) -> str:
    return f"{zlib.crc32(path.read_bytes()):08x}"


def _write_arrays(result: Result, folder: Path) -> None:
    """Write all arrays to data.npz, and each table to a CSV file."""
    arrays: dict[str, Any] = {
        f"tables/{name}/{column}": values for name, table in result.tables.items() for column, values in table.items()
    }
    # Arrays added after release 1.0 have the prefix more/, so that release 1.0 can still read the file.
    if result.fields is not None:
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
    """Return the versions of acfem, Python and the numerical libraries, and the name of the factorisation library."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "scikit-fem")}
    return {
        "acfem": __version__,
        "python": platform.python_version(),
        **libraries,
        "factorisation": factorisation_library(),
    }


def to_json_types(value: Any) -> Any:
    """Return the value converted to the types of JSON. NaN and infinity become None, because JSON lacks them."""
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
    """Return the content of the folder's result.json, or None if there is no such file that acfem wrote."""
    try:
        content = json.loads(read_text(folder / "result.json"))
    except (ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) and all(key in content for key in _METADATA_KEYS) else None


def read_result(folder: str | Path) -> Result:
    """Read the result that `acfem run` or `write_result` has written to a folder.

    Parameters
    ----------
    folder : str or Path
        The results folder, or the file result.json in it.

    Returns
    -------
    Result
        The values, tables, fields, warnings and scenario, in the units in which they were computed.

    Examples
    --------
    >>> import acfem, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     acfem.write_result(acfem.bulk(acfem.fcc(), acfem.metal("Cu")), folder, pictures=False)
    ...     result = acfem.read_result(folder)
    >>> result.study, round(result.lattice_constant, 2)
    ('bulk', 3.61)
    """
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
    values = {key: value for key, value in content.items() if key not in _METADATA_KEYS}
    return Result(
        content["study"],
        values,
        tables,
        Fields(**fields) if fields else None,
        tuple(content["warnings"]),
        content["scenario"],
    )
