"""Locates a crack's tip or a dislocation from the displacement around it."""

import numpy as np

from acfem.arrays import Array
from acfem.lattice.planes import Planes
from acfem.model import Model
from acfem.solvers import PathPoint
from acfem.states.damage import SLIPPED

_PARTIALS = ((0.75,), (0.25,))  # the fractions of the Burgers vector that have slipped at the centre of each partial
# The same for the Shockley partials of two superpartials. The slip is nearly constant at the centre of a superpartial.
_SUPERPARTIALS = ((7 / 8, 5 / 8), (3 / 8, 1 / 8))
_RING = (2.0, 4.0)  # lattice constants from the core; its field is elastic there, and a clamp has not yet weakened it
_DIFFERENCE_STEP = 1e-5  # lattice constants, for the derivative of the far field


def disregistry(model: Model, point: PathPoint) -> tuple[Array, Array]:
    """Return positions x in the atomistic region, and the disregistry (k, m) there.

    That is the displacement of the plane above the cut minus that of the plane below, with the deformation F removed.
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
    """Return the x at which the opening of a sharp crack is just enough to break a bond."""
    x, jump = disregistry(model, point)
    return _last_above(x, jump[:, 1], SLIPPED * model.geometry.lattice.shell_radius(1))


def partial_positions(model: Model, point: PathPoint) -> tuple[float, float]:
    """Return the x of the two halves of a dislocation. They move smoothly, and exist even if the core is compact."""
    cut, (x, jump) = model.geometry.cut, disregistry(model, point)
    assert cut is not None and cut.burgers is not None
    slip, is_ordered = (
        jump @ cut.burgers / (cut.burgers @ cut.burgers),
        model.geometry.lattice.prototype.has_superdislocations,
    )
    left, right = (
        float(np.mean([_last_above(x, slip, share) for share in shares]))
        for shares in (_SUPERPARTIALS if is_ordered else _PARTIALS)
    )
    return left, right


def glide_position(model: Model, point: PathPoint) -> float:
    """Return how far a dislocation has moved along x from the centre of its far field, as its elastic field shows it.

    An applied stress does its work along this distance. Unlike the disregistry, it ignores the structure of the core.
    """
    geometry, depth = model.geometry, model.geometry.depth[: len(model.geometry.mesh.nodes)]
    nodes = np.flatnonzero((depth >= _RING[0]) & (depth <= _RING[1]) & ~geometry.mesh.is_midside)
    x, step = geometry.points[nodes], _DIFFERENCE_STEP * geometry.lattice.spacing
    shifts = model.path.shapes(x - step * np.eye(x.shape[1])[0]) - model.path.shapes(x)
    field, u = model.path(point.t).shifted(shifts) / step, geometry.nodal(point.u)[nodes]
    field -= field.mean(axis=0)
    return float(np.vdot(field, u) / np.vdot(field, field))


def burgers_density(x: Array, slip: Array) -> Array:
    """Return the density of the Burgers vector at the positions x, from the disregistry along that vector."""
    return -np.gradient(slip, x)


def density_peaks(x: Array, slip: Array) -> tuple[float, float]:
    """Return the x at which the density of the Burgers vector is highest, in each half of a dislocation."""
    density, middle = burgers_density(x, slip), int(np.argmax(slip < (slip[0] + slip[-1]) / 2))
    left, right = int(density[: middle + 1].argmax()), middle + int(density[middle:].argmax())
    return _vertex(x, density, left), _vertex(x, density, right)


def _vertex(x: Array, values: Array, k: int) -> float:
    """Return the x of the maximum near x[k], from a parabola through that point and its two neighbours."""
    near = slice(max(k - 1, 0), k + 2)
    if len(x[near]) < 3 or (parabola := np.polyfit(x[near] - x[k], values[near], 2))[0] >= 0:
        return float(x[k])
    return float(np.clip(x[k] - parabola[1] / (2 * parabola[0]), x[k - 1], x[k + 1]))


def _last_above(x: Array, values: Array, level: float) -> float:
    """Return the x at which falling values pass the level for the last time, or an end of x if they do not."""
    k = int(np.flatnonzero(values > level).max(initial=-1))
    if k in (-1, len(x) - 1):
        return float(x[max(k, 0)])
    return float(np.interp(level, values[[k + 1, k]], x[[k + 1, k]]))
