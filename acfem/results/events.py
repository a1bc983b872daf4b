"""The events on the path to a failure."""

import numpy as np

from acfem.lines import line_of
from acfem.potentials.units import LATTICE_CONSTANTS
from acfem.results.draft import Draft
from acfem.results.values import EventValues
from acfem.states import History
from acfem.tables import table_of


def add_events(draft: Draft, path: History) -> None:
    """Add the values that describe each event, and a table of them if there is any."""
    length, units = path.problem.lattice.shell_radius(1), draft.units
    events: list[EventValues] = [
        {
            "load": float(event.load),
            "kind": event.kind,
            "energy_released": float(event.energy),
            "position": (np.round(event.place, 3) + 0.0).tolist(),
            "jump": float(event.jump * length),
            "extent": float(event.extent),
        }
        for event in path.events
    ]
    draft.values["events"] = events
    if events:
        columns = {"load": line_of(path.problem).load_unit, "kind": "", "energy_released": units.energy}
        columns |= dict.fromkeys([*"xyz"[: len(events[0]["position"])], "jump"], units.length)
        rows = [(e["load"], e["kind"], e["energy_released"], *e["position"], e["jump"], e["extent"]) for e in events]
        draft.tables["events"] = table_of(columns | {"extent": LATTICE_CONSTANTS}, rows)
