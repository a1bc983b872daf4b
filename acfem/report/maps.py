"""Figures of fields on the mesh."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from acfem.arrays import Array
from acfem.report.canvas import canvas_of
from acfem.report.damage import has_aftermath
from acfem.report.style import COLOUR_BAR, OUTLINE, REGION_COLOURS, add_unit, pair, panels, unit_symbol
from acfem.results.fields import Fields
from acfem.results.result import Result

_FAINT, _STRONG = 0.08, 0.6  # shares of the largest strain that the wide view and the close-up take in
_ERROR_RANGE, _ERROR_VIEW = 1e-3, 4  # of the colours; and of the close-up, in radii of the atoms
_WIDEST = 30  # atomic spacings from the centre of a close-up to its edge


def _fields(result: Result) -> Fields:
    assert result.fields is not None
    return result.fields


def mesh(result: Result) -> Figure:
    fields = _fields(result)
    if fields.dim == 1:
        return _chain_mesh(fields)
    figure, axes = pair(height=5.0, left=0.95, bottom=0.95)
    canvas = canvas_of(result)
    meshed = ~fields.region("boundary")
    meshed[fields.cells] = True
    whole = canvas.around(canvas.xy[np.unique(fields.cells)])
    inner = fields.region("core") | fields.region("interface")
    centre, half = canvas.around(canvas.xy[inner]) if inner.any() else whole
    if 1.6 * half > whole[1]:  # the core is plain to see already, so look at the defects
        centre, half = canvas.around(canvas.defect) if np.any(fields.regions < 0) else (centre, half / 3)
    suffix = ", slice z = 0" * (fields.dim == 3)
    for ax, window, title in zip(axes, (whole, (centre, 1.6 * half)), ("domain", "close-up"), strict=True):
        canvas.edges(ax, window)
        for name in ("core", "interface", "boundary"):
            canvas.discs(ax, fields.region(name) & meshed, window, facecolors=REGION_COLOURS[name])
        canvas.frame(ax, window, title + suffix)
    _legend(figure, fields)
    return figure


def _legend(figure: Figure, fields: Fields) -> None:
    handles = [
        Line2D(
            [],
            [],
            color=colour,
            label=name,
            marker="_" if name == "continuum" else "o",
            linestyle="",
        )
        for name, colour in REGION_COLOURS.items()
        if fields.region(name).any()
    ]
    figure.legend(
        handles=handles,
        loc="outside lower center" if figure.get_layout_engine() else "lower center",
        ncols=4,
        frameon=False,
    )


def _chain_axis(ax: Any, fields: Fields) -> None:
    x, interface = fields.positions[:, 0], fields.region("interface")
    for position in x[interface]:
        ax.axvline(position, color=REGION_COLOURS["interface"], linewidth=0.8, alpha=0.6, zorder=0)
    if interface.any() and np.abs(x).max() > 30 * (edge := np.abs(x[interface]).max()):
        first = int(np.ceil(np.log10(edge)))
        powers = 10.0 ** np.arange(first, np.log10(np.abs(x).max()) + 0.01, 1 + (np.abs(x).max() > 10 ** (first + 2)))
        ax.set_xscale("symlog", linthresh=10**first, linscale=1.5)
        ax.set_xticks([*-powers, 0, *powers])
    ax.set_xlabel("$x$" + " (interface in orange)" * bool(interface.any()))


def _chain_mesh(fields: Fields) -> Figure:
    figure, (ax,) = panels(height=3.2)
    left = fields.cells[:, 0]
    for index, colour in enumerate(REGION_COLOURS.values()):
        own = fields.regions[left] == index
        ax.semilogy(fields.positions[left[own], 0], fields.volumes[own], ".", color=colour, markersize=4)
    _chain_axis(ax, fields)
    ax.set(ylabel="mesh size", xlabel="$x$", ylim=(fields.volumes.min() / 2, fields.volumes.max() * 5))
    _legend(figure, fields)
    return figure


def _chain_field(fields: Fields, values: Array, name: str) -> Figure:
    figure, axes = panels(2)
    x, order = fields.positions[:, 0], np.argsort(fields.positions[:, 0])
    middles = x[fields.cells].mean(axis=1)
    axes[0].plot(x[order], values[order, 0])
    axes[1].plot(np.sort(middles), fields.gradient(values)[np.argsort(middles), 0, 0], drawstyle="steps-mid")
    for ax, label in zip(axes, (name, f"strain of the {name}"), strict=True):
        _chain_axis(ax, fields)
        ax.set_ylabel(label)
    return figure


def _field(result: Result, values: Array, name: str, unit: str) -> Figure:
    """Where the field's strain lies, and a close-up of the atoms where it is largest, with the defect beside them."""
    if (fields := _fields(result)).dim == 1:
        return _chain_field(fields, values, name)
    figure, (left, right) = pair(width=5.7, height=4.6, left=0.95, bottom=0.55, right=0.55)
    strain = np.linalg.norm(fields.gradient(values), axis=(1, 2))
    hottest = fields.cells[strain.argmax()]
    before = -2 if has_aftermath(result) else -1
    canvas = canvas_of(result, fields.positions[hottest[0], -1], before if name == "mode" else -1)
    centres, defect = canvas.xy[fields.cells].mean(axis=1), canvas.defect
    window = canvas.around(np.vstack([centres[strain > _FAINT * strain.max()], defect]), 8)
    shown = canvas.fill(left, strain, window, cmap="magma_r", vmin=0)
    figure.colorbar(shown, ax=left, label=r"$|\nabla u|$" + ", of unit norm" * (name == "mode"), **COLOUR_BAR)
    band = fields.region("interface")
    if band.sum() < 0.5 * fields.atoms.sum():
        canvas.discs(left, band, window, 0.25, facecolors="#2c7fb8")
    canvas.frame(left, window, f"strain of the {name}" + ", slice" * (fields.dim == 3))

    strong = centres[strain > _STRONG * strain.max()]
    close = canvas.around(np.vstack([strong, defect]), 7)
    if close[1] > _WIDEST * canvas.unit:  # too wide to show atoms: only the peak, and the defect's edge if it is near
        size = fields.volumes[strain.argmax()] ** (1 / fields.dim)
        close = canvas.xy[hottest].mean(axis=0), max(12 * canvas.unit, 4 * size)
    near = (fields.regions >= 0) & canvas.nodes & canvas.within(canvas.xy, close)
    canvas.edges(right, close)
    scalar = values.shape[1] == 1
    sizes = values[:, 0] if scalar else np.linalg.norm(values, axis=1)
    discs = canvas.discs(right, near, close, 0.85, array=sizes, cmap="coolwarm" if scalar else "YlGnBu", **OUTLINE)
    figure.colorbar(discs, ax=right, label=add_unit("$u$" if scalar else "$|u|$", unit), **COLOUR_BAR)
    if not scalar and (longest := np.abs(values[near, :2]).max(initial=0)) > 1e-3 * sizes.max():
        moving = near & (sizes > _FAINT * longest)
        arrows = {"angles": "xy", "scale_units": "xy", "scale": longest / (close[1] / 8), "width": 0.004}
        right.quiver(*canvas.xy[moving].T, *values[moving, :2].T, minlength=0, color="firebrick", **arrows)
    canvas.frame(right, close, f"the {name}, close-up")
    return figure


