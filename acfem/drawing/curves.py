"""The figures of the tables that several studies have."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from acfem.catalogue.study import find_study
from acfem.drawing.style import (
    MARKERS,
    LoadScale,
    add_unit,
    group_rows,
    panels,
    pretty_unit,
    tidy_log_axes,
    two_panels,
    unit_symbol,
)
from acfem.results.result import Result
from acfem.tables import Columns


def _select_columns(table: Columns, prefix: str) -> Columns:
    """Return the columns whose names start with `prefix`."""
    return {name: values for name, values in table.items() if name.startswith(prefix)}


def plot_stability(result: Result) -> Figure:
    """Plot the lowest eigenvalues against the load, with a logarithmic close-up before the critical load."""
    table, load, scale = result.tables["path"], result.values.get("critical_load"), LoadScale.of(result)
    critical: Any = None if load is None else scale.per_t * load
    t, tracked = scale.per_t * table["t"], _select_columns(table, "gamma_") or {"gamma": table["gamma"]}
    close_up = critical is not None and result.study != "trace" and np.sum((t < critical) & (t > 0.9 * critical)) > 2
    figure, axes = panels(1 + close_up)
    for (name, values), marker in zip(tracked.items(), MARKERS * 7, strict=False):
        style = {
            "marker": marker,
            "markersize": 4,
            "fillstyle": "none",
            "label": name.replace("gamma_", "mode "),
        }
        axes[0].plot(t, values, **style)
        if close_up:
            axes[1].loglog((critical - t)[t < critical], values[t < critical], **style)
    axes[0].axhline(0, color="black", linewidth=0.7)
    if critical is not None:
        axes[0].axvline(critical, color="firebrick", linestyle="--", label=f"critical load {critical:.6g}")
    axes[0].set(xlabel=scale.label, ylabel=r"stability constant $\gamma$")
    axes[0].legend(frameon=False)
    if close_up:
        axes[1].set(xlabel="distance to the critical load", ylabel=r"$\gamma$")
        axes[1].invert_xaxis()
    return figure


def plot_stress_strain(result: Result) -> Figure:
    """Plot the stress-strain curve of the far field, and mark the instabilities on it."""
    figure, (ax,) = panels(height=4.2)
    curve, values = result.tables["stress_strain"], result.values
    ax.plot(curve["strain"], curve["cauchy_stress"], label="far field")
    loads = [event["load"] for event in values.get("events", [])] or [p["t"] for p in values.get("critical_points", [])]
    end = values.get("failure_load") if result.study == "failure" else values.get("critical_load")
    marks = (
        (
            [t for t in loads if t != end],
            "o",
            "#e08214",
            "harmless event" if result.study == "failure" else "critical point",
        ),
        ([end] * (end is not None), "X", "firebrick", "failure" if result.study == "failure" else "first instability"),
    )
    for at, marker, colour, label in marks:
        if at:
            points = [np.interp(np.array(at), curve["t"], curve[name]) for name in ("strain", "cauchy_stress")]
            ax.plot(*points, marker, color=colour, markersize=6 if marker == "o" else 9, label=label)
    ax.set(xlabel="strain", ylabel=add_unit("Cauchy stress", unit_symbol(result, "stress")))
    ax.legend(frameon=False)
    return figure


def plot_refinement(result: Result) -> Figure:
    """Plot the answer and its estimated relative error against the number of unknowns."""
    figure, (left, right) = two_panels(left=1.15, bottom=0.6)
    table, scale = result.tables["refinement"], LoadScale.of(result)
    key, is_load = find_study(result.study).answer, "path" in result.tables
    answers, errors = ((scale.per_t if is_load else 1) * table[name] for name in ("answer", "error_estimate"))
    left.errorbar(table["dofs"], answers, np.nan_to_num(errors), marker="o", capsize=3)
    name = key.replace("_", " ")
    label = name.replace("load", scale.label) if is_load else add_unit(name, pretty_unit(result.quantity(key).unit))
    left.set(xscale="log", xlabel="unknowns", ylabel=label)
    relative = np.abs(table["error_estimate"] / np.where(table["answer"] == 0, np.nan, table["answer"]))
    right.plot(table["dofs"], np.where(relative > 0, relative, np.nan), "o-", label="estimate")
    right.axhline(result.tolerance, color="firebrick", linestyle="--", label="tolerance")
    right.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="relative error", xlim=left.get_xlim())
    right.legend(frameon=False)
    tidy_log_axes(figure)
    return figure


def plot_dispersion(result: Result) -> Figure:
    """Plot the stability constants of plane waves against the wavenumber, with one panel for each direction."""
    lines = group_rows(result.tables["dispersion"], "line")
    figure, axes = panels(len(lines), width=2.9, height=3.4)
    for ax, (name, line) in zip(axes, lines.items(), strict=True):
        for values in _select_columns(line, "gamma_").values():
            ax.plot(line["k"], np.round(values, 9))
        ax.axhline(0, color="black", linewidth=0.7)
        ax.set(xlabel="$|k|$", title="along the least stable wave" if name == "critical" else f"along {name}")
        if ax is not axes[0]:
            ax.sharey(axes[0])
    axes[0].set_ylabel(r"$\gamma(k)$")
    axes[0].autoscale()
    return figure


def _label_interface_axes(ax: Any, label: str) -> None:
    """Mark the interface at row 0, and label the axes."""
    ax.axvline(0, color="grey", linewidth=0.7, linestyle=":")
    ax.set(xlabel="row (atoms up to 0, elements beyond)", ylabel=label)
    ax.legend(frameon=False)


def plot_interface_mode(result: Result) -> Figure:
    """Plot the least stable mode of a flat interface, row by row."""
    figure, (ax,) = panels()
    table = result.tables["interface_mode"]
    for name, values in table.items():
        if name != "row" and np.abs(values).max() > 1e-9:
            ax.plot(
                table["row"],
                values,
                ".-" if len(values) < 100 else "-",
                label=name.replace("_", " part of $u_") + "$",
            )
    _label_interface_axes(ax, "amplitude")
    ax.set_title(rf"$\gamma$ = {result.gamma:.6g}" if "gamma" in result.values else "")
    return figure


def plot_coefficients(result: Result) -> Figure:
    """Plot the strain-gradient coefficients across the interface."""
    figure, (ax,) = panels()
    table = result.tables["coefficients"]
    for (name, values), marker in zip(_select_columns(table, "c_").items(), MARKERS * 7, strict=False):
        ax.plot(table["row"], np.round(values, 12), marker=marker, fillstyle="none", label=f"$c_{{{name[2:]}}}$")
    _label_interface_axes(ax, "coefficient")
    return figure
