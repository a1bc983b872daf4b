"""The numerical experiments of Ortner, Shapeev and Zhang (arXiv 1308.3894), and three that extend them."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from acfem.errors import unknown_name_error
from acfem.formats.files import require_absent, write_atomically, write_csv
from acfem.paper import chain, flat, hexagon
from acfem.paths.monitor import Monitor
from acfem.tables import Columns

EXPERIMENTS: dict[str, tuple[str, Callable[[], tuple[Figure, Columns]]]] = {
    "chain-mode": ("The lowest QNL mode of the chain, and its logarithm", chain.unstable_mode),
    "chain-convergence": ("Critical-strain error against unknowns, for both forces", chain.convergence),
    "stability-regions": ("Stability regions of four flat interfaces", flat.regions),
    "hexagon-gap": ("The hexagon with C = 1, D = -0.5", partial(hexagon.experiment, -0.5, 0.0)),
    "hexagon-no-gap": ("The hexagon with C = 1, D = 0", partial(hexagon.experiment, 0.0, 0.0)),
    "hexagon-kappa-0.1": ("The gap, stabilised with kappa = 0.1", partial(hexagon.experiment, -0.5, 0.1)),
    "hexagon-kappa-1": ("The gap, stabilised with kappa = 1", partial(hexagon.experiment, -0.5, 1.0)),
    "kappa-law": ("The flat interface's constant falls like kappa^-2", flat.kappa_law),
    "gap-map": ("The gap over C and D in [-1, 1]", hexagon.gap_map),
    "domain-size": ("The gap against the size of the hexagon", hexagon.domain_size),
}


def write_figures(names: Sequence[str], folder: Path, force: bool, monitor: Monitor) -> None:
    """Run the named experiments, and write NAME.png, NAME.pdf and NAME.csv for each into `folder`."""
    for name in names:
        if name.lower() not in EXPERIMENTS:
            raise unknown_name_error("figure", name, EXPERIMENTS)
    names = [name.lower() for name in names]
    require_absent([folder / f"{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")], force)
    for k, name in enumerate(names, 1):
        monitor.progress(f"{name} ({k} of {len(names)})")
        figure, table = EXPERIMENTS[name][1]()
        for kind in ("png", "pdf"):
            with write_atomically(folder / f"{name}.{kind}") as temporary:
                figure.savefig(temporary, dpi=110)
        with write_atomically(folder / f"{name}.csv") as temporary:
            write_csv(table, temporary)


__all__ = ["EXPERIMENTS", "write_figures"]
