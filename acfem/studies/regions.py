"""Stability-region maps for a list of schemes."""

from collections.abc import Mapping, Sequence

import numpy as np

from acfem.coupling import Coupling
from acfem.errors import InputError
from acfem.paths.monitor import SILENT, Monitor
from acfem.results.result import Result
from acfem.stability import stability_region
from acfem.studies.guard import study


@study
def stability_regions(
    schemes: Sequence[Coupling | str] | Mapping[str, Coupling],
    *,
    resolution: int = 36,
    monitor: Monitor = SILENT,
) -> Result:
    """Where, among the hexagonal site Hessians with a stable lattice, each flat interface is stable too.

    `stable_share` is the share of the paper's triangle that a scheme keeps.
    """
    if not isinstance(schemes, Mapping):
        couplings = [Coupling(scheme) if isinstance(scheme, str) else scheme for scheme in schemes]
        schemes = {coupling.label: coupling for coupling in couplings}
    if not schemes or not 3 <= resolution <= 400:
        raise InputError("stability_regions: give at least one scheme, and a resolution from 3 to 400.")
    maps = {}
    for label, coupling in schemes.items():
        monitor.progress(f"stability region of {label}")
        maps[label] = stability_region(coupling, resolution)
    table = {"scheme": np.concatenate([[label] * len(found["x"]) for label, found in maps.items()])}
    table |= {name: np.concatenate([found[name] for found in maps.values()]) for name in ("x", "y", "margin")}
    shares = {label: float(np.mean(found["margin"] > 0)) for label, found in maps.items()}
    return Result("stability-regions", {"stable_share": shares}, {"regions": table})
