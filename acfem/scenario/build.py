"""From the tables of a scenario to the objects of the Python API."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from acfem.coupling import Coupling
from acfem.errors import InputError, unknown
from acfem.formats.eam_file import find_file, read_eam
from acfem.formats.lammps_commands import named_files, with_files
from acfem.geometry import Defect, Domain
from acfem.lattice import Lattice, bcc, chain, fcc, triangular
from acfem.loading import Load
from acfem.model import Problem
from acfem.potentials import Potential, abilities_of, metal, stress_free
from acfem.scenario.kinds import DEFECTS, POTENTIALS
from acfem.scenario.reading import Scenario

Files = dict[str, Path]


def input_files(scenario: Scenario, folder: Path) -> Files:
    """The files that a scenario in `folder` names, by the names it uses."""
    files = {defect["file"]: folder / defect["file"] for defect in scenario["defects"] if "file" in defect}
    if (mesh := scenario["domain"]["mesh"]).strip().lower() not in ("graded", "lattice"):
        if "." not in mesh:
            raise unknown("domain.mesh", mesh, ["graded", "lattice", "a .msh or .vtu file"])
        files[mesh] = folder / mesh
    if (name := scenario["potential"].get("file")) is not None:
        files[name] = find_file(name, folder)
    if (commands := scenario["potential"].get("commands")) is not None:
        files |= named_files(commands, folder)
    return files


def build_problem(scenario: Scenario, files: Files) -> Problem:
    potential = _potential(scenario["potential"], files)
    lattice = _lattice(scenario["lattice"], potential, bool(abilities_of(potential).elements))
    load = Load(**scenario["load"])
    F = load.path(lattice, potential).start.F
    mesh = scenario["domain"]["mesh"]
    if mesh in files:
        from acfem.formats.mesh_file import read_mesh

        mesh = read_mesh(files[mesh])
    domain = Domain(**scenario["domain"] | {"mesh": mesh.strip().lower() if isinstance(mesh, str) else mesh})
    defects: list[Defect] = []
    for keys in scenario["defects"]:
        if keys["kind"] == "atoms":
            from acfem.formats.pieces import read_defects

            defects += read_defects(
                files[keys["file"]], lattice, F, next(iter(abilities_of(potential).elements), None), keys.get("types")
            )
        else:
            defects.append(DEFECTS[keys["kind"]](**options(keys)))
    problem = Problem(lattice, potential, domain, None, load, defects)
    return replace(problem, coupling=_coupling(scenario["coupling"], problem, "tolerance" in scenario["study"]))


def options(table: dict[str, Any]) -> dict[str, Any]:
    """A table's keys apart from its `kind`."""
    return {key: value for key, value in table.items() if key != "kind"}


def _potential(keys: dict[str, Any], files: Files) -> Potential:
    if keys["kind"] == "lammps":
        return with_files(keys["commands"], keys["element"], keys.get("types"), files)
    if keys["kind"] != "eam":
        return POTENTIALS[keys["kind"]](**options(keys))
    if "file" in keys:
        return read_eam(files[keys["file"]], keys.get("element"))
    if "element" not in keys:
        raise InputError('potential.element: missing. Name a built-in metal, such as "Cu", or give potential.file.')
    return metal(keys["element"])


def _lattice(keys: dict[str, Any], potential: Potential, is_metal: bool) -> Lattice:
    kind, cubic = keys["kind"], {"fcc": fcc, "bcc": bcc}
    if kind in cubic:
        lattice = cubic[kind](1.0, keys.get("orientation"), keys["columns"])
    elif kind not in ("chain", "triangular"):
        raise unknown("lattice.kind", kind, ["chain", "triangular", *cubic])
    elif "orientation" in keys or keys["columns"]:
        raise InputError(
            f"lattice.{'columns' if keys['columns'] else 'orientation'}: only fcc and bcc take it. Remove it."
        )
    else:
        lattice = chain() if kind == "chain" else triangular(components=keys.get("components", 2))
    if keys.get("components", lattice.components) != lattice.components:
        raise InputError(f"lattice.components: the {kind} lattice has {lattice.components}. Remove the key.")
    spacing = keys.get("spacing", "relaxed" if is_metal else 1.0)
    return stress_free(lattice, potential) if spacing == "relaxed" else lattice.scaled(spacing)


def _coupling(keys: dict[str, Any], problem: Problem, grown: bool) -> Coupling | None:
    if keys == {"penalty": "full", "mismatch": 0}:
        return None
    default = (problem.sized(None, 1) if grown else problem).chosen
    return Coupling(**keys if "method" in keys else {"method": default.name, "kappa": default.kappa} | keys)
