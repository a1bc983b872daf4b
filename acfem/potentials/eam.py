"""Tabulated embedded-atom potentials, in eV and angstrom."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_banded

from acfem.arrays import Array, compiled
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.central import CentralPotential, Jet, bond_lengths
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.protocol import Abilities, Stencils

_NEGLIGIBLE = 1e-8  # eV for a pair: a hundredth of the difference between two interpolations of one table
_CLOSEST = 1.05  # angstrom between neighbours; a spacing of 1 is one that was never set
_NEAR = 0.01  # share of a visited length or density within which the table's roughness counts
_WORTH_TRIMMING = 0.05  # of the cutoff; less seldom saves a shell


@dataclass(frozen=True, eq=False)
class EmbeddedAtom(CentralPotential):
    """V_i = sum_j phi_ij(r) / 2 + F_i(sum_j rho_ij(r)) for r < cutoff. The first element is the host.

    Tables start at 0 and are interpolated by cubic splines, which are twice differentiable. Beyond its table,
    F goes on straight, as in LAMMPS.
    """

    elements: tuple[str, ...]
    masses: tuple[float, ...]
    cutoff: float
    r_step: float
    r_phi: Array  # (E, E, points) r times the pair energy
    density: Array  # (E, E, points) at an atom of the first element, from one of the second
    density_step: float
    embedding: Array  # (E, points)
    name: str = "EAM"
    stated_lengths: tuple[float, ...] = ()  # of each element's crystal, as the file states it; 0 if it does not

    @property
    def abilities(self) -> Abilities:
        guesses = (*self.stated_lengths[:1], BOND_LENGTHS.get(SYMBOLS[atomic_number(self.elements[0])], 0))
        return Abilities(
            bond_lengths=[length for length in guesses if length > 0],
            cutoff=self.range,
            elements=self.elements,
            review=self.review,
            roughness=self.roughness,
        )

    @cached_property
    def range(self) -> float:
        """The distance beyond which no pair matters. Many tables run far past it, at several times the cost."""
        r = self.r_step * np.arange(1, min(int(self.cutoff / self.r_step) + 1, self.r_phi.shape[-1]))
        slope = np.quantile(np.abs(np.diff(self.embedding)), 0.9) / self.density_step  # a steep one, but not at rho = 0
        energies = np.abs(self.r_phi[..., 1 : len(r) + 1]) / r + 2 * slope * np.abs(self.density[..., 1 : len(r) + 1])
        last = r[energies.max(axis=(0, 1)) > _NEGLIGIBLE].max(initial=0) + self.r_step
        return float(last) if 0.5 * self.cutoff < last < (1 - _WORTH_TRIMMING) * self.cutoff else self.cutoff

    def with_host(self, element: str | None) -> "EmbeddedAtom":
        """The same tables with `element` first. None serves when there is only one."""
        names = [name.lower() for name in self.elements]
        if element is None and len(names) == 1:
            return self
        if element is None or element.lower() not in names:
            fault = "missing" if element is None else f"'{element}' is not in {self.name}"
            raise InputError(f"potential.element: {fault}. Choose the host from: {', '.join(self.elements)}.")
        order = sorted(range(len(names)), key=lambda k: names[k] != element.lower())
        both = np.ix_(order, order)
        return replace(
            self,
            elements=tuple(self.elements[k] for k in order),
            masses=tuple(self.masses[k] for k in order),
            stated_lengths=tuple(self.stated_lengths[k] for k in order) if self.stated_lengths else (),
            r_phi=self.r_phi[both],
            density=self.density[both],
            embedding=self.embedding[order],
        )

    def reach(self, lattice: Lattice) -> float:
        if lattice.shell_radius(1) < _CLOSEST:
            raise InputError(
                f"lattice.spacing: at {lattice.spacing:g} the atoms are closer than any in a metal. "
                'Give the spacing in angstrom, or "relaxed".'
            )
        if lattice.shell_radius(1) >= self.cutoff:
            raise InputError(
                f"lattice.spacing: at {lattice.spacing:g} no atom is within the cutoff of {self.cutoff:g} angstrom. "
                'Give the spacing in angstrom, or "relaxed".'
            )
        return self.cutoff

    @property
    def largest_density(self) -> float:
        return self.density_step * (self.embedding.shape[1] - 1)

    @cached_property
    def radial_splines(self) -> Array:
        """(E, E, intervals, 8) cubics in the position within an interval: of r phi / 2, and then of rho."""
        inside = int(self.cutoff / self.r_step + 1e-6) + 1  # a jump beyond the cutoff would ring into the spline
        return np.concatenate([_spline(self.r_phi[..., :inside] / 2), _spline(self.density[..., :inside])], axis=-1)

    @cached_property
    def embedding_splines(self) -> Array:
        """A coarse table is first refined with the interpolant of LAMMPS, which is what its users have fitted to."""
        return _spline(_refined(self.embedding, 16 if self.embedding.shape[1] < 4000 else 1))

    def radial(self, r: Array, stencils: Stencils) -> tuple[Jet, Jet]:
        out = _radial(r, stencils.species, stencils.neighbours, self.radial_splines, self.r_step, self.cutoff)
        return (out[0], out[1], out[2]), (out[3], out[4], out[5])

    def embed(self, density: Array, species: Array) -> Jet:
        splines = self.embedding_splines
        out = _embed(density, species, splines, self.largest_density / splines.shape[1])
        return out[0], out[1], out[2]

    def review(self, batches: Sequence[Stencils]) -> list[str]:
        """Whether these sites leave the table."""
        if (densest := self._visited(batches)[1].max()) <= self.largest_density:
            return []
        return [
            f"a density of {densest:.4g} lies beyond the table of {self.name}, which ends at "
            f"{self.largest_density:.4g}. The embedding energy was extended straight, so do not trust this answer."
        ]

    def roughness(self, batches: Sequence[Stencils]) -> float:
        """How much the host's stiffness wobbles from one table entry to the next, near what these sites visit.

        It is a share of the stiffest bond's.
        """
        lengths, densities = self._visited(batches)
        host = Stencils(np.empty(0), np.empty(0), np.zeros((1, 1), np.int8), np.zeros(1, np.int8))
        r = self.r_step * np.arange(1, self.radial_splines.shape[2])
        rho = self.density_step * np.arange(self.embedding.shape[1])
        pair, density = self.radial(r[:, None], host)
        slope = self.embed(np.median(densities, keepdims=True), host.species)[1]
        bond = 2 * (pair[2] + slope * density[2])[:, 0]
        pulls = self.radial(lengths[:, None], host)[1][1]
        site = self.embed(rho, host.species)[2] * np.sum(pulls**2) / len(densities) / 3  # along one direction of three
        stiffest = np.abs(np.interp(lengths, r, bond)).max()
        return float(max(_wobble(bond, r, lengths), _wobble(site, rho, densities)) / stiffest)

    def _visited(self, batches: Sequence[Stencils]) -> tuple[Array, Array]:
        """The lengths of the bonds within the cutoff, and the densities at the sites."""
        lengths, densities = [], []
        for stencils in batches:
            r = bond_lengths(stencils)
            lengths.append(r[stencils.present & (r < self.cutoff)])
            densities.append(np.sum(self.radial(r, stencils)[1][0] * stencils.present, axis=1))
        return np.concatenate(lengths), np.concatenate(densities)


def _wobble(values: Array, knots: Array, visited: Array) -> float:
    """The largest departure of a value from the mean of its neighbours, at the knots near a visited point."""
    visited, inner = np.sort(visited), knots[1:-1]
    reach = np.maximum(_NEAR * inner, knots[1] - knots[0])
    near = np.searchsorted(visited, inner + reach) > np.searchsorted(visited, inner - reach)
    return float(np.abs(np.diff(values, 2))[near].max(initial=0) / 2)


def _refined(values: Array, factor: int) -> Array:
    """Samples of the cubic Hermite interpolant with difference quotients for slopes, of fourth order inside."""
    slopes = np.gradient(values, axis=1)
    slopes[:, 2:-2] = (values[:, :-4] - values[:, 4:] + 8 * (values[:, 3:-1] - values[:, 1:-3])) / 12
    x, rise = np.arange(factor) / factor, np.diff(values)[..., None]
    left, right = slopes[:, :-1, None], slopes[:, 1:, None]
    inner = values[:, :-1, None] + x * (left + x * (3 * rise - 2 * left - right + x * (left + right - 2 * rise)))
    return np.column_stack([inner.reshape(len(values), -1), values[:, -1]])


def _spline(values: Array) -> Array:
    """(..., intervals, 4) the not-a-knot cubic spline through equally spaced values, constant term first."""
    y = values.reshape(-1, values.shape[-1]).T
    bands = np.tile([[1.0], [4.0], [1.0]], (1, len(y) - 2))
    bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 6, 0, 0
    inner = solve_banded((1, 1), bands, 6 * np.diff(y, 2, axis=0))
    c = np.vstack([2 * inner[0] - inner[1], inner, 2 * inner[-1] - inner[-2]])
    cubics = np.array([y[:-1], np.diff(y, axis=0) - (2 * c[:-1] + c[1:]) / 6, c[:-1] / 2, np.diff(c, axis=0) / 6])
    return np.ascontiguousarray(cubics.T).reshape(*values.shape[:-1], -1, 4)


@compiled
def evaluate_cubic(c0: float, c1: float, c2: float, c3: float, x: float, per_step: float) -> tuple[float, float, float]:
    """A cubic's value at x, and its two derivatives by x / per_step."""
    value, slope = ((c3 * x + c2) * x + c1) * x + c0, (3 * c3 * x + 2 * c2) * x + c1
    return value, slope * per_step, (6 * c3 * x + 2 * c2) * per_step * per_step


