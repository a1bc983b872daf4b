"""Lists what a screen runs. Each study says that for itself, in its module `screen`."""

from collections.abc import Iterable

from acfem.catalogue.entries import Crystal, Entry
from acfem.catalogue.study import list_studies
from acfem.catalogue.systems import SYSTEMS


def plan_entries(structure: str, element: str, tolerance: float) -> list[Entry]:
    """Return all entries of a structure, in the order of the report."""
    crystal = Crystal(structure, element, tolerance)
    entries = [entry for study in list_studies().values() for entry in study.plan_screen(crystal)]
    return sorted(entries, key=lambda entry: entry.group.seconds)


def _list_entries(structures: Iterable[str] = SYSTEMS) -> list[Entry]:
    return [entry for structure in structures for entry in plan_entries(structure, "", 1.0)]


def list_groups() -> list[str]:
    """Return the name of each group of properties, in the order of the report."""
    return [group.name for group in sorted({entry.group for entry in _list_entries()}, key=lambda one: one.seconds)]


def list_folders() -> set[str]:
    """Return the name of each folder that the entries of any structure may have."""
    return {one.folder for entry in _list_entries() for one in (entry, entry.fallback) if one}


def list_properties(structures: Iterable[str] = SYSTEMS) -> dict[str, str]:
    """Return the unit of each property that a screen of one of the structures may have."""
    return {one.name: one.unit for entry in _list_entries(structures) for one in entry.properties}
