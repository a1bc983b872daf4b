"""The rows of the phonons in a screen."""

from collections.abc import Iterator, Mapping
from typing import Any

from acfem.catalogue.entries import Crystal, Entry, Group, Property

_CURVES = Group("curves", "Phonons and curves", 1.2)


class _Phonons(Entry):
    def remark_on(self, values: Mapping[str, Any]) -> Iterator[str]:
        if (expansion := values.get("thermal_expansion", 0)) < -values.get("precision", {}).get("thermal_expansion", 0):
            yield f"The crystal shrinks when it is heated: its thermal expansion is {expansion:.2g} per kelvin."


def plan(crystal: Crystal) -> Iterator[Entry]:
    axes = "ac" if crystal.structure == "hcp" else ""
    properties = (
        Property("highest phonon frequency", "highest_frequency", "THz"),
        Property("zero-point energy", "zero_point_energy", "eV"),
        Property("thermal expansion at 300 K", "thermal_expansion", "1/K"),
        *(Property(f"thermal expansion along {axis} at 300 K", f"thermal_expansion_{axis}", "1/K") for axis in axes),
    )
    yield _Phonons("phonons", _CURVES, {"study": {"kind": "phonons"}}, properties)
