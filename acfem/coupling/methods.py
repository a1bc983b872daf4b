"""The methods by name, and the choice of one with its penalty."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from typing import Any

from acfem.coupling.blending import Blended
from acfem.coupling.flat import Reconstructed, local_reflection
from acfem.coupling.grac import grac
from acfem.coupling.qce import qce
from acfem.coupling.reflection import qnl, reflection
from acfem.coupling.scheme import Method
from acfem.coupling.uncoupled import atomistic, cauchy_born
from acfem.errors import InputError, unknown_name_error

METHODS: dict[str, Method] = {
    "atomistic": atomistic,
    "cauchy-born": cauchy_born,
    "qce": qce,
    "qnl": qnl,
    "reflection": reflection,
    "local-reflection": local_reflection,
    "grac": grac,
    "bqce": Blended(corrected=False),
    "bgfc": Blended(corrected=True),
}
_TAKEN_BY = {
    "blend": ("bqce", "bgfc"),
    "lambdas": ("grac",),
    "weights": ("reconstruction",),
    "matrices": ("reconstruction",),
}


@dataclass(frozen=True)
class Coupling:
    """A method, by name or as a function from `Geometry` to `Scheme`, with its stabilisation."""

    method: str | Method
    kappa: float | str = 0.0  # or "auto"
    penalty: str = "full"  # or "scaled"
    mismatch: float | str = 0.0  # the coefficient mismatch to cancel at a flat interface, or "auto"
    # Options of a method that is given by name
    blend: InitVar[float | None] = None
    lambdas: InitVar[Sequence[float] | None] = None
    weights: InitVar[Sequence[float] | None] = None
    matrices: InitVar[Sequence[Any] | None] = None

    def __post_init__(
        self,
        blend: float | None,
        lambdas: Sequence[float] | None,
        weights: Sequence[float] | None,
        matrices: Sequence[Any] | None,
    ) -> None:
        if isinstance(self.method, str) and self.method not in (*METHODS, "reconstruction"):
            raise unknown_name_error("coupling.method", self.method, [*METHODS, "reconstruction"])
        for key, value in {"blend": blend, "lambdas": lambdas, "matrices": matrices, "weights": weights}.items():
            if value is not None and self.method not in _TAKEN_BY[key]:
                raise InputError(f"coupling.{key}: the method '{self.name}' does not take it. Remove it.")
        if blend is not None:
            object.__setattr__(self, "method", Blended(self.method == "bgfc", blend))
        elif lambdas is not None:
            object.__setattr__(self, "method", Reconstructed.grac(lambdas))
        elif self.method == "reconstruction":
            given = Reconstructed([1.0] if weights is None else weights, [] if matrices is None else matrices)
            object.__setattr__(self, "method", given)
        if self.penalty not in ("full", "scaled"):
            raise unknown_name_error("coupling.penalty", self.penalty, ["full", "scaled"])
        if self.kappa != "auto" and (isinstance(self.kappa, str) or not 0 <= self.kappa <= 1e6):
            raise InputError(f'coupling.kappa: {self.kappa!r} is not allowed. Give 0 to 1e6, or "auto".')
        if self.mismatch != "auto" and isinstance(self.mismatch, str):
            raise InputError(f'coupling.mismatch: {self.mismatch!r} is not allowed. Give a number, or "auto".')

    @property
    def function(self) -> Method:
        return METHODS[self.method] if isinstance(self.method, str) else self.method

    @property
    def name(self) -> str:
        if isinstance(self.method, Blended):
            return "bgfc" if self.method.corrected else "bqce"
        return self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "reconstruction")

    @property
    def label(self) -> str:
        return self.name + (f" kappa={self.kappa}" if self.kappa else "")

    @property
    def has_interface(self) -> bool:
        return self.function not in (atomistic, cauchy_born)
