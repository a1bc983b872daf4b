"""A model of an outside potential. It blends forces (B-QCF), so it needs no site energies and has no ghost forces:

    gradient = (1 - beta) of a cluster of atoms + beta of the elements.

The cluster is the core and a buffer of the potential's range. The rest of `Model` describes a crystal of springs on the
same nodes, whose Hessian is the preconditioner. There is no Hessian of the potential itself, and no energy of a state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.assembly import Assembly, SiteTerm, State
from acfem.continuum import element_term
from acfem.continuum.fitted import FittedDensity
from acfem.coupling.methods import Coupling
from acfem.coupling.scheme import Scheme
from acfem.geometry import Geometry
from acfem.geometry.domain import halo
from acfem.lattice import Bonds, Lattice
from acfem.linalg import SymmetricMatrix
from acfem.loading import FarField
from acfem.loading.anisotropy import elasticity
from acfem.model.faces import face_terms
from acfem.model.model import NO_MATRIX, Model
from acfem.potentials import ABSENT, Derivatives, Stencils
from acfem.potentials.outside import Computed, OutsidePotential
from acfem.potentials.outside_crystal import NEGLIGIBLE_FORCE, outside_crystal

_SOFTEST = 0.03  # of the stiffest spring, across any bond, so that no atom of the preconditioner is loose
_PRECISION = 1e-8  # the residual strain of an equilibrium; each further digit costs two or three calls
_ABOVE_NOISE = 10  # times that of the perfect crystal's forces, which a defect's exceed
_PROBE = 1e-5  # angstrom, of a difference of forces in double precision
_BEYOND_BLEND = 1.0  # lattice constants, so that all cells of its nodes are taken in
_TESTED, _POOR_FIT = 16, 0.02  # elements there, and their relative error in stress that moves a load by 0.5%
_SAME_MISFIT = 0.02  # share of the load over which that error is taken not to change
_TYPICAL, _ELASTIC = 40, 0.15  # elements whose strains the fit takes in, and a strain beyond which a bond has slipped
_REDRAWN = 0.2  # share of the load after which others are drawn; over a short step, a new fit would act as a jolt
_CHEAP = 2e10  # flops of a factorisation of the springs; beyond it, the scalar norm stands in for them
_MISSING = 5  # atoms just beyond the range, whose forces on one atom may add up
_VACUUM = 3  # ranges between the cluster and its images, which leaves room for it to swell


@dataclass(frozen=True, eq=False)
class _Springs:
    """V = sum du . K du / 2, with the stiffnesses along and across a bond interpolated in its length."""

    lengths: Array
    along: Array
    across: Array

    def reach(self, lattice: Lattice) -> float:
        return float(self.lengths[-1])

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        lengths = np.linalg.norm(stencils.reference, axis=2, keepdims=True)
        unit = stencils.reference / lengths
        along, across = (np.interp(lengths, self.lengths, k)[..., None] for k in (self.along, self.across))
        K = across * np.eye(3) + (along - across) * unit[..., None] * unit[..., None, :]
        K = np.broadcast_to(K * stencils.present[..., None, None], (*stencils.g.shape, 3))
        gradient = np.einsum("srab,srb->sra", K, stretch := stencils.g - stencils.reference)
        return Derivatives(np.sum(gradient * stretch, axis=(1, 2)) / 2, gradient, diagonal=K if second else None)


@lru_cache(maxsize=4)
def _springs(potential: OutsidePotential, lattice: Lattice) -> _Springs:
    """With the force constants of the nearest shells."""
    bonds, constants = outside_crystal(potential, lattice).force_constants(lattice.identity, 0 * lattice.basis)
    lengths = np.linalg.norm(bonds.vectors[: len(lattice.bonds(potential.reach(lattice)))], axis=1)
    first = np.unique(np.round(lengths, 6), return_index=True)[1]
    along = (
        np.einsum("ra,rab,rb->r", bonds.vectors[first], constants[first], bonds.vectors[first]) / lengths[first] ** 2
    )
    across, least = (np.trace(constants[first], axis1=1, axis2=2) - along) / 2, _SOFTEST * np.abs(along).max()
    return _Springs(lengths[first], np.maximum(along, least), np.maximum(across, least))


class OutsideModel(Model):
    has_hessian = False
    potential: OutsidePotential

    def __init__(
        self,
        geometry: Geometry,
        scheme: Scheme,
        potential: OutsidePotential,
        coupling: Coupling,
        path: FarField,
        *_: Any,
    ) -> None:
        super().__init__(geometry, scheme, _springs(potential, geometry.lattice), coupling, path)
        crystal, mesh = outside_crystal(potential, geometry.lattice), geometry.mesh
        self.potential, self._range = potential, crystal.range
        beta = np.zeros(len(geometry.mesh.nodes)) if scheme.blend is None else scheme.blend
        self._beta, self._density = geometry.on_free(beta)[:, None], FittedDensity(crystal)
        self._beta[geometry.numbering[geometry.ghosts[~geometry.clamped[geometry.ghosts]]]] = 1
        self._atoms = geometry.free[self._beta[:, 0] < 1]
        self._fitted_at: float | None = None
        self._is_rough: bool | None = None
        self._drawn, self._drawn_at = np.empty(0, int), 0.0
        self._misfit_at, self._misfit = np.inf, self._zeros()
        self._continuum: list[SiteTerm] = []
        if (cells := beta[mesh.around(mesh.cells)].max(axis=1) > 0).any():
            whole = element_term(self.elements, _springs(potential, geometry.lattice), path, cells * 1.0)
            self._continuum.append(replace(whole, potential=self._density, cost=None))
            corners = mesh.around(mesh.cells[self.elements.points(np.flatnonzero(cells)).cells])
            self._shares = beta[corners].mean(axis=1)
            self._at_blend = np.flatnonzero(geometry.depth[corners].mean(axis=1) < geometry.core + _BEYOND_BLEND)
        if geometry.mesh.faces:
            self._continuum.append(face_terms(geometry, potential, path, beta)[1].term)

    @staticmethod
    def margin(lattice: Lattice, potential: Any, bonds: Bonds) -> float:
        buffer = outside_crystal(potential, lattice).range.distance / lattice.spacing
        return max(buffer + lattice.extent - halo(lattice, bonds), 0)

    @property
    def method(self) -> str:
        return "bqcf" if self.coupling.has_interface else self.coupling.name

    def _blend_forces(self, beta: Array) -> None:
        """It has no false forces to subtract."""

    @cached_property
    def _sites(self) -> Array:
        """The nodes within range of an atom, and the vacant ones."""
        geometry, dim = self.geometry, self.geometry.lattice.dim
        slip = geometry.cut.edge_slip if geometry.cut else 0
        x, nodes = geometry.positions[:, :dim], np.arange(len(geometry.positions))
        distances = KDTree(x[self._atoms]).query(x)[0]
        behind = 0 if geometry.cut is None else x[:, 0] < geometry.cut.centre[0]
        near = (distances <= self._range.distance + slip * behind) | (geometry.species == ABSENT)
        return np.setdiff1d(nodes[near], np.flatnonzero(geometry.mesh.is_middle))

    @cached_property
    def cluster(self) -> Array:
        """The nodes that the potential sees."""
        return self._sites[self.geometry.species[self._sites] != ABSENT]

    @cached_property
    def _shapes(self) -> Array:
        return self.path.shapes(self.geometry.points[self.cluster])

    def _computed(self, u: Array, t: float) -> Computed:
        geometry, load = self.geometry, self.path(t)
        y = load.deformed(geometry.positions[self.cluster], self._shapes) + geometry.nodal(u)[self.cluster]
        y += load.on(geometry.sublattice[self.cluster])
        return self.potential.compute(geometry.species[self.cluster], y, self._cell(load.F))

    def _cell(self, F: Array) -> Array:
        lattice, x = self.geometry.lattice, self.geometry.positions[self._sites]
        cell = np.diag(np.abs(self._widest @ np.diag(np.ptp(x, axis=0))).sum(axis=1) + _VACUUM * self._range.distance)
        if lattice.dim == 2:
            cell[2] = F @ lattice.vectors[2]
        return cell

    @cached_property
    def _widest(self) -> Array:
        """A bound of F, which is the same along the path so that LAMMPS keeps its lists."""
        return np.abs(self.path.start.F) + 0.25 * (np.arange(3) < self.geometry.lattice.dim)

    def _on_free(self, found: Computed) -> Array:
        """(free nodes, 3) the cluster's gradient."""
        gradient = np.zeros(self.geometry.positions.shape)
        gradient[self.cluster] = -found.forces
        return gradient[self.geometry.free]

    def _typical(self, u: Array, t: float) -> Array:
        """The deformations of a few elements, drawn by their energy. Between near loads they are the same ones."""
        term, load = self._continuum[0], self.path(t)
        g = term.stencils(load, u.reshape(-1, 3)).g
        if not len(self._drawn) or abs(t - self._drawn_at) > _REDRAWN * t:
            strains = np.linalg.norm(g[:, :3] - load.F.T, axis=(1, 2))
            sums = np.cumsum(term.weights * self._shares * strains**2 * (strains < _ELASTIC))
            marks = sums[-1] * (np.arange(_TYPICAL * bool(sums[-1])) + 0.5) / _TYPICAL
            self._drawn, self._drawn_at = np.searchsorted(sums, marks), t
        return g[self._drawn]

    def _fit(self, u: Array, t: float) -> None:
        """A blend of forces lets through any difference in stress between atoms and elements. So where the fit is
        poor in a line defect's field, the elements at the blend get their exact stress of u = 0 instead.
        """
        if not self._continuum or t == self._fitted_at:
            return
        load = self.path(t)
        shifts = np.empty((0, 3)) if load.inner is None else load.inner[1:] - load.inner[0]
        self._fitted_at = None  # a fit that is interrupted holds for no load
        self._density.fit(np.vstack([load.F.T, shifts]), self._typical(u, t))
        if self.geometry.cut is not None and abs(t - self._misfit_at) > _SAME_MISFIT * t:
            self._misfit, self._misfit_at = self._measure_misfit(t), t
        self._fitted_at = t

    def _measure_misfit(self, t: float) -> Array:
        """Return the nodal forces that the fit lacks in the elements at the blend; zero where the fit is good."""
        term, forces = self._continuum[0], self._zeros()
        stencils = term.stencils(self.path(t))
        fitted, misfit = self._density.evaluate(stencils, False).gradient, np.zeros(stencils.g.shape)
        if self._is_rough is None:
            some = self._at_blend[:: -(-len(self._at_blend) // _TESTED)]
            exact = self._density.exact(stencils.g[some])
            spread = np.linalg.norm(exact - exact.mean(axis=0))
            self._is_rough = bool(np.linalg.norm(exact - fitted[some]) > _POOR_FIT * spread)
        if self._is_rough:
            misfit[self._at_blend] = self._density.exact(stencils.g[self._at_blend]) - fitted[self._at_blend]
            term.gather(misfit, forces)
        return forces

    def _gradient(self, u: Array, t: float, found: Computed) -> Array:
        nodal, load, into = u.reshape(-1, 3), self.path(t), Assembly(self._misfit.copy())
        for term in self._continuum:
            term.add(nodal, load, into)
        into.gradient = self._beta * into.gradient + (1 - self._beta) * self._on_free(found)
        if self.penalty is not None:
            self.penalty.add(nodal, load, into)
        return into.gradient.ravel()

    def evaluate(self, u: Array, t: float = 0.0, hessian: bool = False, rate: bool = False) -> State:
        """Its energy is 0. Along a descent, the solver sums the work."""
        assert not hessian
        gradient, rates = self.gradient_near(u, t, t), np.empty(0)
        if rate:
            step = self.probe / self.geometry.lattice.spacing / max(self.load_speed(t), 1e-300)
            rates = (self.gradient_near(u, t + step, t) - gradient) / step
        return State(0.0, 0.0, gradient, NO_MATRIX, rates)

    def gradient_near(self, u: Array, t: float, centre: float) -> Array:
        """At load t, with the continuum that is fitted at the load `centre`."""
        self._fit(u, centre)
        return self._gradient(u, t, self._computed(u, t))

    def energy_of(self, u: Array, t: float, state: State) -> float:
        """The cluster's own, and by Simpson's rule the work of the remaining forces, which are nearly linear."""
        self._fit(u, t)
        found = [self._computed(share * u, t) for share in (0, 0.5, 1)]
        work = [
            (self._gradient(s * u, t, c) - self._on_free(c).ravel()) @ u
            for s, c in zip((0, 0.5, 1), found, strict=True)
        ]
        return found[2].energy - found[0].energy + float(np.dot([1, 4, 1], work)) / 6

    def fall(self, start: Array, end: Array, t: float) -> float:
        return float((self.evaluate(start, t).gradient + self.evaluate(end, t).gradient) @ (start - end)) / 2

    def _perfect(self, t: float) -> tuple[Array, Computed]:
        """The cluster's lattice sites, filled with the host at y = F x."""
        geometry, load = self.geometry, self.path(t)
        sites = self._sites[self._sites < len(geometry.mesh.nodes)]
        y = geometry.positions[sites] @ load.F.T + load.on(geometry.sublattice[sites])
        return sites, self.potential.compute(geometry.host[sites], y, self._cell(load.F))

    def unrelaxed_energy(self) -> float:
        t = self.path.first_load
        return self._computed(np.zeros(self.size), t).energy - self._perfect(t)[1].energy

    @property
    def energy_rounding(self) -> float:
        return outside_crystal(self.potential, self.geometry.lattice).verify().rounding * len(self.cluster)

    @property
    def ghost_force_tolerance(self) -> float:
        return _MISSING * NEGLIGIBLE_FORCE

    def ghost_force(self, t: float = 0.0) -> float:
        """What the cluster's surface leaves on the atoms."""
        (sites, perfect), forces = self._perfect(t), np.zeros(self.geometry.positions.shape)
        forces[sites] = perfect.forces
        return float(np.linalg.norm((1 - self._beta) * forces[self.geometry.free], axis=1).max())

    def site_values(self, u: Array, t: float) -> tuple[Array, Array]:
        """Energies are 0 if the program has none, and there are no stresses."""
        energies, own = np.zeros(len(self.geometry.positions)), self._computed(u, t).site_energies
        energies[self.cluster] = 0 if own is None else own
        is_atom = np.isin(np.arange(len(energies)), self._atoms)
        return np.where(is_atom, energies, np.nan), np.full((len(energies), 3, 3), np.nan)

    @cached_property
    def springs(self) -> SymmetricMatrix:
        """The matrix of the preconditioner."""
        if self.factoriser.flops > _CHEAP:
            return self.pattern.zeros().plus(self.modulus, self.norm_matrix)
        hessian = super().evaluate(np.zeros(self.size), self.path.first_load, hessian=True).hessian
        return hessian.plus(_SOFTEST * self.modulus, self.norm_matrix)  # for an atom that the defects leave no bond

    @cached_property
    def precondition(self) -> Callable[[Array], Array]:
        factor = None if self.factoriser.flops > _CHEAP else self.factoriser.cholesky(self.springs)
        return (lambda x: self.norm.solve(x) / self.modulus) if factor is None else factor.solve

    @cached_property
    def modulus(self) -> float:
        return float(np.abs(elasticity(self.geometry.lattice, self.potential)).max())

    @cached_property
    def noise(self) -> float:
        lattice = self.geometry.lattice
        return _ABOVE_NOISE * self._range.noise * lattice.spacing / lattice.volume / self.modulus

    @property
    def precision(self) -> float:
        return max(_PRECISION, self.noise)

    @property
    def probe(self) -> float:
        """The largest displacement in a difference of forces."""
        return max(_PROBE, self._range.noise**0.5)
