"""The figures of fields on the mesh."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from acfem.arrays import Array
from acfem.drawing.canvas import make_canvas
from acfem.drawing.damage import has_descent
from acfem.drawing.style import (
    COLOUR_BAR,
    OUTLINE,
    REGION_COLOURS,
    SOLUTE_COLOUR,
    add_unit,
    panels,
    two_panels,
    unit_symbol,
)
from acfem.results.fields import Fields
from acfem.results.result import Result

# The wide view and the close-up include the cells whose strain exceeds these fractions of the largest strain.
_WEAK_FRACTION, _STRONG_FRACTION = 0.08, 0.6
# In the map of the error, the colour scale ends at this fraction of the largest value. The half-width of the close-up
# is given in radii of the atomistic region.
_MIN_ERROR_FRACTION, _ERROR_HALF_WIDTH = 1e-3, 4
_MAX_HALF_WIDTH = 30  # atomic spacings from the centre of a close-up to its edge


def _require_fields(result: Result) -> Fields:
    assert result.fields is not None
    return result.fields


def plot_mesh(result: Result) -> Figure:
    """Plot the mesh and its regions, for the whole domain and in a close-up."""
    fields = _require_fields(result)
    if fields.dim == 1:
        return _plot_chain_mesh(fields)
    figure, axes = two_panels(height=5.0, left=0.95, bottom=0.95)
    canvas = make_canvas(result)
    meshed = ~fields.region("boundary")
    meshed[fields.cells] = True
    whole = canvas.around(canvas.xy[np.unique(fields.cells)])
    inner = fields.region("core") | fields.region("interface")
    centre, half = canvas.around(canvas.xy[inner]) if inner.any() else whole
    if 1.6 * half > whole[1]:  # the first panel already shows the core clearly, so zoom in on the defects
        centre, half = canvas.around(canvas.defect) if np.any(fields.regions < 0) else (centre, half / 3)
    suffix = ", slice z = 0" * (fields.dim == 3)
    for ax, window, title in zip(
        axes,
        (whole, (centre, 1.6 * half)),
        ("periodic cell" if fields.cell.size else "domain", "close-up"),
        strict=True,
    ):
        canvas.draw_edges(ax, window)
        for name in ("core", "interface", "boundary"):
            canvas.discs(ax, fields.region(name) & meshed, window, facecolors=REGION_COLOURS[name])
        canvas.frame(ax, window, title + suffix)
    _add_legend(figure, fields)
    return figure


def _add_legend(figure: Figure, fields: Fields) -> None:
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


def _format_chain_axis(ax: Any, fields: Fields) -> None:
    """Mark the interface on the x axis of a chain. A long chain gets a symmetric logarithmic scale."""
    x, interface = fields.positions[:, 0], fields.region("interface")
    for position in x[interface]:
        ax.axvline(position, color=REGION_COLOURS["interface"], linewidth=0.8, alpha=0.6, zorder=0)
    for position in x[fields.misfits]:
        ax.axvline(position, color=SOLUTE_COLOUR, linestyle="--", linewidth=0.8, zorder=0)
    if interface.any() and np.abs(x).max() > 30 * (edge := np.abs(x[interface]).max()):
        first = int(np.ceil(np.log10(edge)))
        powers = 10.0 ** np.arange(first, np.log10(np.abs(x).max()) + 0.01, 1 + (np.abs(x).max() > 10 ** (first + 2)))
        ax.set_xscale("symlog", linthresh=10**first, linscale=1.5)
        ax.set_xticks([*-powers, 0, *powers])
    ax.set_xlabel("$x$" + " (interface in orange)" * bool(interface.any()))


def _plot_chain_mesh(fields: Fields) -> Figure:
    """Plot the element size along a chain, coloured by region."""
    figure, (ax,) = panels(height=3.2)
    left = fields.cells[:, 0]
    for index, colour in enumerate(REGION_COLOURS.values()):
        own = fields.regions[left] == index
        ax.semilogy(fields.positions[left[own], 0], fields.volumes[own], ".", color=colour, markersize=4)
    _format_chain_axis(ax, fields)
    ax.set(ylabel="mesh size", xlabel="$x$", ylim=(fields.volumes.min() / 2, fields.volumes.max() * 5))
    _add_legend(figure, fields)
    return figure


def _plot_chain_field(fields: Fields, values: Array, name: str) -> Figure:
    """Plot a displacement field and its strain along a chain."""
    figure, axes = panels(2)
    x, order = fields.positions[:, 0], np.argsort(fields.positions[:, 0])
    centres = x[fields.cells].mean(axis=1)
    axes[0].plot(x[order], values[order, 0])
    axes[1].plot(np.sort(centres), fields.gradient(values)[np.argsort(centres), 0, 0], drawstyle="steps-mid")
    for ax, label in zip(axes, (name, f"strain of the {name}"), strict=True):
        _format_chain_axis(ax, fields)
        ax.set_ylabel(label)
    return figure


def _plot_field(result: Result, values: Array, name: str, unit: str) -> Figure:
    """Plot the strain of a displacement field, and a close-up of the defect and the most strained atoms."""
    if (fields := _require_fields(result)).dim == 1:
        return _plot_chain_field(fields, values, name)
    figure, (left, right) = two_panels(width=5.7, height=4.6, left=0.95, bottom=0.55, right=0.55)
    strain = np.linalg.norm(fields.gradient(values), axis=(1, 2))
    most_strained = fields.cells[strain.argmax()]
    before = -2 if has_descent(result) else -1
    canvas = make_canvas(result, fields.positions[most_strained[0], -1], before if name == "mode" else -1)
    centres, defect = canvas.xy[fields.cells].mean(axis=1), canvas.defect
    window = canvas.around(np.vstack([centres[strain > _WEAK_FRACTION * strain.max()], defect]), 8)
    shown = canvas.fill_cells(left, strain, window, cmap="magma_r", vmin=0)
    figure.colorbar(shown, ax=left, label=r"$|\nabla u|$" + ", of unit norm" * (name == "mode"), **COLOUR_BAR)
    band = fields.region("interface")
    if band.sum() < 0.5 * fields.atoms.sum():
        canvas.discs(left, band, window, 0.25, facecolors="#2c7fb8")
    canvas.frame(left, window, f"strain of the {name}" + ", slice" * (fields.dim == 3))

    strong = centres[strain > _STRONG_FRACTION * strain.max()]
    close = canvas.around(np.vstack([strong, defect]), 7)
    if (
        close[1] > _MAX_HALF_WIDTH * canvas.unit
    ):  # this is too wide to show atoms, so centre the view on the largest strain
        size = fields.volumes[strain.argmax()] ** (1 / fields.dim)
        close = canvas.xy[most_strained].mean(axis=0), max(12 * canvas.unit, 4 * size)
    near = (fields.regions >= 0) & canvas.nodes & canvas.within(canvas.xy, close)
    canvas.draw_edges(right, close)
    scalar = values.shape[1] == 1
    sizes = values[:, 0] if scalar else np.linalg.norm(values, axis=1)
    discs = canvas.discs(right, near, close, 0.85, array=sizes, cmap="coolwarm" if scalar else "YlGnBu", **OUTLINE)
    figure.colorbar(discs, ax=right, label=add_unit("$u$" if scalar else "$|u|$", unit), **COLOUR_BAR)
    if not scalar and (longest := np.abs(values[near, :2]).max(initial=0)) > 1e-3 * sizes.max():
        moving = near & (sizes > _WEAK_FRACTION * longest)
        arrows = {"angles": "xy", "scale_units": "xy", "scale": longest / (close[1] / 8), "width": 0.004}
        right.quiver(*canvas.xy[moving].T, *values[moving, :2].T, minlength=0, color="firebrick", **arrows)
    canvas.frame(right, close, f"the {name}, close-up")
    return figure


def plot_mode(result: Result) -> Figure:
    """Plot the critical or the lowest mode."""
    return _plot_field(result, _require_fields(result).mode, "mode", "")


def plot_displacement(result: Result) -> Figure:
    """Plot the relaxation u in the last frame."""
    return _plot_field(result, _require_fields(result).displacements[-1], "relaxation", unit_symbol(result, "length"))


def plot_error(result: Result) -> Figure:
    """Plot the fraction of the error estimate that arises in each cell."""
    fields, canvas = _require_fields(result), make_canvas(result)
    figure, axes = two_panels(width=5.7, height=4.6, left=0.95, bottom=0.55, right=0.55)
    fractions, total = fields.errors / fields.errors.sum(), sum(result.error_parts.values())
    scale = LogNorm(_MIN_ERROR_FRACTION * fractions.max(), fractions.max(), clip=True)
    centre, half = canvas.around(canvas.xy[fields.atoms])
    windows = canvas.around(canvas.xy[np.unique(fields.cells)]), (centre, _ERROR_HALF_WIDTH * half)
    parts = ", ".join(f"{name} {value / total:.0%}" for name, value in result.error_parts.items())
    for ax, window, title in zip(axes, windows, (parts, "close-up" + ", slice" * (fields.dim == 3)), strict=True):
        shown = canvas.fill_cells(
            ax, np.maximum(fractions, _MIN_ERROR_FRACTION * fractions.max()), window, cmap="magma_r", norm=scale
        )
        figure.colorbar(shown, ax=ax, label="fraction of the error estimate per cell", **COLOUR_BAR)
        canvas.frame(ax, window, title)
    return figure
