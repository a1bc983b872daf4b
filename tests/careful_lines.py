"""The peer for a line of many periods: a clamped cylinder of atoms in LAMMPS, minimised by preconditioned L-BFGS.

It shares no solver with acfem. It takes from it the lattice and the far field, through `careful.Crystal`.
"""

from contextlib import contextmanager

import numpy as np
from careful import Crystal, minimise
from careful_barriers import Forces, displaced_screw
from peers import lammps_with
from scipy import fft, sparse
from scipy.sparse.linalg import splu


class LongCylinder:
    """The columns of a `Crystal`, repeated along z."""

    def __init__(self, problem, file, radius, periods):
        self.crystal, self.periods, self.period = Crystal(problem, file, radius), periods, problem.lattice.period
        t, self.free = problem.path.first_load, self.crystal.free
        rest, laplacian = self.crystal.rest(t), (self.crystal.bonds.T @ self.crystal.bonds).tocsc()
        self.period *= problem.path(t).F[2, 2]
        rest[:, 2] %= self.period
        self.rest = rest + np.outer(np.arange(periods), [0, 0, self.period])[:, None]
        waves = 3 * np.sin(np.pi * np.arange(periods // 2 + 1) / periods) ** 2 * 4
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        self._factors = [
            splu(laplacian + k * sparse.eye_array(self.free).tocsc(), "MMD_AT_PLUS_A", **options) for k in waves
        ]

    def _precondition(self, forces):
        waves = fft.rfft(forces, axis=0)
        solved = [factor.solve(wave.view(float)) for factor, wave in zip(self._factors, waves, strict=True)]
        return fft.irfft(np.ascontiguousarray(solved).view(complex), self.periods, axis=0)

    @contextmanager
    def _forces(self, y, types):
        cell = np.diag([*(3 * np.abs(y[:, :2]).max(axis=0) + 1), self.periods * self.period])
        elements = self.crystal.problem.potential.elements
        with lammps_with(self.crystal.file, elements, y, cell, [False, False, True], types, "/opt", 0.5) as lmp:
            yield Forces(lmp, y)

    def relax(self, u, enough, element=None, column=None, place=None):
        """Return the displacements and the energy of the minimum near u, with a solute on a `column` or at a `place`.

        A column without an element has a vacancy. The solute lies in the first period.
        """
        elements, count = self.crystal.problem.potential.elements, self.rest.size // 3
        types, present = np.zeros(count, int), np.arange(count) != (column if element is None else None)
        if element is not None and place is None:
            types[column] = elements.index(element)
        added = np.empty((0, 3)) if place is None else np.array([place])
        types = np.append(types[present], [elements.index(element)] if len(added) else []).astype(int)
        shape = (self.periods, self.free, 3)

        def split(u):
            return u[: self.periods * self.free].reshape(shape), u[self.periods * self.free :]

        def positions(u):
            y = self.rest.copy()
            y[:, : self.free] += split(u)[0]
            return np.vstack([y.reshape(-1, 3)[present], added + split(u)[1]])

        def precondition(f):
            return np.vstack([self._precondition(split(f)[0]).reshape(-1, 3), split(f)[1]])

        u = np.vstack([np.broadcast_to(u, shape).reshape(-1, 3), 0.01 * np.ones(added.shape)])
        with self._forces(positions(u), types) as compute:

            def forces(u):
                (energy, found), on_sites = compute(positions(u)), np.zeros((count, 3))
                on_sites[present] = found[: present.sum()]
                on_free = on_sites.reshape(self.rest.shape)[:, : self.free].reshape(-1, 3)
                return energy, np.vstack([on_free, found[present.sum() :]])

            u, energy = minimise(forces, precondition, lambda step: np.abs(step).max() / 2, u, enough)
        return split(u)[0], energy


def kink_pair_energy(centred, file, radius, periods, width=25.0, enough=1e-3):
    """Return the energy of two kinks half the line apart. The far field is centred between the two valleys."""
    short, line = LongCylinder(centred, file, radius, 3), LongCylinder(centred, file, radius, periods)
    (first, level), (second, other) = (short.relax(u, enough / 10) for u in displaced_screw(short.crystal))
    z = line.period * np.abs(np.arange(periods) - periods / 2)
    share = (1 - np.tanh(2 * (z - z.max() / 2) / width))[:, None, None] / 2
    return line.relax(first[0] + share * (second[0] - first[0]), enough)[1] - periods * (level + other) / 6


def binding_energy(problem, file, radius, periods, element, position, place=None, enough=1e-3):
    """Return the binding at the site at a deformed `position`. An interstitial needs its `place` in the bulk."""
    changes = []
    for one, target in ((problem.without_defects(), np.zeros(3) if place is None else place), (problem, position)):
        line = LongCylinder(one, file, radius, periods)
        u, level = line.relax(0.0, enough / 3)
        column = int(np.linalg.norm(line.rest[0, : line.free, :2] + u[0, :, :2] - target[:2], axis=1).argmin())
        where = {"column": column} if place is None else {"place": target}
        changes.append(line.relax(u, enough, element, **where)[1] - level)
    return changes[0] - changes[1]