def mode(result: Result) -> Figure:
    return _field(result, _fields(result).mode, "mode", "")


def displacement(result: Result) -> Figure:
    return _field(result, _fields(result).displacements[-1], "relaxation", unit_symbol(result, "length"))


def error(result: Result) -> Figure:
    """Each cell's share of the error estimate."""
    fields, canvas = _fields(result), canvas_of(result)
    figure, axes = pair(width=5.7, height=4.6, left=0.95, bottom=0.55, right=0.55)
    shares, total = fields.errors / fields.errors.sum(), sum(result.error_parts.values())
    scale = LogNorm(_ERROR_RANGE * shares.max(), shares.max(), clip=True)
    centre, half = canvas.around(canvas.xy[fields.atoms])
    windows = canvas.around(canvas.xy[np.unique(fields.cells)]), (centre, _ERROR_VIEW * half)
    parts = ", ".join(f"{name} {value / total:.0%}" for name, value in result.error_parts.items())
    for ax, window, title in zip(axes, windows, (parts, "close-up" + ", slice" * (fields.dim == 3)), strict=True):
        shown = canvas.fill(ax, np.maximum(shares, _ERROR_RANGE * shares.max()), window, cmap="magma_r", norm=scale)
        figure.colorbar(shown, ax=ax, label="a cell's share of the error estimate", **COLOUR_BAR)
        canvas.frame(ax, window, title)
    return figure
