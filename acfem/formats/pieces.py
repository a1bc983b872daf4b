"""Finds the point defects in a piece of crystal, which may be periodic or surrounded by vacuum."""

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

# An atom within this distance of a site, in bond lengths, counts as lying on the lattice.
_ON_SITE_DISTANCE = 0.2
# An atom further than this from its site, in bond lengths, is an interstitial. So are both atoms of a dumbbell.
_INTERSTITIAL_DISTANCE = 0.35
# At least this fraction of the atoms must lie on the lattice. Otherwise they form a different lattice.
_MIN_ON_SITE_FRACTION = 0.8
# A wider gap across the cell, in bond lengths, is vacuum. Atomic planes are at most one bond length apart.
_VACUUM_GAP = 1.5
# A periodic cell may differ from the lattice by this strain, for example if it was relaxed with another method.
_MAX_CELL_STRAIN = 0.03
# A larger fraction of defects means that the file was misread. In an ordered alloy, or on a lattice with twice as
# many sites, half of the sites would appear to be defects.
_MAX_DEFECT_FRACTION = 0.4


def read_defects(
    source: Any, lattice: Lattice, F: Array | None = None, host: str | None = None, types: Types | None = None
) -> list[Defect]:
    """Find the vacancies, impurities and interstitials in a piece of crystal.

    The atoms must have the orientation and the spacing of `lattice`, deformed by `F`, and must enclose their defects.
    The defects are moved together so that their centre is near the origin. The relaxed positions of the lattice atoms
    are not kept, because acfem relaxes them again. This function needs the extra ``atoms``.

    Parameters
    ----------
    source : ase.Atoms, str or Path
        The atoms, or a file that holds them. They may be periodic, or surrounded by vacuum.
    lattice : Lattice
        The perfect crystal. It must be a Bravais lattice with a known spacing, such as one from `stress_free`.
    F : array, optional
        The deformation gradient of the given atoms. By default they are undeformed.
    host : str, optional
        The element of the perfect crystal. The default is the most common element in the source.
    types : sequence of str, or mapping of int to str, optional
        The element of each atom type, starting with type 1, for a source that only numbers its atoms. By default the
        elements are taken from the source.

    Returns
    -------
    list of Vacancies, Impurity and Interstitial
        The defects in lattice coordinates, for use as ``Problem(defects=...)``.

    Examples
    --------
    >>> import acfem
    >>> from ase.build import bulk
    >>> atoms = bulk("Cu", a=3.6, cubic=True).repeat(3)
    >>> del atoms[0]
    >>> acfem.read_defects(atoms, acfem.fcc(3.6))
    [Vacancies(sites=[[0, 0, 0]], sublattice=None, at=None)]
    """
    if (primitive := primitive_cell(lattice)) is not lattice:
        found = read_defects(source, primitive, F, host, types)
        return [part for defect in found for part in defect.translate(CellChange(primitive, lattice))]
    if lattice.has_basis:
        raise InputError(
            "defects: a file of atoms can be used only for a Bravais lattice. List the defects with the kinds "
            "'vacancies', 'impurity' and 'interstitial'."
        )
    if lattice.sizing == "relaxed":
        raise InputError("lattice.spacing: read_defects needs a number. Give it stress_free(lattice, potential).")
    name, atoms, symbols = read_labelled_atoms(source, host, types)
    dim, space = lattice.dim, lattice.space
    if len(atoms) < 2**space or not np.isfinite(atoms.positions).all():
        raise InputError(
            f"{name}: too few atoms, or positions that are not finite. Give a piece of crystal around the defect."
        )
    coordinates, misfit, periods = _map_to_lattice(name, atoms, lattice, F)
    sites = _wrap_sites(np.rint(coordinates).astype(np.int64), periods)
    order = np.argsort(misfit, kind="stable")
    on_site = order[np.unique(site_keys(sites[order]), return_index=True)[1]]
    on_site = on_site[misfit[on_site] < _INTERSTITIAL_DISTANCE]
    off_site = np.setdiff1d(np.arange(len(atoms)), on_site)
    in_plane = periods[periods[:, :dim].any(axis=1), :dim]
    vacant = _find_vacancies(name, _wrap_sites(sites[on_site, :dim], in_plane), in_plane, lattice)
    host = host or Counter(symbols.tolist()).most_common(1)[0][0]
    # A potential file may use a label such as Cu1 for copper.
    is_host = (np.char.lower(symbols) == host.lower()) | (symbols == SYMBOLS[atomic_number(host)])
    foreign = on_site[~is_host[on_site]]
    if len(vacant) + len(foreign) + len(off_site) > _MAX_DEFECT_FRACTION * (len(atoms) + len(vacant)):
        raise InputError(
            f"{name}: of {len(atoms)} atoms, {len(foreign)} are not {host} and {len(off_site)} are off the lattice, "
            f"beside {len(vacant)} vacancies. So many defects suggest a misreading: check potential.element, "
            "defects.types and lattice.kind."
        )
    if len(in_plane) < len(periods):
        _require_whole_columns(name, _wrap_sites(sites[on_site, :dim], in_plane), symbols[on_site])
    points = _gather_images(
        np.vstack([vacant, sites[foreign, :dim], coordinates[off_site, :dim]]), in_plane, lattice.cell
    )
    if not len(points):
        raise InputError(f"{name}: the atoms form a perfect crystal. Is the defect at their surface?")
    points -= np.rint(np.rint(points).mean(axis=0))
    vacant, changed, added = np.split(points, np.cumsum([len(vacant), len(foreign)]))
    defects: list[Defect] = [Vacancies(np.rint(vacant).astype(int).tolist())] if len(vacant) else []
    defects += [
        Impurity(site, symbol) for site, symbol in _remove_repeats(np.rint(changed).astype(int), symbols[foreign])
    ]
    added = np.column_stack([added, np.round(coordinates[off_site, dim:], 4) % 1])
    labels = np.where(is_host[off_site], "", symbols[off_site])
    return defects + [Interstitial(place, symbol or None) for place, symbol in _remove_repeats(added, labels)]


