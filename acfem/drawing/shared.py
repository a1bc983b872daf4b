"""The pictures that any result has if it holds their data, in the order of the report."""

from acfem.drawing import cores, curves, damage, maps
from acfem.drawing.style import Picture
from acfem.results.result import Result


def _has_last_state(result: Result) -> bool:
    """Return whether the last frame is worth a picture. That of a path over a barrier is not its saddle."""
    return result.fields is not None and "energy_path" not in result.tables


SHARED = {
    "differential_displacement": Picture(
        "The core", cores.plot_differential_displacement, lambda r: r.fields and r.fields.burgers.size
    ),
    "disregistry": Picture("Disregistry", cores.plot_disregistry, "disregistry"),
    "stability": Picture(
        "Stability along the load path", curves.plot_stability, lambda r: "gamma" in r.tables.get("path", {})
    ),
    "mode": Picture(
        "The critical or lowest mode", maps.plot_mode, lambda r: _has_last_state(r) and r.fields and r.fields.mode.size
    ),
    "failure": Picture("Before and after", damage.plot_before_and_after, damage.has_descent),
    "stress_strain": Picture("Stress and strain", curves.plot_stress_strain, "stress_strain"),
    "displacement": Picture(
        "Displacement",
        maps.plot_displacement,
        lambda r: _has_last_state(r) and r.fields and abs(r.fields.displacements[-1]).max() > 1e-6,
    ),
    "mesh": Picture("Mesh and regions", maps.plot_mesh, lambda r: r.fields),
    "refinement": Picture("Approach to the infinite crystal", curves.plot_refinement, "refinement"),
    "error": Picture(
        "Where the error arises",
        maps.plot_error,
        lambda r: r.fields and r.fields.errors.any() and r.fields.continuum.any() and "error_parts" in r.values,
    ),
    "interface_mode": Picture("The mode at the interface", curves.plot_interface_mode, "interface_mode"),
    "coefficients": Picture("Strain-gradient coefficients", curves.plot_coefficients, "coefficients"),
    "dispersion": Picture("Dispersion", curves.plot_dispersion, "dispersion"),
}
