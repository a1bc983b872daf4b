"""Figures of fields on the mesh. A 3D crystal is shown as a slice across z."""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from acfem.arrays import Array
from acfem.report.style import REGION_COLOURS, pair, panels
from acfem.results.fields import Fields
from acfem.results.result import Result

Window = tuple[Array, float]  # the centre and the half-width of a view


class Canvas:
    """The plane that is drawn: the whole mesh in 2D, and a slice through `height` in 3D."""

    def __init__(self, fields: Fields, height: float = 0.0) -> None:
        self.fields, self.xy = fields, fields.positions[:, :2]
        x = fields.positions[:, : fields.dim]
        self.unit = float(np.linalg.norm(x[fields.cells[:, 0]] - x[fields.cells[:, 1]], axis=1).min())
        self.nodes, self.cells = np.ones(len(x), bool), np.arange(len(fields.cells))
        self.polygons = self.xy[fields.cells]
        if fields.dim == 3:
            self.nodes = np.abs(x[:, 2] - height - 0.01 * self.unit) < 0.5 * self.unit
            self.cells, self.polygons = _sections(x[fields.cells], height + 0.01 * self.unit)

    def within(self, points: Array, window: Window) -> Array:
        return np.abs(points - window[0]).max(axis=-1) <= 1.05 * window[1]

    def around(self, points: Array, least: float = 5) -> Window:
        low, high = points.min(axis=0), points.max(axis=0)
        return (low + high) / 2, max(float((high - low).max()) / 2 + self.unit, least * self.unit)

    def frame(self, ax: Any, window: Window, title: str) -> None:
        (x, y), half = window
        ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal", title=title)

    def visible(self, window: Window) -> Array:
        """Which polygons reach into the window."""
        low, high = self.polygons.min(axis=1), self.polygons.max(axis=1)
        return np.all((high >= window[0] - window[1]) & (low <= window[0] + window[1]), axis=1)

    def fill(self, ax: Any, values: Array, window: Window, **style: Any) -> Any:
        """Colour each cell. Quadrilaterals of a slice are drawn as two triangles."""
        shown = self.visible(window)
        polygons, values = self.polygons[shown], values[self.cells[shown]]
        if polygons.shape[1] == 4:
            polygons, values = np.vstack([polygons[:, :3], polygons[:, [0, 2, 3]]]), np.tile(values, 2)
        x, y = polygons.reshape(-1, 2).T
        return ax.tripcolor(x, y, np.arange(len(x)).reshape(-1, 3), facecolors=values, rasterized=True, **style)

    def edges(self, ax: Any, window: Window) -> None:
        """The elements that carry energy."""
        polygons = self.polygons[self.visible(window) & (self.fields.continuum[self.cells] > 0)]
        polygons = polygons[np.ptp(polygons, axis=1).max(axis=1) > window[1] / 300]
        loops = np.concatenate([polygons, polygons[:, :1], np.full((len(polygons), 1, 2), np.nan)], axis=1)
        ax.add_collection(
            LineCollection([loops.reshape(-1, 2)], colors=REGION_COLOURS["continuum"], linewidths=0.4, zorder=0.5)
        )

    def discs(
        self, ax: Any, which: Array, window: Window, size: float = 0.7, xy: Array | None = None, **style: Any
    ) -> Any:
        xy = self.xy if xy is None else xy
        chosen = which & self.nodes & self.within(self.xy, window)
        if "array" in style:
            style["array"] = style["array"][chosen]
        diameter = max(size * self.unit, window[1] / 200)
        return ax.add_collection(
            EllipseCollection(
                diameter, diameter, 0, units="xy", offsets=xy[chosen], offset_transform=ax.transData, **style
            )
        )


