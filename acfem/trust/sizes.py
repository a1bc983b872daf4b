"""The sequence of models that approaches the infinite crystal."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from acfem.dimensions import CELL_SCHEDULE, DIMENSIONS, Schedule
from acfem.errors import InputError
from acfem.geometry import Domain, Screw
from acfem.geometry.domain import CELL, defect_sites
from acfem.geometry.mesh import cell_reach
from acfem.geometry.periodic import fit_cell_radius
from acfem.lines import line_of
from acfem.machine import machine_memory
from acfem.model import Problem
from acfem.model.limits import estimate_size
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of

_MAX_DEFECT_SIZE = 10  # The first core grows with the size of the defect, up to a size of this many lattice constants.
_MIN_BLEND_WIDTH = 0.8  # The core extends at least this many lattice constants beyond the cells that touch a defect.
# One node of a mesh takes as long as this many atoms of a cell. With a Hessian it needs far more work than an atom,
# and with an outside potential it needs more force calls.
_ATOMS_PER_NODE, _ATOMS_PER_OUTSIDE_NODE = 30, 3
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


def first_model(problem: Problem, tolerance: float = 0.0) -> Problem:
    """Return the problem in the first model for an energy: a periodic cell where that is cheaper, or else a mesh."""
    mesh = _first_mesh(problem, problem.lattice.dim > 1)
    domain = replace(problem.domain, seeds=tuple(problem.domain.seeds))
    is_open = domain == Domain() and problem.coupling is None and problem.load.force is None
    if not (tolerance and is_open and problem.lattice.dim == 3 and problem.defects):
        return mesh
    cell = first_cell(problem)
    return cell if _cell_is_cheaper(cell, mesh, tolerance) else mesh


def first_loaded_model(problem: Problem, tolerance: float = 0.0) -> Problem:
    """Return the problem in the first model for a critical load.

    Its elements are linear in 3D, since the error of the blend dominates there, and only an energy is corrected for it.
    """
    return _first_mesh(problem, problem.lattice.dim == 2, tolerance)


def require_automatic_domain(problem: Problem) -> None:
    """Raise an `InputError` unless the domain is left open, and the method converges."""
    domain = problem.domain
    is_open = domain.radius is None and domain.core is None and domain.mesh == "graded"
    if not is_open or domain.shape not in ("finite", "infinite"):
        raise InputError("study.tolerance: it chooses the domain itself. Remove [domain], or remove the tolerance.")
    if problem.coupling is not None and problem.coupling.name in ("qce", "cauchy-born"):
        raise InputError(
            f"coupling.method: '{problem.coupling.name}' does not converge to the atomistic answer. Remove [coupling]."
        )


def first_cell(problem: Problem) -> Problem:
    """Return the problem in the smallest useful periodic cell. It must have point defects in three dimensions."""
    per_reach, offset, _, per_size = CELL_SCHEDULE.first_core
    cell = replace(problem, domain=Domain(shape=CELL, centre="defects", automatic=True), coupling=None)
    return _with_core(
        cell, per_reach * problem.lattice.span(problem.bonds()) + offset + per_size * defect_size(problem)
    )


def _cell_is_cheaper(cell: Problem, mesh: Problem, tolerance: float) -> bool:
    """Compare the last models of the two sequences. The error of a cell falls fast, but its atoms fill a volume."""
    lattice, growth = cell.lattice, CELL_SCHEDULE.core_growth
    extent = defect_size(cell) + lattice.shell_radius(1) / lattice.spacing / 2  # up to the edge of its outer atoms
    needed = extent / tolerance ** (1 / CELL_SCHEDULE.order)  # the relative error is a power of extent / radius
    cell = _with_core(cell, max(needed, growth**2 * (cell.domain.radius or 0)))
    mesh, bonds = next_model(next_model(mesh)), cell.bonds()
    atoms, memory = estimate_size(lattice, bonds, cell.domain, cell.defects, False)
    nodes = estimate_size(lattice, bonds, mesh.domain, mesh.defects, True)[0]
    has_hessian = abilities_of(cell.potential).has_site_energies
    return (
        memory < machine_memory() / 2 and atoms < (_ATOMS_PER_NODE if has_hessian else _ATOMS_PER_OUTSIDE_NODE) * nodes
    )


def defect_size(problem: Problem) -> float:
    """Return the distance of the farthest site of the defects from their centre, in lattice constants."""
    sites = defect_sites(problem.lattice, problem.defects)
    return float(problem.lattice.distance(sites - sites.mean(axis=0)).max()) if len(sites) else 0.0


def _first_mesh(problem: Problem, quadratic_helps: bool, load_tolerance: float = 0.0) -> Problem:
    """Return the problem with the first domain of a sequence of meshes.

    The core has room for the bonds of the defect's neighbours, and is larger in proportion to the size of the defect.
    With a tolerance on a load, a long slit may have atoms only at its tips.
    """
    lattice, domain = problem.lattice, problem.domain
    quadratic = quadratic_helps and domain.assembly == "compiled" and problem.is_bgfc
    quadratic = quadratic and not any(isinstance(defect, Screw) for defect in problem.defects)
    centre = "tips" if quadratic and load_tolerance and _tips_suffice(problem, load_tolerance) else "defects"
    problem = replace(problem, domain=replace(domain, centre=centre, order=2 if quadratic else 1))
    reach, size = lattice.span(problem.bonds()), defect_size(problem)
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
    """Return the rules of growth for a periodic cell, or for the problem's dimension and order of elements."""
    if problem.domain.is_cell:
        return CELL_SCHEDULE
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


def grow_from(problem: Problem) -> Iterator[Problem]:
    """Yield the problem, and then ever larger models of it."""
    while True:
        yield problem
        problem = next_model(problem)


def convergence_order(problem: Problem, gain: float = 0.0) -> float:
    """Return the power of the core size with which the error is expected to fall.

    A correction of the answer adds `gain` to the order of a consistent coupling.
    """
    if problem.domain.is_cell:
        return CELL_SCHEDULE.order
    if problem.load.force is not None:
        return problem.load.force.alpha
    if problem.domain.centre == "tips":  # The elements have the stress and stiffness of a face, but not its depth.
        return 1.0
    if (line_order := line_of(problem).convergence_order) is not None:
        return line_order
    inconsistent = problem.coupling is not None and problem.coupling.name in ("atomistic", "bqce")
    return 2.0 if inconsistent else schedule(problem).order + gain


def _with_core(problem: Problem, core: float) -> Problem:
    """Return the problem with this core, and with a radius that suits the core.

    The radius grows faster than the core, so that the error of the boundary falls faster than that of the coupling.
    """
    lattice, force, dimension = problem.lattice, problem.load.force, DIMENSIONS[problem.lattice.dim]
    if problem.domain.is_cell:
        radius = fit_cell_radius(lattice, core)
        return replace(problem, domain=replace(problem.domain, radius=radius, core=radius))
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
