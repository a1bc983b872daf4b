"""Draws the pictures of the performance page from what the last benchmark run left in results/bench."""

import json

import numpy as np
from common import ROOT

from acfem.drawing.style import panels, tidy_log_axes

CURVES, IMAGES = ROOT / "results" / "bench", ROOT / "docs" / "images"
SIDES = {"acfem": ("acfem", "o-", "#2166ac"), "peer": ("careful LAMMPS", "s--", "#e08214")}
TITLES = {"short-slit": "W slit of length 8", "sheet": "Cu sheet", "void-0.75": "3D void of 13 atoms"}


def error_against_time() -> None:
    figure, axes = panels(len(TITLES), width=3.8, height=3.4)
    for ax, (name, title) in zip(axes, TITLES.items(), strict=True):
        for side, points in json.loads((CURVES / f"{name}.json").read_text()).items():
            label, line, colour = SIDES[side]
            ax.loglog(*np.array([p for p in points if p[1] > 1e-6]).T, line, color=colour, label=label)
        ax.set(title=title, xlabel="time (s)", ylabel="relative error")
    axes[0].legend()
    tidy_log_axes(figure)
    figure.savefig(IMAGES / "error-against-time.png", dpi=90)


def time_against_length() -> None:
    figure, axes = panels(width=5, height=3.4)
    ax = np.ravel(axes)[0]
    times = {int(file.stem.split("-")[1]): json.loads(file.read_text()) for file in CURVES.glob("length-*.json")}
    for side, (label, line, colour) in SIDES.items():
        lengths = sorted(length for length in times if side in times[length])
        ax.loglog(lengths, [times[length][side] for length in lengths], line, color=colour, label=label)
    ax.set(xlabel="length of the slit (lattice constants)", ylabel="time (s)")
    ax.set_title("Critical load: to 0.1% up to 64, to 1% beyond")
    ax.legend()
    figure.savefig(IMAGES / "time-against-length.png", dpi=90)


if __name__ == "__main__":
    error_against_time()
    time_against_length()
