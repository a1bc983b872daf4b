"""The elements around a line, for displacements that vary along it.

The crystal is the same in every period, so each wave number q along the line has its own problem on the plane mesh. Its
stiffness is that of linear elasticity, with i q in place of the derivative along z.
"""

from functools import cached_property

import numpy as np
from scipy import fft, sparse

from acfem.along.hermitian import RoughInverse
from acfem.arrays import Array
from acfem.model import Model
from acfem.potentials import crystal_at

_FLOOR = 0.03  # of the modulus; this scalar stiffness holds the atoms that lie in no whole cell
_SAME_FACTOR = 1.4  # wave numbers within this ratio share one factorisation, which only preconditions


class Waves:
    """The stiffness of the elements for an odd number of periods. The free nodes of the first have `heights`."""

    def __init__(self, model: Model, t: float, periods: int, heights: Array) -> None:
        geometry, lattice, elements = model.geometry, model.geometry.lattice, model.elements
        self._model, self._periods = model, periods
        q = 2 * np.pi * fft.rfftfreq(periods, lattice.period)
        self._phases = np.exp(1j * np.outer(np.repeat(heights, 3), q))
        self._q = 2 / lattice.period * np.sin(q * lattice.period / 2)  # as a difference of neighbours gives it
        points = elements.points(
            np.flatnonzero(~geometry.is_void[geometry.mesh.around(geometry.mesh.cells)].any(axis=1))
        )
        across = sparse.kron(elements.gradient_map(points), np.eye(3), format="csr")
        along = sparse.kron(
            sparse.kron(elements.value_map(points), np.eye(elements.columns)[:, 2:3]), np.eye(3), format="csr"
        )
        moduli = crystal_at(lattice, model.potential, model.path(t).F).hessian.reshape(3 * elements.columns, -1)
        weights = sparse.kron(sparse.diags_array(lattice.volume * points.volumes), moduli, format="csr")
        mixed = across.T @ weights @ along
        self._parts = [
            part.tocsr() for part in (across.T @ weights @ across, mixed - mixed.T, along.T @ weights @ along)
        ]
        self._rows = np.flatnonzero(np.repeat(model.blend_weights > 0, 3))
        self._outer_parts = [part[self._rows] for part in self._parts]
        for part in self._outer_parts:
            part.eliminate_zeros()

    def gradient(self, v: Array) -> Array:
        """Return the gradient of the elastic energy outside the pure atoms. Both have the shape (periods, nodes, 3)."""
        waves = np.ascontiguousarray(fft.rfft(v.reshape(self._periods, -1), axis=0).T) * self._phases.conj()
        plane, mixed, along = ((part @ waves.view(float)).view(complex) for part in self._outer_parts)
        found = np.zeros(self._phases.shape, complex)
        found[self._rows] = (plane + 1j * self._q * mixed + self._q**2 * along) * self._phases[self._rows]
        return fft.irfft(found.T, self._periods, axis=0).reshape(v.shape)

    def solve(self, forces: Array) -> Array:
        """Return the displacements that the forces would cause if the whole crystal consisted of elements."""
        waves = fft.rfft(forces.reshape(self._periods, -1).astype(np.float32), axis=0) * self._rough_phases.conj()
        for group, inverse in self._inverses:
            inverse.apply(waves[group])
        return fft.irfft(waves * self._rough_phases, self._periods, axis=0).reshape(forces.shape).astype(float)

    @cached_property
    def _rough_phases(self) -> Array:
        """Single precision is faster, and suffices for a preconditioner."""
        return np.ascontiguousarray(self._phases.T, np.complex64)

    @cached_property
    def _inverses(self) -> list[tuple[slice, RoughInverse]]:
        model, (plane, mixed, along) = self._model, self._parts
        levels = np.append(-1, np.log(self._q[1:] / self._q[1:2]) // np.log(_SAME_FACTOR))
        floor = _FLOOR * model.modulus * sparse.kron(model.norm.laplacian, np.eye(3))
        found = []
        for level in np.unique(levels):
            q = self._q[group := np.flatnonzero(levels == level)].mean()
            matrix = plane + 1j * q * mixed + q * q * along + floor
            matrix += _FLOOR * model.modulus * q * q * model.geometry.lattice.volume * sparse.eye_array(plane.shape[0])
            found.append((slice(group[0], group[-1] + 1), RoughInverse(matrix)))
        return found
