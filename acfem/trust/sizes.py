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

_MAX_DEFECT_SIZE = 10  # The first core grows with the size of the defect, up to a size of this many lattice constants.
_MIN_BLEND_WIDTH = 0.8  # The core extends at least this many lattice constants beyond the cells that touch a defect.
_SMALL_DOMAIN_FACTOR = 4  # At this multiple of the atomistic region's radius, the boundary hardly stiffens the defect.
_MIN_SLIT_LENGTH = 60  # Along a slit of fewer lattice constants, atoms cost little.
# A slit with atoms only at its tips must also be longer than this constant divided by the squared tolerance, because
# the error of its faces falls only like 1 / core.
_LENGTH_FOR_TIPS = 1.5e-3
# From this multiple of the smallest useful core, it is cheaper to follow the path with a small core first, and to
# repeat only its end with the large core.
_LARGE_CORE_FACTOR = 2
# A localised field needs more atoms around its peak. The next three fractions define such a field.
_PEAK_FRACTION = 0.25  # The peak is where the strain energy density exceeds this fraction of its maximum.
_MIN_FRACTION_IN_CORE = 0.6  # More than this fraction of the field's squared norm lies in the core.
_MAX_PEAK_SITES = 0.05  # The peak covers less than this fraction of the core's sites.


def first_model(problem: Problem, tolerance: float = 0.0, for_a_load: bool = False) -> Problem:
    """Return the problem with the domain of the first model.

    The core has room for the bonds of the defect's neighbours, and is larger in proportion to the size of the defect.
    """
    lattice, domain = problem.lattice, problem.domain
    # In 3D, the error of the blend dominates, and only an energy is corrected for it.
    quadratic_helps = lattice.dim == 2 or (lattice.dim == 3 and not for_a_load)
    quadratic = quadratic_helps and domain.assembly == "compiled" and problem.is_bgfc
    quadratic = quadratic and not any(isinstance(defect, Screw) for defect in problem.defects)
    centre = "tips" if quadratic and for_a_load and _tips_suffice(problem, tolerance) else "defects"
    problem = replace(problem, domain=replace(domain, centre=centre, order=2 if quadratic else 1))
    sites = defect_sites(lattice, problem.defects)
    reach = lattice.span(problem.bonds())
    size = float(lattice.distance(sites - sites.mean(axis=0)).max()) if len(sites) else 0.0
    per_reach, offset, minimum, per_size = schedule(problem).first_core
    minimum = line_of(problem).min_core or minimum
    minimum = max(minimum, cell_reach(lattice) + _MIN_BLEND_WIDTH) if lattice.dim > 1 else minimum
    return _with_core(problem, max(per_reach * reach + offset, minimum) + per_size * min(size, _MAX_DEFECT_SIZE))


def _tips_suffice(problem: Problem, tolerance: float) -> bool:
    """Return whether the load opens a slit so long that large cores at its tips need fewer atoms than its faces."""
    if problem.line_defect or problem.against_tips():
        return False
    length = (
        np.ptp(defect_sites(problem.lattice, problem.defects) @ problem.lattice.cell[:, 0]) / problem.lattice.spacing
    )
    strain = problem.path.velocity.F
    opens = min(strain[1, 1], np.trace(strain)) > 0 and problem.load.base is None
    return bool(opens and length >= _MIN_SLIT_LENGTH and length * tolerance**2 >= _LENGTH_FOR_TIPS)


def small_linear_model(problem: Problem) -> Problem:
    """Return the problem with the same core in a small domain of linear elements, which is cheap to factorise.

    Such a model is cheap even in 3D, and its solution is a starting point for the larger models.
    """
    lattice, domain = problem.lattice, problem.domain
    atoms = float(lattice.distance(domain.region(lattice, problem.defects).seeds).max()) + (domain.core or 0)
    return replace(problem, domain=replace(domain, order=1, radius=math.ceil(_SMALL_DOMAIN_FACTOR * atoms)))


def small_core_models(problem: Problem) -> list[Problem]:
    """Return the problem with two small cores if it has a line defect in a large core, and otherwise nothing.

    The small models pass the events faster. If they agree on the course, the large model takes it over.
    """
    domain, core = problem.domain, line_of(problem).min_core
    if core is None or not problem.is_bgfc or (domain.core or 0) < _LARGE_CORE_FACTOR * core:
        return []
    small = replace(domain, order=2, fineness=1.0, assembly="compiled")
    cores = (core, round(DIMENSIONS[problem.lattice.dim].schedules[2].core_growth * core, 2))
    return [replace(problem, domain=replace(small, core=size)) for size in cores]


