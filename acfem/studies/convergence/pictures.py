"""The errors of the coupling methods."""

import numpy as np
from matplotlib.figure import Figure

from acfem.drawing.style import (
    MARKERS,
    Picture,
    escape_label,
    group_rows,
    panels,
    tidy_log_axes,
)
from acfem.results.result import Result


def plot_convergence(result: Result) -> Figure:
    """Plot the errors of each method against the number of unknowns and against the computing time."""
    table = result.tables["convergence"]
    names = {"h1_error": "$H^1$ error", "energy_error": "energy error", "load_error": "critical-load error"}
    names = {name: label for name, label in names.items() if np.any(table[name] > 0)}
    figure, axes = panels(max(len(names), 1), 2, width=4.4, height=3.5)
    for (name, label), top, bottom in zip(names.items(), *axes.reshape(2, -1), strict=False):
        for (method, rows), marker in zip(group_rows(table, "method").items(), MARKERS * 7, strict=False):
            slope = result.slopes[method].get(name)
            top.loglog(
                rows["dofs"],
                rows[name],
                marker=marker,
                label=escape_label(method) + ("" if slope is None else f" ({slope:.2f})"),
            )
            bottom.loglog(rows["seconds"], rows[name], marker=marker)
        top.set(xlabel="unknowns", ylabel=f"relative {label}")
        bottom.set(xlabel="seconds", ylabel=f"relative {label}")
        top.legend(frameon=False, title="method (slope)", fontsize=8)
    tidy_log_axes(figure)
    return figure


PICTURES = {
    "convergence": Picture("Convergence", plot_convergence, "convergence"),
}
