"""Figures of results. They are plain matplotlib figures, made without pyplot and its global state."""

from collections.abc import Callable

from matplotlib.figure import Figure

from acfem.errors import InputError, unknown_name_error
from acfem.report import curves, damage, lines, maps
from acfem.results.result import Result

# name: (caption, what the result must hold, how to draw it)
_PICTURES: dict[str, tuple[str, Callable[[Result], object], Callable[[Result], Figure]]] = {
    "differential_displacement": (
        "The core",
        lambda r: r.fields and r.fields.burgers.size,
        lines.differential_displacement,
    ),
    "disregistry": ("Disregistry", lambda r: "disregistry" in r.tables, lines.disregistry),
    "trapping": ("Lattice trapping", lambda r: "trapping" in r.tables, lines.trapping),
    "fault": ("The stacking-fault curve", lambda r: "fault" in r.tables, lines.fault),
    "failure": ("Before and after", damage.has_aftermath, damage.before_and_after),
    "branch": ("The branch of equilibria", lambda r: r.study == "trace", curves.branch),
    "stability": (
        "Stability along the load path",
        lambda r: "gamma" in r.tables.get("path", {}),
        curves.stability,
    ),
    "mode": ("The critical or lowest mode", lambda r: r.fields and r.fields.mode.size, maps.mode),
    "stress_strain": ("Stress and strain", lambda r: "stress_strain" in r.tables, curves.stress_strain),
    "displacement": (
        "Displacement",
        lambda r: r.fields and abs(r.fields.displacements[-1]).max() > 1e-6,
        maps.displacement,
    ),
    "mesh": ("Mesh and regions", lambda r: r.fields, maps.mesh),
    "refinement": ("Approach to the infinite crystal", lambda r: "refinement" in r.tables, curves.refinement),
    "error": (
        "Where the error arises",
        lambda r: r.fields and r.fields.errors.any() and "error_parts" in r.values,
        maps.error,
    ),
    "interface_mode": (
        "The mode at the interface",
        lambda r: "interface_mode" in r.tables,
        curves.interface_mode,
    ),
    "coefficients": (
        "Strain-gradient coefficients",
        lambda r: "coefficients" in r.tables,
        curves.coefficients,
    ),
    "dispersion": ("Dispersion", lambda r: "dispersion" in r.tables, curves.dispersion),
    "convergence": ("Convergence", lambda r: "convergence" in r.tables, curves.convergence),
    "regions": ("Stability regions", lambda r: "regions" in r.tables, curves.regions),
    "sweep": ("Sweep", lambda r: r.values.get("answer"), curves.sweep),
}
CAPTIONS = {name: caption for name, (caption, _, _) in _PICTURES.items()}


def available(result: Result) -> list[str]:
    """The main picture comes first."""
    names = [name for name, (_, holds, _) in _PICTURES.items() if holds(result)]
    if result.study != "failure" and "failure" in names:  # a descent is an afterthought to a critical load
        names.insert(names.index("failure") + 2, names.pop(names.index("failure")))
    return names


def plot(result: Result, name: str | None = None) -> Figure:
    """One of the result's pictures, by the name of its PNG file; by default the main one."""
    if not (names := available(result)):
        raise InputError(f"a '{result.study}' result has no picture.")
    if name is not None and name not in names:
        raise unknown_name_error("picture", name, names)
    return _PICTURES[name or names[0]][2](result)