def _map_to_lattice(name: str, atoms: Any, lattice: Lattice, F: Array | None) -> tuple[Array, Array, Array]:
    """Return the lattice coordinates of the atoms, their distances from the nearest site, and the periods.

    The distances are in bond lengths. The k periods of the piece are lattice vectors, in an array of the shape (k,
    space). The atoms are fitted both as given and with their cell strained to match the lattice, and the better fit is
    used.
    """
    space, length = lattice.space, lattice.shell_radius(1)
    vectors = lattice.vectors @ (np.eye(space) if F is None or lattice.anti_plane else F).T
    x, cell = _unwrap(atoms, _VACUUM_GAP * length)
    x, cell = x[:, :space], cell[np.linalg.norm(cell[:, :space], axis=1) > length / 2, :space]
    periods = np.rint(cell @ np.linalg.inv(vectors))
    error = np.linalg.norm(periods @ vectors - cell, axis=1)
    fits = error < _MAX_CELL_STRAIN * np.linalg.norm(cell, axis=1)
    stretched = x + x @ np.linalg.pinv(cell[fits]) @ (periods @ vectors - cell)[fits]

    def align(x: Array, periodic: Array) -> tuple[Array, Array, Array]:
        """Shift the atoms rigidly onto the lattice, and return the three arrays for these positions."""
        coordinates = x @ np.linalg.inv(vectors)
        coordinates -= np.angle(np.exp(2j * np.pi * coordinates).mean(axis=0)) / (2 * np.pi)
        return (
            coordinates,
            np.linalg.norm((coordinates - np.rint(coordinates)) @ vectors, axis=1) / length,
            periods[periodic].astype(np.int64),
        )

    found = min(align(stretched, fits), align(x, error < _ON_SITE_DISTANCE * length), key=lambda fit: fit[1].mean())
    if (fraction := np.mean(found[1] < _ON_SITE_DISTANCE)) < _MIN_ON_SITE_FRACTION:
        raise InputError(
            f"{name}: only {fraction:.0%} of the atoms lie on the lattice. Match lattice.kind, "
            "lattice.spacing, lattice.orientation and load.base to the file."
        )
    return found


