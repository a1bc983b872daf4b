"""What a study gives to a screen: ordinary scenarios, the rows that their values fill, and the words beside those."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from acfem.arrays import Array
from acfem.results.result import Result

# This multiplies the tolerance of ideal strengths, which cost little more at that accuracy, and of interstitials, which
# differ from each other by a few per cent.
FINER = 0.25
# In GPa; a smaller Peierls stress takes far longer to resolve than to bound, and impurities hide it in a real crystal.
NEGLIGIBLE_STRESS = 0.01

Remark = tuple[str, str]  # a sentence, and the folder of the study that shows it


class Group(NamedTuple):
    """A group of rows, which the user can ask for by its name. The report lists the cheapest group first."""

    name: str
    title: str
    seconds: float  # the usual time of one of its studies with an EAM table


# Several studies give to these groups.
CURVES, POINTS = Group("curves", "Phonons and curves", 1.2), Group("points", "Point defects", 2.0)
SOLUTES, STRENGTHENING = Group("solutes", "Solutes", 30.0), Group("strengthening", "Solute strengthening", 4.0)


class Property(NamedTuple):
    """One row of the screen, and the value of a result that it shows."""

    name: str
    key: str
    unit: str
    is_theory: bool = False  # whether it is a formula of the perfect crystal's properties, and has their error
    is_optional: bool = False  # whether many crystals have no such value, so that its row is left out without one
    picture: str = ""  # the name of the picture that shows it, if that is not the first of its study's report
    absence: str = ""  # why a study that has finished may lack it


class Axis(NamedTuple):
    label: str
    unit: str = ""


class Lines(NamedTuple):
    """What one potential draws in a chart."""

    branches: Sequence[tuple[Array, Array]]  # the x and the y of each
    marks: Sequence[tuple[str, float, float]] = ()  # the label and the x of each special point, and where it is drawn


class Chart(NamedTuple):
    """One panel in which a screen overlays a curve of all its potentials."""

    name: str
    picture: tuple[str, str]  # the name and the caption of the picture that has this panel
    x: Axis
    y: Axis
    read: Callable[[Result], Lines]  # it takes the whole result of the study, and may give no branch
    is_compressed: bool = False  # whether its energies span so many decades that they need a logarithmic axis


def read_columns(table: str, x: str, y: str, result: Result) -> Lines:
    """Return two columns of a table as one branch. With `partial`, this is the usual `read` of a chart."""
    columns = result.tables.get(table, {})
    return Lines([(columns[x], columns[y])] if y in columns else [])


class Attempt(NamedTuple):
    """What the run of an entry has given."""

    result: Result | None  # it has only some values if the study has stopped
    folder: str = ""
    replaced: "Attempt | None" = None  # that of the entry for which this one is the fallback

    @property
    def values(self) -> Mapping[str, Any]:
        return {} if self.result is None else self.result.values

    @property
    def depth(self) -> int:
        """The place of its entry in the chain of fallbacks."""
        return 0 if self.replaced is None else self.replaced.depth + 1


@dataclass(frozen=True)
class Entry:
    """One scenario of a screen. A study derives a class from this one if it has more to say than the values."""

    name: str
    group: Group
    tables: dict[str, Any]  # those of the scenario, without the potential and the kind of lattice
    properties: tuple[Property, ...]  # the first stands for the entry if it has no answer
    fallback: "Entry | None" = None  # it runs next if the defect does not hold, or if `needs_fallback` says so
    rank: int = 0  # within its group; the report lists a lower one first
    charts: tuple[Chart, ...] = ()
    core: str = ""  # the name of the dislocation whose core the report of the screen shows from this study
    solute: str = ""  # an element that the potential must have beside those of the crystal

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name).strip("_")

    @property
    def chain(self) -> list["Entry"]:
        """This entry, its fallback, and the fallbacks of that."""
        return [self, *(self.fallback.chain if self.fallback else ())]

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
