"""The atoms of a line of many periods, as a result stores them."""

from typing import NamedTuple

import numpy as np

from acfem.along.model import Solute, first_period
from acfem.arrays import Array
from acfem.paths.cache import Arrays
from acfem.potentials import ABSENT, abilities_of
from acfem.states import State


class LongLine(NamedTuple):
    """The n atoms of the core and the interface, in all periods of a line with kinks or with a solute."""

    load: float
    period: Array  # the deformed vector by which the whole line repeats
    symbols: Array
    regions: Array
    positions: Array  # (n, 3) deformed
    displacements: Array  # (n, 3) from the perfect crystal
    changes: Array  # (n, 3) the part of the displacements by which the line differs from the straight one

    @classmethod
    def of(cls, straight: State, slices: Array, solute: Solute | None = None, move: Array | None = None) -> "LongLine":
        """Return the atoms for the displacements `slices` of a `LongModel`. `move` is that of an interstitial.

        A solute lies in the first period of that model, and in the middle of this line.
        """
        model, geometry, t, count = straight.model, straight.model.geometry, straight.point.t, len(slices)
        nodes = np.flatnonzero(np.isin(model.regions, (0, 1)) & (geometry.species != ABSENT))
        first, step = first_period(straight)[0], geometry.lattice.period * model.path(t).F[:, 2]
        turns = np.arange(count) if solute is None else (np.arange(count) + count // 2) % count
        changes = np.array([geometry.nodal(one.ravel())[nodes] for one in slices]).reshape(-1, 3)
        positions = (first[nodes] + np.outer(turns, step)[:, None]).reshape(-1, 3)
        own = geometry.positions @ (model.path(t).F - np.eye(3)).T + model.displacement(straight.point.u, t)
        displacements = np.tile(own[nodes], (count, 1))
        species, regions = np.tile(geometry.species[nodes], count), np.tile(model.regions[nodes], count)
        if solute is not None and solute.offset is None:
            species[np.searchsorted(nodes, solute.node)] = solute.species
        elif solute is not None and move is not None:
            place = first[solute.node] + solute.offset + turns[0] * step
            positions, changes = np.vstack([positions, place]), np.vstack([changes, move])
            displacements = np.vstack([displacements, np.zeros(3)])
            species, regions = np.append(species, solute.species), np.append(regions, 0)
        kept, names = species != ABSENT, np.array(abilities_of(model.potential).elements)
        vectors = (positions + changes, (displacements + changes).astype(np.float32), changes.astype(np.float32))
        return cls(t, count * step, names[species[kept]], regions[kept].astype(np.int8), *(v[kept] for v in vectors))

    def pack(self) -> Arrays:
        """Return the arrays that a checkpoint or a results folder stores."""
        return {name: np.asarray(value) for name, value in self._asdict().items()}

    @classmethod
    def unpack(cls, arrays: Arrays) -> "LongLine":
        """Return the line from the arrays of `pack`."""
        return cls(float(arrays["load"]), *(arrays[name] for name in cls._fields[1:]))
