"""The result that every study returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from acfem import notebook
from acfem.along.atoms import LongLine
from acfem.results.fields import Fields
from acfem.results.tables import Table, format_error, format_like, show
from acfem.results.values import Values

ANSWERS = {  # the key of the main answer of each study
    "critical-load": "critical_load",
    "failure": "failure_load",
    "trace": "critical_load",
    "relax": "relaxation_energy",
    "barrier": "barrier",
    "binding": "binding_energy",
    "kink-pair": "kink_pair_energy",
    "stability": "gamma",
    "bulk": "lattice_constant",
    "stacking-fault": "unstable_fault_energy",
}

_SHARING_THE_ERROR = {  # For each kind of answer, these values are no more accurate than `error_estimate` says.
    "critical_load": ("critical_load",),
    "failure_load": ("failure_load", "failure_range", "onset_load", "critical_load"),
    "relaxation_energy": ("relaxation_energy", "formation_energy", "energy_change"),
    **{key: (key,) for key in ("barrier", "binding_energy", "kink_pair_energy")},
}
_SHOWN_SEPARATELY = ("headline", "critical_points", "events")
_SOLVER_DETAILS = (
    "method",
    "boundary",
    "cell_atoms",
    "dofs",
    "radius",
    "core",
    "kappa",
    "kappa_shift",
    "ghost_force",
    "factorisations",
    "force_calls",
    "atoms_computed",
    "bracket",
    "seconds",
)
_SHEAR_STRESSES = ("resolved_shear_stress", "resolved_shear_stress_error", "first_resolved_shear_stress")
UNIT_KINDS = {  # For each value, this gives the key of its unit in a result's `units`.
    **dict.fromkeys(("cauchy_stress", "cauchy_stress_error", "stress_tensor", *_SHEAR_STRESSES), "stress"),
    **dict.fromkeys(("pressure", "c11", "c12", "c13", "c33", "c44", "elastic_constants"), "stress"),
    **dict.fromkeys(("lattice_constant", "lattice_constant_c", "cell"), "length"),
    **dict.fromkeys(("relaxation_energy", "formation_energy", "energy_change", "energy_per_atom"), "energy"),
    **dict.fromkeys(("energy_change_error", "binding_energy", "binding_energy_error", "dipole"), "energy"),
    **dict.fromkeys(("formation_energy_as_placed", "energy_change_as_placed", "as_placed_error"), "energy"),
    **dict.fromkeys(("relaxation_volume", "relaxation_volume_error"), "volume"),
    **dict.fromkeys(("stress_intensity", "stress_intensity_error", "griffith", "rice", "trapping_range"), "intensity"),
    **dict.fromkeys(("surface_energy", "unstable_fault_energy", "stable_fault_energy"), "surface_energy"),
    **dict.fromkeys(("core_energy", "core_energy_error", "energy_factor"), "line_energy"),
    **dict.fromkeys(("core_position", "core_radius", "partial_positions"), "length"),
    **dict.fromkeys(("partial_separation", "partial_separation_error", "spread_widths"), "length"),
    **dict.fromkeys(("barrier", "backward_barrier", "backward_barrier_error"), "barrier"),
    **dict.fromkeys(("barrier_per_b", "barrier_per_b_error"), "per_b"),
    **dict.fromkeys(("attempt_frequency", "attempt_frequency_error"), "frequency"),
    **dict.fromkeys(("balanced_stress_intensity", "balanced_stress_intensity_error"), "intensity"),
    **dict.fromkeys(("saddle_relaxation_volume", "saddle_relaxation_volume_error"), "volume"),
    **dict.fromkeys(("kink_pair_energy", "line_tension_energy", "kocks_misfit", "meeting_error"), "energy"),
    **{"marked_binding_energy": "energy", "reconstructed_surface_energy": "surface_energy"},
    **dict.fromkeys(("kink_widths", "kink_height", "strongest_site", "meeting_distance"), "length"),
    **{"line_tension": "line_energy", "peierls_stress": "stress", "athermal_temperature": "temperature"},
    **{"saddle_dipole": "energy", "rate": "rate", "temperature": "temperature"},
}
# These values are derived from the answer, and have few digits. An answer without an error has all its digits.
_FEW_DIGITS = {
    "strain",
    "strain_tensor",
    "burgers",
    "slip",
    "dipole",
    "saddle_dipole",
    "line_tension_energy",
    "marked_binding_energy",
    "kocks_p",
    "kocks_q",
    "kocks_misfit",
    *(key for key, kind in UNIT_KINDS.items() if kind != "energy"),
}
_FEW_DIGITS -= {"lattice_constant", "lattice_constant_c", "cell"}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Values):
    """The answer of a study, with its values, tables, fields and warnings.

    Each key of `values` is also an attribute, as in `result.critical_load`. A value that the study does not give raises
    `AttributeError`. Printing a result shows its headline and its values with their units.

    Parameters
    ----------
    study : str
        The kind of study, such as "relax" or "critical-load".
    values : dict
        The named values, with the same keys as in result.json. docs/results.md lists them. `values["units"]`, if
        present, names their units.
    tables : dict
        The tables by name. Each table is a dictionary that maps the name of a column to an array. The default is no
        tables.
    fields : Fields or None
        The mesh and the fields on it. The default, None, is for a study without a finite model.
    warnings : tuple of str
        The warnings about anything that may affect the answer. The default is no warnings.
    scenario : dict or None
        The scenario with every default filled in, if the study came from a file. The default is None.
    long_lines : tuple
        The atoms of each line of many periods, for `binding` and `kink_pair`. `to_atoms` converts them. By default
        there are none.

    Examples
    --------
    >>> import acfem
    >>> result = acfem.bulk(acfem.fcc(), acfem.metal("Cu"))
    >>> isinstance(result, acfem.Result), result.study
    (True, 'bulk')
    >>> round(result.lattice_constant, 3), result.units["length"]
    (3.615, 'angstrom')
    """

    study: str
    values: dict[str, Any]
    tables: dict[str, Table] = field(default_factory=dict)
    fields: Fields | None = None
    warnings: tuple[str, ...] = ()
    scenario: dict[str, Any] | None = None
    long_lines: tuple[LongLine, ...] = ()

    if not TYPE_CHECKING:  # A type checker sees only the names that `Values` declares.

        def __getattr__(self, name: str) -> Any:
            values = self.__dict__.get("values", {})
            if name not in values:
                raise AttributeError(f"this result has no '{name}'. It has: {', '.join(values)}.")
            return values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.values]

    def summary(self) -> list[tuple[str, str]]:
        """Return the values as pairs of a label and a text, without those that are shown separately, such as events."""
        return [pair for part in self.answers_and_details() for pair in part]

    def answers_and_details(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """Return the pairs of `summary` in two lists: the values about the crystal, and those about the solver."""
        units, parts = self.values.get("units", {}), (list[tuple[str, str]](), list[tuple[str, str]]())
        for key, value in self.values.items():
            if key == "references":
                parts[0].extend((f"reference for {element}", text) for element, text in value.items())
            elif key == "error_parts":
                parts[1].append(("error parts", ", ".join(f"{name} {show(x, 2)}" for name, x in value.items())))
            elif not isinstance(value, dict) and key not in _SHOWN_SEPARATELY:
                text = self._show_value(key)
                unit = units.get(UNIT_KINDS.get(key), "") if value is not None else ""
                parts[key in _SOLVER_DETAILS].append((key.replace("_", " "), f"{text} {unit}".rstrip()))
        return parts

    def _show_value(self, key: str) -> str:
        """Return a value as text. One that has an error estimate is rounded to it, as in the headline."""
        value, is_error = self.values[key], key.endswith(("error_estimate", "_error"))
        error = value if is_error else self.values.get("as_placed_error" if "as_placed" in key else f"{key}_error")
        if key in _SHARING_THE_ERROR.get(ANSWERS.get(self.study, ""), ()):
            is_defect_energy = key in ("formation_energy", "energy_change") and "energy_change_error" in self.values
            error = self.values.get("energy_change_error" if is_defect_energy else "error_estimate")
        if value is None or not error or not math.isfinite(error):
            return show(value, 2 if is_error or key == "ghost_force" else 4 if key in _FEW_DIGITS else 9)
        if isinstance(value, list):
            return f"[{', '.join(format_like(item, error) for item in value)}]"
        return format_error(error) if is_error else format_like(value, error)

    def __repr__(self) -> str:
        lines = [f"{label:>24}  {text}" for label, text in self.summary()]
        return "\n".join(
            [
                self.values.get("headline", f"acfem {self.study}"),
                *lines,
                *(f"warning: {text}" for text in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        return notebook.html(self)
