"""Stability-region maps for a list of schemes."""

from collections.abc import Mapping, Sequence

import numpy as np

from acfem.catalogue.study import Study
from acfem.coupling import Coupling
from acfem.errors import InputError
from acfem.paths.monitor import SILENT, Monitor
from acfem.results.result import Result
from acfem.stability import stability_region
from acfem.tables import Table


@Study("stability-regions", tables={"regions": ""}, has_scenario=False)
def stability_regions(
    schemes: Sequence[Coupling | str] | Mapping[str, Coupling],
    *,
    resolution: int = 36,
    monitor: Monitor = SILENT,
) -> Result:
    """Map the potentials for which the flat interface of each coupling scheme is stable.

    The model is the anti-plane triangular lattice with a quadratic nearest-neighbour potential of hexagonal symmetry.
    The site Hessians for which this lattice is stable form a triangle in two parameters x and y (Ortner, Shapeev and
    Zhang, arXiv 1308.3894). The interface is tested on a grid of points in that triangle. No value has a unit.

    Parameters
    ----------
    schemes : sequence of Coupling or str, or mapping of str to Coupling
        The coupling schemes to compare. The keys of a mapping are used as their labels.
    resolution : int, optional
        The number of grid points along each side of the triangle, from 3 to 400. The default is 36.
    $monitor

    Returns
    -------
    Result
        The value `stable_share` gives, for each label, the fraction of the grid points at which the interface is
        stable. The table `regions` has the columns `scheme`, `x`, `y` and `margin`. The margin is positive where the
        interface is stable. `plot` draws the maps.

    Examples
    --------
    >>> import acfem
    >>> acfem.stability_regions(["qce"], resolution=4).stable_share
    {'qce': 0.5}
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
    table = Table({"scheme": ([label for label, found in maps.items() for _ in found["x"]], "")})
    for name in ("x", "y", "margin"):
        table.add(name, np.concatenate([found[name] for found in maps.values()]), "")
    fractions = {label: float(np.mean(found["margin"] > 0)) for label, found in maps.items()}
    return Result("", {"stable_share": fractions}, {"regions": table})
