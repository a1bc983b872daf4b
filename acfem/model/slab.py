"""The crystal as a stack of rigid atomic planes normal to y, for the energy of a face."""

from collections.abc import Hashable
from functools import cached_property, lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.bravais import SLACK
from acfem.lattice.miller import whole_indices
from acfem.potentials import ABSENT, Derivatives, Potential, Stencils, abilities_of, bonds_at, homogeneous

_DEPTH = 6  # planes relax to this many times the potential's reach; below, the displacements have died out
_SKIN = 0.15  # of the cutoff, for the planes' inward relaxation


def plane_spacing(lattice: Lattice) -> float:
    """The distance between neighbouring atomic planes normal to y."""
    heights = np.abs(lattice.vectors[:, 1])
    heights = heights[heights > SLACK * lattice.spacing]
    return float(heights.max() / max(whole_indices(heights)))


class Slab:
    """A half-space of planes 0, -1, -2 and so on."""

    def __init__(self, lattice: Lattice, potential: Potential) -> None:
        skin = _SKIN * (abilities_of(potential).cutoff or 0)
        self.potential, self.bonds = potential, bonds_at(potential, lattice, lattice.identity, skin)
        self.spacing = plane_spacing(lattice)
        self.area = lattice.volume / self.spacing  # of one atom in its plane
        self._steps = np.rint(self.bonds.vectors[:, 1] / self.spacing).astype(int)
        self._bulk = homogeneous(potential, self.bonds, lattice.identity, False)

    def surface_energy(self) -> float:
        """Per area, of the relaxed face."""
        return self._relaxed[0]

    def surface_stress(self) -> float:
        """Along x: the rise of that energy, per undeformed area, with the strain."""
        return self._relaxed[1]

    @cached_property
    def _relaxed(self) -> tuple[float, float]:
        from scipy.optimize import minimize

        reach, m = self._steps.max(), self.bonds.vectors.shape[1]
        count = (_DEPTH + 1) * reach  # the last `reach` planes are held
        ends = np.arange(count)[:, None] - self._steps
        neighbours = np.where(ends < 0, ABSENT, 0).astype(np.int8)

        def sites(free: Array) -> Derivatives:
            u = np.pad(free.reshape(-1, m), ((0, 2 * reach), (0, 0)))
            g = self.bonds.vectors + u[ends] - u[:count, None]
            return self.potential.evaluate(Stencils(g, self.bonds.vectors[None], neighbours, neighbours[-1, :1]), False)

        def energy(free: Array) -> tuple[float, Array]:
            found, gradient = sites(free), np.zeros((count + reach, m))
            np.add.at(gradient, ends, found.gradient)
            gradient[:count] -= found.gradient.sum(axis=1)
            return float(np.sum(found.energy - self._bulk.energy)), gradient[: -2 * reach].ravel()

        found = minimize(energy, np.zeros(_DEPTH * reach * m), jac=True, method="L-BFGS-B", tol=1e-12)
        tension = np.sum((sites(found.x).gradient - self._bulk.gradient)[..., 0] * self.bonds.vectors[:, 0])
        return float(found.fun) / self.area, float(tension) / self.area


def slab_of(lattice: Lattice, potential: Potential) -> Slab:
    """Every model of a study shares it."""
    return _slab(lattice, potential) if isinstance(potential, Hashable) else Slab(lattice, potential)


_slab = lru_cache(maxsize=4)(Slab)
