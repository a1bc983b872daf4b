"""Finds the point defects in a piece of crystal, which may be periodic, or have vacuum around it."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.formats.atom_files import Types, read_labelled_atoms
from acfem.geometry import Defect, Impurity, Interstitial, Vacancies
from acfem.geometry.sites import SiteIndex, site_keys, unique_sites
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange, primitive_cell
from acfem.potentials.elements import SYMBOLS, atomic_number

# Distances from a lattice site, in bond lengths
_ON_SITE = 0.2  # most atoms must be this near, or the lattice is another
_SEATED = 0.35  # an atom further off is an interstitial, as both of a dumbbell are
_MOST = 0.8  # of the atoms
_GAP = 1.5  # bond lengths without atoms across the cell, from which on it is vacuum; planes lie at most 1 apart
_CELL_MISFIT = 0.03  # strain by which a periodic cell may differ from the lattice, as one from another method does
_MISREAD = 0.4  # share of the sites; an ordered alloy, or a lattice with twice the sites, has half of them as defects


def read_defects(
    source: Any, lattice: Lattice, F: Array | None = None, host: str | None = None, types: Types | None = None
) -> list[Defect]:
    """The vacancies, impurities and interstitials in an `ase.Atoms` object or a file, moved to the origin.

    The atoms must have the orientation and spacing of `lattice`, deformed by F, and enclose their defects.
    `host` defaults to the commonest element. `types` names the elements of numbered atoms, from type 1 on. Relaxed
    positions are not kept: acfem relaxes them again.
    """
    if (primitive := primitive_cell(lattice)) is not lattice:
        found = read_defects(source, primitive, F, host, types)
        return [part for defect in found for part in defect.translate(CellChange(primitive, lattice)) or ()]
    if lattice.has_basis:
        raise InputError(
            "defects: a file of atoms serves only for a Bravais lattice. List them as 'vacancies' and so on."
        )
    if lattice.sizing == "relaxed":
        raise InputError("lattice.spacing: read_defects needs a number. Give it stress_free(lattice, potential).")
    name, atoms, symbols = read_labelled_atoms(source, host, types)
    dim, space = lattice.dim, lattice.space
    if len(atoms) < 2**space or not np.isfinite(atoms.positions).all():
        raise InputError(
            f"{name}: too few atoms, or positions that are not finite. Give a piece of crystal around the defect."
        )
    places, misfit, periods = _on_lattice(name, atoms, lattice, F)
    sites = _reduced(np.rint(places).astype(np.int64), periods)
    order = np.argsort(misfit, kind="stable")
    seated = order[np.unique(site_keys(sites[order]), return_index=True)[1]]
    seated = seated[misfit[seated] < _SEATED]
    loose = np.setdiff1d(np.arange(len(atoms)), seated)
    in_plane = periods[periods[:, :dim].any(axis=1), :dim]
    vacant = _vacant(name, _reduced(sites[seated, :dim], in_plane), in_plane, lattice)
    host = host or Counter(symbols.tolist()).most_common(1)[0][0]
    # A table may call its copper Cu1.
    is_host = (np.char.lower(symbols) == host.lower()) | (symbols == SYMBOLS[atomic_number(host)])
    foreign = seated[~is_host[seated]]
    if len(vacant) + len(foreign) + len(loose) > _MISREAD * (len(atoms) + len(vacant)):
        raise InputError(
            f"{name}: of {len(atoms)} atoms, {len(foreign)} are not {host} and {len(loose)} are off the lattice, "
            f"beside {len(vacant)} vacancies. That is a misreading: check potential.element, defects.types and "
            "lattice.kind."
        )
    if len(in_plane) < len(periods):
        _require_whole_columns(name, _reduced(sites[seated, :dim], in_plane), symbols[seated])
    points = _together(np.vstack([vacant, sites[foreign, :dim], places[loose, :dim]]), in_plane, lattice.cell)
    if not len(points):
        raise InputError(f"{name}: the atoms form a perfect crystal. Is the defect at their surface?")
    points -= np.rint(np.rint(points).mean(axis=0))
    vacant, changed, added = np.split(points, np.cumsum([len(vacant), len(foreign)]))
    defects: list[Defect] = [Vacancies(np.rint(vacant).astype(int).tolist())] if len(vacant) else []
    defects += [Impurity(site, symbol) for site, symbol in _by_column(np.rint(changed).astype(int), symbols[foreign])]
    added = np.column_stack([added, np.round(places[loose, dim:], 4) % 1])
    labels = np.where(is_host[loose], "", symbols[loose])
    return defects + [Interstitial(place, symbol or None) for place, symbol in _by_column(added, labels)]


def _on_lattice(name: str, atoms: Any, lattice: Lattice, F: Array | None) -> tuple[Array, Array, Array]:
    """Lattice coordinates of the atoms, their distances from a site, and the periods (k, space) of the piece."""
    space, length = lattice.space, lattice.shell_radius(1)
    vectors = lattice.vectors @ (np.eye(space) if F is None or lattice.anti_plane else F).T
    x, cell = _unwrapped(atoms, _GAP * length)
    x, cell = x[:, :space], cell[np.linalg.norm(cell[:, :space], axis=1) > length / 2, :space]
    periods = np.rint(cell @ np.linalg.inv(vectors))
    error = np.linalg.norm(periods @ vectors - cell, axis=1)
    fits = error < _CELL_MISFIT * np.linalg.norm(cell, axis=1)
    stretched = x + x @ np.linalg.pinv(cell[fits]) @ (periods @ vectors - cell)[fits]

    def fitted(x: Array, periodic: Array) -> tuple[Array, Array, Array]:
        places = x @ np.linalg.inv(vectors)
        places -= np.angle(np.exp(2j * np.pi * places).mean(axis=0)) / (2 * np.pi)
        return (
            places,
            np.linalg.norm((places - np.rint(places)) @ vectors, axis=1) / length,
            periods[periodic].astype(np.int64),
        )

    found = min(fitted(stretched, fits), fitted(x, error < _ON_SITE * length), key=lambda fit: fit[1].mean())
    if (share := np.mean(found[1] < _ON_SITE)) < _MOST:
        raise InputError(
            f"{name}: only {share:.0%} of the atoms lie on the lattice. Match lattice.kind, "
            "lattice.spacing, lattice.orientation and load.base to the file."
        )
    return found


def _unwrapped(atoms: Any, vacuum: float) -> tuple[Array, Array]:
    """The positions, in one piece across every direction that has vacuum; and the cell vectors of the others."""
    cell = np.array(atoms.cell.complete())
    fractions, heights = atoms.positions @ np.linalg.inv(cell), 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)
    periodic = np.array(atoms.pbc) & np.array(atoms.cell).any(axis=1)
    for axis in np.flatnonzero(periodic):
        middle, width = _widest_gap(fractions[:, axis])
        if width * heights[axis] > vacuum:
            periodic[axis], fractions[:, axis] = False, (fractions[:, axis] - middle) % 1 + middle - 1
    return fractions @ cell, cell[periodic]


def _widest_gap(fractions: Array) -> tuple[float, float]:
    """Its middle and its width, among numbers that have the period 1."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    return ordered[gaps.argmax()] + gaps.max() / 2, gaps.max()


