"""The atoms before and after an instability, with the bonds that have slipped or broken."""

import itertools
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from acfem.arrays import Array
from acfem.report.canvas import Canvas, canvas_of
from acfem.report.style import OUTLINE, add_unit, escape_label, load_unit, panels, unit_symbol
from acfem.results.fields import Fields
from acfem.results.result import Result

_MARGIN = 2.5  # atomic spacings around the defect and the damage
_WIDEST = 45  # atomic spacings from the centre to the edge, beyond which only the damage is shown
_OPENED = 0.7  # share of a bond's change that lengthens it, from which on it is drawn as broken
_SLIPPED, _BROKEN = "#d7191c", "#7b3294"
_FOREIGN = ("#fdae61", "#1a9641", "#e7298a", "#a6761d")


def has_aftermath(result: Result) -> bool:
    """Whether the last two frames lie before and after a descent."""
    descended = result.values.get("failure_load") is not None or result.values.get("descent")
    return bool(descended and result.fields is not None and len(result.fields.loads) > 1)


def before_and_after(result: Result) -> Figure:
    fields = result.fields
    assert fields is not None
    if fields.dim == 1:
        return _chain(fields)
    figure, axes = panels(2, width=5.4, height=5.5)
    ends = fields.bonds[fields.damaged(-1)].ravel()
    if not len(ends):
        ends = np.linalg.norm(fields.displacements[-1] - fields.displacements[-2], axis=1).argmax(keepdims=True)
    height = _richest_height(fields, ends)
    last = canvas_of(result, height, -1)
    centre, half = last.around(np.vstack([last.xy[ends], last.defect]))
    if half > _WIDEST * last.unit:  # as about a long crack: the end with the damage that lies furthest out
        centre, half = last.xy[ends[np.linalg.norm(last.xy[ends] - centre, axis=1).argmax()]], _WIDEST * last.unit / 2
    window = centre, half + _MARGIN * last.unit
    excess = fields.site_energies[-2:] - np.nanmedian(fields.site_energies[-2])
    host = fields.symbols == fields.host
    scale = Normalize(0, max(float(np.quantile(excess[:, host & last.within(last.xy, window)], 0.99)), 1e-12))
    others = np.unique(fields.symbols[fields.atoms & ~host]).tolist()
    for ax, frame, title in zip(axes, (-2, -1), ("before", "after"), strict=True):
        canvas = canvas_of(result, height, frame)
        canvas.edges(ax, window)
        shown = canvas.discs(ax, host, window, 0.8, array=excess[frame], cmap="Blues", norm=scale, **OUTLINE)
        for element, colour in zip(others, itertools.cycle(_FOREIGN), strict=False):
            canvas.discs(ax, fields.symbols == element, window, 0.6, facecolors=colour, zorder=2, **OUTLINE)
        _mark_bonds(ax, canvas, frame)
        canvas.frame(
            ax,
            window,
            f"{title}: $t$ = {fields.loads[frame]:.5g} {load_unit(result)}".rstrip() + ", slice" * (fields.dim == 3),
        )
    figure.colorbar(
        shown, ax=axes, label=add_unit("site energy above the bulk's", unit_symbol(result, "energy")), shrink=0.7
    )
    _legend(figure, fields.host, others)
    return figure


def _richest_height(fields: Fields, nodes: Array) -> float:
    """In 3D, the plane of atoms with the most damage."""
    heights, counts = np.unique(np.round(fields.positions[nodes, -1], 6), return_counts=True)
    return float(heights[counts.argmax()]) if fields.dim == 3 else 0.0


def _mark_bonds(ax: Any, canvas: Canvas, frame: int) -> None:
    fields = canvas.fields
    chosen = fields.damaged(frame) & canvas.nodes[fields.bonds].any(axis=1)
    bonds, u = fields.bonds[chosen], fields.displacements[frame]
    rest, change = fields.bond_vectors[chosen] @ fields.deformations[frame].T, u[bonds[:, 1]] - u[bonds[:, 0]]
    longer = np.linalg.norm(rest + change, axis=1) - np.linalg.norm(rest, axis=1)
    opened = (longer > _OPENED * np.linalg.norm(change, axis=1)) & (u.shape[1] > 1)
    colours = np.where(opened, _BROKEN, _SLIPPED).tolist()
    ax.add_collection(LineCollection(list(canvas.xy[bonds]), colors=colours, linewidths=1.6, zorder=3))


def _legend(figure: Figure, host: str, others: list[str]) -> None:
    atom: dict[str, Any] = {"marker": "o", "linestyle": "", "markeredgecolor": OUTLINE["edgecolors"]}
    names = ["atom" if host == "X" else host, *others]
    colours = itertools.chain(["#c6dbef"], itertools.cycle(_FOREIGN))
    handles = [
        Line2D([], [], color=c, label=escape_label(name), **atom) for name, c in zip(names, colours, strict=False)
    ]
    handles += [
        Line2D([], [], color=c, label=name) for name, c in (("slipped bond", _SLIPPED), ("broken bond", _BROKEN))
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)


def _chain(fields: Fields) -> Figure:
    figure, axes = panels(2)
    middles = fields.positions[fields.cells, 0].mean(axis=1)
    order = np.argsort(middles)
    for ax, frame, title in zip(axes, (-2, -1), ("before", "after"), strict=True):
        stretch = fields.deformations[frame].item() + fields.gradient(fields.displacements[frame])[order, 0, 0]
        ax.plot(middles[order], stretch, ".-", drawstyle="steps-mid")
        ax.set(xlabel="$x$", ylabel="stretch of the bonds", title=f"{title}: $t$ = {fields.loads[frame]:.5g}")
    return figure
