"""Selects and draws the figures of a result. They are matplotlib figures, made without pyplot and its global state."""

from collections.abc import Callable

from matplotlib.figure import Figure

from acfem.errors import InputError, unknown_name_error
from acfem.report import along, barriers, curves, damage, lines, maps
from acfem.results.result import Result

# Each picture has a caption, a test of whether a result has the data for it, and the function that draws it.
_PICTURES: dict[str, tuple[str, Callable[[Result], object], Callable[[Result], Figure]]] = {
    "binding": ("The binding energy at each site", lambda r: "sites" in r.tables, along.plot_binding_map),
    "meeting": ("Atoms against elasticity", lambda r: "sites" in r.tables, along.plot_meeting),
    "kinks": ("The shape of the line", lambda r: "kinks" in r.tables, along.plot_kinks),
    "flow_stress": ("Enthalpy and flow stress", lambda r: "flow_stress" in r.tables, along.plot_flow_stress),
    "energy_path": ("The energy along the path", lambda r: "energy_path" in r.tables, barriers.plot_energy_path),
    "barriers": ("The barrier against the load", lambda r: "barriers" in r.tables, barriers.plot_barriers),
    "saddle": (
        "The atoms at the saddle",
        lambda r: "energy_path" in r.tables and r.fields and not r.fields.burgers.size,
        barriers.plot_saddle,
    ),
    "differential_displacement": (
        "The core",
        lambda r: r.fields and r.fields.burgers.size,
        lines.plot_differential_displacement,
    ),
    "disregistry": ("Disregistry", lambda r: "disregistry" in r.tables, lines.plot_disregistry),
    "trapping": ("Lattice trapping", lambda r: "trapping" in r.tables, lines.plot_trapping),
    "fault": ("The stacking-fault curve", lambda r: "fault" in r.tables, lines.plot_fault),
    "failure": ("Before and after", damage.has_descent, damage.plot_before_and_after),
    "branch": ("The branch of equilibria", lambda r: r.study == "trace", curves.plot_branch),
    "stability": (
        "Stability along the load path",
        lambda r: "gamma" in r.tables.get("path", {}),
        curves.plot_stability,
    ),
    "mode": ("The critical or lowest mode", lambda r: r.fields and r.fields.mode.size, maps.plot_mode),
    "stress_strain": ("Stress and strain", lambda r: "stress_strain" in r.tables, curves.plot_stress_strain),
    "displacement": (
        "Displacement",
        lambda r: r.fields and abs(r.fields.displacements[-1]).max() > 1e-6,
        maps.plot_displacement,
    ),
    "mesh": ("Mesh and regions", lambda r: r.fields, maps.plot_mesh),
    "refinement": ("Approach to the infinite crystal", lambda r: "refinement" in r.tables, curves.plot_refinement),
    "error": (
        "Where the error arises",
        lambda r: r.fields and r.fields.errors.any() and r.fields.continuum.any() and "error_parts" in r.values,
        maps.plot_error,
    ),
    "interface_mode": (
        "The mode at the interface",
        lambda r: "interface_mode" in r.tables,
        curves.plot_interface_mode,
    ),
    "coefficients": (
        "Strain-gradient coefficients",
        lambda r: "coefficients" in r.tables,
        curves.plot_coefficients,
    ),
    "dispersion": ("Dispersion", lambda r: "dispersion" in r.tables, curves.plot_dispersion),
    "convergence": ("Convergence", lambda r: "convergence" in r.tables, curves.plot_convergence),
    "regions": ("Stability regions", lambda r: "regions" in r.tables, curves.plot_regions),
    "sweep": ("Sweep", lambda r: r.values.get("answer"), curves.plot_sweep),
}
CAPTIONS = {name: caption for name, (caption, _, _) in _PICTURES.items()}


def list_pictures(result: Result) -> list[str]:
    """Return the names of the pictures that can be drawn for the result, with the main picture first."""
    names = [name for name, (_, holds, _) in _PICTURES.items() if holds(result)]
    if "energy_path" in result.tables:  # these two would show the end of the path, and not its saddle
        names = [name for name in names if name not in ("mode", "displacement")]
    if (
        result.study != "failure" and "failure" in names
    ):  # in other studies, the state after the instability matters less
        names.insert(names.index("failure") + 2, names.pop(names.index("failure")))
    return names


def plot(result: Result, name: str | None = None) -> Figure:
    """Draw one of the pictures of a result as a matplotlib figure.

    Parameters
    ----------
    result : Result
        The result of a study.
    name : str, optional
        The name of the picture, which is that of its PNG file without the extension, such as ``"mode"``, ``"mesh"``
        or ``"stability"``. By default the main picture of the study is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is not registered with pyplot. Save it with its method ``savefig``, or show it in a notebook.

    Examples
    --------
    >>> import acfem
    >>> problem = acfem.Problem(acfem.chain(), acfem.Morse(a=4), acfem.Domain(radius=20, core=6))
    >>> figure = acfem.plot(acfem.relax(problem), "mesh")
    >>> figure.axes[0].get_ylabel()
    'mesh size'
    """
    if not (names := list_pictures(result)):
        raise InputError(f"a '{result.study}' result has no picture.")
    if name is not None and name not in names:
        raise unknown_name_error("picture", name, names)
    return _PICTURES[name or names[0]][2](result)
