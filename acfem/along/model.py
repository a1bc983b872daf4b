"""A model many periods long, whose unknowns are the displacements v from a straight line in equilibrium:

    gradient = (1 - beta) (change of the gradient of a cluster of atoms) + beta (gradient of linear elements).

It has the mesh, the cluster and the blending function of the straight model in each period. So the straight line is an
exact equilibrium, and its elastic field needs no second treatment. The energy is the work done from there.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from acfem.along.norm import LongNorm
from acfem.along.waves import Waves
from acfem.arrays import Array
from acfem.assembly import Evaluation
from acfem.errors import InputError
from acfem.model import Model, Problem
from acfem.model.model import NO_MATRIX
from acfem.potentials import ABSENT
from acfem.potentials.cluster import cluster_forces
from acfem.solvers.forces import ForceBackend
from acfem.solvers.options import LONG_LINE
from acfem.solvers.strings import Landscape
from acfem.solvers.system import ForceSystem
from acfem.states import State
from acfem.trust.budget import Allowance

_MIN_PERIODS, _MAX_PERIODS = 3, 2001  # the longest line needs over 10 GB even with the smallest core
_LENGTH_POWER = 0.7  # a line grows like this power of the core, so that the errors of both fall alike
_VACUUM = 40.0  # the cluster is so many angstrom from its images across the line; no potential reaches so far
_DIFFERENCE_STEP = 1e-5  # the least step in angstrom; the energy of many periods has fewer digits to spare than one
# The peak memory that was measured for kink pairs in iron, for each node and for each bond of an atom.
_BYTES_PER_NODE, _BYTES_PER_BOND = 3000, 50


class Solute(NamedTuple):
    """One atom that is replaced, removed or added, in the first period."""

    species: int  # or ABSENT
    node: int  # of the atom that it replaces, or beside which it lies
    offset: Array | None = None  # the deformed vector from that atom to an interstitial


def count_periods(length: float, problem: Problem, first: Problem | None = None) -> int:
    """Return an odd number of periods that span `length`. It grows with the core, from that of a `first` model."""
    growth = (problem.domain.core or 1) / (first.domain.core or 1) if first else 1
    return math.ceil(length * growth**_LENGTH_POWER / problem.lattice.period) // 2 * 2 + 1


def require_memory(model: Model, periods: int, allowance: Allowance) -> None:
    """Raise an `InputError` unless a long model fits into the budget, together with its solvers."""
    bonds = model.geometry.bonds.table.shape[1]
    memory = periods * (_BYTES_PER_NODE * len(model.geometry.free) + _BYTES_PER_BOND * bonds * len(model.cluster))
    if not allowance.covers(-math.inf, memory):
        raise InputError(
            f"study.periods: a line of {periods:,} periods would need about {memory / 1e9:.2g} GB, which is more than "
            "the budget. Give fewer periods or a smaller domain, or raise study.gigabytes."
        )


def check_periods(periods: int | None) -> None:
    """Raise an `InputError` unless the number of periods that the user has given is possible."""
    if periods is not None and not (_MIN_PERIODS <= periods <= _MAX_PERIODS and periods % 2):
        raise InputError(f"study.periods: give an odd number from {_MIN_PERIODS} to {_MAX_PERIODS}, or remove the key.")


def first_period(straight: State) -> tuple[Array, Array]:
    """Return the deformed positions of the nodes, moved along the line into its first period, and their heights."""
    model, t, period = straight.model, straight.point.t, straight.problem.lattice.period
    F = model.path(t).F
    y = model.geometry.positions @ F.T + model.displacement(straight.point.u, t)
    turns, heights = np.divmod(y @ np.linalg.inv(F)[2], period)
    return y - np.outer(turns, period * F[:, 2]), heights


class LongModel:
    """The forces on an odd number of periods. The unknowns run through the free nodes of each period in turn."""

    has_hessian = has_green_function = False

    def __init__(self, straight: State, periods: int) -> None:
        model, geometry, t = straight.model, straight.model.geometry, straight.point.t
        if model.coupling.has_interface and model.scheme.blend is None:
            raise InputError("coupling.method: a line of many periods needs 'bgfc' or 'atomistic'. Remove the key.")
        self.straight, self.periods, F, period = straight, periods, model.path(t).F, geometry.lattice.period
        self.modulus, self.noise, self.precision = model.modulus, model.noise, model.precision
        self.probe = max(model.probe, _DIFFERENCE_STEP)
        self.positions, heights = first_period(straight)
        self._atoms, self._free = model.cluster, geometry.numbering[model.cluster]
        self._rest = (self.positions[self._atoms] + np.outer(np.arange(periods), period * F[:, 2])[:, None]).reshape(
            -1, 3
        )
        self._cell = np.diag(np.ptp(self._rest, axis=0) + _VACUUM)
        self._cell[2] = periods * period * F[:, 2]
        self._species, self._beta = np.tile(geometry.species[self._atoms], periods), model.blend_weights[:, None]
        self._waves, self._compute = Waves(model, t, periods, heights[geometry.free]), cluster_forces(model.potential)
        self.size, self.norm, self.solute = periods * model.size, LongNorm(model, periods), cast(Solute | None, None)
        self._level, self._initial = self._compute_cluster(np.zeros(self.size))
        self._last: tuple[Array, float] = np.zeros(self.size), 0.0

    def with_solute(self, solute: Solute) -> "LongModel":
        """Return the model with one changed atom. Its energy still counts from the straight line without it."""
        other, is_added = copy.copy(self), solute.offset is not None
        beside = int(self.straight.model.geometry.numbering[solute.node]) if is_added else None
        other.solute, other.size, other._last = solute, self.size + 3 * is_added, (np.empty(0), 0.0)
        other.norm = LongNorm(self.straight.model, self.periods, beside)
        other._initial = np.append(self._initial, [0.0] * 3 * is_added)
        return other

    def slices(self, u: Array) -> Array:
        """Return a view of the displacements of each period, with shape (periods, free nodes, 3)."""
        return u[: self.periods * self.straight.model.size].reshape(self.periods, -1, 3)

    def repeat(self, straight: Array) -> Array:
        """Return the unknowns for one change of the straight model's unknowns, or for one in each period."""
        found = np.zeros(self.size)
        self.slices(found)[:] = straight.reshape(-1, len(self._beta), 3)
        return found

    @property
    def landscape(self) -> Landscape:
        """The energy above the state without displacements."""
        return Landscape(ForceBackend(cast(ForceSystem, self), LONG_LINE), self.straight.point.t, np.zeros(self.size))

    def _compute_cluster(self, u: Array) -> tuple[float, Array]:
        """Return the energy of the cluster, and its gradient with respect to the unknowns."""
        is_free, species, solute = self._free >= 0, self._species, self.solute
        y = self._rest.copy()
        y.reshape(self.periods, -1, 3)[:, is_free] += self.slices(u)[:, self._free[is_free]]
        forces, gradient = np.zeros(y.shape), np.zeros(self.size)
        if solute is None:
            energy, forces, *_ = self._compute(species, y, self._cell)
        elif solute.offset is None:
            species = species.copy()
            species[np.searchsorted(self._atoms, solute.node)] = solute.species
            present = species != ABSENT
            energy, forces[present], *_ = self._compute(species[present], y[present], self._cell)
        else:
            y = np.vstack([y, self.positions[solute.node] + solute.offset + u[-3:]])
            energy, every, *_ = self._compute(np.append(species, solute.species), y, self._cell)
            forces, gradient[-3:] = every[:-1], -every[-1]
        self.slices(gradient)[:, self._free[is_free]] = -forces.reshape(self.periods, -1, 3)[:, is_free]
        return energy, gradient

    def evaluate(self, u: Array, t: float = 0.0, hessian: bool = False, rate: bool = False) -> Evaluation:
        """Return the gradient at the load of the straight line. The solvers get the energy from `energy_above`."""
        energy, atoms = self._compute_cluster(u)
        gradient = atoms - self._initial
        self.slices(gradient)[:] += self._beta * (self._waves.gradient(self.slices(u)) - self.slices(gradient))
        # The forces other than those of the cluster are linear in u, so the trapezoidal rule gives their work.
        self._last = u, energy - self._level + float((gradient - atoms - self._initial) @ u) / 2
        return Evaluation(0.0, 0.0, gradient, NO_MATRIX, np.empty(0))

    def energy(self, u: Array) -> float:
        """Return the energy above that of the straight line."""
        if not np.array_equal(u, self._last[0]):
            self.evaluate(u)
        return self._last[1]

    def energy_above(self, origin: Array, t: float) -> Callable[[Array, Evaluation], float]:
        """The energy counts from the straight line, which is the only origin that is needed."""
        return lambda u, state: self.energy(u)

    def precondition(self, forces: Array) -> Array:
        """An added atom hangs on its neighbour, by a spring as stiff as a bond."""
        if self.size == self.slices(forces).size:
            return self._waves.solve(self.slices(forces)).ravel()
        assert self.solute is not None
        geometry, passed = self.straight.model.geometry, self.slices(forces).copy()
        passed[0, beside := geometry.numbering[self.solute.node]] += forces[-3:]
        v, lattice = self._waves.solve(passed), geometry.lattice
        return np.append(v, v[0, beside] + forces[-3:] * lattice.shell_radius(1) ** 2 / (self.modulus * lattice.volume))
