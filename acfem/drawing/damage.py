"""The figure of the atoms before and after an instability, with the bonds that have slipped or broken."""

import itertools
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from acfem.arrays import Array
from acfem.drawing.canvas import Canvas, make_canvas
from acfem.drawing.style import OUTLINE, LoadScale, add_unit, escape_label, panels, unit_symbol
from acfem.results.fields import Fields
from acfem.results.result import Result

_MARGIN = 2.5  # atomic spacings around the defect and the damage
_MAX_HALF_WIDTH = 45  # atomic spacings; if the view would have a larger half-width, only the damage is shown
# A damaged bond is drawn as broken if its elongation exceeds this fraction of the change of its vector.
_OPENING_FRACTION = 0.7
_SLIPPED_COLOUR, _BROKEN_COLOUR = "#d7191c", "#7b3294"
_STRUCTURE_COLOURS = {"fcc": "#66e066", "hcp": "#ff9d8a", "bcc": "#b8a2ff"}  # the hues that OVITO uses
_FOREIGN_ATOM_COLOURS = ("#fdae61", "#1a9641", "#e7298a", "#a6761d")


def has_descent(result: Result) -> bool:
    """Return whether the last two frames are the states before and after the relaxation that follows an instability."""
    descended = result.values.get("failure_load") is not None or result.values.get("descent")
    return bool(descended and result.fields is not None and len(result.fields.loads) > 1)


def plot_before_and_after(result: Result) -> Figure:
    """Plot the atoms in the last two frames, with the damaged bonds.

    An atom is coloured by its site energy, or by its structure if that differs from the structure of the crystal.
    """
    fields = result.fields
    assert fields is not None
    if fields.dim == 1:
        return _plot_chain(fields)
    figure, axes = panels(2, width=5.4, height=5.5)
    ends = fields.bonds[fields.damaged(-1)].ravel()
    if not len(ends):
        ends = np.linalg.norm(fields.displacements[-1] - fields.displacements[-2], axis=1).argmax(keepdims=True)
    height = _most_damaged_height(fields, ends)
    last = make_canvas(result, height, -1)
    centre, half = last.around(np.vstack([last.xy[ends], last.defect]))
    if half > _MAX_HALF_WIDTH * last.unit:  # for example for a long crack: show the damage furthest from the centre
        centre = last.xy[ends[np.linalg.norm(last.xy[ends] - centre, axis=1).argmax()]]
        half = _MAX_HALF_WIDTH * last.unit / 2
    window = centre, half + _MARGIN * last.unit
    excess = fields.site_energies[-2:] - np.nanmedian(fields.site_energies[-2])
    host = fields.symbols == fields.host
    scale = Normalize(0, max(float(np.quantile(excess[:, host & last.within(last.xy, window)], 0.99)), 1e-12))
    others = np.unique(fields.symbols[fields.atoms & ~host]).tolist()
    first, zones = fields.structures(0), dict[str, str]()
    own = Counter(first[np.isin(first, list(_STRUCTURE_COLOURS))].tolist() or [""]).most_common(1)[0][0]
    for ax, frame, title in zip(axes, (-2, -1), ("before", "after"), strict=True):
        canvas = make_canvas(result, height, frame)
        canvas.draw_edges(ax, window)
        shown = canvas.discs(ax, host, window, 0.8, array=excess[frame], cmap="Blues", norm=scale, **OUTLINE)
        structures = fields.structures(frame)
        for name in sorted(set(structures[canvas.nodes]) & set(_STRUCTURE_COLOURS) - {own}):
            zones[f"{name} atom"] = colour = _STRUCTURE_COLOURS[name]
            canvas.discs(ax, host & (structures == name), window, 0.8, facecolors=colour, zorder=1.5, **OUTLINE)
        for element, colour in zip(others, itertools.cycle(_FOREIGN_ATOM_COLOURS), strict=False):
            canvas.discs(ax, fields.symbols == element, window, 0.6, facecolors=colour, zorder=2, **OUTLINE)
        _mark_bonds(ax, canvas, frame)
        canvas.frame(
            ax,
            window,
            f"{title}: {LoadScale.of(result).describe(fields.loads[frame])}" + ", slice" * (fields.dim == 3),
        )
    figure.colorbar(
        shown, ax=axes, label=add_unit("site energy relative to the bulk", unit_symbol(result, "energy")), shrink=0.7
    )
    _add_legend(figure, fields.host, others, zones)
    return figure


def _most_damaged_height(fields: Fields, nodes: Array) -> float:
    """Return the z coordinate of the atomic plane that holds most of the given nodes in 3D, and 0 in 2D."""
    heights, counts = np.unique(np.round(fields.positions[nodes, -1], 6), return_counts=True)
    return float(heights[counts.argmax()]) if fields.dim == 3 else 0.0


def _mark_bonds(ax: Any, canvas: Canvas, frame: int) -> None:
    """Draw the damaged bonds of a frame, in one colour if they have slipped and in another if they have broken."""
    fields = canvas.fields
    chosen = fields.damaged(frame) & canvas.nodes[fields.bonds].any(axis=1)
    bonds, u = fields.bonds[chosen], fields.displacements[frame]
    affine, change = fields.bond_vectors[chosen] @ fields.deformations[frame].T, u[bonds[:, 1]] - u[bonds[:, 0]]
    longer = np.linalg.norm(affine + change, axis=1) - np.linalg.norm(affine, axis=1)
    opened = (longer > _OPENING_FRACTION * np.linalg.norm(change, axis=1)) & (u.shape[1] > 1)
    colours = np.where(opened, _BROKEN_COLOUR, _SLIPPED_COLOUR).tolist()
    ax.add_collection(LineCollection(list(canvas.xy[bonds]), colors=colours, linewidths=1.6, zorder=3))


def _add_legend(figure: Figure, host: str, others: list[str], zones: dict[str, str]) -> None:
    """`zones` has the label and the colour of each structure that differs from that of the crystal."""
    atom: dict[str, Any] = {"marker": "o", "linestyle": "", "markeredgecolor": OUTLINE["edgecolors"]}
    names = ["atom" if host == "X" else host, *others]
    colours = itertools.chain(["#c6dbef"], itertools.cycle(_FOREIGN_ATOM_COLOURS))
    handles = [
        Line2D([], [], color=c, label=escape_label(name), **atom) for name, c in zip(names, colours, strict=False)
    ]
    handles += [Line2D([], [], color=c, label=name, **atom) for name, c in zones.items()]
    handles += [
        Line2D([], [], color=c, label=name)
        for name, c in (("slipped bond", _SLIPPED_COLOUR), ("broken bond", _BROKEN_COLOUR))
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)


def _plot_chain(fields: Fields) -> Figure:
    """Plot the stretch of the bonds of a chain in the last two frames."""
    figure, axes = panels(2)
    centres = fields.positions[fields.cells, 0].mean(axis=1)
    order = np.argsort(centres)
    for ax, frame, title in zip(axes, (-2, -1), ("before", "after"), strict=True):
        stretch = fields.deformations[frame].item() + fields.gradient(fields.displacements[frame])[order, 0, 0]
        ax.plot(centres[order], stretch, ".-", drawstyle="steps-mid")
        ax.set(xlabel="$x$", ylabel="stretch of the bonds", title=f"{title}: $t$ = {fields.loads[frame]:.5g}")
    return figure
