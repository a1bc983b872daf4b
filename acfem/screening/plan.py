"""Lists the studies of a screen. Each is an ordinary scenario, with the rows that its values give."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from acfem.runs.work import Outcome
from acfem.screening.systems import SYSTEMS, Systems, spell

# The title of each group of properties in the report, and the usual seconds of one of its studies with an EAM table
GROUPS = {
    "lattice": ("The perfect crystal", 0.5),
    "surfaces": ("Surfaces", 1.0),
    "faults": ("Stacking faults", 1.0),
    "strength": ("Ideal strength", 2.0),
    "points": ("Point defects", 2.0),
    "migration": ("Migration", 3.0),
    "cores": ("Dislocation cores", 5.0),
    "peierls": ("Peierls stresses", 15.0),
    "barriers": ("Peierls barriers", 15.0),
    "cracks": ("Cracks", 60.0),
}
NOTCH_LAYERS = 3  # the thinnest notch whose faces no longer pull on each other, in most metals
# This multiplies the tolerance of ideal strengths, which cost little more at that accuracy, and of interstitials, which
# differ from each other by a few per cent.
_FINER = 0.25
# In GPa; a smaller Peierls stress takes minutes to resolve, and impurities hide it in a real crystal.
_EARLY_END = {"negligible": 0.002}
_SURFACE_STEPS = 4  # the fewest steps that a fault curve may have, since only its surface energy is wanted
_FAULTS = ("unstable", "stable")
_TENSION, _SHEAR = [[0, 0, 0], [0, 0, 0], [0, 0, 1]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


class Property(NamedTuple):
    """One row of the screen, and the value of a result that it shows."""

    name: str
    key: str
    unit: str


@dataclass(frozen=True)
class Study:
    name: str
    group: str
    tables: dict[str, Any]  # those of the scenario, without the potential and the kind of lattice
    properties: tuple[Property, ...]  # the first stands for the study if it has no answer
    fallback: "Study | None" = None  # it takes the place of this study if `needs_fallback` says so

    @property
    def cost(self) -> float:
        return GROUPS[self.group][1]

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name).strip("_")


def needs_fallback(outcome: Outcome) -> bool:
    """Return whether a defect does not hold, turns into another, or is a compact screw that stops after its jump.

    Partials stop after a jump even on a smooth barrier, since the model pushes them back. That jump is the answer.
    """
    values = outcome.get("values", {})
    stops = bool(values.get("harmless")) and "partial_separation" not in values
    is_unstable = outcome.get("finding") == "unstable start"
    return is_unstable or "turns_into" in values or stops


def plan_studies(structure: str, element: str, tolerance: float) -> list[Study]:
    """Return all standard studies of a structure, in the order of the report."""
    systems = SYSTEMS[structure]
    studies = [
        *_plan_crystal(systems, structure == "hcp"),
        *_plan_strengths(systems, _FINER * tolerance),
        *_plan_point_defects(systems, element, tolerance),
        *_plan_dislocations(systems, tolerance),
        *_plan_cracks(systems, tolerance),
    ]
    return sorted(studies, key=lambda study: list(GROUPS).index(study.group))


def _list_studies(structures: Iterable[str]) -> list[Study]:
    return [study for structure in structures for study in plan_studies(structure, "", 1.0)]


def list_folders() -> set[str]:
    """Return the name of each folder that the studies of any structure may have."""
    return {one.folder for study in _list_studies(SYSTEMS) for one in (study, study.fallback) if one}


def list_properties(structures: Iterable[str] = SYSTEMS) -> dict[str, str]:
    """Return the unit of each property that a screen of one of the structures may have."""
    return {one.name: one.unit for study in _list_studies(structures) for one in study.properties}


def _plan_crystal(systems: Systems, is_hexagonal: bool) -> Iterator[Study]:
    constants = ("c11", "c12", "c13", "c33", "c44") if is_hexagonal else ("c11", "c12", "c44")
    properties = (
        Property("lattice constant", "lattice_constant", "angstrom"),
        *[Property("lattice constant c", "lattice_constant_c", "angstrom")] * is_hexagonal,
        Property("energy per atom", "energy_per_atom", "eV"),
        *(Property(name, name, "GPa") for name in constants),
    )
    yield Study("perfect crystal", "lattice", {"study": {"kind": "bulk"}}, properties)
    for plane in systems.surfaces:
        keys = {"kind": "stacking-fault", "plane": list(plane), "steps": _SURFACE_STEPS}
        energy = Property(f"surface energy ({spell(plane)})", "surface_energy", "J/m^2")
        lowest = Property(f"reconstructed {energy.name}", "reconstructed_surface_energy", "J/m^2")
        yield Study(f"surface ({spell(plane)})", "surfaces", {"study": keys}, (energy, lowest))
    for slip in systems.faults:
        keys = {"kind": "stacking-fault", "plane": list(slip.plane), "cut": slip.cut}
        keys |= {"slip": list(slip.vector)} if slip.vector else {}
        energies = (Property(f"{kind} fault energy {slip.name}", f"{kind}_fault_energy", "J/m^2") for kind in _FAULTS)
        yield Study(f"fault {slip.name}", "faults", {"study": keys}, tuple(energies))


def _plan_strengths(systems: Systems, tolerance: float) -> Iterator[Study]:
    loads = [(f"ideal tensile strength [{spell(axes[2])}]", axes, _TENSION) for axes in systems.tensions]
    loads += [(f"ideal shear strength ({spell(axes[1])})[{spell(axes[0])}]", axes, _SHEAR) for axes in systems.shears]
    for name, axes, stress in loads:
        tables = {
            "lattice": {"orientation": [list(axis) for axis in axes]},
            "load": {"stress": stress},
            "study": {"kind": "critical-load", "tolerance": tolerance},
        }
        yield Study(name, "strength", tables, (Property(name, "critical_load", "GPa"),))


def _plan_point_defects(systems: Systems, element: str, tolerance: float) -> Iterator[Study]:
    vacancy = {"kind": "vacancies", "at": [[0, 0, 0]]}
    others = {name: keys | {"element": element} for name, keys in systems.interstitials.items()}
    for name, keys in ({"vacancy": vacancy} | others).items():
        study = {"kind": "relax", "tolerance": tolerance if keys is vacancy else _FINER * tolerance}
        energy = Property(f"{name} formation energy", "formation_energy", "eV")
        tables = {"defects": [keys], "study": study | {"keep_symmetry": True}}
        symmetric = Study(f"symmetric {name}", "points", tables, (energy,))
        yield Study(name, "points", {"defects": [keys], "study": study}, (energy,), symmetric)
    tables = {"defects": [vacancy], "study": {"kind": "barrier", "tolerance": tolerance, "frequency": False}}
    yield Study("vacancy migration", "migration", tables, (Property("vacancy migration barrier", "barrier", "eV"),))


def _plan_dislocations(systems: Systems, tolerance: float) -> Iterator[Study]:
    for name, keys in systems.dislocations.items():
        energy = Property(f"{name} core energy", "core_energy", "eV/angstrom")
        separation = Property(f"{name} partial separation", "partial_separation", "angstrom")
        stress = Property(f"{name} Peierls stress", "resolved_shear_stress", "GPa")
        barrier = Property(f"{name} Peierls barrier", "barrier_per_b", "meV per b")
        relax = {"defects": [keys], "study": {"kind": "relax", "tolerance": tolerance}}
        jump, path, glide = (
            relax | {"study": {"kind": kind, "tolerance": tolerance} | others}
            for kind, others in (("critical-load", _EARLY_END), ("barrier", _EARLY_END), ("failure", {}))
        )
        free = Study(f"{name} free glide", "peierls", glide, (stress,)) if "screw" in name else None
        yield Study(f"{name} core", "cores", relax, (energy, separation))
        yield Study(stress.name, "peierls", jump, (stress,), free)
        yield Study(barrier.name, "barriers", path, (barrier,))


def _plan_cracks(systems: Systems, tolerance: float) -> Iterator[Study]:
    for plane, front in systems.cracks:
        name = f"({spell(plane)})[{spell(front)}]"
        tip = {"kind": "crack-tip", "plane": list(plane), "front": list(front)}
        keys = {"toughness": "stress_intensity", "Griffith": "griffith", "Rice": "rice"}
        properties = tuple(Property(f"{title} {name}", key, "MPa m^0.5") for title, key in keys.items())
        tables = {"defects": [tip], "study": {"kind": "failure", "tolerance": tolerance}}
        notch = Study(f"notch {name}", "cracks", tables | {"defects": [tip | {"layers": NOTCH_LAYERS}]}, properties)
        yield Study(f"crack {name}", "cracks", tables, properties, notch)
