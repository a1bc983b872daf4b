"""The binding of a solute or a vacancy to a dislocation or a crack tip, site by site."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from acfem.along.atoms import LongLine
from acfem.along.binding_map import BindingMap, Distribute
from acfem.along.model import LongModel, check_periods, count_periods, require_memory
from acfem.along.sites import Site, list_sites
from acfem.along.solutes import HELD, RELAXATION_ERROR, Reference, SoluteSolver, perfect_line
from acfem.arrays import Array
from acfem.barriers.step import end_tolerance, with_atoms_around
from acfem.errors import InputError, unknown_name_error
from acfem.geometry import Domain
from acfem.lattice.places import interstice
from acfem.model import Problem
from acfem.paths.checkpoints import compute_once
from acfem.paths.equilibrium import find_equilibrium, place_line_defect
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.solution import Solution
from acfem.potentials import ABSENT, abilities_of
from acfem.potentials.cluster import cluster_forces
from acfem.results.describe import model_values, optional_fields
from acfem.results.headline import headline_values
from acfem.results.loads import fixed_load_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import Table, table_of
from acfem.results.warnings import account_for_rounding, raise_error_estimate, warnings_of
from acfem.states import State
from acfem.studies.answering import find_answer, keep_to_budget
from acfem.studies.guard import study
from acfem.studies.line_length import account_for_length, error_of_length
from acfem.trust.accuracy import require_automatic_domain
from acfem.trust.budget import Budget
from acfem.trust.cost import Workload, announce_cost
from acfem.trust.sizes import first_model

VACANCY, SUBSTITUTIONAL = "vacancy", "substitutional"
_SMALL_ATOMS = ("h", "he", "b", "c", "n", "o")  # in a metal, these sit between the sites
_LENGTH = 9.0  # bond lengths of line; the images of a solute then change its binding by a few meV
_REACH, _EXPENSIVE_REACH, _MAX_REACH = (
    3.75,
    1.5,
    15.0,
)  # lattice constants from the core, up to which atoms may be solved
_ELASTIC_MARGIN = 2.5  # lattice constants by which the map extends beyond that; the mesh has every atom there
_MIN_MEETING = 0.05  # of the strongest binding; elasticity need not be more accurate than a colour scale shows
_WORKLOAD = Workload(3000, 3000, 5000)  # as measured for phosphorus at a screw in iron


@study
def binding(
    problem: Problem,
    solute: str,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    site: str | None = None,
    reach: float | None = None,
    periods: int | None = None,
    distribute: Distribute | None = None,
    monitor: Monitor = SILENT,
) -> Result:
    """Find the binding energy of one isolated solute or vacancy at each site around a dislocation or a crack tip.

    Near the line, each inequivalent site is relaxed in a model many periods long. Further out, the binding is that of
    the solute's elastic dipole in the local strain, with a term in the squared strain. A site at which the line moves,
    its core reconstructs or the solute hops is marked, and does not count as the strongest.

    Parameters
    ----------
    problem : Problem
        The crystal and its potential, with one dislocation or one crack tip, at the load `load.start`.
    solute : str
        An element of the potential, or "vacancy".
    tolerance : float, optional
        The relative error that the strongest binding may have against the infinite crystal. acfem then chooses the
        domain, and lets the core and the line grow. By default, the study solves the problem once, on `problem.domain`.
    budget : Budget, optional
        The limits on time and memory. With a tolerance, the default is 600 seconds and half the machine's memory.
    site : str, optional
        "substitutional", or the name of an interstitial site, such as "octahedral". By default, H, He, B, C, N and O
        take the interstitial site of least energy, and other elements are substitutional. In an ordered alloy, name
        the element that is replaced. By default, it is that of the first sublattice that holds another element.
    reach : float, optional
        The distance from the core up to which sites may be solved with atoms, in lattice constants. The default is
        3.75, or 1.5 for a potential from LAMMPS or ASE.
    periods : int, optional
        The length of the line, as an odd number of periods up to 2001. By default, it starts at about nine bond
        lengths. With a tolerance, a line of another length is solved too, for the error estimate.
    distribute : callable, optional
        A function that runs sites elsewhere. It takes a list of picklable functions of `problem`, and yields the index
        and the result of each. By default, the sites run in this process. `acfem run` uses all cores or Dask.
    monitor : Monitor, optional
        The object that receives progress reports and checkpoints. By default, the study is silent.

    Returns
    -------
    Result
        The main values are:

        - `binding_energy`: that of the strongest site against one far away, in eV. It is positive if the site binds.
        - `strongest_site`: the x and y of that site, in angstrom.
        - `error_estimate` (eV) and `tolerance_met`, if a tolerance was given.
        - `meeting_distance` (angstrom) and `meeting_error` (eV): where atoms and elasticity were last compared, and
          their largest difference there.

        The table `sites` has the position, the binding energy and the status of every site. `to_atoms` gives the
        relaxed atoms with the solute at the strongest site.

    Examples
    --------
    >>> import acfem
    >>> screw = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], position=[0.408, 0.236])
    >>> problem = acfem.Problem(acfem.bcc(), acfem.metal("Fe"), acfem.Domain(radius=5), defects=[screw])
    >>> acfem.binding(problem, "vacancy", reach=1, periods=5).binding_energy > 0
    True
    """
    species, omissions = _check_input(problem, solute, tolerance, reach, periods), Omissions()
    places = _list_places(problem, solute, site)
    reach = reach or (_EXPENSIVE_REACH if abilities_of(problem.potential).is_expensive else _REACH)
    with keep_to_budget("binding", budget, tolerance) as allowance:
        announce_cost(problem, tolerance, allowance, monitor, _WORKLOAD, for_a_load=False)
        problem = place_line_defect(problem, monitor)
        first = problem if tolerance is None else first_model(problem, tolerance)

        length = _LENGTH * problem.lattice.shell_radius(1)

        def lengthen(sized: Problem, warm: State | None) -> SoluteSolver:
            count = periods or count_periods(length, sized, first)
            require_memory(sized.model(), count, allowance)
            return SoluteSolver(
                LongModel(find_equilibrium(sized, monitor, warm, True, end_tolerance(sized)), count), species
            )

        def relax_alone(solver: SoluteSolver, place: Array) -> Reference:
            monitor.progress("the solute in the perfect crystal")
            return SoluteSolver(perfect_line(solver.model.straight.problem, solver.model.periods), species).solve_alone(
                place
            )

        solver = lengthen(
            with_atoms_around(first, Domain().region(problem.lattice, problem.defects).sites(reach - 1)), None
        )
        name, alone = _choose_place({name: relax_alone(solver, place) for name, place in places.items()}, solute)
        straight = solver.model.straight
        sites = _free_sites(
            straight, list_sites(straight, solver.model.positions, places[name], reach + _ELASTIC_MARGIN)
        )
        chart = BindingMap(solver, alone, sites, monitor, distribute)
        has_met = chart.solve_outwards(reach, max(tolerance or 0, _MIN_MEETING))

        strongest = dict[float, int]()  # the kind of site that gave each answer

        def solve(sized: Problem, smaller: Solution | None) -> Solution:
            """Solve the strongest sites again. The map's own model serves if there is no tolerance."""
            own, best = solver, (chart.binding(chart.rivals[0]), chart.rivals[0]) if tolerance is None else None
            while best is None:
                own = lengthen(with_atoms_around(sized, np.array([one.atom[:-1] for one in chart.rivals])), straight)
                monitor.progress(f"{own.model.size:,} unknowns, the strongest sites")
                best = chart.solve_rivals(own, relax_alone(own, places[name]))
            strongest[best[0]] = best[1].kind
            monitor.keep(f"strongest {best[0]}", {"kind": np.array(best[1].kind)}.copy)
            return replace(Solution.of(own.model.straight), along_line=best[0])

        found = find_answer(problem, tolerance, allowance, solve, lambda solution: solution.along_line, monitor)
        energy, solution = found.solution.along_line or 0.0, Solution.of(straight)
        stored = monitor.recall(f"strongest {energy}")  # a resumed study has not solved its last model itself
        best = chart.sites[int(stored["kind"]) if stored else strongest.get(energy, chart.rivals[0].kind)]
        values: dict[str, Any] = {"binding_energy": energy, **found.values}
        notes = found.warnings + _warn_of_sites(chart, best, has_met)

        def bind_on_line(count: int) -> float:
            """Return the strongest binding in the model of the map, on a line of this many periods."""
            if count == solver.model.periods:
                return chart.binding(chart.rivals[0])
            require_memory(straight.model, count, allowance)
            other = SoluteSolver(LongModel(straight, count), species)
            return relax_alone(other, places[name]).energy - min(other.solve(one).energy for one in chart.rivals)

        if periods:
            measure = partial(error_of_length, bind_on_line, periods, count_periods(length, first))
            notes += account_for_length(values, energy, measure, omissions)
    values["strongest_site"] = best.position[:2].tolist()
    values |= {
        "solute": solute if species == ABSENT else abilities_of(problem.potential).elements[species],
        "solute_site": name,
    }
    values |= {
        "sites_solved": len(chart.outcomes),
        "periods": solver.model.periods,
        "dipole": alone.dipole.round(2).tolist(),
    }
    if name == SUBSTITUTIONAL and len(set(problem.lattice.species)) > 1:
        values["replaced_element"] = problem.lattice.species[best.atom[-1]]
    if np.isfinite(chart.meeting[0]):
        values |= {"meeting_distance": chart.meeting[0] * problem.lattice.spacing, "meeting_error": chart.meeting[1]}
    if marked := [chart.binding(chart.sites[kind]) for kind in chart.marked]:
        values["marked_binding_energy"] = max(marked)
    raise_error_estimate(values, energy, RELAXATION_ERROR)
    notes += account_for_rounding(values, energy, solver.model.periods * straight.model.energy_rounding)
    with omissions.optional("the load in physical terms"):
        values |= fixed_load_values(problem)
    values |= model_values(found.solution, omissions)
    with omissions.optional("the checks of the potential"):
        notes += warnings_of(solution, stiffness_matters=False)
    tables, fields = found.tables | {"sites": _site_table(chart)}, optional_fields(solution, omissions)
    lines = list[LongLine]()
    with omissions.optional("the atoms around the strongest site"):
        key = f"atoms {solver.model.size} {np.round(best.position, 2).tolist()}"
        lines.append(LongLine.unpack(compute_once(monitor, key, lambda: solver.atoms(best).pack())))
    values = headline_values("binding", problem, values) | values
    return Result("binding", values, tables, fields, notes + omissions.warnings, long_lines=tuple(lines))


