"""The lattice Green's function of a periodic cell, which is an almost exact preconditioner around point defects."""

import math

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.geometry import Geometry
from acfem.model.harmonic import HarmonicCrystal

_WAVES_PER_BATCH = 2048  # few enough that the phases of all their bonds stay in the processor's cache


class GreenFunction:
    """Maps forces on the free nodes to the displacements that they would cause in the perfect crystal.

    A vacant site takes part as an atom without a force. An interstitial hangs on the nearest site, by a spring as stiff
    as the bonds of a host atom together.
    """

    def __init__(self, geometry: Geometry, crystal: HarmonicCrystal) -> None:
        mesh, lattice = geometry.mesh, geometry.lattice
        self._periods, size = mesh.periods, len(lattice.basis)
        self._inverse, self._compliance = _invert_dynamical_matrices(crystal, mesh.periods)
        slots = np.ravel_multi_index(tuple(mesh.nodes.T), mesh.periods, "wrap") * size + mesh.sublattice
        on_lattice, added = np.split(geometry.positions, [len(mesh.nodes)])
        if len(added):
            slots = np.append(slots, slots[KDTree(on_lattice, balanced_tree=False).query(added)[1]])
        self._slots, self._clamped = slots[geometry.free], slots[geometry.clamped][0]
        self._first_added = len(geometry.free) - len(added)

    def __call__(self, forces: Array) -> Array:
        forces, periods, first = forces.reshape(len(self._slots), -1), self._periods, self._first_added
        axes, on_sites = range(len(periods)), np.zeros((math.prod(periods) * self._inverse.shape[-1] // 3, 3))
        on_sites[self._slots[:first]] = forces[:first]
        np.add.at(on_sites, self._slots[first:], forces[first:])
        on_sites[self._clamped] -= np.ones(len(forces)) @ forces  # the reaction of the clamped atom
        waves = fft.rfftn(on_sites.reshape(*periods, -1), axes=axes)
        u = fft.irfftn(np.einsum("...ab,...b->...a", self._inverse, waves), periods, axes=axes).reshape(-1, 3)
        u = u[self._slots] - u[self._clamped]
        u[first:] += self._compliance * forces[first:]
        return u.ravel()


def _invert_dynamical_matrices(crystal: HarmonicCrystal, periods: tuple[int, ...]) -> tuple[Array, float]:
    """Return the inverse at each wave vector of a real Fourier transform, and the compliance of a single atom."""
    shape = (*periods[:-1], periods[-1] // 2 + 1)
    k = np.indices(shape).reshape(len(shape), -1).T / periods @ crystal.reciprocal
    matrices = np.vstack([crystal.dynamical_matrix(part) for part in np.array_split(k, -(-len(k) // _WAVES_PER_BATCH))])
    stiffness, atoms = float(np.einsum("kaa->ka", matrices).real.mean()), len(crystal.lattice.basis)
    # The forces add up to zero, so any stiffness against a translation gives the same displacements.
    matrices[0] += stiffness * np.tile(np.eye(3), (atoms, atoms))
    return np.linalg.inv(matrices).reshape(*shape, *matrices.shape[1:]), 1 / stiffness
