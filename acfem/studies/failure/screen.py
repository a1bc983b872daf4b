"""The rows of cracks in a screen."""

import math
from collections.abc import Iterator, Sequence

from acfem.catalogue.crystal import Crystal
from acfem.catalogue.entries import (
    Attempt,
    Entry,
    Group,
    Property,
    Remark,
)
from acfem.catalogue.systems import spell
from acfem.lattice.frames import read_miller_indices
from acfem.lattice.miller import normal_of
from acfem.model.faces import thinnest_notch

_CRACKS = Group("cracks", "Cracks", 60.0)
_MECHANISMS = {"other": "damage of no known kind", "lattice": "the perfect crystal fails first"}
_DIFFERENT_ONSET = 0.99  # of the failure load; an onset above it is the same event, within its bracket


class _Crack(Entry):
    def describe(self, attempt: Attempt) -> Iterator[str]:
        values = attempt.values
        if attempt.depth:
            cause = "emits at once" if values.get("rice", math.inf) < values.get("griffith", 0) else "does not hold"
            notch = self.chain[attempt.depth]
            thinner = " and a thinner notch does not hold" * (attempt.depth > 1)
            yield f"a notch of {notch.tables['defects'][0]['layers']} layers, since the sharp tip {cause}{thinner}"
        if "mechanism" in values:
            name = "twinning" if values.get("twin") else _MECHANISMS.get(values["mechanism"], values["mechanism"])
            if values["mechanism"] == "transformation":
                name += f" to {values['structure']}" if "structure" in values else " into a planar fault"
            yield name
            if values.get("onset_load") and values["onset_load"] < _DIFFERENT_ONSET * values["failure_load"]:
                onset = "it" if values["onset"] == values["mechanism"] else values["onset"]
                yield f"{onset} begins at {values['onset_load']:.3g}"

    @staticmethod
    def remark_on_all(finished: Sequence[tuple[Entry, Attempt]]) -> Iterator[Remark]:
        if changed := [pair for pair in finished if pair[1].values.get("mechanism") == "transformation"]:
            names = ", ".join(entry.name.removeprefix("crack ") for entry, _ in changed)
            text = (
                f"The crystal transforms at the crack tip on {names}, in place of cleaving or emitting a dislocation. "
                "This is usually a fault of the potential, so such a toughness says little about the real material."
            )
            yield text, changed[0][1].folder


def plan(crystal: Crystal) -> Iterator[Entry]:
    lattice = crystal.lattice
    for plane, front in crystal.systems.cracks:
        name, unit = f"({spell(plane)})[{spell(front)}]", "MPa m^0.5"
        tip = {"kind": "crack-tip", "plane": list(plane), "front": list(front)}
        theories = (Property(f"{title} {name}", title.lower(), unit, is_theory=True) for title in ("Griffith", "Rice"))
        properties = (Property(f"toughness {name}", "stress_intensity", unit, picture="failure"), *theories)
        tables = {"defects": [tip], "study": {"kind": "failure", "tolerance": crystal.tolerance}}
        layers = thinnest_notch(lattice, normal_of(lattice, read_miller_indices(lattice, "plane", plane, True)))
        thin, thick = (tables | {"defects": [tip | {"layers": count}]} for count in (layers, layers + 2))
        notch = _Crack(
            f"notch {name}", _CRACKS, thin, properties, _Crack(f"wide notch {name}", _CRACKS, thick, properties)
        )
        yield _Crack(f"crack {name}", _CRACKS, tables, properties, notch)
