"""The plane in which the mesh and the atoms are drawn. A 3D crystal is shown as a slice normal to z."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patches import Circle

from acfem.arrays import Array
from acfem.drawing.style import REGION_COLOURS, SOLUTE_COLOUR, escape_label, unit_symbol
from acfem.results.fields import Fields
from acfem.results.result import Result

_RING_RADIUS = 0.5  # atomic spacings, so that the ring around a solute lies just outside its disc
_LABEL_CORNERS = ((2, 2), (-2, 2), (-2, -2), (2, -2))  # in radii of the ring; in turn, since solutes may lie in a line
_MAX_LABELS = 12  # of solutes in one view; more would hide the atoms

Window = tuple[Array, float]  # the centre and the half-width of a view


class Canvas:
    """The plane that is drawn: the whole mesh in 2D, and the slice z = `height` in 3D.

    The crystal is deformed as in `frame`, or undeformed if that is None. `unit` is the typical distance between atoms
    in the picture.
    """

    def __init__(
        self, fields: Fields, height: float = 0.0, frame: int | None = None, labels: Sequence[str] = ("", "")
    ) -> None:
        self.fields, self.labels, x = fields, labels, fields.positions[:, : fields.dim]
        self.unit = float(np.linalg.norm(x[fields.cells[:, 0]] - x[fields.cells[:, 1]], axis=1).min())
        size = fields.sublattices.max(initial=0) + 1
        # Atomic columns can be much closer along one axis than along the other, so use the area per column.
        if (fields.line.size or size > 1) and fields.period.any():
            self.unit = max(
                self.unit, float(np.sqrt(2 * np.median(fields.volumes[fields.atoms[fields.cells].all(axis=1)])))
            )
        self.unit /= size ** (1 / fields.dim)
        self.nodes, self.cells = np.ones(len(x), bool), np.arange(len(fields.cells))
        moved = x.copy()
        if frame is not None and fields.displacements.shape[2] > 1:  # an anti-plane displacement is not visible
            moved[:, :2] += fields.displacement(frame)[:, :2]
            if fields.period.any():  # a column is drawn where it meets the plane z = 0
                moved -= np.outer(fields.positions[:, 2], fields.deformations[frame][:2, 2])
        self.xy = moved[:, :2]
        self.polygons = self.xy[fields.cells]
        if fields.dim == 3:
            self.nodes = np.abs(x[:, 2] - height - 0.01 * self.unit) < 0.5 * self.unit
            self.cells, self.polygons = _slice_tetrahedra(moved[fields.cells], height + 0.01 * self.unit)

    @property
    def defect(self) -> Array:
        """The positions of the defects: vacant sites, foreign atoms and atoms outside the mesh.

        For a crack tip or a dislocation, it is only the node nearest to the line.
        """
        fields = self.fields
        if fields.line.size:  # the faces of a semi-infinite crack would not fit into any window
            return self.xy[[np.linalg.norm(fields.positions[:, :2] - fields.line, axis=1).argmin()]]
        foreign, first = fields.foreign, fields.sublattices == 0 if fields.sublattices.size else True
        foreign[np.setdiff1d(np.flatnonzero(fields.region("core") & first), fields.cells)] = True
        return self.xy[(fields.regions < 0) | foreign]

    def within(self, points: Array, window: Window) -> Array:
        """Return which points lie in the window, with a margin of 5%."""
        return np.abs(points - window[0]).max(axis=-1) <= 1.05 * window[1]

    def around(self, points: Array, least: float = 5) -> Window:
        """Return a square window around the points, with a half-width of at least `least` atomic spacings."""
        low, high = points.min(axis=0), points.max(axis=0)
        return (low + high) / 2, max(float((high - low).max()) / 2 + 2 * self.unit, least * self.unit)

    def frame(self, ax: Any, window: Window, title: str) -> None:
        """Mark the solutes, and set the limits, the title and the labels of the axes."""
        (x, y), half = window
        self._mark_solutes(ax, window)
        ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal", title=title)
        ax.locator_params(nbins=6)
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])

    def _mark_solutes(self, ax: Any, window: Window) -> None:
        """Draw a ring around each foreign atom. The ring of an atom above or below a slice is dashed."""
        solutes = np.union1d(np.flatnonzero(self.fields.foreign), self.fields.misfits)
        solutes = solutes[self.within(self.xy[solutes], window)]
        radius = max(_RING_RADIUS * self.unit, window[1] / 40)
        for node, corner in zip(solutes, itertools.cycle(_LABEL_CORNERS), strict=False):
            style = {"linestyle": "-" if self.nodes[node] else "--", "linewidth": 1.8, "zorder": 4}
            ax.add_patch(Circle(tuple(self.xy[node]), radius, fill=False, edgecolor=SOLUTE_COLOUR, **style))
            if len(solutes) <= _MAX_LABELS:
                name = "misfit" if node in self.fields.misfits else escape_label(self.fields.symbols[node])
                box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
                ax.text(
                    *self.xy[node] + radius * np.array(corner),
                    name,
                    ha="center",
                    va="center",
                    color=SOLUTE_COLOUR,
                    weight="bold",
                    bbox=box,
                    zorder=4,
                    clip_on=True,
                )

    def visible(self, window: Window) -> Array:
        """Return which polygons reach into the window."""
        low, high = self.polygons.min(axis=1), self.polygons.max(axis=1)
        return np.all((high >= window[0] - window[1]) & (low <= window[0] + window[1]), axis=1)

    def fill_cells(self, ax: Any, values: Array, window: Window, **style: Any) -> Any:
        """Colour each cell. Quadrilaterals of a slice are drawn as two triangles."""
        shown = self.visible(window)
        polygons, values = self.polygons[shown], values[self.cells[shown]]
        if polygons.shape[1] == 4:
            polygons, values = np.vstack([polygons[:, :3], polygons[:, [0, 2, 3]]]), np.tile(values, 2)
        x, y = polygons.reshape(-1, 2).T
        return ax.tripcolor(x, y, np.arange(len(x)).reshape(-1, 3), facecolors=values, rasterized=True, **style)

    def draw_edges(self, ax: Any, window: Window) -> None:
        """Draw the edges of the elements that have continuum energy."""
        polygons = self.polygons[self.visible(window) & (self.fields.continuum[self.cells] > 0)]
        polygons = polygons[np.ptp(polygons, axis=1).max(axis=1) > window[1] / 300]
        loops = np.concatenate([polygons, polygons[:, :1], np.full((len(polygons), 1, 2), np.nan)], axis=1)
        ax.add_collection(
            LineCollection([loops.reshape(-1, 2)], colors=REGION_COLOURS["continuum"], linewidths=0.4, zorder=0.5)
        )

    def discs(
        self, ax: Any, which: Array, window: Window, size: float = 0.7, xy: Array | None = None, **style: Any
    ) -> Any:
        """Draw a disc at each node in the mask `which`. `size` is the diameter in atomic spacings."""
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


def _slice_tetrahedra(corners: Array, height: float) -> tuple[Array, Array]:
    """Return the tetrahedra that the plane z = `height` cuts, and their cross-sections as quadrilaterals."""
    below = np.sum(corners[:, :, 2] < height, axis=1)
    cut = np.flatnonzero((below > 0) & (below < 4))
    ordered = np.take_along_axis(corners[cut], np.argsort(corners[cut, :, 2], axis=1)[..., None], axis=1)
    ends = np.array(
        [[[0, 1], [0, 2], [0, 3], [0, 3]], [[0, 2], [0, 3], [1, 3], [1, 2]], [[0, 3], [1, 3], [2, 3], [2, 3]]]
    )[below[cut] - 1]
    low, high = (np.take_along_axis(ordered, ends[:, :, k, None], axis=1) for k in (0, 1))
    return cut, (low + (high - low) * (height - low[..., 2:]) / (high - low)[..., 2:])[..., :2]


def make_canvas(result: Result, height: float = 0.0, frame: int | None = None) -> Canvas:
    """Return a canvas whose axes are labelled with the units and the crystal directions of the result.

    The crystal is deformed as in `frame`, or undeformed if that is None.
    """
    assert result.fields is not None
    unit, directions = unit_symbol(result, "length"), result.values.get("axes", ["", ""])
    labels = [
        f"${axis}$" + f" along {miller}" * bool(miller) + f" ({unit})" * bool(unit)
        for axis, miller in zip("xy", directions, strict=False)
    ]
    return Canvas(result.fields, height, frame, labels)
