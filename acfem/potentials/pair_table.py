"""Evaluates the radial splines of an EAM table for a block of pairs, as the fast kernels need them.

Each stage has a loop of its own, without branches. So the processor's vector instructions serve all but the look-up.
"""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array, compiled
from acfem.potentials.eam import EmbeddedAtom, evaluate_cubic

BLOCK = 128  # the values of so many pairs stay in the processor's nearest cache


class PairTable(NamedTuple):
    """The radial splines of all pairs of elements, one after the other."""

    splines: Array  # (pairs of elements * intervals, 8)
    elements: int
    intervals: int
    step: float
    cutoff: float

    @classmethod
    def of(cls, table: EmbeddedAtom) -> "PairTable":
        _, elements, intervals, count = table.radial_splines.shape
        return cls(table.radial_splines.reshape(-1, count), elements, intervals, table.r_step, table.cutoff)

    def first_rows(self, own: Array, other: Array) -> Array:
        """Return the rows at which the splines start, for atoms of the elements `own` with neighbours of `other`."""
        return (own.astype(np.uint32) * self.elements + other.astype(np.uint32)) * self.intervals


class PairValues(NamedTuple):
    """The work arrays of a block. For f = phi / 2 or rho, the slope is f' / r and the bend is (f'' - f' / r) / r^2."""

    squares: Array  # the squared lengths, which the caller fills in
    first_rows: Array  # the row at which the splines of each pair start, which the caller fills in too
    rows: Array
    x: Array
    inverse: Array  # 1 / r, or zero beyond the cutoff
    phi: Array
    rho: Array
    phi_bend: Array
    rho_bend: Array


@compiled
def new_pair_values() -> PairValues:
    first_rows, rows = np.zeros(BLOCK, np.uint32), np.zeros(BLOCK, np.uint32)
    a, b, c, d, e, f, g = [np.zeros(BLOCK) for _ in range(7)]
    return PairValues(a, first_rows, rows, b, c, d, e, f, g)


@compiled
def evaluate_pairs(table: PairTable, values: PairValues, phi_slope: Array, rho_slope: Array, second: bool) -> None:
    """Fill `values` and the slopes, for as many pairs as those have entries. The bends need `second`."""
    splines, _, intervals, step, cutoff = table
    squares, first_rows, rows, x, inverse, phi, rho, phi_bend, rho_bend = values
    count, last, per_step = len(phi_slope), intervals - 1.0, 1 / step
    for p in range(count):
        r = np.sqrt(squares[p])
        interval = np.floor(r * per_step if r * per_step < last else last)
        inverse[p] = 1 / r if r < cutoff else 0.0
        rows[p], x[p] = np.int32(interval) + np.int32(first_rows[p]), r * per_step - interval
    for p in range(count):
        k = rows[p]
        phi[p], phi_slope[p], _ = evaluate_cubic(splines[k, 0], splines[k, 1], splines[k, 2], splines[k, 3], x[p], 1.0)
        rho[p], rho_slope[p], _ = evaluate_cubic(splines[k, 4], splines[k, 5], splines[k, 6], splines[k, 7], x[p], 1.0)
    for p in range(count * second):
        k = rows[p]
        phi_bend[p] = (6 * splines[k, 3] * x[p] + 2 * splines[k, 2]) * per_step**2
        rho_bend[p] = (6 * splines[k, 7] * x[p] + 2 * splines[k, 6]) * per_step**2
    for p in range(count):  # the table holds r phi
        phi[p] *= inverse[p]
        phi_slope[p] = (phi_slope[p] * per_step - phi[p]) * inverse[p] ** 2
    for p in range(count):
        rho[p], rho_slope[p] = rho[p] * (inverse[p] > 0), rho_slope[p] * per_step * inverse[p]
    for p in range(count * second):
        phi_bend[p] = (phi_bend[p] * inverse[p] - 3 * phi_slope[p]) * inverse[p] ** 2
        rho_bend[p] = (rho_bend[p] - rho_slope[p]) * inverse[p] ** 2
