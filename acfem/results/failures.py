"""The values and warnings of a failure: its events, its mechanism, its onset, and the range of its courses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from acfem.geometry.domain import advise_more_atoms
from acfem.lattice import Lattice
from acfem.lattice.miller import plane_of, vector_in_indices
from acfem.lines import line_of
from acfem.mechanisms import Mechanism
from acfem.paths.mechanism import mechanism_of, onset_of
from acfem.paths.solution import Solution
from acfem.results.omissions import Omissions
from acfem.results.tables import Table, table_of
from acfem.results.values import EventValues

_USUAL_TOLERANCE = 0.01  # without a tolerance, courses whose loads differ by more than this fraction are pointed out


def failure_values(solution: Solution, omissions: Omissions) -> dict[str, Any]:
    """Return the range of the courses, the mechanism and the onset of a solution that has failed."""
    load, courses = float(solution.critical[0].t), solution.courses
    values: dict[str, Any] = {"failure_range": [load, load * (1 + courses.scatter)], "courses": courses.tried}
    with omissions.optional("the mechanism"):
        values |= mechanism_values(mechanism := mechanism_of(solution), solution.problem.lattice)
        onset = onset_of(solution, mechanism)
        values |= {"onset_load": onset and float(onset.event.load), "onset": onset and onset.name}
    return values


def failure_warnings(
    solution: Solution, values: Mapping[str, Any], spread: float, tolerance: float | None
) -> tuple[str, ...]:
    """Return warnings if the damage stopped short of the spread, the courses differ, or the crystal transforms."""
    if solution.after is None:
        return ()
    notes, last = [], solution.history.events[-1]
    is_decided = (
        last.repeats or solution.problem.lattice.dim == 1 or line_of(solution.problem).has_glided(solution.after)
    )
    if last.extent < spread and not is_decided:
        notes.append(
            f"the damage reached the edge of the atomistic region {last.extent:.1f} lattice constants from the defect, "
            "which is less than study.spread. This was counted as failure. "
            f"{advise_more_atoms(solution.problem.domain)}"
        )
    is_unmet = values.get("tolerance_met") is False
    if (scatter := solution.courses.scatter) > (tolerance or _USUAL_TOLERANCE) * (0.5 if is_unmet else 1):
        low, high = values["failure_range"]
        notes.append(
            f"the failure load depends on chance: {values['courses']} courses of the events before it give from "
            f"t = {low:.4g} to {high:.4g}, which is {scatter:.1%} more. The least is reported."
            + " The error estimate includes this range, which no larger model would narrow."
            * is_unmet
        )
    if values.get("mechanism") == "transformation":
        found = f"a zone of {values['structure']}" if "structure" in values else "a planar fault without a dislocation"
        notes.append(
            f"the damage is {found}. This is usually a fault of the potential, and not of the real material. "
            "Compare with another potential."
        )
    return tuple(notes)


def event_values(solution: Solution) -> list[EventValues]:
    """Return the values that describe each event on the path."""
    length = solution.problem.lattice.shell_radius(1)
    return [
        {
            "load": float(event.load),
            "kind": event.kind,
            "energy_released": float(event.energy),
            "position": (np.round(event.place, 3) + 0.0).tolist(),
            "jump": float(event.jump * length),
            "extent": float(event.extent),
        }
        for event in solution.history.events
    ]


def event_table(events: Sequence[EventValues]) -> Table:
    """Return a table with one row for each event. There must be at least one event."""
    axes = "xyz"[: len(events[0]["position"])]
    rows = [(e["load"], e["kind"], e["energy_released"], *e["position"], e["jump"], e["extent"]) for e in events]
    return table_of(("load", "kind", "energy_released", *axes, "jump", "extent"), rows)


def mechanism_values(mechanism: Mechanism, lattice: Lattice) -> dict[str, Any]:
    """Return the name, plane and Burgers vector of a mechanism.

    The vectors are in Miller indices if the crystal has them, and otherwise in components along x and y.
    """
    values: dict[str, Any] = {"mechanism": mechanism.name}
    if mechanism.plane is not None:
        plane = np.round(mechanism.plane, 6) if lattice.axes is None else np.array(plane_of(lattice, mechanism.plane))
        sign = 1 if plane @ 2.0 ** -np.arange(len(plane)) > -1e-12 else -1
        values["plane"] = (sign * plane + 0).tolist()
        if mechanism.burgers is not None:
            values |= {"burgers": vector_in_indices(lattice, sign * mechanism.burgers), "partial": mechanism.is_partial}
    values |= {"twin": True} if mechanism.is_twin else {}
    return values | ({"structure": mechanism.structure} if mechanism.structure else {})
