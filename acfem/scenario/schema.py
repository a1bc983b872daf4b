"""The keys of a scenario and their types. What the values mean is checked where they are used.

A key that is added must default to None, which leaves it out. Otherwise stored runs' scenarios would look changed.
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
    species: list[str] | None = None
    ratio: Number | None = None
    file: str | None = None


class Kind(Section):
    kind: Name


class EAMKeys(Kind):
    file: str | None = None
    element: str | None = None


class LammpsKeys(Kind):
    commands: str | list[str]
    element: str | None = None
    types: list[str] | None = None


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


class AccuracyKeys(Kind):
    modes: Integer | None = None
    tolerance: Number | None = None
    seconds: Annotated[float, Field(gt=0)] | None = None
    gigabytes: Annotated[float, Field(gt=0)] | None = None


class RelaxKeys(AccuracyKeys):
    references: dict[str, Number] | None = None
    core_radius: Number | None = None


class CriticalLoadKeys(AccuracyKeys):
    resolution: Number = 1e-8
    steps: Integer = 8
    verdict: bool = True
    descend: bool = False


class FailureKeys(AccuracyKeys):
    spread: Number = 5.0
    resolution: Number | None = None
    steps: Integer = 8
    verdict: bool = True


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
    pictures: bool = True  # and the report
    paraview: bool = True
    atoms: bool = False


def _keys_of(kind: Any) -> type[Kind]:
    """The keys of a potential or a defect are the fields of its dataclass."""
    hints = get_type_hints(kind)
    keys: dict[str, Any] = {
        f.name: (
            _in_toml(hints[f.name]),
            ... if f.default is MISSING else list(f.default) if isinstance(f.default, tuple) else f.default,
        )
        for f in fields(kind)
    }
    return create_model(f"{kind.__name__}Keys", __base__=Kind, **keys)


def _in_toml(hint: Any) -> Any:
    """How a value of this type is written in a scenario."""
    if get_origin(hint) is Sequence:
        return GenericAlias(list, _in_toml(get_args(hint)[0]))
    if get_origin(hint) in (Union, UnionType):
        return reduce(or_, (_in_toml(option) for option in get_args(hint) if option != Array))
    return {float: Number, int: Integer}.get(hint, hint)


STUDIES = {
    "stability": StabilityKeys,
    "relax": RelaxKeys,
    "critical-load": CriticalLoadKeys,
    "failure": FailureKeys,
    "trace": TraceKeys,
    "convergence": ConvergenceKeys,
    "bulk": Kind,
    "stacking-fault": StackingFaultKeys,
}
# A table is described by one class, or by one for each value of its key `kind`.
SECTIONS: dict[str, Any] = {
    "lattice": LatticeKeys,
    "potential": {name: _keys_of(kind) for name, kind in POTENTIALS.items()} | {"eam": EAMKeys, "lammps": LammpsKeys},
    "domain": DomainKeys,
    "defects": {name: _keys_of(kind) for name, kind in DEFECTS.items()} | {"atoms": AtomsKeys},
    "coupling": CouplingKeys,
    "load": LoadKeys,
    "study": STUDIES,
    "output": OutputKeys,
}