@compiled
def _radial(r: Array, species: Array, neighbours: Array, splines: Array, step: float, cutoff: float) -> Array:
    out = np.empty((6, *r.shape))
    last, per_step = splines.shape[2] - 1, 1 / step
    for s in range(r.shape[0]):
        own, row = species[s if len(species) > 1 else 0], s if len(neighbours) > 1 else 0
        for b in range(r.shape[1]):
            if not r[s, b] < cutoff:
                for j in range(6):
                    out[j, s, b] = 0.0
                continue
            k, other, inverse = min(int(r[s, b] * per_step), last), max(neighbours[row, b], 0), 1 / r[s, b]
            x, c = r[s, b] * per_step - k, splines[own, other, k]
            z0, z1, z2 = evaluate_cubic(c[0], c[1], c[2], c[3], x, per_step)
            phi1 = (z1 - z0 * inverse) * inverse
            out[0, s, b], out[1, s, b], out[2, s, b] = z0 * inverse, phi1, (z2 - 2 * phi1) * inverse
            out[3, s, b], out[4, s, b], out[5, s, b] = evaluate_cubic(c[4], c[5], c[6], c[7], x, per_step)
    return out


@compiled
def evaluate_embedding(density: float, splines: Array, species: int, step: float) -> tuple[float, float, float]:
    """F and its two derivatives. It goes on straight beyond its table."""
    at, intervals = density / step, splines.shape[1]
    inside = min(at, intervals) if at > 0 else 0.0
    k = min(int(inside), intervals - 1)
    c0, c1, c2, c3 = splines[species, k, 0], splines[species, k, 1], splines[species, k, 2], splines[species, k, 3]
    value, slope, curvature = evaluate_cubic(c0, c1, c2, c3, inside - k, 1 / step)
    return value + slope * (at - inside) * step, slope, curvature if at == inside else 0.0


@compiled
def _embed(density: Array, species: Array, splines: Array, step: float) -> Array:
    out = np.empty((3, len(density)))
    for s in range(len(density)):
        out[0, s], out[1, s], out[2, s] = evaluate_embedding(
            density[s], splines, species[s if len(species) > 1 else 0], step
        )
    return out
