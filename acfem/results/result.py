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
}

_APART = ("headline", "critical_points", "events")  # shown on their own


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
        plain = {key: value for key, value in self.values.items() if not isinstance(value, dict) and key not in _APART}
        return [
            (key.replace("_", " "), show(value, 2 if key.endswith(("error_estimate", "_error", "ghost_force")) else 9))
            for key, value in plain.items()
        ]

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
