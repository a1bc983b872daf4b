"""Where a crack's tip or a dislocation lies, from the jump of the displacement across its plane."""

from collections.abc import Sequence

import numpy as np

from acfem.arrays import Array
from acfem.lattice.planes import Planes, Rows
from acfem.model import Model
from acfem.paths.damage import SLIPPED
from acfem.solvers import PathPoint

_PERIODS = 2.2  # that a traced tip moves, so that every limit is met twice
_PARTIALS = (0.75, 0.25)  # the shares of the Burgers vector that have slipped at the centre of each


def disregistry(model: Model, point: PathPoint) -> tuple[Array, Array]:
    """Places x in the core, and there the displacement (k, m) of the plane above the cut less that of the one below.

    F is taken out.
    """
    geometry, planes = model.geometry, Planes.of(model.geometry.lattice)
    assert geometry.cut is not None
    moved = np.linalg.solve(model.path(point.t).F, model.displacement(point.u, point.t).T).T
    (x, y), atoms = geometry.positions[:, :2].T, np.flatnonzero(geometry.in_core[: len(geometry.mesh.nodes)])
    numbers = planes.number(y[atoms])
    above = numbers[y[atoms] > geometry.cut.centre[1]].min()
    rows = [atoms[numbers == plane] for plane in (above, above - 1)]
    rows = [row[np.argsort(x[row])] for row in rows]
    places = np.unique(np.round(x[np.concatenate(rows)], 9))
    places = places[(places >= max(x[row[0]] for row in rows)) & (places <= min(x[row[-1]] for row in rows))]
    upper, lower = (np.column_stack([np.interp(places, x[row], part) for part in moved[row].T]) for row in rows)
    return places, upper - lower


def tip_position(model: Model, point: PathPoint) -> float:
    """The x at which a sharp crack has opened by as much as breaks a bond."""
    x, jump = disregistry(model, point)
    return _last_above(x, jump[:, 1], SLIPPED * model.geometry.lattice.shell_radius(1))


def is_sharp(model: Model) -> bool:
    """Whether the model has a crack tip that can heal."""
    return model.geometry.cut is not None and model.geometry.cut.is_sharp


def has_left_trap(model: Model, points: Sequence[PathPoint]) -> bool:
    """Whether a sharp tip has moved far enough to show the lattice's whole period."""
    if not is_sharp(model):
        return False
    moved = tip_position(model, points[-1]) - tip_position(model, points[0])
    return abs(moved) > _PERIODS * Rows.of(model.geometry.lattice).pitch


def partial_positions(model: Model, point: PathPoint) -> tuple[float, float]:
    """Their x; in a compact core, those of its two halves."""
    cut, (x, jump) = model.geometry.cut, disregistry(model, point)
    assert cut is not None and cut.burgers is not None
    left, right = (_last_above(x, jump @ cut.burgers / (cut.burgers @ cut.burgers), share) for share in _PARTIALS)
    return left, right


def _last_above(x: Array, values: Array, level: float) -> float:
    """Where falling values pass the level for the last time; an end of x if they do not."""
    k = int(np.flatnonzero(values > level).max(initial=-1))
    if k in (-1, len(x) - 1):
        return float(x[max(k, 0)])
    return float(np.interp(level, values[[k + 1, k]], x[[k + 1, k]]))
