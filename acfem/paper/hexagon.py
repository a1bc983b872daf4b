"""The paper's experiments on the hexagon under uniform expansion.

The "gap" is the critical stretch of the atomistic model minus that of GRAC-2/3.
"""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from acfem.coupling import Coupling
from acfem.drawing.canvas import Canvas
from acfem.drawing.style import MARKERS, panels
from acfem.geometry import Domain
from acfem.lattice import triangular
from acfem.loading import Load
from acfem.model import Problem
from acfem.potentials import MorseEAM
from acfem.studies.critical_load.study import critical_load
from acfem.studies.stability import stability_constant
from acfem.tables import Columns, table_of

ATOMISTIC = Coupling("atomistic")


def hexagon(c: float, d: float, coupling: Coupling, radius: int = 18) -> Problem:
    """Return the paper's hexagon, with the coefficients C = `c` and D = `d` in its potential."""
    potential = MorseEAM(a=3, b=3, c=c, d=d, rho0=6 * math.exp(-0.95 * 3))
    return Problem(
        triangular(),
        potential,
        Domain(radius=radius, core=radius // 3, mesh="lattice"),
        coupling,
        Load(direction=1, stop=1.0),
    )


def _critical_stretch(problem: Problem) -> float:
    """Return the stretch at which the model becomes unstable, or NaN if it stays stable."""
    return 1 + (critical_load(problem, modes=0, verdict=False).critical_load or math.nan)


def experiment(d: float, kappa: float) -> tuple[Figure, Columns]:
    """Plot the stability constant against the stretch, and the critical modes, of the atomistic model and GRAC-2/3."""
    figure, (curves, *maps) = panels(3, width=4.1, height=3.8)
    problems = {"atomistic": hexagon(1, d, ATOMISTIC), "GRAC-2/3": hexagon(1, d, Coupling("grac", kappa))}
    results = {name: critical_load(problem, verdict=False) for name, problem in problems.items()}
    limits = [1 + (result.critical_load or math.nan) for result in results.values()]
    table = {"stretch": np.linspace(min(limits) - 0.012, max(limits) + 0.004, 21)}
    for ax, (name, problem), limit in zip(maps, problems.items(), limits, strict=True):
        table[name] = np.array(
            [stability_constant(replace(problem, load=Load(base=F)), modes=1).gamma for F in table["stretch"]]
        )
        curves.plot(table["stretch"], table[name], "-" if name == "atomistic" else "--", label=f"{name}: {limit:.8f}")
        curves.plot(limit, 0, "ko", fillstyle="none")
        fields = results[name].fields
        assert fields is not None
        canvas, u = Canvas(fields), fields.mode[:, 0] / np.abs(fields.mode[:, 0]).max()
        window = canvas.around(canvas.xy[np.unique(fields.cells)])
        discs = canvas.discs(ax, ~fields.region("boundary"), window, 1.0, array=u, cmap="coolwarm", clim=(-1, 1))
        canvas.discs(ax, fields.region("interface"), window, 0.25, facecolors="black")
        canvas.frame(ax, window, f"{name} mode, $u_1$")
        ax.set_axis_off()
    figure.colorbar(discs, ax=maps, shrink=0.7)
    curves.axhline(0, color="black", linewidth=0.7)
    curves.set(
        xlabel="stretch",
        ylabel=r"stability constant $\gamma$",
        title=rf"$C$ = 1, $D$ = {d:g}, $\kappa$ = {kappa:g}",
    )
    curves.locator_params(axis="x", nbins=5)
    curves.legend(frameon=False, fontsize=9)
    return figure, table


def gap_map() -> tuple[Figure, Columns]:
    """Plot the gap as a function of the coefficients C and D."""
    values = np.linspace(-1, 1, 9)
    rows = [
        (c, d, _critical_stretch(hexagon(c, d, ATOMISTIC)), _critical_stretch(hexagon(c, d, Coupling("grac"))))
        for d in values
        for c in values
    ]
    table = table_of(dict.fromkeys(("C", "D", "atomistic", "grac"), ""), rows)
    table["gap"] = table["atomistic"] - table["grac"]
    figure, (ax,) = panels(width=7.0, height=5.4)
    limit = np.nanmax(np.abs(table["gap"]))
    image = ax.pcolormesh(values, values, table["gap"].reshape(9, 9), cmap="RdBu_r", vmin=-limit, vmax=limit)
    for c, d, gap in zip(table["C"], table["D"], table["gap"], strict=True):
        text = "stable" if np.isnan(gap) else f"{gap:.4f}"
        ax.text(
            c,
            d,
            text,
            ha="center",
            va="center",
            fontsize=7,
            color="white" if abs(gap) > 0.6 * limit else "black",
        )
    figure.colorbar(image, ax=ax)
    ax.set(
        xlabel="$C$",
        ylabel="$D$",
        title="critical stretch: atomistic minus GRAC-2/3\n(stable: no instability up to a stretch of 2)",
    )
    return figure, table


def domain_size() -> tuple[Figure, Columns]:
    """Plot the critical stretch against the size of the hexagon, with the limits for infinite size."""
    methods = {
        "atomistic": ATOMISTIC,
        "GRAC-2/3": Coupling("grac"),
        "kappa = 0.1": Coupling("grac", 0.1),
        "kappa = 1": Coupling("grac", 1),
    }
    radii = (9, 12, 18, 27, 36, 54, 72)
    figure, axes = panels(2)
    rows: list[tuple[float, str, float, float]] = []
    for ax, d in zip(axes, (-0.5, 0.0), strict=True):
        for (name, coupling), marker in zip(methods.items(), MARKERS, strict=False):
            stretches = [_critical_stretch(hexagon(1, d, coupling, radius)) for radius in radii]
            rows += [(d, name, *row) for row in zip(radii, stretches, strict=True)]
            ax.plot(radii, stretches, marker=marker, fillstyle="none", label=name)
        for shape, coupling, style in (("infinite", ATOMISTIC, "--"), ("half-space", Coupling("grac"), ":")):
            limit = _critical_stretch(replace(hexagon(1, d, coupling), domain=Domain(shape=shape)))
            name = "infinite lattice" if shape == "infinite" else "flat GRAC-2/3 interface"
            rows.append((d, name, math.inf, limit))
            ax.axhline(limit, color="black", linestyle=style, linewidth=0.9, label=name)
        ax.set(xlabel="side $N$, with $K = N / 3$", ylabel="critical stretch", title=f"$C$ = 1, $D$ = {d:g}")
    axes[0].legend(frameon=False, fontsize=8)
    return figure, table_of(dict.fromkeys(("D", "method", "radius", "critical_stretch"), ""), rows)
