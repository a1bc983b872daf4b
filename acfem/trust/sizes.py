"""The sequence of models that approaches the infinite crystal."""

import math
from dataclasses import replace

import numpy as np

from acfem.dimensions import DIMENSIONS
from acfem.geometry.domain import defect_sites
from acfem.model import Problem
from acfem.paths.solution import Solution

_LARGE_DEFECT = 10  # lattice constants; the first core grows with a defect's size up to this
# A field needs more atoms around its peak if it is localised:
_PEAK = 0.25  # share of the largest strain energy density that counts as the peak
_IN_CORE = 0.6  # share of the field's norm that lies in the core
_FEW_SITES = 0.05  # share of the core's sites that the peak covers, at most


def first_model(problem: Problem) -> Problem:
    """Room for the bonds of the defect's neighbours, and in proportion to a large defect."""
    lattice, sites = problem.lattice, defect_sites(problem.lattice, problem.defects)
    reach = float(lattice.distance(problem.bonds().offsets).max())
    size = float(lattice.distance(sites - sites.mean(axis=0)).max()) if len(sites) else 0.0
    per_reach, more, least = DIMENSIONS[lattice.dim].first_core
    core = max(per_reach * reach + more, least) + min(size, _LARGE_DEFECT) / 2
    return _with_core(replace(problem, domain=replace(problem.domain, centre="defects")), core)


def next_model(problem: Problem) -> Problem:
    return _with_core(problem, (problem.domain.core or 1) * DIMENSIONS[problem.lattice.dim].core_growth)


def order(problem: Problem) -> float:
    """The power of the core size with which the error should fall."""
    if problem.load.force is not None:
        return problem.load.force.alpha
    inconsistent = problem.coupling is not None and problem.coupling.name in ("atomistic", "bqce")
    return 2.0 if inconsistent else DIMENSIONS[problem.lattice.dim].order


def _with_core(problem: Problem, core: float) -> Problem:
    """The radius grows faster than the core, so that the boundary's error falls faster than the coupling's."""
    lattice, force, row = problem.lattice, problem.load.force, DIMENSIONS[problem.lattice.dim]
    core = float(math.ceil(core)) if lattice.counts_hops else round(core, 2)
    extent = float(lattice.distance(problem.domain.region(lattice, problem.defects).seeds).max())
    factor, power = row.radius_rule
    if problem.coupling is not None and not problem.coupling.has_interface:
        radius = extent + 2 * core
    elif force is not None:  # the paper's balance of the two errors
        radius = extent + core ** (1 + 1 / max(force.alpha - 0.5, 0.5))
    elif lattice.dim == 1:  # a defect's field does not spread along a chain, however long the defect
        radius = extent + factor * core ** (1 + power)
    else:
        radius = (core + extent) * (factor * core**power)
    domain = replace(problem.domain, shape="finite", radius=min(math.ceil(radius), row.most_radius), core=core)
    return replace(problem, domain=domain)


def widened(problem: Problem, solution: Solution) -> Problem:
    """With more seeds for the core wherever broken bonds or a localised mode come near the interface."""
    model, geometry = solution.model, solution.model.geometry
    if geometry.lattice.dim == 1 or not model.coupling.has_interface:
        return problem
    free, hot = geometry.free, np.zeros(len(geometry.free), bool)
    volumes = abs(model.norm.rows).T.sign() @ model.norm.weights
    for field in (solution.points[-1].u, *(critical.mode for critical in solution.critical)):
        shares = model.norm.shares(field)
        density = shares / volumes
        strong = density > _PEAK * density.max()
        if (
            shares[geometry.in_core[free]].sum() > _IN_CORE * shares.sum()
            and strong.sum() < _FEW_SITES * geometry.in_core.sum()
        ):
            hot |= strong
    nodes = free[hot & (free < len(geometry.mesh.nodes)) & geometry.in_core[free]]
    nodes = nodes[geometry.depth[nodes] > geometry.core / 2]
    if not len(nodes):
        return problem
    return replace(
        problem,
        domain=replace(problem.domain, seeds=[*problem.domain.seeds, *geometry.sites(nodes).tolist()]),
    )
