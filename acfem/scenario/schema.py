"""The keys of a scenario and their types. The meaning of the values is checked where they are used.

A new key must have the default None, which leaves it out of the validated scenario. Otherwise the scenarios of stored
runs would appear to have changed.
"""

from collections.abc import Sequence
from dataclasses import MISSING, fields
from functools import reduce
from operator import or_
from types import GenericAlias, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model

from acfem.arrays import Array
from acfem.scenario.kinds import DEFECTS, POTENTIALS

FORMAT = 1


def _normalise_name(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _convert_whole_number(value: Any) -> Any:
    """Return a float such as 3.0 as an int, and any other value unchanged."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Name = Annotated[str, BeforeValidator(_normalise_name)]
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Integer = Annotated[int, BeforeValidator(_convert_whole_number), Field(ge=-(10**12), le=10**12)]
Auto = Annotated[Literal["auto"], BeforeValidator(_normalise_name)]
Matrix = Number | list[Number] | list[list[Number]]


class Section(BaseModel):
    """A table of a scenario. Unknown keys, wrong types and numbers that are not finite are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


class LatticeKeys(Section):
    kind: Name
    spacing: Number | Annotated[Literal["relaxed"], BeforeValidator(_normalise_name)] | None = None
    components: Integer | None = None
    orientation: list[list[Integer]] | None = None
    columns: bool = False
    species: list[str] | None = None
    ratio: Number | None = None
    file: str | None = None


class Kind(Section):
    """A table whose key `kind` decides which other keys it has."""

    kind: Name


class EAMKeys(Kind):
    file: str | None = None
    element: str | None = None


class LammpsKeys(Kind):
    commands: str | list[str]
    element: str | None = None
    types: list[str] | None = None


class AseKeys(Kind):
    element: str | None = None
    others: list[str] | None = None
    calculator: str | None = None  # only the command line can set this


class DomainKeys(Section):
    shape: Name = "finite"
    radius: Integer | Number | None = None
    core: Integer | Number | None = None
    mesh: str = "graded"
    centre: Name = "origin"
    seeds: list[list[Integer]] = Field(default_factory=list)
    grading: Number | None = None
    width: Integer = 24
    assembly: Name | None = None
    order: Integer | None = None
    fineness: Number | None = None


class AtomsKeys(Kind):
    file: str
    types: list[str] | dict[str, str] | None = None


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
    stress: Matrix | None = None
    stop: Number | None = None
    force: ForceKeys | None = None
    intensity: Number | list[Number] | None = None
    start: Number | None = None


class StabilityKeys(Kind):
    modes: Integer = 3
    tolerance: Number | None = None


class BudgetKeys(Kind):
    tolerance: Number | None = None
    seconds: Annotated[float, Field(gt=0)] | None = None
    gigabytes: Annotated[float, Field(gt=0)] | None = None


class AccuracyKeys(BudgetKeys):
    modes: Integer | None = None


class RelaxKeys(AccuracyKeys):
    references: dict[str, Number] | None = None
    core_radius: Number | None = None
    keep_symmetry: bool | None = None


class CriticalLoadKeys(AccuracyKeys):
    resolution: Number = 1e-8
    steps: Integer = 8
    verdict: bool = True
    descend: bool = False
    negligible: Number | None = None


class FailureKeys(AccuracyKeys):
    spread: Number = 5.0
    seed: Integer | None = None
    courses: Integer | None = None
    resolution: Number | None = None
    steps: Integer = 8
    verdict: bool = True


class BarrierKeys(BudgetKeys):
    jump: list[Number] | None = None
    loads: list[Number] | None = None
    temperature: Number | None = None
    frequency: bool | None = None
    negligible: Number | None = None


class BindingKeys(BudgetKeys):
    solute: str
    site: str | None = None
    reach: Number | None = None
    periods: Integer | None = None


class KinkPairKeys(BudgetKeys):
    stresses: list[Number] | None = None
    method: Name | None = None
    periods: Integer | None = None
    strain_rate: Number | None = None
    density: Annotated[float, Field(gt=0)] | None = None


class TraceKeys(Kind):
    steps: Integer = 100
    resolution: Number = 1e-8
    modes: Integer = 1


class ConvergenceKeys(Kind):
    methods: list[Name]
    cores: list[Number]
    reference: Number | None = None


class StackingFaultKeys(Kind):
    plane: list[Integer] | None = None
    slip: list[Number] | None = None
    steps: Integer = 40
    cut: str | Integer | None = None


class OutputKeys(Section):
    pictures: bool = True  # this also switches the HTML report on or off
    paraview: bool = True
    atoms: bool = False


def _build_schema(kind: Any) -> type[Kind]:
    """Return the schema of a potential or a defect. Its keys are the fields of the dataclass."""
    hints = get_type_hints(kind)
    keys: dict[str, Any] = {
        f.name: (
            _toml_type(hints[f.name]),
            ... if f.default is MISSING else list(f.default) if isinstance(f.default, tuple) else f.default,
        )
        for f in fields(kind)
    }
    return create_model(f"{kind.__name__}Keys", __base__=Kind, **keys)


def _toml_type(hint: Any) -> Any:
    """Return the type that a value with this type hint has in a scenario."""
    if get_origin(hint) is Sequence:
        return GenericAlias(list, _toml_type(get_args(hint)[0]))
    if get_origin(hint) in (Union, UnionType):
        return reduce(or_, (_toml_type(option) for option in get_args(hint) if option != Array))
    return {float: Number, int: Integer}.get(hint, hint)


STUDIES = {
    "stability": StabilityKeys,
    "relax": RelaxKeys,
    "critical-load": CriticalLoadKeys,
    "failure": FailureKeys,
    "barrier": BarrierKeys,
    "binding": BindingKeys,
    "kink-pair": KinkPairKeys,
    "trace": TraceKeys,
    "convergence": ConvergenceKeys,
    "bulk": Kind,
    "stacking-fault": StackingFaultKeys,
}
# A table is described by one class, or by one for each value of its key `kind`.
SECTIONS: dict[str, Any] = {
    "lattice": LatticeKeys,
    "potential": {name: _build_schema(kind) for name, kind in POTENTIALS.items()}
    | {"eam": EAMKeys, "lammps": LammpsKeys, "ase": AseKeys},
    "domain": DomainKeys,
    "defects": {name: _build_schema(kind) for name, kind in DEFECTS.items()} | {"atoms": AtomsKeys},
    "coupling": CouplingKeys,
    "load": LoadKeys,
    "study": STUDIES,
    "output": OutputKeys,
}
