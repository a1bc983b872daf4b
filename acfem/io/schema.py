"""The keys of a scenario and their types. What the values mean is checked where they are used."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

FORMAT = 1


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Name = Annotated[str, BeforeValidator(_lower)]
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Integer = Annotated[int, BeforeValidator(_whole), Field(ge=-(10**12), le=10**12)]
Auto = Annotated[Literal["auto"], BeforeValidator(_lower)]
Matrix = Number | list[Number] | list[list[Number]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


class LatticeKeys(Section):
    kind: Name
    spacing: Number | Annotated[Literal["relaxed"], BeforeValidator(_lower)] | None = None
    components: Integer | None = None
    orientation: list[list[Integer]] | None = None
    columns: bool = False


class Kind(Section):
    kind: Name


class LennardJonesKeys(Kind):
    shells: Integer = 1
    pair_weight: Number = 1.0


class MorseKeys(LennardJonesKeys):
    a: Number


class MorseEAMKeys(MorseKeys):
    b: Number
    c: Number
    rho0: Number
    d: Number = 0.0


class QuadraticKeys(Kind):
    coefficients: list[Number] | list[list[Number]]


class AntiPlaneKeys(Kind):
    c: Number = 1.0
    period: Number = 1.0


class EAMKeys(Kind):
    file: str | None = None
    element: str | None = None


class DomainKeys(Section):
    shape: Name = "finite"
    radius: Integer | Number | None = None
    core: Integer | Number | None = None
    mesh: str = "graded"
    centre: Name = "origin"
    seeds: list[list[Integer]] = Field(default_factory=list)
    grading: Number | None = None
    width: Integer = 24


class VacanciesKeys(Kind):
    sites: list[list[Integer]] | list[Integer]


class VoidKeys(Kind):
    radius: Number
    centre: list[Integer] | None = None


class CrackKeys(Kind):
    length: Number
    layers: Integer = 1
    centre: list[Integer] | None = None


class ImpurityKeys(Kind):
    site: list[Integer]
    element: str | None = None
    size: Number = 1.0
    strength: Number = 1.0


class InterstitialKeys(Kind):
    position: list[Number]
    element: str | None = None


class ScrewKeys(Kind):
    burgers: Number = 1.0
    position: list[Number] = Field(default_factory=lambda: [1 / 3, 1 / 3])


class AtomsKeys(Kind):
    file: str


class CouplingKeys(Section):
    method: Name | None = None
    kappa: Number | Auto | None = None
    penalty: Name = "full"
    mismatch: Number | Auto = 0.0
    blend: Number | None = None
    lambdas: list[Number] | None = None
    weights: list[Number] | None = None
    matrices: list[list[list[Number]]] | None = None


class ForceKeys(Section):
    alpha: Number
    beta: Number


class LoadKeys(Section):
    base: Matrix | None = None
    direction: Matrix | None = None
    stop: Number | None = None
    force: ForceKeys | None = None


class StabilityKeys(Kind):
    modes: Integer = 3
    tolerance: Number | None = None


class RelaxKeys(Kind):
    modes: Integer | None = None
    tolerance: Number | None = None
    seconds: Annotated[float, Field(gt=0)] = 600.0
    gigabytes: Annotated[float, Field(gt=0)] | None = None


class CriticalLoadKeys(RelaxKeys):
    resolution: Number = 1e-8
    steps: Integer = 8
    verdict: bool = True
    descend: bool = False


class TraceKeys(Kind):
    steps: Integer = 100
    resolution: Number = 1e-8
    modes: Integer = 1


class ConvergenceKeys(Kind):
    methods: list[Name]
    cores: list[Number]
    reference: Number | None = None


class OutputKeys(Section):
    pictures: bool = True  # and the report
    paraview: bool = True
    atoms: bool = False


POTENTIALS = {
    "morse-eam": MorseEAMKeys,
    "morse": MorseKeys,
    "lennard-jones": LennardJonesKeys,
    "quadratic": QuadraticKeys,
    "anti-plane-eam": AntiPlaneKeys,
    "eam": EAMKeys,
}
DEFECTS = {
    "vacancies": VacanciesKeys,
    "void": VoidKeys,
    "crack": CrackKeys,
    "impurity": ImpurityKeys,
    "interstitial": InterstitialKeys,
    "screw": ScrewKeys,
    "atoms": AtomsKeys,
}
STUDIES = {
    "stability": StabilityKeys,
    "relax": RelaxKeys,
    "critical-load": CriticalLoadKeys,
    "trace": TraceKeys,
    "convergence": ConvergenceKeys,
    "bulk": Kind,
}
# A table is described by one class, or by one for each value of its key `kind`.
SECTIONS: dict[str, Any] = {
    "lattice": LatticeKeys,
    "potential": POTENTIALS,
    "domain": DomainKeys,
    "defects": DEFECTS,
    "coupling": CouplingKeys,
    "load": LoadKeys,
    "study": STUDIES,
    "output": OutputKeys,
}
