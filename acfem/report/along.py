"""The figures of solutes and kinks on a line of many periods."""

import numpy as np
from matplotlib.figure import Figure

from acfem.along.solutes import HELD, LINE_MOVES, RECONSTRUCTS, RESTS, SOLUTE_MOVES
from acfem.report.canvas import make_canvas
from acfem.report.style import OUTLINE, add_unit, panels, unit_symbol
from acfem.results.result import Result

_SAME_COLUMN = 1  # decimal places in angstrom; of several sites above each other, the strongest is shown
_MARKERS = {HELD: "_", LINE_MOVES: "x", RECONSTRUCTS: "+", SOLUTE_MOVES: "1"}
_WIDTH = 9.0  # inches


def plot_binding_map(result: Result) -> Figure:
    """Plot the sites around the core, coloured by their binding energy. Marked sites have a cross and no colour."""
    table, fields, canvas = result.tables["sites"], result.fields, make_canvas(result, frame=0)
    assert fields is not None
    xy, energies, status = np.column_stack([table["x"], table["y"]]), table["binding_energy"], table["status"]
    is_valid, (low, high) = np.isin(status, (RESTS, HELD, "elastic")), (xy.min(axis=0) - 1, xy.max(axis=0) + 1)
    width = min(_WIDTH, 5.2 * (high - low)[0] / (high - low)[1])
    figure, (ax,) = panels(width=width + 2.2, height=width * (high - low)[1] / (high - low)[0] + 1.5)
    order = np.flatnonzero(is_valid)[np.argsort(-energies[is_valid])]
    shown = order[np.unique(xy[order].round(_SAME_COLUMN), axis=0, return_index=True)[1]]
    size = (0.75 * 72 * width / (high - low)[0]) ** 2 * 0.8 * np.prod(high - low) / len(shown)
    limit, unit = np.abs(energies[is_valid]).max(), unit_symbol(result, "energy")
    if result.solute_site != "substitutional":
        ax.plot(*canvas.xy[fields.atoms].T, ".", color="#9aa3ad", markersize=3, label="host atom")
    for is_elastic, marker, label in ((False, "o", "from atoms"), (True, "s", "from elasticity")):
        own = shown[(status[shown] == "elastic") == is_elastic]
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "label": label} | OUTLINE
        discs = ax.scatter(*xy[own].T, size * (0.75 if is_elastic else 1), energies[own], marker=marker, **style)
    for name, marker in _MARKERS.items():
        if (status == name).any():
            ax.plot(*xy[status == name].T, marker, color="black", markersize=0.6 * size**0.5, label=name)
    ax.plot(*result.strongest_site, "*", color="gold", markeredgecolor="black", markersize=size**0.5, label="strongest")
    ax.set(
        xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel=canvas.labels[0], ylabel=canvas.labels[1]
    )
    figure.colorbar(discs, ax=ax, label=add_unit(f"binding energy of {result.solute}", unit), shrink=0.8)
    legend = figure.legend(loc="outside lower center", ncols=4, frameon=False)
    for handle in legend.legend_handles:
        handle.set(**{"sizes": [50]} if hasattr(handle, "set_sizes") else {"markersize": 7})  # type: ignore[union-attr]
    return figure


def plot_meeting(result: Result) -> Figure:
    """Plot the binding energies of atoms and of elasticity against the distance, and their difference."""
    table, figure, (left, right) = result.tables["sites"], *panels(2)
    is_solved, unit = np.isin(table["status"], (RESTS, HELD)), unit_symbol(result, "energy")
    left.plot(table["distance"], table["elastic"], "+", color="grey", label="elasticity")
    left.plot(table["distance"][is_solved], table["binding_energy"][is_solved], "o", fillstyle="none", label="atoms")
    right.semilogy(table["distance"][is_solved], np.abs(table["binding_energy"] - table["elastic"])[is_solved], "o")
    for ax, name in ((left, "binding energy"), (right, "difference between the two")):
        ax.set(xlabel=add_unit("distance from the core", unit_symbol(result, "length")), ylabel=add_unit(name, unit))
    left.legend(frameon=False)
    return figure


def plot_kinks(result: Result) -> Figure:
    """Plot the position of the core along the line: two distant kinks, and the critical pair at each stress."""
    table, figure, (ax,) = result.tables["kinks"], *panels(width=7.5, height=4.0)
    for stress in np.unique(table["stress"]):
        own, name = table["stress"] == stress, f"{stress:g} {unit_symbol(result, 'stress')}"
        ax.plot(table["z"][own], table["x"][own], ".-", markersize=4, label=name if stress else "without load")
    for valley in (0, result.kink_height):
        ax.axhline(valley, color="black", linewidth=0.7)
    unit = unit_symbol(result, "length")
    ax.set(xlabel=add_unit("distance along the line", unit), ylabel=add_unit("position of the core", unit))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def plot_flow_stress(result: Result) -> Figure:
    """Plot the activation enthalpy with the fitted law of Kocks, and the flow stress against the temperature."""
    table, flow, figure, (left, right) = result.tables["enthalpies"], result.tables["flow_stress"], *panels(2)
    per_kelvin, stress = result.kink_pair_energy / result.athermal_temperature, unit_symbol(result, "stress")
    p, q, fractions = result.kocks_p, result.kocks_q, np.linspace(0, 1, 101) ** 2
    left.plot(flow["stress"], per_kelvin * flow["temperature"], label="interpolated")
    law = result.peierls_stress * fractions, result.kink_pair_energy * (1 - fractions**p) ** q
    left.plot(*law, "--", color="grey", linewidth=1, label=f"Kocks, p = {p:.2f}, q = {q:.2f}")
    left.errorbar(table["stress"], table["enthalpy"], np.nan_to_num(table["error_estimate"]), fmt="o", label="computed")
    right.plot(flow["temperature"], flow["stress"], label="interpolated")
    right.plot(table["enthalpy"] / per_kelvin, table["stress"], "o", label="from each enthalpy")
    left.set(
        xlabel=add_unit("resolved shear stress", stress),
        ylabel=add_unit("activation enthalpy", unit_symbol(result, "energy")),
    )
    right.set(xlabel="temperature (K)", ylabel=add_unit("flow stress", stress))
    for ax in (left, right):
        ax.legend(frameon=False)
    return figure
