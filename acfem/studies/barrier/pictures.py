"""The barrier against the load, and the atoms at the saddle."""

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.drawing.barriers import ENERGY_PATH, name_stationary_frames, path_energies
from acfem.drawing.style import (
    OUTLINE,
    SOLUTE_COLOUR,
    LoadScale,
    Picture,
    add_unit,
    panels,
    panels_in_rows,
    unit_symbol,
)
from acfem.results.fields import Fields
from acfem.results.result import Result

_BENT = 0.1  # an atom lies on an axis or in a plane if it is nearer than this fraction of its neighbours' distance
# These are in bond lengths.
_HALF_WIDTHS = {2: 5.0, 3: 2.3}  # of the view, by the dimension of the mesh
_HALF_DEPTH = 0.65  # of the slab that is shown in 3D; it includes the atoms between which a jump passes
_MOVING = 0.5  # of the largest move; the ways of atoms that move further are drawn


def plot_barriers(result: Result) -> Figure:
    """Plot the barrier against the load. The barrier back is shown where it is of the same size."""
    table, scale, figure, (ax,) = result.tables["barriers"], LoadScale.of(result), *panels(height=4.2)
    factor = result.values.get("barrier_per_b", result.barrier) / result.barrier
    loads, errors = scale.per_t * table["t"], factor * np.nan_to_num(table["error_estimate"])
    ax.errorbar(loads, factor * table["barrier"], errors, marker="o", capsize=3, label="forwards")
    if "barrier_per_b" not in result.values and np.isfinite(table["backward_barrier"]).any():
        ax.plot(loads, table["backward_barrier"], "s--", fillstyle="none", label="backwards")
    if (critical := result.values.get("critical_load")) is not None:
        ax.axvline(
            scale.per_t * critical, color="firebrick", linestyle="--", label=f"critical: {scale.describe(critical)}"
        )
    if "griffith" in result.values:
        ax.axvline(result.griffith, color="black", linewidth=0.8, label="Griffith")
    ax.set(xlabel=scale.label, ylabel=add_unit("barrier", path_energies(result)[1]))
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return figure


def plot_saddle(result: Result) -> Figure:
    """Plot the atoms at the start, at the highest saddle and at the end, coloured by how far they have moved."""
    fields, table, titles = result.fields, result.tables["energy_path"], name_stationary_frames(result)
    assert fields is not None
    top = int(np.where(table["kind"] == "saddle", table["energy"], -np.inf).argmax())
    y = np.array([(fields.positions + fields.displacement(k))[fields.atoms] for k in range(len(fields.loads))])
    length = float(np.linalg.norm(fields.bond_vectors, axis=1).min())
    y, labels, half = (
        *_choose_view(fields, y, top, result.values.get("axes", ["", ""])),
        _HALF_WIDTHS[fields.dim] * length,
    )
    is_shown = np.abs(y[top, :, :2]).max(axis=1) < half + length
    if fields.dim == 3:
        is_shown &= np.abs(y[top, :, 2]) < _HALF_DEPTH * length
    y, is_foreign = y[:, is_shown], fields.foreign[fields.atoms][is_shown]
    moves = y - y[0]
    moves = np.linalg.norm(moves - np.median(moves, axis=1, keepdims=True), axis=2)
    order, unit = np.argsort(moves[-1]), unit_symbol(result, "length")
    figure, axes = panels_in_rows(3, 4.8, 5.0)
    for ax, frame in zip(axes, (0, top, len(y) - 1), strict=True):
        depths = np.abs(y[frame, order, -1]) / length * (fields.dim == 3)
        sizes = length * (0.6 - 0.35 * np.minimum(depths, 1))
        discs = EllipseCollection(
            sizes, sizes, 0 * sizes, units="xy", offsets=y[frame, order, :2], offset_transform=ax.transData
        )
        discs.set(array=moves[frame, order], cmap="YlOrRd", norm=Normalize(0, moves.max()), **OUTLINE)
        ax.add_collection(discs)
        ax.plot(*y[:, moves[-1] > _MOVING * moves[-1].max(), :2].transpose(2, 0, 1), color="black", linewidth=0.8)
        ax.plot(*y[frame, is_foreign, :2].T, "*", color=SOLUTE_COLOUR, markeredgecolor="white", markersize=12)
        ax.set(
            xlim=(-half, half),
            ylim=(-half, half),
            aspect="equal",
            title=titles[frame],
            xlabel=add_unit(labels[0], unit),
        )
    axes[0].set_ylabel(add_unit(labels[1], unit))
    figure.colorbar(discs, ax=axes, label=add_unit("distance moved", unit), shrink=0.7)
    notes = ["Smaller atoms lie in front of or behind the plane."] * (fields.dim == 3) + [
        "A star marks a solute."
    ] * bool(is_foreign.any())
    figure.supxlabel(" ".join(notes), fontsize=10)
    return figure


def _choose_view(fields: Fields, y: Array, top: int, axes: list[str]) -> tuple[Array, list[str]]:
    """Return the positions relative to the atom that moves most among its neighbours, and the labels of two axes.

    In 3D, the first axis lies along the move of that atom, and the plane is one that shows its path.
    """
    moves, tree = y[top] - y[0], KDTree(y[0, :, : fields.dim])
    neighbours = tree.query(tree.data, 4 * fields.dim)[1]
    mover = int(np.linalg.norm(moves - moves[neighbours].mean(axis=1), axis=1).argmax())
    if fields.dim < 3:
        labels = [f"${axis}$" + f" along {miller}" * bool(miller) for axis, miller in zip("xy", axes, strict=False)]
        return y - y[top, mover], labels
    mover = int(np.linalg.norm(y[-1] - y[0], axis=1).argmax())
    y = y - (y[0, mover] + y[-1, mover]) / 2
    along = y[-1, mover] / np.linalg.norm(y[-1, mover])
    normal = y[top, neighbours[mover]] - np.outer(y[top, neighbours[mover]] @ along, along)
    sizes = np.linalg.norm(normal, axis=1)
    # A bent path lies in a plane of its own. A straight one is shown in the most densely packed plane through it.
    sides = normal[sizes > _BENT * sizes.max()] / sizes[sizes > _BENT * sizes.max(), None]
    counts = np.sum(np.abs(np.cross(along, sides) @ y[0, neighbours[mover]].T) < _BENT * sizes.max(), axis=1)
    across = sides[0 if sizes[0] > _BENT * sizes.max() else counts.argmax()]
    return y @ np.array([along, across, np.cross(along, across)]).T, ["along the jump", "across the jump"]


PICTURES = {
    "energy_path": ENERGY_PATH,
    "barriers": Picture("The barrier against the load", plot_barriers, "barriers"),
    "saddle": Picture(
        "The atoms at the saddle",
        plot_saddle,
        lambda r: "energy_path" in r.tables and r.fields and not r.fields.burgers.size,
    ),
}
