"""Reads a file of atoms with ASE.

The format is detected from the content. The number of an atom type is never mistaken for an atomic number.
"""

import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, require_extra
from acfem.formats.cif import OCCUPANCY_TOLERANCE, partial_occupancy_error, read_cif
from acfem.formats.text import comma_hint, normalise_numbers, read_bytes, read_text
from acfem.formats.type_labels import replace_labels
from acfem.potentials.elements import SYMBOLS

Types = Sequence[str] | Mapping[int, str] | Mapping[str, str]
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VECTOR = rf"[ \t]*{_NUMBER}(?:[ \t]+{_NUMBER}){{2}}.*\n"
_VASP_HEAD = rf"\A.*\n[ \t]*{_NUMBER}.*\n(?:{_VECTOR}){{3}}"
_FORMAT_PATTERNS = {  # the first pattern that is found in a file gives its format
    "cif": r"(?ims)^\s*data_.*^\s*_atom_site",
    "lammps-dump-text": r"(?m)^ITEM: ATOMS",
    "lammps-data": r"(?ms)^\s*\d+\s+atoms\b.*^\s*Atoms\b",
    "vasp-xdatcar": _VASP_HEAD + r"(?:.*\n){2}\s*Direct configuration",
    "vasp": _VASP_HEAD + r"(?:.*\n){1,3}\s*[CcDdKk]",
    "extxyz": r"\A\s*\d+[ \t]*\n",
}
_TRAJECTORY_SIGNATURES = (b"- of Ulm", b"AFFormat")
# This relative tolerance distinguishes cobalt from nickel, and hydrogen from a placeholder mass of 1.
_MASS_TOLERANCE = 2e-3


def read_labelled_atoms(
    source: Any, host: str | None, types: Types | None, key: str = "defects.types"
) -> tuple[str, Any, Array]:
    """Return the name of the source for messages, its `ase.Atoms` object, and the element of each atom.

    If the source only numbers its atom types, `types` gives their elements. Without `types`, a single type is taken to
    be `host`, and several types are identified by their masses. `key` is the scenario key that messages name.
    """
    if isinstance(source, str | Path):
        name, (atoms, numbered) = str(source), _read_last_frame(Path(source))
    else:  # if ASE has read a file without elements, it keeps the types and also uses them as atomic numbers
        name, atoms = key.partition(".")[0], source
        numbered = "type" in atoms.arrays and np.array_equal(atoms.numbers, atoms.arrays["type"])
    _require_full_occupancy(name, atoms)
    symbols = np.array(atoms.get_chemical_symbols())
    if types is None and not numbered and atoms.numbers.all():
        return name, atoms, symbols
    kinds = np.asarray(atoms.arrays.get("type", np.maximum(atoms.numbers, 1)), int)
    used = np.unique(kinds).tolist()
    if types is not None:
        if not numbered and "type" not in atoms.arrays:
            raise InputError(f"{name}: it names its elements itself. Remove {key}.")
        items = types.items() if isinstance(types, Mapping) else enumerate(types, 1)
        names = {str(kind): label for kind, label in items}
        if missing := [kind for kind in used if str(kind) not in names]:
            raise InputError(f"{name}: {key} has no element for its atom type {missing[0]}. Add one.")
        return name, atoms, np.array([names[str(kind)] for kind in kinds.tolist()])
    if len(used) <= 1:
        return name, atoms, np.full(len(atoms), host or "X")
    if (by_mass := _identify_by_mass(atoms)) is not None:
        return name, atoms, by_mass
    example = ", ".join(f'"{label}"' for label in [host or "Cu", *["..."] * (min(max(used), 4) - 1)])
    raise InputError(
        f"{name}: it has the atom types {', '.join(map(str, used[:9]))}, and does not say which elements they are. "
        f"Give them in order, as in {key} = [{example}]."
    )


