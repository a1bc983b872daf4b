"""The methods by name, and the choice of one with its penalty."""

from dataclasses import dataclass

from acfem.coupling.blending import Blended
from acfem.coupling.flat import local_reflection
from acfem.coupling.grac import grac
from acfem.coupling.qce import qce
from acfem.coupling.reflection import qnl, reflection
from acfem.coupling.scheme import Method
from acfem.coupling.uncoupled import atomistic, cauchy_born
from acfem.errors import InputError, unknown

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


@dataclass(frozen=True)
class Coupling:
    """A method, by name or as a function from `Geometry` to `Scheme`, with its stabilisation."""

    method: str | Method
    kappa: float | str = 0.0  # or "auto"
    penalty: str = "full"  # or "scaled"
    mismatch: float | str = 0.0  # the coefficient mismatch to cancel at a flat interface, or "auto"

    def __post_init__(self) -> None:
        if isinstance(self.method, str) and self.method not in METHODS:
            raise unknown("coupling.method", self.method, METHODS)
        if self.penalty not in ("full", "scaled"):
            raise unknown("coupling.penalty", self.penalty, ["full", "scaled"])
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
