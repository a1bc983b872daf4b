"""The branch of equilibria, and the lattice trapping of a crack."""

import numpy as np
from matplotlib.figure import Figure

from acfem.drawing.style import (
    LoadScale,
    Picture,
    add_unit,
    panels,
    unit_symbol,
)
from acfem.results.result import Result


def plot_trapping(result: Result) -> Figure:
    """Plot the stress intensity factor against the position of the crack tip, with the trapping range."""
    table, figure, (ax,) = result.tables["trapping"], *panels(height=4.4, width=6.5)
    x, intensity = table["position"], table["stress_intensity"]
    ax.plot(x, intensity, "--", color="grey", linewidth=1, label="unstable")
    ax.plot(x, np.where(table["unstable_modes"] == 0, intensity, np.nan), ".-", linewidth=2, label="stable")
    ax.axhline(result.griffith, color="black", linewidth=0.8, label="Griffith")
    if limits := result.values.get("trapping_range"):
        ax.axhspan(
            *limits, color="#fdae61", alpha=0.25, linewidth=0, label=f"trapped: {limits[0]:.4g} to {limits[1]:.4g}"
        )
    ax.set(
        xlabel=add_unit("position of the tip", unit_symbol(result, "length")),
        ylabel=add_unit("$K$", unit_symbol(result, "intensity")),
    )
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def plot_branch(result: Result) -> Figure:
    """Plot the load against the amplitude along the branch of equilibria, with its folds and bifurcations."""
    table, scale = result.tables["path"], LoadScale.of(result)
    events = [(p["amplitude"], scale.per_t * p["t"], p["kind"]) for p in result.critical_points]
    t, amplitude, stable = scale.per_t * table["t"], table["amplitude"], table["unstable_modes"] == 0
    figure, axes = panels(2 if len(events) > 1 else 1, height=4.2)
    for ax in axes:
        ax.plot(amplitude, t, "--", color="grey", linewidth=1, label="unstable")
        ax.plot(amplitude, np.where(stable, t, np.nan), ".-", linewidth=2, label="stable")
        for kind, marker, colour in (("fold", "o", "firebrick"), ("bifurcation", "x", "black")):
            if points := [event[:2] for event in events if event[2] == kind]:
                ax.plot(*np.transpose(points), marker, color=colour, fillstyle="none", markersize=5, label=kind)
        ax.set(xlabel=r"amplitude $\|\nabla u\|_{L^2}$", ylabel=scale.label)
    axes[0].legend(frameon=False)
    if len(events) > 1:  # a close-up of the critical points
        places = np.array([event[:2] for event in events])
        for limit, low, high in zip((axes[1].set_xlim, axes[1].set_ylim), places.min(0), places.max(0), strict=True):
            limit(low - 0.1 * (high - low) - 1e-5, high + 0.1 * (high - low) + 1e-5)
    return figure


PICTURES = {
    "trapping": Picture("Lattice trapping", plot_trapping, "trapping"),
    "branch": Picture("The branch of equilibria", plot_branch, lambda result: "critical_points" in result.values),
}
