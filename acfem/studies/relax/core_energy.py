"""The core energy of a dislocation, with its error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acfem.geometry import Dislocation
from acfem.lines import line_of
from acfem.lines.core_energy import CoreWindows, extrapolate, prelogarithmic_factor
from acfem.lines.screw_cores import name_screw_core
from acfem.loading.anisotropy import Stroh, finite_strain_elasticity
from acfem.loading.dislocation import energy_factor
from acfem.notices import Notice
from acfem.quantities import Quantity
from acfem.results.draft import Draft
from acfem.states import State
from acfem.trust.refinement import Answers, Refinement, error_estimate

_NO_CORE_ENERGY = Notice(
    "no-core-energy",
    "there is no core_energy. It needs the energy of each atom, and this potential gives none that follow its energy.",
)


def add_core_energy(draft: Draft, state: State, relaxation: Quantity, radius: float | None) -> None:
    """Add the core energy of a dislocation that is alone, and has no load. The default radius is the length of b.

    Its error also includes the change with the elastic constants of a finite strain, which differ in a rough table.
    """
    problem, lattice, line = state.problem, state.problem.lattice, state.problem.line_defect
    if (
        not isinstance(line, Dislocation)
        or len(problem.defects) > 1
        or not np.allclose(problem.path.start.F, lattice.identity)
    ):
        return
    burgers, relaxed = line.vector(lattice), relaxation.times(1 / lattice.period, draft.units.line_energy)
    windows, factor = (
        CoreWindows(problem, line, radius or float(np.linalg.norm(burgers))),
        prelogarithmic_factor(problem, line),
    )
    draft.values["energy_factor"] = Quantity(factor, relaxed.unit)
    if line_of(problem).is_perfect_screw and (structure := name_screw_core(state)):
        draft.values["core_structure"] = structure
    if math.isnan(windows.sum_over(windows.sizes[0])):
        draft.warn(_NO_CORE_ENERGY)
        return

    def estimate(sums: Sequence[float]) -> Answers:
        return {"core": Quantity(extrapolate(sums) + relaxed.value, errors={"size": error_estimate(sums[-2:])})}

    sizes = windows.sizes[: 2 if state.backend.is_expensive else None]
    refinement = Refinement(sizes, lambda size, _: windows.sum_over(size), estimate).refine(draft.allowance)
    draft.note_setback(refinement, "a wider window for the core energy")
    change = energy_factor(Stroh(finite_strain_elasticity(lattice, problem.potential)), burgers, burgers) - factor
    core, logarithm = refinement.answers["core"], windows.logarithm(sizes[len(refinement.found) - 1])
    energy = replace(relaxed, value=core.value).plus(size=core.model_error, elasticity=change * logarithm)
    draft.add({"core_energy": energy, "core_radius": Quantity(windows.radius, draft.units.length)})