def _sections(corners: Array, height: float) -> tuple[Array, Array]:
    """The tetrahedra that the plane z = height cuts, and their sections as quadrilaterals."""
    below = np.sum(corners[:, :, 2] < height, axis=1)
    cut = np.flatnonzero((below > 0) & (below < 4))
    ordered = np.take_along_axis(corners[cut], np.argsort(corners[cut, :, 2], axis=1)[..., None], axis=1)
    ends = np.array(
        [[[0, 1], [0, 2], [0, 3], [0, 3]], [[0, 2], [0, 3], [1, 3], [1, 2]], [[0, 3], [1, 3], [2, 3], [2, 3]]]
    )[below[cut] - 1]
    low, high = (np.take_along_axis(ordered, ends[:, :, k, None], axis=1) for k in (0, 1))
    return cut, (low + (high - low) * (height - low[..., 2:]) / (high - low)[..., 2:])[..., :2]


def _fields(result: Result) -> Fields:
    assert result.fields is not None
    return result.fields


def mesh(result: Result) -> Figure:
    fields = _fields(result)
    if fields.dim == 1:
        return _chain_mesh(fields)
    figure, axes = pair(height=4.9, left=0.75, bottom=0.7)
    canvas = Canvas(fields)
    meshed = ~fields.region("boundary")
    meshed[fields.cells] = True
    whole = canvas.around(canvas.xy[np.unique(fields.cells)])
    inner = fields.region("core") | fields.region("interface")
    centre, half = canvas.around(canvas.xy[inner]) if inner.any() else whole
    if 1.6 * half > whole[1]:  # the core is plain to see already, so look at the defects
        centre, half = (
            canvas.around(canvas.xy[fields.regions < 0]) if np.any(fields.regions < 0) else (centre, half / 3)
        )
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


def _field(fields: Fields, values: Array, name: str, far: Array | float = 0.0) -> Figure:
    """Where the field's strain lies, and a close-up of the atoms where it is largest."""
    if fields.dim == 1:
        return _chain_field(fields, values, name)
    figure, (left, right) = pair(width=5.2, height=4.4)
    strain = np.linalg.norm(fields.gradient(values) + far, axis=(1, 2))
    centres = fields.positions[fields.cells].mean(axis=1)
    peak = centres[strain.argmax()]
    canvas = Canvas(fields, fields.positions[fields.cells[strain.argmax(), 0], -1])
    window = canvas.around(centres[strain > 0.08 * strain.max(), :2], 8)
    figure.colorbar(
        canvas.fill(left, strain, window, cmap="magma_r", vmin=0), ax=left, shrink=0.85, fraction=0.08, pad=0.03
    )
    band = fields.region("interface")
    if band.sum() < 0.5 * fields.atoms.sum():
        canvas.discs(left, band, window, 0.25, facecolors="#2c7fb8")
    canvas.frame(left, window, f"strain of the {name}" + ", slice" * (fields.dim == 3))

    strong = canvas.around(centres[strain > 0.6 * strain.max(), :2], 7)
    close = (
        strong
        if strong[1] < 14 * canvas.unit
        else (peak[:2], max(9 * canvas.unit, 4 * fields.volumes[strain.argmax()] ** (1 / fields.dim)))
    )
    near = (fields.regions >= 0) & canvas.nodes & canvas.within(canvas.xy, close)
    canvas.edges(right, close)
    sizes = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
    discs = canvas.discs(
        right,
        near,
        close,
        0.8,
        array=sizes,
        cmap="coolwarm" if values.shape[1] == 1 else "YlGnBu",
        alpha=0.85,
    )
    figure.colorbar(discs, ax=right, shrink=0.85, fraction=0.08, pad=0.03)
    if values.shape[1] > 1 and (longest := np.abs(values[near, :2]).max(initial=0)) > 1e-3 * sizes.max():
        arrows = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": longest / (close[1] / 8),
            "width": 0.004,
            "color": "firebrick",
        }
        right.quiver(*canvas.xy[near].T, *values[near, :2].T, minlength=0, **arrows)
    canvas.frame(right, close, f"the {name}, close-up")
    return figure


def mode(result: Result) -> Figure:
    fields = _fields(result)
    return _field(fields, fields.mode, "mode")


def displacement(result: Result) -> Figure:
    fields = _fields(result)
    return _field(fields, fields.displacements[-1], "relaxation")
