"""The glide of a straight dislocation from one Peierls valley to the next."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.barriers.step import Ends, NoStep, Step, end_tolerance, with_atoms_around
from acfem.geometry.domain import defect_sites
from acfem.lattice.planes import Rows
from acfem.lines import line_of
from acfem.lines.disregistry import glide_position
from acfem.lines.polarity import reverse_polarity
from acfem.lines.translation import translate_line
from acfem.model import Problem
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import Monitor
from acfem.quantities import Quantity
from acfem.states import History, State, relax_state

# These are fractions of the period of the glide plane.
_HELD = 0.8  # a core that the load has moved further has left its valley; a split core lies at half a period
_MISSED = 0.3  # an end state that rests further from the next valley has slid out of it
_OTHER_CORE = 0.05  # the strain by which the two polarities differ; a translate of one core differs by far less
_NO_STRESS = 1e-6  # GPa; a smaller resolved shear stress is the rounding of a relaxed crystal


class Glide(Step):
    """The dislocation moves by one period of its glide plane, in the direction in which the load pushes it."""

    name = "glide"

    def find_ends(self, problem: Problem, monitor: Monitor) -> Iterator[Ends]:
        """A degenerate core has two polarities, and each may lead to either."""
        rows, sign = Rows.of(problem.lattice), _direction(problem)
        roomy = with_atoms_around(problem, defect_sites(problem.lattice, problem.defects) + sign * rows.step)
        start = find_equilibrium(roomy, monitor, tolerance=end_tolerance(problem))
        if problem.path.first_load and abs(_centre(start)) > _HELD * rows.pitch:
            raise NoStep(line_of(problem).explain_glide())
        cores = [start, *filter(None, [reverse_polarity(start, end_tolerance(problem))])]
        ends = [_relax_in_next_valley(core, sign) for core in cores]
        return (Ends(*pair) for pair in product(cores, ends))

    def describe(self, path: History) -> dict[str, Any]:
        moved = _translate(path.first_state, _direction(path.problem))
        has_changed = path.model.norm.strain(moved.carry_to(path).point.u - path.last.u) > _OTHER_CORE
        return {"step": "to the next valley" + ", where its core has the other polarity" * has_changed}

    def measure_push(self, path: History, indices: range) -> Array:
        """Without load, both valleys of the infinite crystal are level. The model pulls the line back like a spring.

        Partials may end at another distance from each other, whose energy really differs.
        """
        problem = path.problem
        is_level = len(problem.defects) == 1 and np.allclose(problem.path.start.F, problem.lattice.identity, 0, 1e-12)
        if not (is_level and problem.domain.automatic and not line_of(problem).half_width):
            return super().measure_push(path, indices)
        x = np.array([glide_position(path.model, path.points[k]) for k in indices])
        return path.last.energy * ((x - x[0]) / (x[-1] - x[0])) ** 2

    def positions(self, path: History) -> Array:
        """A clamp weakens the field that shows the position, so the positions are scaled to end at one period."""
        x = np.array([glide_position(path.model, point) for point in path.points])
        return (x - x[0]) / abs(x[-1] - x[0]) * Rows.of(path.problem.lattice).pitch


def _relax_in_next_valley(core: State, sign: int) -> State:
    """The position of a wide core follows its moves only in part, so the end is compared with the translate."""
    moved = _translate(core, sign)
    end = relax_state(moved, False, end_tolerance(core.problem))
    if abs(_centre(end) - _centre(moved)) > _MISSED * abs(_centre(moved) - _centre(core)):
        raise NoStep(
            "the next valley does not hold the dislocation. Either its core slides away on another plane, or its "
            "barrier is smaller than the forces of the model, or the load is too near the Peierls stress."
        )
    return end


def _direction(problem: Problem) -> int:
    """Return 1 if the load pushes the dislocation along x or not at all, and -1 if it pushes the other way."""
    shear = line_of(problem).load_values(Quantity(problem.path.first_load))["resolved_shear_stress"]
    return -1 if shear.value < -_NO_STRESS else 1


def _centre(state: State) -> float:
    return glide_position(state.model, state.point)


def _translate(state: State, periods: int) -> State:
    return state.displace(translate_line(state, periods)).complete_bonds()
