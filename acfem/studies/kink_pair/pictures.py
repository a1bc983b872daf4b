"""The shape of the kinks, and the flow stress."""

import numpy as np
from matplotlib.figure import Figure

from acfem.drawing.barriers import ENERGY_PATH
from acfem.drawing.style import (
    Picture,
    add_unit,
    panels,
    unit_symbol,
)
from acfem.results.result import Result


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


PICTURES = {
    "kinks": Picture("The shape of the line", plot_kinks, "kinks"),
    "flow_stress": Picture("Enthalpy and flow stress", plot_flow_stress, "flow_stress"),
    "energy_path": ENERGY_PATH,
}
