"""Atoms to and from ASE: extended XYZ and LAMMPS data out, defect cores in."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from acfem.arrays import Array
from acfem.errors import InputError, require_extra
from acfem.formats.mesh_file import padded
from acfem.formats.paraview import atom_arrays, in_space
from acfem.formats.text import plain_numbers, read_text
from acfem.geometry import Defect, Impurity, Interstitial, Vacancies
from acfem.geometry.sites import site_keys
from acfem.lattice import Lattice
from acfem.results.result import Result


def to_atoms(result: Result, frame: int = -1) -> Any:
    """The atomistic and interface sites as `ase.Atoms`, at their deformed positions.

    Per-atom arrays: displacement, site_energy, atomic_stress, slip, region, critical_mode and mode_1, mode_2, ...
    """
    ase = require_extra("ase", "atoms")
    if (fields := result.fields) is None or not fields.atoms.any():
        raise InputError("output.atoms: this study has no atoms to write. Remove the key.")
    chosen, moved = fields.atoms, in_space(fields, fields.displacement(frame))
    y = (padded(fields.positions) + moved)[chosen]
    cell, periodic = np.diag(np.ptp(y, axis=0) + 20), bool(fields.period.any())
    corner = y.min(axis=0) - 10
    if periodic:
        cell[2], corner[2] = fields.deformations[frame] @ fields.period, 0
    atoms = ase.Atoms(fields.symbols[chosen].tolist(), y - corner, cell=cell, pbc=[False, False, periodic])
    atoms.wrap()
    arrays = {"displacement": moved, "region": fields.regions.astype(int)} | atom_arrays(fields, frame)
    if "stress" in arrays:  # under a name that ASE does not take for the whole cell's
        arrays["atomic_stress"] = arrays.pop("stress")
    arrays |= {f"mode_{k + 1}": in_space(fields, mode) for k, mode in enumerate(fields.modes[frame])}
    if fields.mode.size:
        arrays["critical_mode"] = in_space(fields, fields.mode)
    for name, values in arrays.items():
        atoms.new_array(name, values[chosen])
    atoms.info |= {"load": float(fields.loads[frame]), "origin": -corner}
    return atoms


def write_atoms(result: Result, folder: Path) -> None:
    """atoms.extxyz with every frame, and atoms.data for LAMMPS with the last."""
    write = require_extra("ase.io", "atoms").write
    frames = [to_atoms(result, k) for k in range(len(result.fields.loads) if result.fields else 1)]
    write(folder / "atoms.extxyz", frames, format="extxyz")
    kinds = [symbol for symbol, _ in Counter(frames[-1].get_chemical_symbols()).most_common()]
    write(folder / "atoms.data", frames[-1], format="lammps-data", specorder=kinds, masses=True)


def read_defects(source: Any, lattice: Lattice, F: Array | None = None, host: str | None = None) -> list[Defect]:
    """The vacancies, impurities and interstitials in an `ase.Atoms` object or a file, moved to the origin.

    The atoms must have the orientation and spacing of `lattice`, deformed by F, and enclose their defects.
    `host` defaults to the commonest element. Their relaxed positions are not kept: acfem relaxes them again.
    """
    name, atoms = (str(source), _read(Path(source))) if isinstance(source, str | Path) else ("defects", source)
    dim, space = lattice.dim, lattice.space
    vectors = lattice.vectors @ (np.eye(space) if F is None or lattice.anti_plane else F).T
    if len(atoms) < 2**space or not np.isfinite(atoms.positions).all():
        raise InputError(
            f"{name}: too few atoms, or positions that are not finite. Give a piece of crystal around the defect."
        )
    fractions = atoms.positions[:, :space] @ np.linalg.inv(vectors)
    shift = np.angle(np.exp(2j * np.pi * fractions).mean(axis=0)) / (2 * np.pi)
    fractions -= shift
    sites = np.rint(fractions).astype(np.int64)
    misfit = np.linalg.norm((fractions - sites) @ vectors, axis=1) / lattice.shell_radius(1)
    if np.mean(misfit < 0.2) < 0.8:
        raise InputError(
            f"{name}: only {np.mean(misfit < 0.2):.0%} of the atoms lie on the lattice. Match lattice.kind, "
            "lattice.spacing, lattice.orientation and load.base to the file."
        )
    order = np.argsort(misfit, kind="stable")
    seated = order[np.unique(site_keys(sites[order]), return_index=True)[1]]
    seated = seated[misfit[seated] < 0.35]
    loose = np.setdiff1d(np.arange(len(atoms)), seated)
    vacant = _vacant(name, sites[seated], atoms, vectors, dim)
    symbols = np.array(atoms.get_chemical_symbols())
    host = host or Counter(symbols.tolist()).most_common(1)[0][0]
    foreign = seated[symbols[seated] != host]
    everything = np.vstack([vacant, sites[foreign, :dim], sites[loose, :dim]])
    if not len(everything):
        raise InputError(f"{name}: the atoms form a perfect crystal. Is the defect at their surface?")
    centre = np.rint(everything.mean(axis=0)).astype(np.int64)
    defects: list[Defect] = [Vacancies((vacant - centre).tolist())] if len(vacant) else []
    defects += [Impurity(site, symbol) for site, symbol in _by_column(sites[foreign, :dim] - centre, symbols[foreign])]
    places = fractions[loose] - np.pad(centre, (0, space - dim))
    places[:, dim:] = np.round(places[:, dim:], 4) % 1
    return defects + [
        Interstitial(place, None if symbol == host else symbol) for place, symbol in _by_column(places, symbols[loose])
    ]


def _by_column(places: Array, symbols: Array) -> list[tuple[list[Any], str]]:
    """Without the copies that several periods of a column bring."""
    first = np.unique(np.round(places, 3), axis=0, return_index=True)[1]
    return [(places[k].tolist(), str(symbols[k])) for k in first]


def _vacant(name: str, sites: Array, atoms: Any, vectors: Array, dim: int) -> Array:
    """The empty sites within the atoms' convex hull, apart from periodic images of occupied ones."""
    space, low = len(vectors), sites[:, :dim].min(axis=0)
    extent = np.ptp(sites[:, :dim], axis=0) + 1
    if np.prod(extent.astype(float)) > 100 * len(sites) + 1e4:
        raise InputError(f"{name}: the atoms are scattered, not one piece of crystal.")
    periods = np.rint(np.array(atoms.cell)[atoms.pbc, :space] @ np.linalg.inv(vectors)).astype(np.int64)
    periods = periods[periods[:, :dim].any(axis=1), :dim]
    images = (np.indices((3,) * len(periods)).reshape(len(periods), 3 ** len(periods)).T - 1) @ periods
    occupied = (sites[None, :, :dim] + images[:, None]).reshape(-1, dim)
    box = np.indices(tuple(extent + 2)).reshape(dim, -1).T + low - 1
    box = box[~np.isin(site_keys(box), site_keys(occupied))]
    if dim == 1:
        return box[(box[:, 0] > occupied.min()) & (box[:, 0] < occupied.max())]
    try:
        faces = ConvexHull(occupied).equations
    except QhullError:
        raise InputError(f"{name}: the atoms lie in one plane, and enclose nothing.") from None
    box = box[np.all(box @ faces[:, :-1].T + faces[:, -1] < -0.3, axis=1)]
    if len(periods) and len(box):  # of the images of each vacancy, keep the one nearest to the first
        anchor = box[KDTree(box @ vectors[:dim]).query(sites[:, :dim].mean(axis=0) @ vectors[:dim])[1]]
        box = np.unique(
            box - np.floor((box - anchor) @ np.linalg.pinv(periods) + 0.5 + 1e-9).astype(np.int64) @ periods,
            axis=0,
        )
    return box


def _read(path: Path) -> Any:
    read = require_extra("ase.io", "atoms").read
    text = plain_numbers(read_text(path))
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name.lower().removesuffix(".gz"))).write_text(text.rstrip() + "\n", "utf-8")
        try:
            return read(
                copy,
                format="lammps-data" if copy.suffix in (".data", ".lmp") else None,
                do_not_split_by_at_sign=True,
            )
        except Exception as error:  # ASE fails in many ways on a damaged file
            raise InputError(
                f"{path}: ASE cannot read it ({str(error)[:100] or type(error).__name__}). Save it as extended XYZ."
            ) from None