def schedule(problem: Problem) -> Schedule:
    """Return the rules of growth for the problem's dimension and order of elements."""
    return DIMENSIONS[problem.lattice.dim].schedules[problem.domain.order]


def next_model(problem: Problem, frozen: Collection[str] = ()) -> Problem:
    """Return the problem for the next model, which has a finer mesh, a larger core and a larger radius.

    The core keeps its size if `frozen` contains "blend". The radius grows only as far as the finer mesh requires if
    `frozen` contains "boundary".
    """
    before = problem.domain
    domain = _with_core(problem, (before.meshed_core or 1) * schedule(problem).core_growth).domain
    if "blend" in frozen:
        domain = replace(domain, core=before.core, fineness=domain.meshed_core / (before.core or 1))
    if "boundary" in frozen:  # The boundary must still stay far from the fine mesh.
        minimum = math.ceil((domain.radius or 0) / schedule(problem).radius_rule[0])
        domain = replace(domain, radius=max(before.radius or 0, minimum))
    return replace(problem, domain=domain)


def convergence_order(problem: Problem, for_a_load: bool) -> float:
    """Return the power of the core size with which the error is expected to fall."""
    if problem.load.force is not None:
        return problem.load.force.alpha
    if problem.domain.centre == "tips":  # The elements have the stress and stiffness of a face, but not its depth.
        return 1.0
    if (line_order := line_of(problem).convergence_order) is not None:
        return line_order
    inconsistent = problem.coupling is not None and problem.coupling.name in ("atomistic", "bqce")
    # Correcting the energy gains one order.
    gain = problem.lattice.dim == 2 and problem.domain.order == 2 and not for_a_load
    return 2.0 if inconsistent else schedule(problem).order + gain


def _with_core(problem: Problem, core: float) -> Problem:
    """Return the problem with this core, and with a radius that suits the core.

    The radius grows faster than the core, so that the error of the boundary falls faster than that of the coupling.
    """
    lattice, force, dimension = problem.lattice, problem.load.force, DIMENSIONS[problem.lattice.dim]
    core = float(math.ceil(core)) if lattice.counts_hops else round(core, 2)
    extent = float(lattice.distance(problem.domain.region(lattice, problem.defects).seeds).max())
    factor, power = schedule(problem).radius_rule
    if problem.coupling is not None and not problem.coupling.has_interface:
        radius = extent + 2 * core
    elif line_of(problem).needs_largest_radius:  # Each further level of the mesh costs little.
        radius = dimension.max_radius
    elif force is not None:  # This radius balances the two errors, as in the paper.
        radius = extent + core ** (1 + 1 / max(force.alpha - 0.5, 0.5))
    elif lattice.dim == 1:  # The field of a defect does not spread along a chain, however long the defect is.
        radius = extent + factor * core ** (1 + power)
    else:
        radius = (core + extent) * (factor * core**power)
    radius = min(math.ceil(radius), dimension.max_radius)
    domain = replace(problem.domain, shape="finite", radius=radius, core=core, fineness=1.0, automatic=True)
    return replace(problem, domain=domain)


def enlarge_core_at_peaks(problem: Problem, solution: Solution) -> Problem:
    """Return the problem with its core extended where broken bonds or a localised mode approach the interface."""
    model, geometry = solution.model, solution.model.geometry
    if geometry.lattice.dim == 1 or not model.coupling.has_interface:
        return problem
    free, at_peak = geometry.free, np.zeros(len(geometry.free), bool)
    volumes = abs(model.norm.rows).T.sign() @ model.norm.weights
    for field in (solution.history.last.u, *(critical.mode for critical in solution.critical)):
        contributions = model.norm.nodal_contributions(field)
        density = contributions / volumes
        is_high = density > _PEAK_FRACTION * density.max()
        if (
            contributions[geometry.in_core[free]].sum() > _MIN_FRACTION_IN_CORE * contributions.sum()
            and is_high.sum() < _MAX_PEAK_SITES * geometry.in_core.sum()
        ):
            at_peak |= is_high
    nodes = free[at_peak & (free < len(geometry.mesh.nodes)) & geometry.in_core[free]]
    nodes = nodes[geometry.depth[nodes] > geometry.core / 2]
    if not len(nodes):
        return problem
    return replace(
        problem,
        domain=replace(problem.domain, seeds=[*problem.domain.seeds, *geometry.sites(nodes).tolist()]),
    )
