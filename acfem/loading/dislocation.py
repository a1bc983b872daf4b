"""The far field of a straight dislocation, whole or dissociated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.loading.anisotropy import Stroh
from acfem.loading.cut import Cut
from acfem.loading.far_field import OwnField

_ITERATIONS = 3  # for where an atom has moved to; with fewer, the field is lopsided and pushes the core along


@dataclass(frozen=True, eq=False)
class DislocationField(OwnField):
    """The sum of w = Re[A <log z> q] over the partials, with the q that gives each its jump and no net force.

    An atom takes it where the edge parts have moved it to. Otherwise its strain would jump across the cut.
    """

    stroh: Stroh
    cut: Cut
    partials: Sequence[tuple[Array, Array]]  # the centre and the Burgers vector of each

    @property
    def cores(self) -> list[Array]:
        return [centre for centre, _ in self.partials]

    def shapes(self, x: Array) -> Array:
        moved = np.array(x, float)
        for _ in range(_ITERATIONS * any(burgers[0] for _, burgers in self.partials)):
            turns = (b[0] * np.arctan2(x[..., 1] - y, moved[..., 0] - at) for (at, y), b in self.partials)
            moved[..., 0] = x[..., 0] + sum(turns) / (2 * np.pi)
        fields = (
            self.stroh.displacement(_log(self.stroh.z(moved - centre)), self._weights(b)) for centre, b in self.partials
        )
        return np.sum(list(fields), axis=0)[None]

    def differences(self, start: Array, end: Array) -> Array:
        slips = self.cut.slips(start, end)
        return slips + super().differences(start, end + slips[..., :2])

    def _weights(self, burgers: Array) -> Array:
        both = 2j * np.pi * np.vstack([self.stroh.A, self.stroh.B])
        parts = np.linalg.solve(np.hstack([both.real, -both.imag]), np.append(burgers, 0 * burgers))
        return parts[: len(burgers)] + 1j * parts[len(burgers) :]


def energy_factor(stroh: Stroh, one: Array, other: Array) -> float:
    """For equal Burgers vectors, the energy per length within the radius r is this times log r, and a constant."""
    return float(one @ np.linalg.solve(stroh.compliance, other)) / (4 * np.pi)


def _log(z: Array) -> Array:
    """Several times faster than numpy's complex logarithm."""
    return np.log(z.real**2 + z.imag**2) / 2 + 1j * np.arctan2(z.imag, z.real)
