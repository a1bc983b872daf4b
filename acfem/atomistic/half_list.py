"""A fast way to the energy and the forces of a tabulated EAM potential, with a half neighbour list.

Each pair of atoms is visited once. It applies to sites of the host crystal whose bonds are not reconstructed. The
results equal those of the general `SiteTerm`, which is still used for second derivatives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.assembly import Assembly, SiteTerm
from acfem.geometry import Geometry
from acfem.loading import Loading
from acfem.potentials import EmbeddedAtom
from acfem.potentials.eam import evaluate_cubic

_Pairs = tuple[Array, Array, Array, Array, Array, Array, Array, Width]  # the arguments that the kernels share


@dataclass(frozen=True, eq=False, kw_only=True)
class HalfListTerm(SiteTerm):
    """A `SiteTerm` that uses a half neighbour list whenever only the energy and the gradient are needed."""

    table: EmbeddedAtom  # the same object as `potential`, with its precise type
    geometry: Geometry
    nodes: Array

    @cached_property
    def _pairs(self) -> tuple[Array, ...]:
        """The half neighbour list, as five arrays.

        They hold the node of each site, the index at which its pairs start, the far node of each pair, the bond of each
        pair, and the weight of every node.
        """
        geometry = self.geometry
        weights = np.zeros(len(geometry.positions) + 1)  # the last entry stands for sites beyond the mesh
        weights[self.nodes] = self.weights
        ends = geometry.neighbours(self.nodes, geometry.bonds.offsets) % len(weights)
        listed = geometry.bonds.forward | (weights[ends] == 0)
        starts = np.concatenate([[0], np.cumsum(listed.sum(axis=1))])
        indices = (self.nodes, starts, ends[listed], np.nonzero(listed)[1])
        return *(np.asarray(index, np.uint32) for index in indices), weights

    @cached_property
    def _slopes(self) -> Array:
        """The work array that holds phi' / r and rho' / r of each pair."""
        return np.empty((len(self._pairs[2]), 2))

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        if into.hessian is not None or into.rate is not None:
            return super().add(u, load, into)
        shared, energies, slopes = self._evaluate(u, load)
        weights, forces = self._pairs[-1], np.zeros((len(self._pairs[-1]), u.shape[1]))
        factors = np.column_stack([weights, weights])
        factors[self.nodes, 1] *= slopes
        _add_pair_gradients(*shared, factors, forces)
        into.energy += float(self.weights @ (energies - self.unrelaxed(load).energy))
        into.roundoff += 1e-15 * float(self.weights @ np.abs(energies))
        into.gradient += forces[self.geometry.free]
        return None

    def site_values(self, u: Array, load: Loading) -> tuple[Array, Array]:
        shared, energies, slopes = self._evaluate(u, load)
        on_nodes = np.zeros(len(self._pairs[-1]))
        on_nodes[self.nodes] = slopes
        return energies, _sum_virials(*shared, on_nodes)[self.nodes]

    def _evaluate(self, u: Array, load: Loading) -> tuple[_Pairs, Array, Array]:
        """Return the arguments that the kernels share, the site energies, and the slopes of the embedding energy."""
        table, (sites, starts, ends, bonds, weights) = self.table, self._pairs
        nodal = np.zeros((len(weights), u.shape[1]))
        nodal[self.geometry.free] = u
        shared = (sites, starts, ends, bonds, nodal, self.reference[0] @ load.F.T, self._slopes, width(u.shape[1]))
        sums = _sum_pair_energies_and_densities(*shared, table.radial_splines[0, 0], table.r_step, table.cutoff)
        pair, density = sums[self.nodes].T
        embedding, slopes, _ = table.embed(np.ascontiguousarray(density), self.species)
        return shared, pair + embedding, slopes


@compiled
def _sum_pair_energies_and_densities(
    sites: Array,
    starts: Array,
    ends: Array,
    bonds: Array,
    u: Array,
    rest: Array,
    slopes: Array,
    components: Width,
    splines: Array,
    step: float,
    cutoff: float,
) -> Array:
    """Return the pair energy and the electron density of every node, in an array of shape (nodes, 2).

    It also stores phi' / r and rho' / r of each pair in `slopes`.
    """
    sums = np.zeros((len(u), 2))
    last, per_step = len(splines) - 1, 1 / step
    for s in range(len(sites)):
        i, pair, density = sites[s], 0.0, 0.0
        for p in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            j, square = ends[p], 0.0
            for a in range(len(components)):
                square += (rest[bonds[p], a] + (u[j, a] - u[i, a])) ** 2
            if not square < cutoff * cutoff:
                slopes[p, 0] = slopes[p, 1] = 0.0
                continue
            r = np.sqrt(square)
            k, inverse = np.uint64(min(int(r * per_step), last)), 1 / r
            x = r * per_step - k
            z, dz, _ = evaluate_cubic(splines[k, 0], splines[k, 1], splines[k, 2], splines[k, 3], x, per_step)
            rho, drho, _ = evaluate_cubic(splines[k, 4], splines[k, 5], splines[k, 6], splines[k, 7], x, per_step)
            phi = z * inverse
            slopes[p, 0], slopes[p, 1] = (dz - phi) * inverse * inverse, drho * inverse
            pair, density = pair + phi, density + rho
            sums[j, 0] += phi
            sums[j, 1] += rho
        sums[i, 0] += pair
        sums[i, 1] += density
    return sums


@compiled
def _add_pair_gradients(
    sites: Array,
    starts: Array,
    ends: Array,
    bonds: Array,
    u: Array,
    rest: Array,
    slopes: Array,
    components: Width,
    factors: Array,
    gradient: Array,
) -> None:
    """Add the contribution of every pair to `gradient`.

    `factors` holds w and w F' for every node, where w is its weight and F' is the slope of its embedding function.
    """
    for s in range(len(sites)):
        i = sites[s]
        for p in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            j = ends[p]
            tension = (factors[i, 0] + factors[j, 0]) * slopes[p, 0] + (factors[i, 1] + factors[j, 1]) * slopes[p, 1]
            for a in range(len(components)):
                force = tension * (rest[bonds[p], a] + (u[j, a] - u[i, a]))
                gradient[j, a] += force
                gradient[i, a] -= force


@compiled
def _sum_virials(
    sites: Array,
    starts: Array,
    ends: Array,
    bonds: Array,
    u: Array,
    rest: Array,
    slopes: Array,
    components: Width,
    embedding_slopes: Array,
) -> Array:
    """Return the virial of every node, in an array of shape (nodes, m, m)."""
    virials, g = np.zeros((len(u), len(components), len(components))), np.empty(len(components))
    for s in range(len(sites)):
        i = sites[s]
        for p in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            j = ends[p]
            own = slopes[p, 0] + embedding_slopes[i] * slopes[p, 1]
            other = slopes[p, 0] + embedding_slopes[j] * slopes[p, 1]
            for a in range(len(components)):
                g[a] = rest[bonds[p], a] + (u[j, a] - u[i, a])
            for a in range(len(components)):
                for b in range(len(components)):
                    virials[i, a, b] += own * g[a] * g[b]
                    virials[j, a, b] += other * g[a] * g[b]
    return virials