def _reduced(sites: Array, periods: Array) -> Array:
    """The image of each site that lies in the first period."""
    return sites - np.floor(sites @ np.linalg.pinv(periods) + 1e-9).astype(np.int64) @ periods


def _together(points: Array, periods: Array, cell: Array) -> Array:
    """The images of the points that no periodic boundary runs between."""
    fractions = points @ cell @ np.linalg.pinv(periods @ cell)
    starts = [_widest_gap(column)[0] for column in fractions.T] if len(points) else 0
    return points - np.floor(fractions - starts) @ periods


def _vacant(name: str, sites: Array, periods: Array, lattice: Lattice) -> Array:
    """The empty sites from which no path of empty sites leads out of the piece."""
    low, extent = sites.min(axis=0) - 1, np.ptp(sites, axis=0) + 3
    if np.prod(extent.astype(float)) > 100 * len(sites) + 1e4:
        raise InputError(f"{name}: the atoms are scattered, not one piece of crystal.")
    box = unique_sites(_reduced(np.indices(tuple(extent)).reshape(lattice.dim, -1).T + low, periods))
    empty = box[SiteIndex(sites)(box) < 0]
    beside = _reduced((empty[:, None] + lattice.neighbours).reshape(-1, lattice.dim), periods)
    start, end = np.repeat(np.arange(len(empty)), len(lattice.neighbours)), SiteIndex(empty)(beside)
    is_open = SiteIndex(sites)(beside) < 0
    links = (np.ones(is_open.sum()), (start[is_open], end[is_open] % (len(empty) + 1)))  # the last node is the outside
    part = connected_components(sparse.coo_array(links, (len(empty) + 1,) * 2), directed=False)[1]
    return empty[part[:-1] != part[-1]]


def _require_whole_columns(name: str, columns: Array, symbols: Array) -> None:
    keys = np.column_stack([site_keys(columns), np.unique(symbols, return_inverse=True)[1]])
    if np.ptp(np.unique(keys, axis=0, return_counts=True)[1]):
        raise InputError(
            f"{name}: a defect in it does not repeat with the shortest period along z. Remove lattice.columns."
        )


def _by_column(places: Array, symbols: Array) -> list[tuple[list[Any], str]]:
    """Without the copies that several periods of a column bring."""
    first = np.unique(np.round(places, 3), axis=0, return_index=True)[1]
    return [(places[k].tolist(), str(symbols[k])) for k in first]
