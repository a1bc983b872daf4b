"""What a study gives to a screen: ordinary scenarios, the rows that their values fill, and the words beside those."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from acfem.catalogue.systems import SYSTEMS, Systems
from acfem.results.result import Result

# This multiplies the tolerance of ideal strengths, which cost little more at that accuracy, and of interstitials, which
# differ from each other by a few per cent.
FINER = 0.25
# In GPa; a smaller Peierls stress takes far longer to resolve than to bound, and impurities hide it in a real crystal.
NEGLIGIBLE_STRESS = 0.01

Remark = tuple[str, str]  # a sentence, and the folder of the study that shows it


class Crystal(NamedTuple):
    """The crystal that is screened, and the tolerance that the user has asked for."""

    structure: str
    element: str
    tolerance: float

    @property
    def systems(self) -> Systems:
        return SYSTEMS[self.structure]


class Group(NamedTuple):
    """A group of rows, which the user can ask for by its name. The report lists the cheapest group first."""

    name: str
    title: str
    seconds: float  # the usual time of one of its studies with an EAM table


class Property(NamedTuple):
    """One row of the screen, and the value of a result that it shows."""

    name: str
    key: str
    unit: str
    is_theory: bool = False  # whether it is a formula of the perfect crystal's properties, and has their error


class Attempt(NamedTuple):
    """What the run of an entry has given."""

    result: Result | None  # it has only some values if the study has stopped
    folder: str = ""
    replaced: "Attempt | None" = None  # that of the entry for which this one is the fallback

    @property
    def values(self) -> Mapping[str, Any]:
        return {} if self.result is None else self.result.values


@dataclass(frozen=True)
class Entry:
    """One scenario of a screen. A study derives a class from this one if it has more to say than the values."""

    name: str
    group: Group
    tables: dict[str, Any]  # those of the scenario, without the potential and the kind of lattice
    properties: tuple[Property, ...]  # the first stands for the entry if it has no answer
    fallback: "Entry | None" = None  # it runs next if the defect does not hold, or if `needs_fallback` says so

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name).strip("_")

    def needs_fallback(self, values: Mapping[str, Any]) -> bool:
        return False

    def describe(self, attempt: Attempt) -> Iterable[str]:
        """Return the words that belong beside the first property, also if the attempt has failed."""
        return ()

    def explain_absence(self, attempt: Attempt) -> str:
        """Return why the first property has no value although the study has finished, or "" if it knows no reason."""
        return ""

    def measure_crystal_error(self, result: Result) -> float:
        """Return the relative error of those values of the perfect crystal from which theories are computed."""
        return 0.0

    def remark_on(self, values: Mapping[str, Any]) -> Iterable[str]:
        """Return what an expert would notice in the values."""
        return ()

    @staticmethod
    def remark_on_all(finished: Sequence[tuple["Entry", Attempt]]) -> Iterable[Remark]:
        """Return what an expert would notice in all entries of this class together."""
        return ()


class CrystalEntry(Entry):
    """An entry whose values enter the theories, as elastic constants and the energies of planes do."""

    def measure_crystal_error(self, result: Result) -> float:
        return max((one.error / one.size for one in result.quantities.values() if one.error and one.size), default=0.0)
