"""From a block of sites, with plain or reconstructed bonds, to an energy term."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from acfem.arrays import Array
from acfem.assembly import SiteTerm
from acfem.atomistic.half_list import HalfListTerm
from acfem.geometry import Geometry
from acfem.loading import FarField
from acfem.potentials import ABSENT, EmbeddedAtom, SiteEnergy


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Bond `bond[k]` of the block's site `site[k]` takes `coefficient[k] * D_offset[k] y`, summed over k.

    A bond that is not mentioned stays as it is.
    """

    site: Array
    bond: Array
    offset: Array  # (k, dim)
    coefficient: Array

    @classmethod
    def from_matrices(cls, matrices: Array, offsets: Array) -> "Reconstruction":
        """From (sites, R, R) matrices C, for the bonds sum_s C[r, s] D_offsets[s] y."""
        site, bond, used = np.nonzero((matrices != 0) | np.eye(len(offsets), dtype=bool))
        return cls(site, bond, offsets[used], matrices[site, bond, used])


@dataclass(frozen=True, eq=False)
class SiteBlock:
    """Sites that contribute `weights * V`, with the model's potential unless they bring their own."""

    nodes: Array
    weights: Array | float = 1.0
    reconstruction: Reconstruction | None = None
    potential: SiteEnergy | None = None

    def select(self, which: Array) -> "SiteBlock":
        """Some of the sites of a block with plain bonds."""
        return SiteBlock(
            self.nodes[which], np.broadcast_to(self.weights, self.nodes.shape)[which], None, self.potential
        )


def differences(
    geometry: Geometry, rows: Array, starts: Array, ends: Array, coefficients: Array, count: int
) -> sparse.csr_array:
    """The map whose row `rows[k]` takes `coefficients[k] * (u[ends[k]] - u[starts[k]])` from the free nodes."""
    columns = geometry.numbering[np.column_stack([starts, ends])].astype(np.int32)
    values = coefficients[:, None] * np.array([-1.0, 1.0])
    keep = (columns >= 0) & (starts != ends)[:, None]
    where = (np.broadcast_to(rows.astype(np.int32)[:, None], keep.shape)[keep], columns[keep])
    matrix = sparse.csr_array((values[keep], where), shape=(count, len(geometry.free)))
    matrix.eliminate_zeros()
    return matrix


def site_term(
    geometry: Geometry, potential: SiteEnergy, far_field: FarField, block: SiteBlock, defects: bool = False
) -> SiteTerm:
    """The block's term in the perfect crystal, or with `defects` in the crystal as it is."""
    if defects:
        return _defective_term(geometry, potential, far_field, block)
    nodes, bonds, given = block.nodes, geometry.bonds, block.reconstruction
    n, count = len(nodes), len(bonds)
    site, bond = np.divmod(np.arange(n * count), count)
    offset, coefficient, reference = np.tile(bonds.offsets, (n, 1)), np.ones(n * count), bonds.vectors[None]
    if given is not None:
        plain = np.ones(n * count, bool)
        plain[given.site * count + given.bond] = False
        site, bond = np.append(site[plain], given.site), np.append(bond[plain], given.bond)
        offset, coefficient = (
            np.vstack([offset[plain], given.offset]),
            np.append(coefficient[plain], given.coefficient),
        )
        # A reconstruction that fails the energy patch test must also fail it here.
        spanned = np.zeros((n, count, geometry.lattice.dim))
        np.add.at(spanned, (site, bond), coefficient[:, None] * offset)
        if np.abs(spanned - bonds.offsets).max() > 1e-11:
            reference = reference + geometry.lattice.positions(spanned - bonds.offsets)
    rows, start = site * count + bond, geometry.sites(nodes)[site]
    shifts = None
    if not far_field.is_homogeneous:
        cell = geometry.lattice.cell
        x = geometry.sites(nodes)[:, None] @ cell
        shifts = far_field.differences(x, x + bonds.offsets @ cell)
        if given is not None:
            parts_of_bonds = coefficient[:, None] * far_field.differences(start @ cell, (start + offset) @ cell)
            shifts[:] = 0
            for total, part in zip(shifts, parts_of_bonds, strict=True):
                np.add.at(total, (site, bond), part)
    stencil = differences(geometry, rows, nodes[site], geometry.bond_ends(start, offset), coefficient, n * count)
    host = np.zeros((1, count), np.int8)
    potential, parts = block.potential or potential, (np.ones(n) * block.weights, stencil, reference, host, host[0, :1])
    if isinstance(potential, EmbeddedAtom) and given is None and shifts is None and not geometry.lattice.anti_plane:
        return HalfListTerm(potential, *parts, table=potential, geometry=geometry, nodes=nodes)
    return SiteTerm(potential, *parts, shifts)


def _defective_term(geometry: Geometry, potential: SiteEnergy, far_field: FarField, block: SiteBlock) -> SiteTerm:
    """Plain bonds, less those to vacancies, and then the extra bonds."""
    nodes, bonds = block.nodes, geometry.bonds
    extra = geometry.extra.select(np.isin(geometry.extra.start, nodes))
    owner = np.searchsorted(nodes, extra.start)
    slot = len(bonds) + np.arange(len(extra)) - np.searchsorted(extra.start, extra.start)
    n, count, first = len(nodes), slot.max(initial=len(bonds) - 1) + 1, slice(len(bonds))

    on_lattice = nodes < len(geometry.mesh.nodes)
    ends, present = np.full((n, count), -1), np.zeros((n, count), bool)
    reference = np.tile(bonds.vectors[0], (n, count, 1))
    ends[on_lattice, first], present[on_lattice, first] = (
        geometry.neighbours(nodes[on_lattice], bonds.offsets),
        True,
    )
    reference[:, first] = bonds.vectors
    if len(extra):
        ends[owner, slot], present[owner, slot], reference[owner, slot] = extra.end, True, extra.vectors
    neighbours = np.where(present, np.append(geometry.species, 0)[ends], ABSENT).astype(np.int8)
    scale = 2 / (geometry.size[nodes, None] + np.append(geometry.size, 1)[ends])

    shifts, dim = None, geometry.lattice.dim
    if not far_field.is_homogeneous:
        start = geometry.positions[nodes, None, :dim]
        shifts = scale[..., None] * far_field.differences(start, start + reference[..., :dim])
    coefficients = (scale * (neighbours != ABSENT)).ravel()
    stencil = differences(
        geometry, np.arange(n * count), np.repeat(nodes, count), ends.ravel(), coefficients, n * count
    )
    weights = block.weights * geometry.strength[nodes]
    return SiteTerm(
        potential, weights, stencil, reference * scale[..., None], neighbours, geometry.species[nodes], shifts
    )
