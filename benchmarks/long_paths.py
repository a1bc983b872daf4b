"""Paths with many events, against fully atomistic LAMMPS on the same domain."""

from collections.abc import Iterator

from common import agree, ratio, timed
from stated import Measured, measures, speed
from tip_systems import RESOLUTION, STEPS, Tip

import acfem

_TIP = Tip("CuTa.eam.alloy", "Ta", "bcc", (1, 0, 0), (0, 1, 1))  # it advances many times before the damage has spread
_DOMAIN = acfem.Domain(radius=20, core=8)


@measures(speed("Clamped tip in Ta with many events, three courses"))
def clamped_tip() -> Iterator[Measured]:
    """Each of the peer's three runs has its own seed and its own load step."""
    ours, result = timed(lambda: acfem.failure(_TIP.problem(_DOMAIN), resolution=RESOLUTION, verdict=False))
    theirs, loads = timed(lambda: [_TIP.run_lammps(_DOMAIN.radius, *run) for run in enumerate(STEPS)])
    least = min(filter(None, loads))
    agree("the clamped tip in tantalum", result.failure_load, least, 0.02 * least)
    yield ratio(ours, theirs, f"; {len(result.events)} events")