def _require_full_occupancy(name: str, atoms: Any) -> None:
    """Raise an InputError if a site is only partly occupied.

    ASE keeps the occupancies of a CIF file in `info`, and those of a PDB file in an array. In a PDB file, an occupancy
    of 0 means "unknown".
    """
    sites = atoms.info.get("occupancy")
    occupancies = [item for site in sites.values() for item in site.items()] if isinstance(sites, dict) else []
    occupancies += [item for item in zip(atoms.symbols, atoms.arrays.get("occupancy", []), strict=False) if item[1]]
    for element, occupancy in occupancies:
        if isinstance(occupancy, int | float) and abs(occupancy - 1) > OCCUPANCY_TOLERANCE:
            raise partial_occupancy_error(name, f"of {element}", occupancy)


def _identify_by_mass(atoms: Any) -> Array | None:
    """Return the element of each atom, or None unless the file has masses that all match elements."""
    if not atoms.has("masses"):
        return None
    known = require_extra("ase.data", "atoms").atomic_masses[1 : len(SYMBOLS)]
    masses, which = np.unique(atoms.get_masses(), return_inverse=True)
    misfit = np.abs(masses[:, None] / known - 1)
    return np.array(SYMBOLS[1:])[misfit.argmin(axis=1)][which] if misfit.min(axis=1).max() < _MASS_TOLERANCE else None


def _read_last_frame(path: Path) -> tuple[Any, bool]:
    """Return the last frame of the file, and whether its atoms have type numbers instead of element names."""
    read, data, kind, numbered = require_extra("ase.io", "atoms").read, read_bytes(path), "traj", False
    if not data.strip():
        raise InputError(f"{path}: the file is empty. Write the atoms again.")
    if not data.startswith(_TRAJECTORY_SIGNATURES):
        text = normalise_numbers(read_text(path)).rstrip() + "\n"
        kind = next((name for name, pattern in _FORMAT_PATTERNS.items() if re.search(pattern, text[:200_000])), "")
        text, numbered = _insert_placeholders(kind, replace_labels(path, kind, text))
        data = text.encode()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (copy := Path(folder, path.name.removesuffix(".gz"))).write_bytes(data)
        try:
            if kind == "cif":
                return read_cif(copy, str(path)), False
            return read(copy, format=kind or None, do_not_split_by_at_sign=True), numbered
        except InputError:
            raise
        except Exception as error:  # ASE fails in many ways on a damaged file
            cause = str(error)[:100] or type(error).__name__
            hint = comma_hint(data[:2000].decode("latin-1"))
            raise InputError(
                f"{path}: ASE cannot read it{f' as {kind}' * bool(kind)} ({cause}). Save it as extended XYZ.{hint}"
            ) from None


def _insert_placeholders(kind: str, text: str) -> tuple[str, bool]:
    """Return the text in a form that ASE can read, and whether its atoms have type numbers instead of names.

    Where ASE needs names, type k gets the element with the atomic number k as a placeholder.
    """
    if kind == "lammps-data":
        return text, not re.search(r"(?m)^\s*Atom Type Labels", text)
    if kind == "lammps-dump-text":
        return text, not re.search(r"(?m)^ITEM: ATOMS.*\selement\b", text)
    if kind == "vasp" and (counts := re.match(f"({_VASP_HEAD})([ \\t\\d]+)\\n", text)):  # VASP 4 has no line of names
        title, count = text.partition("\n")[0].split(), len(counts[2].split())
        named = len(title) >= count and all(word in SYMBOLS for word in title[:count])
        names = title[:count] if named else SYMBOLS[1 : count + 1]
        return f"{counts[1]}{' '.join(names)}\n{text[len(counts[1]) :]}", not named
    if kind == "extxyz" and re.match(r"\s*\d+\s*?\n(?!.*Properties=(?!species)).*\n\s*\d+\s", text):
        row = rf"(?m)^[ \t]*(\d\d?)(?=[ \t]+{_NUMBER}[ \t]+{_NUMBER}[ \t]+{_NUMBER})"
        return re.sub(row, lambda found: SYMBOLS[int(found[1]) % len(SYMBOLS)], text), True
    return text, False
