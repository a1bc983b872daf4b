"""Reads a CIF file with ASE's parser, and corrects or refuses the input that this parser would misread."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, require_extra

# An occupancy this close to 1 counts as 1, because a structure refinement gives values such as 0.998(3).
OCCUPANCY_TOLERANCE = 0.01
# Symmetry images of an atom within this distance, in angstrom, differ only by the rounding of its coordinates.
_POSITION_TOLERANCE = 0.1
_OPERATION_TAGS = ("_space_group_symop_operation_xyz", "_space_group_symop.operation_xyz", "_symmetry_equiv_pos_as_xyz")
_SYMBOL_TAG = "_atom_site_type_symbol"
_GROUP_NAME_TAGS = ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group.name_h-m_ref")
_ORDERED_ONLY = "acfem needs an ordered crystal. Give one element on each site, and add solutes as defects."
_OLD_CUBIC = re.compile(r"(?<=.)([mnad]) ?3")  # older files write F m 3 m for F m -3 m
_SETTING = re.compile(r"\s*(?::\s*([12HRSZ])|\s([HRSZ]))\s*$")  # the ending of a name such as 'F d -3 m :2'


def read_cif(file: Path, name: str) -> Any:
    """Return the last structure in the file as `ase.Atoms`. Messages call the file `name`."""
    cif, spacegroups = require_extra("ase.io.cif", "atoms"), require_extra("ase.spacegroup", "atoms")
    with file.open("rb") as stream:
        block = [block for block in cif.parse_cif(stream) if block.has_structure()][-1]
    if (symbols := block.get(_SYMBOL_TAG)) is not None:  # ASE would read only the first letter of FE
        block = _replace_tags(block, {_SYMBOL_TAG: [str(symbol).capitalize() for symbol in _as_list(symbols)]})
    sites = block.get_unsymmetrized_structure()
    if sites.cell.rank < 3:
        return sites
    labels = _as_list(block.get("_atom_site_label", sites.get_chemical_symbols()))
    for label, occupancy in zip(labels, _as_list(block.get("_atom_site_occupancy", [])), strict=False):
        if isinstance(occupancy, int | float) and abs(occupancy - 1) > OCCUPANCY_TOLERANCE:
            raise partial_occupancy_error(name, label, occupancy)
    group = _space_group(block, sites.cell.angles())
    rotations, translations = (np.array(part) for part in zip(*group.get_symop(), strict=True))
    positions = sites.get_scaled_positions(wrap=False)
    for k in range(len(sites)):
        offsets = (rotations @ positions[k] + translations)[:, None] - positions
        offsets -= np.rint(offsets)
        coincide = np.linalg.norm(offsets @ sites.cell[:], axis=2) < _POSITION_TOLERANCE
        if len(others := np.flatnonzero(coincide.any(axis=0) & (sites.numbers != sites.numbers[k]))):
            raise InputError(f"{name}: {labels[k]} and {labels[others[0]]} share one site. {_ORDERED_ONLY}")
        positions[k] += offsets[coincide[:, k], k].mean(axis=0)  # this makes 0.333 on a threefold axis exactly 1/3
    sites.set_scaled_positions(positions)
    atoms = spacegroups.crystal(sites, spacegroup=group, setting=group.setting, onduplicates="keep")
    counts = np.bincount(atoms.arrays["spacegroup_kinds"], minlength=len(sites))
    stated = _as_list(block.get("_atom_site_symmetry_multiplicity", []))
    for label, count, multiplicity in zip(labels, counts, stated, strict=False):
        if isinstance(multiplicity, int) and 1 < multiplicity != count > 0:
            raise InputError(
                f"{name}: the space group makes {count} atoms of the site {label}, but the file states {multiplicity}. "
                "Its origin or setting is not the standard one. Save the file with its symmetry operations, or in P1."
            )
    return atoms


def partial_occupancy_error(name: str, site: str, occupancy: float) -> InputError:
    """Return the error for a site that is not fully occupied by one element."""
    return InputError(f"{name}: the site {site} has the occupancy {occupancy:g}. {_ORDERED_ONLY}")


def _as_list(entries: Any) -> list[Any]:
    """Return the entries of a column. A file with one site may give them outside a loop."""
    return entries if isinstance(entries, list) else [entries]


def _replace_tags(block: Any, changed: dict[str, Any]) -> Any:
    """Return a copy of a CIF data block in which some tags have new values."""
    return type(block)(block.name, dict(block) | changed)


def _space_group(block: Any, angles: Array) -> Any:
    """Return the space group. Unless the file lists its operations, the name and the cell determine the setting."""
    written = next((str(block[tag]) for tag in _GROUP_NAME_TAGS if tag in block), "")
    ending, modern = _SETTING.search(written), _OLD_CUBIC.sub(r"\1 -3", _SETTING.sub("", written))
    group = _replace_tags(block, {tag: modern for tag in _GROUP_NAME_TAGS if tag in block}).get_spacegroup(True)
    if any(block.get(tag) for tag in _OPERATION_TAGS):
        return group
    if group.symbol.startswith("R"):
        setting = 1 if np.allclose(angles, [90, 90, 120]) else 2
    else:
        setting = 2 if ending and (ending[1] or ending[2]) in "2Z" else group.setting
    return type(group)(group.no, setting)
