"""Turns what the user names into potentials to screen, each with one element, and finds their structures."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acfem.errors import AcfemError, InputError, SolverError
from acfem.formats.eam_file import find_file, read_tables
from acfem.formats.lammps.atom_types import list_elements
from acfem.formats.lammps.files import find_files
from acfem.formats.lammps.script import read_script
from acfem.formats.text import decode, read_bytes
from acfem.paths.monitor import Monitor
from acfem.potentials.elements import SYMBOLS, atomic_number
from acfem.potentials.metals import BUILT_IN
from acfem.potentials.phases import relax_phases
from acfem.potentials.spacing import settle_spacing
from acfem.runs.identity import identify
from acfem.runs.needs import Needs
from acfem.runs.run import naming_file
from acfem.runs.work import Outcome
from acfem.scenario.build import Files, load_potential
from acfem.scenario.calculator import calculator_files, read_call, use_calculator
from acfem.scenario.kinds import LATTICES

_PAIR_STYLE = re.compile(r"^[ \t]*pair_style\b", re.MULTILINE)
_ENDINGS = re.compile(r"(\.(eam|alloy|fs|setfl|gz|in|lmp|lammps|txt|py))+$", re.IGNORECASE)  # they tell no two apart
_SAME_ENERGY = 1e-6  # eV per atom; a short-ranged potential cannot tell fcc from hcp, and fcc is then taken
_COSTS = {"eam": 1.0, "lammps": 5.0, "ase": 20.0}  # these only decide the order of the studies
_MOST_LETTERS = 60  # of a calculator's arguments in its name, which also names a folder
_OTHER_FILES = "A potential in another format needs a file with its pair_style and pair_coeff lines."


@dataclass(frozen=True)
class Candidate:
    """A potential to screen, with the table [potential] of its scenarios."""

    name: str
    keys: dict[str, Any]
    files: Files
    elements: Sequence[str]  # those that it is known to have; a calculator does not tell
    needs: Needs | None = None  # those of a calculator, before they are measured

    @property
    def element(self) -> str:
        return str(self.keys["element"])

    @property
    def cost(self) -> float:
        """About how much longer its studies take than those of an EAM table."""
        return _COSTS[self.keys["kind"]]

    @property
    def folder(self) -> str:
        return name_folder(self.name)


def name_folder(potential: str) -> str:
    """Return the name of the folder that holds the studies of a potential."""
    return re.sub(r"[^\w.+-]+", "-", potential).strip("-.") or "potential"


def read_candidates(
    sources: Sequence[str | Path], calculators: Sequence[str], elements: Sequence[str], allow_styles: Collection[str]
) -> list[Candidate]:
    """Return one candidate for each potential and each of its `elements`. Every file is read here, before any study."""
    if not (sources or calculators):
        raise InputError(
            f"name a potential: an EAM table, a file of LAMMPS lines, one of {', '.join(BUILT_IN)}, or --calculator."
        )
    found = [_read_source(str(source), allow_styles) for source in dict.fromkeys(sources)]
    found += [_read_calculator(name) for name in dict.fromkeys(calculators)]
    candidates = [one for potential in found for one in _choose_elements(potential, elements)]
    for element in elements:
        if not any(_is_element(one.element, element) for one in candidates):
            raise InputError(f"--element: none of the potentials has '{element}'. Remove it.")
    return _with_distinct_names(candidates)


def _read_source(source: str, allow_styles: Collection[str]) -> Candidate:
    if source.capitalize() in BUILT_IN and not Path(source).is_file():
        return Candidate(f"built-in {source.capitalize()}", {"kind": "eam"}, {}, [source.capitalize()])
    try:
        path = Path(source) if Path(source).exists() else find_file(source, Path())
    except InputError:
        raise InputError(
            f"{source}: no such file, here or in the folders of LAMMPS_POTENTIALS. Check the path, or choose a "
            f"built-in metal: {', '.join(BUILT_IN)}."
        ) from None
    name, text = _ENDINGS.sub("", path.name) or path.name, decode(read_bytes(path))
    if _PAIR_STYLE.search(text) and "\0" not in text:
        with naming_file(path):
            script = read_script(text, allow_styles)
            files = find_files(script.clauses, path.parent)
            keys = {"kind": "lammps", "commands": text.strip().splitlines()}
            return Candidate(name, keys, files, list_elements(script.active_clauses, files))
    try:
        return Candidate(name, {"kind": "eam", "file": path.name}, {path.name: path}, read_tables(path).elements)
    except InputError as error:
        raise InputError(f"{error} {_OTHER_FILES}") from None


def _read_calculator(name: str) -> Candidate:
    keys, call = use_calculator({}, name)["potential"], read_call(name)
    values = ", ".join(Path(str(value)).name for value in (*call.arguments, *call.keywords.values()))
    function = f"{call.function}({values[:_MOST_LETTERS]})" if values else call.function
    label = f"{_ENDINGS.sub('', Path(call.module).name)}:{function}"
    return Candidate(label, keys, calculator_files(name), [], Needs(name))


def _is_element(label: str, wanted: str) -> bool:
    """Return whether a potential's label, such as Cu1, names the element that the user has asked for."""
    return wanted.lower() in (label.lower(), SYMBOLS[atomic_number(label)].lower())


