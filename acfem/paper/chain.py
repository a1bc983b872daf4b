"""The paper's experiments on the chain."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import zeta

from acfem.coupling import Coupling
from acfem.drawing.style import MARKERS, panels
from acfem.geometry import Domain
from acfem.lattice import chain
from acfem.loading import DeadLoad, Load
from acfem.model import Problem
from acfem.potentials import MorseEAM, Quadratic
from acfem.stability import BlochAnalysis
from acfem.studies.critical_load.study import critical_load
from acfem.studies.stability import stability_constant
from acfem.tables import Columns, table_of

EAM = MorseEAM(a=3, b=3, c=5, rho0=2 * math.exp(-0.95 * 3) + 2 * math.exp(-1.9 * 3), shells=2)
ALPHA = 1.5


def unstable_mode() -> tuple[Figure, Columns]:
    """Plot the lowest QNL mode for the paper's coefficients, which are in fact stable, and for unstable ones."""
    figure, axes = panels(2, 2, height=3.1)
    examples = {"printed": (-0.99, 0.1, 0.15, -0.2), "corrected": (-0.9, -0.3, 0.1, 0)}
    table: Columns = {}
    for (name, coefficients), (left, right) in zip(examples.items(), axes.reshape(2, 2), strict=True):
        result = stability_constant(
            Problem(
                chain(),
                Quadratic(coefficients),
                Domain(radius=500, core=250, mesh="lattice"),
                Coupling("qnl"),
            )
        )
        assert result.fields is not None
        x, u = result.fields.positions[:, 0], result.fields.mode[:, 0]
        odd = max((mode[:, 0] - mode[::-1, 0] for mode in result.fields.modes[0, :2]), key=np.linalg.norm)
        u = odd if result.gamma < 0 else u  # the two interfaces give a degenerate pair of modes
        table = {**table, "x": x, name: u / np.abs(u).max()}
        left.plot(x, table[name], linewidth=0.7)
        right.semilogy(x[np.abs(x) < 500], np.abs(table[name][np.abs(x) < 500]), linewidth=0.7)
        left.set(xlabel=r"$\xi$", ylabel="$u$", title=f"{name}: {coefficients}")
        right.set(
            xlabel=r"$\xi$",
            ylabel="$|u|$",
            ylim=(1e-6, 2),
            title=rf"$\gamma$: QNL {result.gamma:.6f}, lattice {result.gamma_lattice:.3g}",
        )
    return figure, table


def exact_critical_strain(beta: float) -> float:
    """Return the critical strain F* of the infinite chain under a dead load of size `beta`.

    On one side of the load, the chain reaches W'' = 0 at F_c. On the other side, its stress is lower by the total load.
    F* is the mean of the two strains.
    """

    def state(F: float) -> BlochAnalysis:
        return BlochAnalysis(chain(), EAM, F)

    sites = np.arange(1, 10**4)
    total = beta * (1 + 2 * np.sum((1.0 + sites**2) ** (-(ALPHA + 1) / 2)) + 2 * zeta(ALPHA + 1, 10**4))
    limit = brentq(lambda F: state(F).elasticity.item(), 1, 1.3, xtol=1e-14)
    return (
        float(limit + brentq(lambda F: (state(F).stress - state(limit).stress).item() + total, 1, limit, xtol=1e-14))
        / 2
    )


def critical_strain(coupling: Coupling, radius: int, beta: float) -> tuple[float, int]:
    """Return the critical strain and the number of unknowns, with the paper's scalings of the core and the mesh."""
    domain = Domain(radius=radius, core=math.ceil(radius ** ((ALPHA - 0.5) / (ALPHA + 0.5))))
    load = Load(direction=1, stop=0.3, force=DeadLoad(ALPHA, beta))
    result = critical_load(Problem(chain(), EAM, domain, coupling, load), modes=0, verdict=False)
    return 1 + (result.critical_load or math.nan), result.dofs


def convergence() -> tuple[Figure, Columns]:
    """Plot the error of the critical strain against the number of unknowns, for four methods and two loads."""
    methods = {
        "atomistic": Coupling("atomistic"),
        "QNL": Coupling("qnl"),
        "reflection": Coupling("reflection"),
        "stabilised QNL": Coupling("qnl", 0.1),
    }
    figure, axes = panels(2)
    rows = []
    for ax, beta in zip(axes, (0.01, 0.066), strict=True):
        exact = exact_critical_strain(beta)
        for (name, coupling), marker in zip(methods.items(), MARKERS, strict=False):
            radii = 2 ** (np.arange(4, 12) if name == "atomistic" else np.arange(5, 20, 2))
            strains, dofs = np.transpose([critical_strain(coupling, int(radius), beta) for radius in radii])
            errors = np.abs(strains / exact - 1)
            rows += [(beta, name, *row) for row in zip(radii, dofs.astype(int), strains, errors, strict=True)]
            ax.loglog(dofs, errors, marker=marker, fillstyle="none", label=name)
        ax.set(
            xlabel="unknowns",
            ylabel="relative error of the critical strain",
            title=rf"$\beta$ = {beta}, $F^*$ = {exact:.9f}",
        )
    axes[0].legend(frameon=False)
    return figure, table_of(
        dict.fromkeys(("beta", "method", "radius", "dofs", "critical_strain", "relative_error"), ""), rows
    )
