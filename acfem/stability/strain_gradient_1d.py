"""The chain's Hessian as strains and strain gradients, and the penalty that makes a coupling stable.

With e(x) = u(x + 1) - u(x):    <Hu, u> = sum_x c_0(x) e(x)^2 + sum_x sum_j c_j(x) (e(x) - e(x - j))^2.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.errors import InputError
from acfem.potentials import CauchyBorn
from acfem.stability.strips import Strip


@dataclass(frozen=True, eq=False)
class ChainCoefficients:
    x: Array
    c: Array  # (x, 2 r_cut): c[:, j] is c_j. Without ghost forces, c_0 is W'' everywhere.


@dataclass(frozen=True)
class PenaltyBounds:
    """Values of kappa, for the energy kappa <Su, u>, with which the coupling is as stable as the lattice.

    The paper adds kappa S to the Hessian, so its values are twice these.
    """

    least: float  # the least for which the Hessian is at least that of reflection
    sufficient: float  # the paper's kappa_0, from the coefficients c_j
    bound: float  # the paper's upper bound on kappa_0, from the site Hessians


def chain_coefficients(strip: Strip) -> ChainCoefficients:
    if strip.lattice.dim != 1:
        raise InputError("lattice.kind: these coefficients describe the chain. Use bond_coefficients in 2D.")
    hessian, band = strip.hessian.toarray(), strip.band
    # For cells a <= b, the entry between their strains is minus the sum of H over sites i <= a and j > b.
    upper = np.triu(-np.cumsum(np.cumsum(hessian[:, ::-1], axis=1)[:, ::-1], axis=0)[:-1, 1:])
    strains = upper + np.triu(upper, 1).T
    cells = np.arange(2 * band - 1, len(strains) - 2 * band + 1)
    gradients = [-strains[cells, cells - j] for j in range(1, band)]
    return ChainCoefficients(strip.rows[cells], np.column_stack([strains.sum(axis=1)[cells], *gradients]))


def penalty_bounds(strip: Strip) -> PenaltyBounds:
    """At the strip's F. For a range of strains, take the largest values."""
    plain = replace(strip, coupling=replace(strip.coupling, kappa=0.0))
    mirror = replace(strip, coupling=Coupling("reflection"))
    own, reference = chain_coefficients(plain), chain_coefficients(mirror)
    excess = own.c - reference.c
    if np.abs(excess[:, 0]).max() > 1e-9 * np.abs(own.c).max():
        raise InputError(
            f"coupling.method: '{strip.coupling.name}' has ghost forces, so no penalty makes it as stable as the "
            "lattice. Use 'qnl' or 'reflection'."
        )
    # Both in terms of the second differences s(x) = e(x) - e(x - 1).
    form, demand = np.zeros((len(own.x),) * 2), np.zeros(len(own.x))
    for cell, j in np.argwhere(np.abs(excess) > 1e-13 * np.abs(own.c).max()):
        covered = slice(max(cell - j + 1, 0), cell + 1)
        form[covered, covered] += excess[cell, j]
        demand[covered] += j * abs(excess[cell, j])
    rho = np.abs(strip.geometry.bonds.offsets)
    spread = np.abs(_site_hessians(plain) - _site_hessians(mirror)).max(axis=0)
    bound = np.sum((rho + rho.T) ** 2 * rho * rho.T * spread)
    return PenaltyBounds(
        max(0.0, -float(eigh(form, eigvals_only=True)[0])) / 2, float(demand.max()) / 2, float(bound) / 2
    )


def _site_hessians(strip: Strip) -> Array:
    """(sites -band to 0, R, R) second derivatives of the effective site energies by the true bonds."""
    model, geometry, F = strip.model, strip.geometry, strip.deformation
    count, offsets = len(geometry.bonds), geometry.bonds.offsets
    hessians = np.zeros((strip.band + 1, count, count))
    for block, term in model.site_terms:
        dense = term.potential.evaluate(term.stencils(model.path.start, np.zeros((model.size, 1))), True).dense()[
            :, :, 0, :, 0
        ]
        for s in np.flatnonzero((geometry.depth[block.nodes] >= -strip.band) & geometry.in_core[block.nodes]):
            ends = geometry.numbering[geometry.neighbours(block.nodes[[s]], offsets)[0]]
            matrix = term.stencil[s * count : (s + 1) * count].toarray()[:, ends]
            hessians[int(geometry.depth[block.nodes[s]]) + strip.band] += term.weights[s] * matrix.T @ dense[s] @ matrix
    # Site 0 owns whatever part of the first cell lies before x = 1/2.
    first = model.scheme.cells[geometry.depth[geometry.mesh.cells].sum(axis=1) == 1][0] - 0.5
    hessians[-1, 0, 0] += (
        first * CauchyBorn(strip.potential, geometry.bonds).at(F).dense().item() / strip.lattice.spacing**2
    )
    return hessians
