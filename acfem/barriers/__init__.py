"""The elementary steps of defects, and their paths of least energy. Only `find_steps` tests a defect's kind."""

from collections.abc import Sequence

from acfem.barriers.advance import Advance
from acfem.barriers.jumps import find_jumps
from acfem.barriers.step import Step
from acfem.barriers.valleys import Glide
from acfem.geometry import CrackTip, Dislocation
from acfem.model import Problem
from acfem.paths.monitor import Monitor

__all__ = ["Step", "find_steps"]


def find_steps(problem: Problem, jump: Sequence[float] | None, monitor: Monitor) -> Sequence[Step]:
    """Return the inequivalent steps of the problem's defect. The problem must have a finite domain."""
    match problem.line_defect:
        case CrackTip():
            return [Advance()]
        case Dislocation():
            return [Glide()]
    return find_jumps(problem, jump, monitor)
