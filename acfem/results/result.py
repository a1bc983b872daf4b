"""What every study returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from acfem import notebook
from acfem.results.fields import Fields
from acfem.results.tables import Table, show
from acfem.results.values import Values

ANSWERS = {
    "critical-load": "critical_load",
    "failure": "failure_load",
    "trace": "critical_load",
    "relax": "relaxation_energy",
    "stability": "gamma",
    "bulk": "lattice_constant",
    "stacking-fault": "unstable_fault_energy",
}

_APART = ("headline", "critical_points", "events")  # shown on their own
_DETAILS = (
    "method",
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
_SHEARS = ("resolved_shear_stress", "resolved_shear_stress_error", "first_resolved_shear_stress")
_QUANTITIES = {  # which of a result's `units` a value has
    **dict.fromkeys(("cauchy_stress", "cauchy_stress_error", "stress_tensor", *_SHEARS), "stress"),
    **dict.fromkeys(("pressure", "c11", "c12", "c13", "c33", "c44", "elastic_constants"), "stress"),
    **dict.fromkeys(("lattice_constant", "lattice_constant_c", "cell"), "length"),
    **dict.fromkeys(("relaxation_energy", "formation_energy", "energy_change", "energy_per_atom"), "energy"),
    **dict.fromkeys(("stress_intensity", "stress_intensity_error", "griffith", "rice", "trapping_range"), "intensity"),
    **dict.fromkeys(("surface_energy", "unstable_fault_energy", "stable_fault_energy"), "surface_energy"),
    **dict.fromkeys(("core_energy", "core_energy_error", "energy_factor"), "line_energy"),
    **dict.fromkeys(("core_position", "core_radius", "partial_separation"), "length"),
}
# Values that follow from the answer, which has all its digits
_SHORT = {"strain", "strain_tensor", "burgers", "slip", *(key for key, kind in _QUANTITIES.items() if kind != "energy")}
_SHORT -= {"lattice_constant", "lattice_constant_c", "cell"}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Values):
    """The answer of a study. The keys of `values` are those of result.json, and read as attributes too."""

    study: str
    values: dict[str, Any]
    tables: dict[str, Table] = field(default_factory=dict)
    fields: Fields | None = None
    warnings: tuple[str, ...] = ()
    scenario: dict[str, Any] | None = None  # with every default filled in, if the study came from a file

    if not TYPE_CHECKING:  # a type checker sees only the names that `Values` declares

        def __getattr__(self, name: str) -> Any:
            values = self.__dict__.get("values", {})
            if name not in values:
                raise AttributeError(f"this result has no '{name}'. It has: {', '.join(values)}.")
            return values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.values]

    def summary(self) -> list[tuple[str, str]]:
        """The single values, as labels and text."""
        return [pair for part in self.answers_and_details() for pair in part]

    def answers_and_details(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """The same in two parts: what concerns the crystal, and what concerns the solver."""
        units, parts = self.values.get("units", {}), (list[tuple[str, str]](), list[tuple[str, str]]())
        for key, value in self.values.items():
            if key == "references":
                parts[0].extend((f"reference for {element}", text) for element, text in value.items())
            elif key == "error_parts":
                parts[1].append(("error parts", ", ".join(f"{name} {show(x, 2)}" for name, x in value.items())))
            elif not isinstance(value, dict) and key not in _APART:
                text = show(
                    value, 2 if key.endswith(("error_estimate", "_error", "ghost_force")) else 4 if key in _SHORT else 9
                )
                unit = units.get(_QUANTITIES.get(key), "") if value is not None else ""
                parts[key in _DETAILS].append((key.replace("_", " "), f"{text} {unit}".rstrip()))
        return parts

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
