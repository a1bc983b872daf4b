"""Writes the mesh of a scenario, with a picture of it."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from acfem.errors import InputError
from acfem.formats.files import require_absent, write_atomically
from acfem.formats.mesh_file import write_mesh
from acfem.paths.solution import Solution
from acfem.report.page import render_pictures
from acfem.results.frames import fields_of
from acfem.results.result import Result
from acfem.runs.run import naming_file
from acfem.scenario.build import build_problem, input_files
from acfem.scenario.reading import read_scenario
from acfem.states import State


def export_mesh(
    scenario: Path, out: Path, force: bool, allow_styles: Collection[str] = (), calculator: str | None = None
) -> Result:
    """Write the whole mesh of a scenario, without its defects, to a file that can be used as domain.mesh.

    A picture of the mesh is written beside it. The result holds the numbers of nodes, cells and unknowns.
    """
    if out.suffix.lower() not in (".msh", ".vtu"):
        raise InputError(f"{out}: the name must end in .msh or .vtu.")
    tables = read_scenario(scenario, calculator)
    with naming_file(scenario):
        files = input_files(tables, scenario.parent, allow_styles)
    require_absent([out, out.with_suffix(".png")], force, [scenario, *files.values()])
    with naming_file(scenario):
        problem = build_problem(tables, files, allow_styles).primitive
        if problem.domain.shape != "finite":
            raise InputError("domain.shape: only a 'finite' domain has a mesh to write.")
        model = problem.model()
    mesh = model.geometry.mesh
    fields = fields_of(Solution.of(State.unrelaxed(problem, model)))
    result = Result(
        "mesh",
        {"nodes": len(np.unique(mesh.cells)), "cells": len(mesh.cells), "dofs": model.size},
        fields=fields,
    )
    with write_atomically(out) as temporary:
        write_mesh(temporary, model.geometry.positions, mesh.cells)
    with write_atomically(out.with_suffix(".png")) as temporary:
        temporary.write_bytes(render_pictures(result, ["mesh"])["mesh"])
    return result
