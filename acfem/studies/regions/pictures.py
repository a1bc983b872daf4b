"""The maps of the stability regions."""

import numpy as np
from matplotlib.figure import Figure

from acfem.drawing.style import (
    Picture,
    escape_label,
    group_rows,
    panels,
)
from acfem.results.result import Result


def plot_regions(result: Result) -> Figure:
    """Plot the stability region of each coupling scheme."""
    schemes = group_rows(result.tables["regions"], "scheme")
    columns = min(len(schemes), 2)
    figure, axes = panels(columns, -(-len(schemes) // columns), height=2.8)
    for ax in axes[len(schemes) :]:
        ax.remove()
    for ax, (name, found) in zip(axes, schemes.items(), strict=False):
        limit = np.abs(found["margin"]).max() + 1
        ax.tricontourf(found["x"], found["y"], found["margin"], [-limit, 0, limit], colors=["#f4a582", "#92c5de"])
        ax.plot([0, 1, 0, 0], [0, 0, 0.5, 0], color="black", linewidth=1)
        ax.set(
            xlabel="$x$",
            ylabel="$y$",
            aspect="equal",
            title=f"{escape_label(name)}: {result.stable_share[name]:.0%} stable",
        )
    figure.suptitle("The lattice is stable in the whole triangle; the coupling in the blue part", fontsize=10)
    return figure


PICTURES = {
    "regions": Picture("Stability regions", plot_regions, "regions"),
}