def _choose_elements(potential: Candidate, wanted: Sequence[str]) -> list[Candidate]:
    """Return the potential once for each element to screen. One with a single element needs none to be named."""
    known, choices = potential.elements, ", ".join(potential.elements)
    if not known:
        if unknown := [element for element in wanted if element.capitalize() not in SYMBOLS[1:]]:
            raise InputError(f"--element: '{unknown[0]}' is no chemical symbol. Give one such as W.")
        chosen = [element.capitalize() for element in wanted]
    elif len(known) == 1:
        chosen = list(known)
    else:
        chosen = [label for label in known if any(_is_element(label, element) for element in wanted)]
    if not chosen:
        fault = f"has the elements {choices}. Choose one" if known else "does not name its element. Give it"
        raise InputError(f"{potential.name}: it {fault} with --element.")
    return [
        replace(
            potential,
            name=potential.name if len(known) == 1 else f"{potential.name} ({element})",
            keys=potential.keys | {"element": element},
        )
        for element in dict.fromkeys(chosen)
    ]


def _with_distinct_names(candidates: list[Candidate]) -> list[Candidate]:
    """Number the second and later potentials of one name, as from files in different folders."""
    seen, renamed = Counter[str](), []
    for one in candidates:
        seen[one.folder.lower()] += 1
        count = seen[one.folder.lower()]
        renamed.append(one if count == 1 else replace(one, name=f"{one.name} #{count}"))
    return renamed


def find_structure(
    keys: dict[str, Any],
    given: str | None,
    allow_styles: Collection[str],
    needs: Needs | None,
    files: Files,
    monitor: Monitor,
) -> Outcome:
    """Return the "structure" to screen, the "energies" per atom of all that were tried, and the potential's "probe".

    If the structure is `given`, the others only serve a comparison, which is "omitted" if it fails. A calculator also
    gets its measured "needs". This runs in a worker.
    """
    monitor.progress("finding the stable structure")
    potential, energies, omitted = load_potential(keys, files, allow_styles), {}, ""
    try:
        energies = {phase.name: phase.energy for phase in relax_phases(potential, keys["element"])}
    except AcfemError as error:
        if given is None and isinstance(error, SolverError):
            error.args = (f"the most stable structure was not found: {error} Try again, or give --structure.",)
        if given is None:
            raise
        omitted = str(error)
    if given is not None or not energies:  # this raises the error that says why there is no such crystal
        settle_spacing(LATTICES[given or "fcc"](), potential)
    lowest = (name for name, energy in energies.items() if energy < min(energies.values()) + _SAME_ENERGY)
    found = {"structure": given or next(lowest, "fcc"), "energies": energies, "is_lowest": given is None}
    found |= {"omitted": omitted, "probe": identify(keys, files, potential)}
    return found | {"needs": needs and needs.measure(potential)}
