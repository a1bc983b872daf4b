"""The sequence of models that approaches the infinite crystal."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from acfem.dimensions import DIMENSIONS, Schedule
from acfem.geometry import Screw
from acfem.geometry.domain import defect_sites
from acfem.geometry.mesh import cell_reach
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.solution import Solution

_LARGE_DEFECT = 10  # lattice constants; the first core grows with a defect's size up to this
_LEAST_BLEND = 0.8  # lattice constants of core beyond the cells that touch a defect
_SCOUT_RADIUS = 4  # times that of the atoms, so that the clamp hardly stiffens the defect
_LONG_SLIT = 60  # lattice constants; along a shorter one, atoms cost little
_LENGTH_FOR_TIPS = 1.5e-3  # over the squared tolerance, since the error of the faces falls only like 1 / core
_PILOTED = 2  # times the least core, from which on a path costs more than its end does with a pilot
# A field needs more atoms around its peak if it is localised:
_PEAK = 0.25  # share of the largest strain energy density that counts as the peak
_IN_CORE = 0.6  # share of the field's norm that lies in the core
_FEW_SITES = 0.05  # share of the core's sites that the peak covers, at most


def first_model(problem: Problem, tolerance: float = 0.0, for_a_load: bool = False) -> Problem:
    """Room for the bonds of the defect's neighbours, and in proportion to a large defect."""
    lattice, domain = problem.lattice, problem.domain
    # In 3D the blend's error dominates, and only an energy is corrected for it.
    pays = lattice.dim == 2 or (lattice.dim == 3 and not for_a_load)
    quadratic = pays and domain.assembly == "compiled" and problem.is_bgfc
    quadratic = quadratic and not any(isinstance(defect, Screw) for defect in problem.defects)
    centre = "tips" if quadratic and for_a_load and _tips_suffice(problem, tolerance) else "defects"
    problem = replace(problem, domain=replace(domain, centre=centre, order=2 if quadratic else 1))
    sites = defect_sites(lattice, problem.defects)
    reach = lattice.span(problem.bonds())
    size = float(lattice.distance(sites - sites.mean(axis=0)).max()) if len(sites) else 0.0
    per_reach, more, least, per_size = schedule(problem).first_core
    least = line_of(problem).min_core or least
    least = max(least, cell_reach(lattice) + _LEAST_BLEND) if lattice.dim > 1 else least
    return _with_core(problem, max(per_reach * reach + more, least) + per_size * min(size, _LARGE_DEFECT))


def _tips_suffice(problem: Problem, tolerance: float) -> bool:
    """Whether the load opens a slit so long that a large core at each tip has fewer atoms than its faces do."""
    if problem.line_defect or problem.against_tips():
        return False
    length = np.ptp(defect_sites(problem.lattice, problem.defects) @ problem.lattice.cell[:, 0])
    strain = problem.path.velocity.F
    opens = min(strain[1, 1], np.trace(strain)) > 0 and problem.load.base is None
    return bool(opens and length / problem.lattice.spacing >= max(_LONG_SLIT, _LENGTH_FOR_TIPS / tolerance**2))


def small_linear_model(problem: Problem) -> Problem:
    """The same core in a small domain of linear elements, which even in 3D is cheap to factorise."""
    lattice, domain = problem.lattice, problem.domain
    atoms = float(lattice.distance(domain.region(lattice, problem.defects).seeds).max()) + (domain.core or 0)
    return replace(problem, domain=replace(domain, order=1, radius=math.ceil(_SCOUT_RADIUS * atoms)))


def small_core_model(problem: Problem) -> Problem | None:
    """For a line defect in a large core, the same domain with a small one, which passes the harmless events faster."""
    domain, core = problem.domain, line_of(problem).min_core
    if core is None or not problem.is_bgfc or (domain.core or 0) < _PILOTED * core:
        return None
    return replace(problem, domain=replace(domain, core=core, order=2, fineness=1.0, assembly="compiled"))


def schedule(problem: Problem) -> Schedule:
    return DIMENSIONS[problem.lattice.dim].schedules[problem.domain.order]


def next_model(problem: Problem, held: Collection[str] = ()) -> Problem:
    """With a finer mesh; and with a larger core and radius, unless the "blend" or the "boundary" is `held`."""
    before = problem.domain
    domain = _with_core(problem, (before.meshed_core or 1) * schedule(problem).core_growth).domain
    if "blend" in held:
        domain = replace(domain, core=before.core, fineness=domain.meshed_core / (before.core or 1))
    if "boundary" in held:  # it still has to stay well clear of the fine mesh
        least = math.ceil((domain.radius or 0) / schedule(problem).radius_rule[0])
        domain = replace(domain, radius=max(before.radius or 0, least))
    return replace(problem, domain=domain)


def convergence_order(problem: Problem, for_a_load: bool) -> float:
    """The power of the core size with which the error should fall."""
    if problem.load.force is not None:
        return problem.load.force.alpha
    if problem.domain.centre == "tips":  # the elements have a face's stress and stiffness, but not its depth
        return 1.0
    if (of_line := line_of(problem).convergence_order) is not None:
        return of_line
    inconsistent = problem.coupling is not None and problem.coupling.name in ("atomistic", "bqce")
    gain = problem.lattice.dim == 2 and problem.domain.order == 2 and not for_a_load  # from the corrected energy
    return 2.0 if inconsistent else schedule(problem).order + gain


def _with_core(problem: Problem, core: float) -> Problem:
    """The radius grows faster than the core, so that the boundary's error falls faster than the coupling's."""
    lattice, force, row = problem.lattice, problem.load.force, DIMENSIONS[problem.lattice.dim]
    core = float(math.ceil(core)) if lattice.counts_hops else round(core, 2)
    extent = float(lattice.distance(problem.domain.region(lattice, problem.defects).seeds).max())
    factor, power = schedule(problem).radius_rule
    if problem.coupling is not None and not problem.coupling.has_interface:
        radius = extent + 2 * core
    elif line_of(problem).needs_largest_radius:  # each further level of the mesh costs little
        radius = row.max_radius
    elif force is not None:  # the paper's balance of the two errors
        radius = extent + core ** (1 + 1 / max(force.alpha - 0.5, 0.5))
    elif lattice.dim == 1:  # a defect's field does not spread along a chain, however long the defect
        radius = extent + factor * core ** (1 + power)
    else:
        radius = (core + extent) * (factor * core**power)
    radius = min(math.ceil(radius), row.max_radius)
    domain = replace(problem.domain, shape="finite", radius=radius, core=core, fineness=1.0, automatic=True)
    return replace(problem, domain=domain)


def enlarge_core_at_peaks(problem: Problem, solution: Solution) -> Problem:
    """With more seeds for the core wherever broken bonds or a localised mode come near the interface."""
    model, geometry = solution.model, solution.model.geometry
    if geometry.lattice.dim == 1 or not model.coupling.has_interface:
        return problem
    free, hot = geometry.free, np.zeros(len(geometry.free), bool)
    volumes = abs(model.norm.rows).T.sign() @ model.norm.weights
    for field in (solution.history.last.u, *(critical.mode for critical in solution.critical)):
        shares = model.norm.nodal_contributions(field)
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
