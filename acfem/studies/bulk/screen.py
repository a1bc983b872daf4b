"""The rows of the perfect crystal in a screen."""

from collections.abc import Iterator, Mapping
from typing import Any

from acfem.catalogue.entries import Crystal, CrystalEntry, Entry, Group, Property

_LATTICE = Group("lattice", "The perfect crystal", 0.5)


class _PerfectCrystal(CrystalEntry):
    def remark_on(self, values: Mapping[str, Any]) -> Iterator[str]:
        if values.get("gamma", 1) <= 0:
            yield "The crystal is unstable: some of its phonons have no stiffness. No defect in it has a meaning."


def plan(crystal: Crystal) -> Iterator[Entry]:
    is_hexagonal = crystal.structure == "hcp"
    constants = ("c11", "c12", "c13", "c33", "c44") if is_hexagonal else ("c11", "c12", "c44")
    properties = (
        Property("lattice constant", "lattice_constant", "angstrom"),
        *[Property("lattice constant c", "lattice_constant_c", "angstrom")] * is_hexagonal,
        Property("energy per atom", "energy_per_atom", "eV"),
        *(Property(name, name, "GPa") for name in constants),
    )
    yield _PerfectCrystal("perfect crystal", _LATTICE, {"study": {"kind": "bulk"}}, properties)
