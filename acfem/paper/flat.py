"""The paper's experiments on the flat interface."""

import numpy as np
from matplotlib.figure import Figure

from acfem.coupling import Coupling
from acfem.drawing.style import panels
from acfem.lattice import triangular
from acfem.potentials import Quadratic
from acfem.report.pictures import plot
from acfem.stability import FlatInterface, Strip, lambda_kappa
from acfem.studies.regions.study import stability_regions
from acfem.tables import Columns


def regions() -> tuple[Figure, Columns]:
    """Plot the stability regions of four coupling methods."""
    schemes = {
        "QCE": Coupling("qce"),
        "GRAC-2/3": Coupling("grac"),
        "local reflection": Coupling("local-reflection"),
        "lrf+s(0.5)": Coupling("local-reflection", 0.5, "scaled"),
    }
    result = stability_regions(schemes)
    return plot(result), result.tables["regions"]


def kappa_law() -> tuple[Figure, Columns]:
    """Plot the stability constant and the critical wavenumber against kappa, for GRAC-2/3 and for K_0 + kappa S."""
    kappas = 0.05 * 2.0 ** np.arange(8)
    grac = [
        FlatInterface(Strip(triangular(components=1), Quadratic([1, -1, 0, 0]), Coupling("grac", kappa))).mode
        for kappa in kappas
    ]
    model = [lambda_kappa(kappa) for kappa in kappas]
    figure, (left, right) = panels(2)
    table = {"kappa": kappas}
    for name, label, modes in (
        ("grac", r"GRAC-2/3, $\alpha = (1, -1, 0, 0)$", grac),
        ("model", r"$K_0 + \kappa S$", model),
    ):
        table |= {
            f"{name}_gamma": np.array([m.gamma for m in modes]),
            f"{name}_wavenumber": np.array([m.wavenumber for m in modes], float),
        }
        left.loglog(kappas, -table[f"{name}_gamma"], "o-", label=label)
        right.loglog(kappas, table[f"{name}_wavenumber"], "o-")
    left.loglog(kappas, 5e-4 / kappas**2, "k--", linewidth=0.8, label=r"$\kappa^{-2}$")
    right.loglog(kappas, 0.05 / kappas, "k--", linewidth=0.8, label=r"$\kappa^{-1}$")
    for ax, label in ((left, "minus the stability constant"), (right, "critical wavenumber")):
        ax.set(xlabel=r"$\kappa$", ylabel=label)
        ax.legend(frameon=False)
    return figure, table
