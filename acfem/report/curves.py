"""The figures that show the tables of a result."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from acfem.report.style import (
    MARKERS,
    LoadScale,
    add_unit,
    escape_label,
    panels,
    tidy_log_axes,
    two_panels,
    unit_symbol,
)
from acfem.results.result import ANSWERS, Result
from acfem.results.tables import Table


def _group_rows(table: Table, column: str) -> dict[str, Table]:
    """Split a table into one table for each value in a column."""
    labels = dict.fromkeys(table[column].tolist())
    return {label: {name: values[table[column] == label] for name, values in table.items()} for label in labels}


def _select_columns(table: Table, prefix: str) -> Table:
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
    factor = scale.per_t if ANSWERS.get(result.study, "").endswith("_load") else 1
    answers, errors = (factor * table[name] for name in ("answer", "error_estimate"))
    left.errorbar(table["dofs"], answers, np.nan_to_num(errors), marker="o", capsize=3)
    name = ANSWERS.get(result.study, "answer").replace("_", " ")
    left.set(xscale="log", xlabel="unknowns", ylabel=name.replace("load", scale.label))
    relative = np.abs(table["error_estimate"] / np.where(table["answer"] == 0, np.nan, table["answer"]))
    right.plot(table["dofs"], np.where(relative > 0, relative, np.nan), "o-", label="estimate")
    right.axhline(result.tolerance, color="firebrick", linestyle="--", label="tolerance")
    right.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="relative error", xlim=left.get_xlim())
    right.legend(frameon=False)
    tidy_log_axes(figure)
    return figure


def plot_dispersion(result: Result) -> Figure:
    """Plot the stability constants of plane waves against the wavenumber, with one panel for each direction."""
    lines = _group_rows(result.tables["dispersion"], "line")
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


def plot_convergence(result: Result) -> Figure:
    """Plot the errors of each method against the number of unknowns and against the computing time."""
    table = result.tables["convergence"]
    names = {"h1_error": "$H^1$ error", "energy_error": "energy error", "load_error": "critical-load error"}
    names = {name: label for name, label in names.items() if np.any(table[name] > 0)}
    figure, axes = panels(max(len(names), 1), 2, width=4.4, height=3.5)
    for (name, label), top, bottom in zip(names.items(), *axes.reshape(2, -1), strict=False):
        for (method, rows), marker in zip(_group_rows(table, "method").items(), MARKERS * 7, strict=False):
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


def plot_regions(result: Result) -> Figure:
    """Plot the stability region of each coupling scheme."""
    schemes = _group_rows(result.tables["regions"], "scheme")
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


def plot_sweep(result: Result) -> Figure:
    """Plot the answer of a sweep against one varied key, with one curve for each combination of the other keys."""
    figure, (ax,) = panels(height=4.4)
    table, keys, answer = result.tables["sweep"], result.varied, str(result.answer)
    along = max(keys, key=lambda key: (table[key].dtype.kind != "U", len(set(table[key].tolist()))))
    if table[along].dtype.kind != "U":
        table = {name: column[np.argsort(table[along], kind="stable")] for name, column in table.items()}
    others = [] if result.values.get("paired") else [key for key in keys if key != along]
    labels = [", ".join(f"{key} = {table[key][row]}" for key in others) for row in range(len(table[along]))]
    for (label, rows), marker in zip(
        _group_rows(table | {"label": np.array(labels)}, "label").items(), MARKERS * 7, strict=False
    ):
        x = [escape_label(value) for value in rows[along]] if rows[along].dtype.kind == "U" else rows[along]
        errors = np.nan_to_num(rows["error_estimate"]) if "error_estimate" in rows else None
        line = "none" if rows[along].dtype.kind == "U" else "-"  # nothing lies between two names
        style = {"marker": marker, "markersize": 4, "capsize": 3, "linestyle": line, "label": escape_label(label)}
        ax.errorbar(x, rows[answer], errors, **style)
        if (missed := rows.get("tolerance_met", np.array([""])) == "false").any():
            ring = {"markersize": 12, "fillstyle": "none", "color": "firebrick", "label": "tolerance not met"}
            ax.plot(np.array(x)[missed], rows[answer][missed], "o", **ring)
    ax.set(
        xlabel=add_unit(escape_label(along), unit_symbol(result, along)),
        ylabel=add_unit(answer.replace("_", " "), unit_symbol(result, "answer")),
    )
    if named := dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)):
        ax.legend(named.values(), named, frameon=False, fontsize=8)
    return figure