def _unwrap(atoms: Any, vacuum: float) -> tuple[Array, Array]:
    """Return the positions, and the cell vectors of the directions that are really periodic.

    A direction with a gap wider than `vacuum` is not periodic. Along it, the atoms are unwrapped into one piece.
    """
    cell = np.array(atoms.cell.complete())
    fractions, heights = atoms.positions @ np.linalg.inv(cell), 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)
    periodic = np.array(atoms.pbc) & np.array(atoms.cell).any(axis=1)
    for axis in np.flatnonzero(periodic):
        middle, width = _widest_gap(fractions[:, axis])
        if width * heights[axis] > vacuum:
            periodic[axis], fractions[:, axis] = False, (fractions[:, axis] - middle) % 1 + middle - 1
    return fractions @ cell, cell[periodic]


def _widest_gap(fractions: Array) -> tuple[float, float]:
    """Return the middle and the width of the widest gap between fractional coordinates, which have the period 1."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    return ordered[gaps.argmax()] + gaps.max() / 2, gaps.max()


def _wrap_sites(sites: Array, periods: Array) -> Array:
    """Return the periodic image of each site that lies in the first periodic cell."""
    return sites - np.floor(sites @ np.linalg.pinv(periods) + 1e-9).astype(np.int64) @ periods


def _gather_images(points: Array, periods: Array, cell: Array) -> Array:
    """Return periodic images of the points that form one cluster, which no periodic boundary divides."""
    fractions = points @ cell @ np.linalg.pinv(periods @ cell)
    starts = [_widest_gap(column)[0] for column in fractions.T] if len(points) else 0
    return points - np.floor(fractions - starts) @ periods


def _find_vacancies(name: str, sites: Array, periods: Array, lattice: Lattice) -> Array:
    """Return the vacancies: the empty sites from which no path of empty sites leads out of the piece."""
    low, extent = sites.min(axis=0) - 1, np.ptp(sites, axis=0) + 3
    if np.prod(extent.astype(float)) > 100 * len(sites) + 1e4:
        raise InputError(f"{name}: the atoms are scattered, not one piece of crystal.")
    box = unique_sites(_wrap_sites(np.indices(tuple(extent)).reshape(lattice.dim, -1).T + low, periods))
    empty = box[SiteIndex(sites)(box) < 0]
    beside = _wrap_sites((empty[:, None] + lattice.neighbours).reshape(-1, lattice.dim), periods)
    start, end = np.repeat(np.arange(len(empty)), len(lattice.neighbours)), SiteIndex(empty)(beside)
    is_open = SiteIndex(sites)(beside) < 0
    links = (np.ones(is_open.sum()), (start[is_open], end[is_open] % (len(empty) + 1)))  # the last node is the outside
    part = connected_components(sparse.coo_array(links, (len(empty) + 1,) * 2), directed=False)[1]
    return empty[part[:-1] != part[-1]]


def _require_whole_columns(name: str, columns: Array, symbols: Array) -> None:
    """Raise an InputError unless each column along z is complete and consists of one element."""
    keys = np.column_stack([site_keys(columns), np.unique(symbols, return_inverse=True)[1]])
    if np.ptp(np.unique(keys, axis=0, return_counts=True)[1]):
        raise InputError(
            f"{name}: a defect in it does not repeat with the shortest period along z. Remove lattice.columns."
        )


def _remove_repeats(coordinates: Array, symbols: Array) -> list[tuple[list[Any], str]]:
    """Return each position with its element once. A piece with several periods along z repeats each defect."""
    first = np.unique(np.round(coordinates, 3), axis=0, return_index=True)[1]
    return [(coordinates[k].tolist(), str(symbols[k])) for k in first]
