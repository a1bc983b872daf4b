"""The figures of the core of a dislocation."""

import numpy as np
from matplotlib.figure import Figure

from acfem.drawing.barriers import name_stationary_frames
from acfem.drawing.canvas import make_canvas
from acfem.drawing.style import OUTLINE, LoadScale, add_unit, panels, panels_in_rows, unit_symbol
from acfem.lines.disregistry import burgers_density
from acfem.results.result import Result

_MIN_ARROW_FRACTION = 0.04  # arrows shorter than this fraction of the longest one are left out
_CORE_ARROW_FRACTION = 0.3  # the view includes all arrows longer than this fraction of the longest one
_VIEW_FACTOR = 1.15  # the view is enlarged by this factor, to leave a margin around those arrows
_LONGEST_ARROW = 0.85  # the longest arrow is drawn with this fraction of the length of its bond


def plot_differential_displacement(result: Result) -> Figure:
    """Plot Vitek's differential displacement map of a dislocation core.

    Each arrow shows the relative displacement of two neighbours along the Burgers vector b, modulo b.
    """
    fields = result.fields
    assert fields is not None
    titles = name_stationary_frames(result) or {
        frame: LoadScale.of(result).describe(fields.loads[frame]) for frame in (0, -1)[: 1 + (result.study != "relax")]
    }
    frames = list(titles)
    bonds, length = fields.bonds, np.linalg.norm(fields.burgers)
    heights = np.round(fields.positions[:, 2] / fields.period[2], 6) % 1
    canvases, differences = [make_canvas(result, frame=frame) for frame in frames], []
    for frame in frames:
        moved = np.linalg.solve(fields.deformations[frame], fields.relative(frame).T).T @ fields.burgers / length**2
        differences.append((moved[bonds[:, 1]] - moved[bonds[:, 0]] + 0.5) % 1 - 0.5)
    longest = np.abs(differences).max()
    strong = [
        canvas.xy[bonds[np.abs(difference) > _CORE_ARROW_FRACTION * longest].ravel()]
        for canvas, difference in zip(canvases, differences, strict=True)
    ]
    window = canvases[0].around(np.vstack(strong), 4)
    window = window[0], _VIEW_FACTOR * window[1]
    height = min(window[1], max(np.ptp(np.vstack(strong)[:, 1]) / 2 + 3 * canvases[0].unit, window[1] / 3))
    wide = height < 0.6 * window[1]
    figure, axes = (
        panels(1, len(frames), 10, 10 * height / window[1] + 0.9) if wide else panels_in_rows(len(frames), 5.4, 5.2)
    )
    for ax, frame, canvas, difference in zip(axes, frames, canvases, differences, strict=True):
        canvas.discs(ax, fields.atoms, window, 0.3, array=heights, cmap="Greys", clim=(0, 1), **OUTLINE)
        ends, shown = canvas.xy[bonds], np.abs(difference) > _MIN_ARROW_FRACTION * longest
        arrows = (ends[:, 1] - ends[:, 0]) * (_LONGEST_ARROW * difference / longest)[:, None]
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy", "width": 0.035 * canvas.unit}
        ax.quiver(*ends.mean(axis=1)[shown].T, *arrows[shown].T, pivot="mid", color="firebrick", minlength=0, **style)
        canvas.frame(ax, window, titles[frame])
        ax.set_ylim(window[0][1] - height, window[0][1] + height)
    figure.supxlabel(
        f"The longest arrow is {longest:.2f} $b$. Shades of grey show the heights of the columns.", fontsize=10
    )
    return figure


def plot_disregistry(result: Result) -> Figure:
    """Plot the disregistry across the slip plane, and the density of the Burgers vector."""
    table, unit = result.tables["disregistry"], unit_symbol(result, "length")
    figure, (left, right) = panels(2)
    for name, label in (("along", "along $b$"), ("across", "across $b$, in the plane")):
        left.plot(table["x"], table[name], ".-", label=label)
    right.plot(table["x"], burgers_density(table["x"], table["along"]), ".-")
    for x in result.values.get("partial_positions", ()):
        right.axvline(x, color="firebrick", linestyle="--", linewidth=1)
    left.set(xlabel=add_unit("$x$", unit), ylabel=add_unit("slip across the glide plane", unit))
    right.set(xlabel=add_unit("$x$", unit), ylabel="density of the Burgers vector")
    left.legend(frameon=False)
    return figure
