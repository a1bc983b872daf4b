"""The table of coupling methods by name, and the choice of a method together with its penalty."""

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
_METHODS_OF_OPTION = {
    "blend": ("bqce", "bgfc"),
    "lambdas": ("grac",),
    "weights": ("reconstruction",),
    "matrices": ("reconstruction",),
}


@dataclass(frozen=True)
class Coupling:
    """The method that couples atoms to finite elements, together with its stabilisation.

    Parameters
    ----------
    method : str or callable
        One of "bgfc", "bqce", "grac", "qce", "qnl", "reflection", "local-reflection", "reconstruction", "atomistic"
        and "cauchy-born", or a function that takes a `Geometry` and returns a `Scheme`.
    kappa : float or "auto"
        The strength of the penalty kappa <Su, u> on second differences at the interface, from 0 to 1e6. For a metal,
        the full penalty has kappa in eV per square angstrom. With "auto", the study chooses it. The default is 0.
    penalty : str
        The form of the penalty. The default, "full", sums all second differences over nearest neighbours. "scaled"
        multiplies kappa by the size of the site Hessian, and needs nearest neighbours on the triangular lattice.
    mismatch : float or "auto"
        The mismatch of `bond_coefficients` to cancel at a flat interface in the triangular lattice with one
        component. With "auto", it is computed from the potential. The default is 0.
    blend : float or None
        For "bgfc" and "bqce", the width of the blending region as a fraction of the distance from the defects to the
        edge of the core. The default is 0.6.
    lambdas : sequence of six floats or None
        For "grac" on a flat interface, the parameters of `Reconstructed.grac`. The default is GRAC-2/3.
    weights : sequence of float or None
        For "reconstruction", the weights of `Reconstructed`. The default is a single weight of 1.
    matrices : sequence of arrays of shape (6, 6) or None
        For "reconstruction", the matrices of `Reconstructed`, one for each weight. That method requires them.

    Examples
    --------
    >>> import acfem
    >>> coupling = acfem.Coupling("grac", kappa=0.5)
    >>> coupling.label, coupling.has_interface
    ('grac kappa=0.5', True)
    """

    method: str | Method
    kappa: float | str = 0.0
    penalty: str = "full"
    mismatch: float | str = 0.0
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
            if value is not None and self.method not in _METHODS_OF_OPTION[key]:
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
        """The method as a function that takes a `Geometry` and returns a `Scheme`."""
        return METHODS[self.method] if isinstance(self.method, str) else self.method

    @property
    def name(self) -> str:
        """The name of the method. A method that is given as a function has the name of that function."""
        if isinstance(self.method, Blended):
            return "bgfc" if self.method.corrected else "bqce"
        return self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "reconstruction")

    @property
    def label(self) -> str:
        """The name of the method, followed by kappa unless it is zero, for tables and legends."""
        return self.name + (f" kappa={self.kappa}" if self.kappa else "")

    @property
    def has_interface(self) -> bool:
        """Whether the method joins atoms to elements, as all do except "atomistic" and "cauchy-born"."""
        return self.function not in (atomistic, cauchy_born)
