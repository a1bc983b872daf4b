"""Completes a stored result that has neither `quantities` nor `notices`, as those up to version 1.3."""

from collections.abc import Mapping
from typing import Any

from acfem.catalogue.study import find_study
from acfem.quantities import ALL_DIGITS

_KEYS = {  # the values of each kind of unit in `units`
    "stress": "cauchy_stress stress_tensor resolved_shear_stress first_resolved_shear_stress peierls_stress pressure "
    "c11 c12 c13 c33 c44 elastic_constants",
    "length": "lattice_constant lattice_constant_c cell core_position core_radius partial_positions partial_separation "
    "spread_widths kink_widths kink_height strongest_site meeting_distance",
    "energy": "relaxation_energy formation_energy energy_change energy_per_atom binding_energy dipole saddle_dipole "
    "formation_energy_as_placed energy_change_as_placed kink_pair_energy line_tension_energy kocks_misfit "
    "meeting_error marked_binding_energy",
    "volume": "relaxation_volume saddle_relaxation_volume",
    "intensity": "stress_intensity griffith rice trapping_range balanced_stress_intensity",
    "surface_energy": "surface_energy reconstructed_surface_energy unstable_fault_energy stable_fault_energy",
    "line_energy": "core_energy energy_factor line_tension",
    "barrier": "barrier backward_barrier",
    "per_b": "barrier_per_b",
    "frequency": "attempt_frequency",
    "temperature": "temperature athermal_temperature",
    "rate": "rate",
    "load": "critical_load failure_load strain",
}


def complete_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of a result. The units and errors that it lacks come from its values."""
    if "quantities" in record:
        return dict(record)
    values, quantities = record["values"], {}
    for kind, key in ((kind, key) for kind, keys in _KEYS.items() for key in keys.split() if key in values):
        error = values.get(
            "as_placed_error" if key.endswith("_as_placed") else f"{key}_error", values.get("precision", {}).get(key)
        )
        if key in (find_study(record["study"]).answer, "formation_energy", "energy_change"):
            error = values.get("energy_change_error", values.get("error_estimate", error))
        errors, digits = {} if error is None else {"total": error}, ALL_DIGITS if kind in ("energy", "load") else 4
        quantities[key] = {"unit": values.get("units", {}).get(kind, ""), "errors": errors, "digits": digits}
    return {**record, "quantities": quantities, "notices": [None] * len(record["warnings"])}
