"""The rows of migration barriers and Peierls barriers in a screen."""

from collections.abc import Iterator, Mapping
from typing import Any

from acfem.catalogue.entries import NEGLIGIBLE_STRESS, Attempt, Crystal, Entry, Group, Property
from acfem.results.barriers import PER_B

_MIGRATION, _BARRIERS = Group("migration", "Migration", 3.0), Group("barriers", "Peierls barriers", 15.0)


class _Barrier(Entry):
    def describe(self, attempt: Attempt) -> Iterator[str]:
        if "turns_into" in attempt.values:
            yield f"it turns into {attempt.values['turns_into']}"
        if (humps := attempt.values.get("saddles", 1)) > 1:
            yield f"{humps} humps"

    def remark_on(self, values: Mapping[str, Any]) -> Iterator[str]:
        if (humps := values.get("saddles", 1)) > 1:
            minima = "a minimum between them" if humps == 2 else "minima between them"
            yield f"The {self.properties[0].name} has {humps} humps, with {minima}."


def plan(crystal: Crystal) -> Iterator[Entry]:
    study = {"kind": "barrier", "tolerance": crystal.tolerance}
    tables = {"defects": [{"kind": "vacancies", "at": [[0, 0, 0]]}], "study": study | {"frequency": False}}
    yield _Barrier("vacancy migration", _MIGRATION, tables, (Property("vacancy migration barrier", "barrier", "eV"),))
    for name, keys in crystal.systems.dislocations.items():
        barrier = Property(f"{name} Peierls barrier", "barrier_per_b", PER_B)
        tables = {"defects": [keys], "study": study | {"negligible": NEGLIGIBLE_STRESS}}
        yield _Barrier(barrier.name, _BARRIERS, tables, (barrier,))