def _choose_place(references: dict[str, Reference], solute: str) -> tuple[str, Reference]:
    """Return the kind of site that holds the solute with the least energy."""
    if not (stable := [name for name, found in references.items() if not found.has_moved]):
        raise InputError(f"study.site: {solute} does not stay on the {' or the '.join(references)} site. Name another.")
    return (name := min(stable, key=lambda name: references[name].energy)), references[name]


def _free_sites(straight: State, sites: list[Site]) -> list[Site]:
    """Return the sites, or raise an `InputError` if one of them is clamped."""
    geometry, atoms = straight.model.geometry, np.array([site.atom for site in sites])
    if geometry.clamped[geometry.mesh.atom(atoms[:, :-1], atoms[:, -1])].any():
        raise InputError("domain.radius: the map reaches the clamped atoms. Enlarge the radius, or reduce study.reach.")
    return sites


def _site_table(chart: BindingMap) -> Table:
    spacing = chart.solver.model.straight.problem.lattice.spacing
    rows = [
        (
            *site.position,
            spacing * site.distance,
            site.kind,
            chart.binding(site),
            chart.elastic(site) if site.is_regular else np.nan,
            chart.outcomes[site.kind].status if site.kind in chart.outcomes else "elastic",
        )
        for site in chart.sites
        if site.is_regular or site.kind in chart.outcomes
    ]
    return table_of(("x", "y", "z", "distance", "kind", "binding_energy", "elastic", "status"), rows)


