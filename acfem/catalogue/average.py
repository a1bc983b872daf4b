"""What holds for every study that runs on the average atom of an alloy, and not on its real atoms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from acfem.errors import InputError, SolverError
from acfem.model import Problem
from acfem.notices import Notice
from acfem.potentials import abilities_of
from acfem.results.result import Result

Sampling = bool | Callable[[Problem], bool]  # whether a study takes the real atoms, always or for this problem
_KIND = "average-crystal"
_AVERAGE = Notice(
    _KIND,
    "in the average crystal, every atom is the mean of the elements. It lacks the fluctuations of the real alloy, its "
    "local relaxation and any segregation.",
    is_about_potential=True,
    caveat="of the average crystal",
)
_NO_STRENGTH = "This is not the strength of the alloy, whose solutes pin the line: see the study 'strengthening'."


def runs_on_average(arguments: Sequence[Any], kind: str, samples_alloy: Sampling) -> bool:
    """Return whether a study with these arguments runs on an average atom. Raise an error if there is none."""
    problem = next((one for one in arguments if isinstance(one, Problem)), None)
    potential = problem.potential if problem else next((one for one in arguments if hasattr(one, "evaluate")), None)
    if not abilities_of(potential).composition:
        return False
    if problem and samples_alloy(problem) if callable(samples_alloy) else samples_alloy:
        return False
    if abilities_of(potential).is_outside:
        error = InputError(
            f"lattice.composition: this '{kind}' study needs the average atom, which only an EAM table with "
            "potential.kind = 'eam' has. With LAMMPS or ASE, an alloy has the studies 'bulk', 'stacking-fault', "
            "'surface', 'strengthening', and 'relax' of one vacancy."
        )
        error.finding = "no average atom"
        raise error
    return True


def mark_average(result: Result) -> Result:
    """Return the result with its warning. The subject of its headline names the average crystal already."""
    notice, values = _AVERAGE, result.values
    if "headline" in values and {"resolved_shear_stress", "peierls_stress", "barrier_per_b"} & set(values):
        values = values | {"headline": f"{values['headline']} {_NO_STRENGTH}"}
        notice = Notice.from_record(
            notice, notice.to_record() | {"caveat": f"{notice.caveat}, and not the alloy's strength"}
        )
    return replace(result, values=values, warnings=(*(one for one in result.notices if one.kind != _KIND), notice))


@contextmanager
def marking_errors() -> Iterator[None]:
    """Mark what an error still gives: the result so far, or the bounds on a Peierls stress."""
    try:
        yield
    except SolverError as error:
        error.result = error.result and mark_average(error.result)
        if error.bounds:
            error.args = (f"{error} The bound belongs to the average crystal. {_NO_STRENGTH}",)
        raise
