"""The rows of surfaces and stacking faults in a screen."""

from collections.abc import Iterator, Mapping
from typing import Any

from acfem.catalogue.entries import Crystal, CrystalEntry, Entry, Group, Property
from acfem.catalogue.systems import spell

_SURFACES, _FAULTS = Group("surfaces", "Surfaces", 0.8), Group("faults", "Stacking faults", 1.0)
_SURFACE_STEPS = 4  # the fewest steps that a fault curve may have, since only its surface energy is wanted


class _Surface(CrystalEntry):
    def remark_on(self, values: Mapping[str, Any]) -> Iterator[str]:
        if (energy := values.get("surface_energy", 0)) < 0:
            yield f"The {self.name} has a negative energy of {energy:.2g} J/m^2."


class _Fault(CrystalEntry):
    def remark_on(self, values: Mapping[str, Any]) -> Iterator[str]:
        if (energy := values.get("stable_fault_energy", 0)) < 0:
            claim = f"The {self.name} has a negative energy of {energy:.2g} J/m^2"
            yield f"{claim}, so the crystal prefers another stacking."


def plan(crystal: Crystal) -> Iterator[Entry]:
    for plane in crystal.systems.surfaces:
        keys: dict[str, Any] = {"kind": "stacking-fault", "plane": list(plane), "steps": _SURFACE_STEPS}
        energy = Property(f"surface energy ({spell(plane)})", "surface_energy", "J/m^2")
        lowest = Property(f"reconstructed {energy.name}", "reconstructed_surface_energy", "J/m^2")
        yield _Surface(f"surface ({spell(plane)})", _SURFACES, {"study": keys}, (energy, lowest))
    for slip in crystal.systems.faults:
        keys = {"kind": "stacking-fault", "plane": list(slip.plane), "cut": slip.cut}
        keys |= {"slip": list(slip.vector)} if slip.vector else {}
        energies = (
            Property(f"{kind} fault energy {slip.name}", f"{kind}_fault_energy", "J/m^2")
            for kind in ("unstable", "stable")
        )
        yield _Fault(f"fault {slip.name}", _FAULTS, {"study": keys}, tuple(energies))