def _warn_of_sites(chart: BindingMap, best: Site, has_met: bool) -> tuple[str, ...]:
    notes = []
    if counts := Counter(chart.outcomes[kind].status for kind in chart.marked):
        listed = ", ".join(f"'{status}' at {count}" for status, count in counts.items())
        notes.append(f"some kinds of site are marked, and do not count as the strongest: {listed}.")
    if chart.outcomes[best.kind].status == HELD:
        notes.append("the strongest site pulls the line along, so the line's mean position was held in its valley.")
    if not has_met:
        notes.append("atoms and elasticity have not met, so the outer sites of the map are rough. Raise study.reach.")
    return tuple(notes)


def _list_places(problem: Problem, solute: str, site: str | None) -> dict[str, Array]:
    """Return the kinds of site that the solute may take, each with an undeformed place beside the origin."""
    lattice, name, wanted = problem.lattice, solute.strip().lower(), (site or SUBSTITUTIONAL).strip().lower()
    hosts = [abilities_of(problem.potential).elements[kind].lower() for kind in lattice.kinds]
    if wanted not in (SUBSTITUTIONAL, *hosts):
        if name == VACANCY:
            raise InputError("study.site: a vacancy lies on a site of the lattice. Remove the key.")
        return {wanted: interstice(lattice, "study.site", wanted)}
    if site is None and name in _SMALL_ATOMS and lattice.prototype.interstices:
        return {kind: interstice(lattice, "study.site", kind) for kind, _ in lattice.prototype.interstices}
    if not (free := [k for k, host in enumerate(hosts) if host != name and wanted in (SUBSTITUTIONAL, host)]):
        raise InputError(f"study.solute: the site holds {solute} already. Name another element, or give study.site.")
    return {SUBSTITUTIONAL: lattice.basis[free[0]]}


def _check_input(
    problem: Problem, solute: str, tolerance: float | None, reach: float | None, periods: int | None
) -> int:
    """Return the species of the solute, or raise an `InputError`."""
    if problem.line_defect is None or len(problem.defects) > 1 or problem.lattice.space < 3:
        raise InputError(
            "defects: a binding map needs one dislocation or one crack tip in a 3D crystal, and no other defect."
        )
    cluster_forces(problem.potential)
    if reach is not None and not 1 <= reach <= _MAX_REACH:
        raise InputError(f"study.reach: {reach:g} is out of range. Give 1 to {_MAX_REACH:g} lattice constants.")
    check_periods(periods)
    if tolerance is not None:
        require_automatic_domain(problem, tolerance)
    elements = abilities_of(problem.potential).elements
    names = {name.lower(): k for k, name in enumerate(elements)} | {VACANCY: ABSENT}
    if solute.strip().lower() not in names:
        raise unknown_name_error("study.solute", solute, [*elements, VACANCY])
    return names[solute.strip().lower()]
