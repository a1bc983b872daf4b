"""Is a critical load the crystal's, or the coupling's? docs/verdict.md explains the rules."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acfem.coupling import Coupling, Model
from acfem.errors import AcfemError
from acfem.studies.evidence import atomistic_quotient, mode_shares, overlap, phonon_constant
from acfem.studies.following import Stepping, followed
from acfem.studies.homogeneous import bloch, ideal_strength
from acfem.studies.monitor import Monitor
from acfem.studies.problem import Problem
from acfem.studies.solution import Solution
from acfem.studies.stabilise import kappa_unit, with_kappa

PHYSICAL, ARTEFACT, UNDECIDED = "physical", "coupling-artefact", "undecided"
SAME = 1e-3  # loads this close, relatively, agree
APART = 2e-3  # and this far apart, they differ
LATE = 5e-3  # a clamped boundary delays a short wave by less than this
NEAR = 0.03  # a defect's own mode may move this much with the size of the core
_BEYOND = 1.1  # a probe looks this far past the load


@dataclass(frozen=True)
class Probe:
    """The same problem with another interface."""

    shift: float  # of the critical load, relatively; a lower bound if `overlap` is None
    overlap: float | None  # between the two critical modes


def _answer(verdict: str, reason: str, evidence: dict[str, Any]) -> dict[str, Any]:
    return {"verdict": verdict, "reason": reason, "evidence": evidence}


def judge_unbounded(problem: Problem, t: float) -> dict[str, Any]:
    """For the infinite lattice, Cauchy-Born or a flat interface, the lattice's own limit is the exact answer."""
    ideal = ideal_strength(problem, _BEYOND * t, 1e-7)
    evidence = {"ideal_strength": ideal, "lattice_gamma": bloch(problem, problem.path(t).F).atomistic.gamma}
    if ideal is not None and abs(t - ideal) <= SAME * t:
        return _answer(PHYSICAL, "The infinite lattice itself loses stability at this load.", evidence)
    if ideal is not None and ideal < t:
        return _answer(
            ARTEFACT,
            f"The lattice already fails at t = {ideal:.6g}, by a wave too short for the continuum.",
            evidence,
        )
    return _answer(
        ARTEFACT, "The lattice is still stable at this load, so the mode belongs to the interface.", evidence
    )


def judge(solution: Solution, monitor: Monitor, moved: Solution | None = None) -> dict[str, Any]:
    """The verdict on the first critical load. `moved` is the same problem with a smaller core, if one is at hand."""
    problem, model, critical = solution.problem, solution.model, solution.critical[0]
    t, shares = critical.t, mode_shares(model, critical.mode)

    def lattice(share: float) -> float:
        return bloch(problem, model.path(share * t).F).atomistic.gamma

    evidence: dict[str, Any] = {"mode_shares": shares, "lattice_gamma": lattice(1)}
    if model.element_term is None and not model.coupling.has_interface:
        return _answer(PHYSICAL, "The model is fully atomistic, so no coupling can have made this mode.", evidence)

    monitor.progress("verdict: phonons and the atomistic Hessian")
    now, before, long_before = (phonon_constant(solution, share * t) for share in (1, 0.99, 1 - NEAR))
    evidence |= {"phonon_gamma": now, "atomistic_quotient": atomistic_quotient(solution)}
    probes: list[Probe | None] = [None, None]
    if model.coupling.has_interface:
        stiffer = with_kappa(problem, 4 * float(model.coupling.kappa) + kappa_unit(problem) * _thinness(model))
        probes = [_probe(solution, other, monitor) for other in (moved or _with_moved_interface(problem), stiffer)]
    for name, probe in zip(("moved", "stiffened"), probes, strict=True):
        evidence[name] = probe and {"load_shift": probe.shift, "mode_overlap": probe.overlap}

    # Beside a defect the unstable patch may be too small for the wave, so there the probes must decide.
    if long_before < 0 and (not problem.defects or lattice(1 - NEAR) < 0):
        reason = "The load is too high: at the continuum's strains the real lattice fails at least 3% earlier."
        return _answer(ARTEFACT, reason, evidence)
    if problem.defects or problem.load.force is not None:
        return _answer(*_judge_defect(probes[0], probes[1], shares, _reserve(now, before), moved is None), evidence)
    if lattice(1 + APART) > 0:  # then the clamped atomistic crystal is stable too
        place = {"interface": "at the interface", "boundary": "at the boundary", "core": "in the core"}
        where = place.get(max(shares, key=shares.__getitem__), "in the continuum")
        reason = f"The perfect lattice is still stable beyond this load; the mode lies mostly {where}."
        return _answer(ARTEFACT, reason, evidence)
    reserve = _reserve(lattice(1), lattice(0.99))  # the true strain is F; any other comes from ghost forces
    short = not bloch(problem, model.path(t * (1 + max(reserve, -NEAR))).F).atomistic.is_long
    hidden = short and shares["continuum"] + shares["boundary"] > 0.5
    return _answer(*_judge_perfect(probes[0], reserve, hidden), evidence)


def _reserve(now: float, before: float) -> float:
    """How much further, relatively, the load could go, from a stability constant at it and 1% before it."""
    return 0.01 * now / (before - now) if before > now else math.copysign(math.inf, now)


def _judge_perfect(moved: Probe | None, reserve: float, hidden: bool) -> tuple[str, str]:
    """For a perfect crystal whose lattice is at or past its limit; `hidden` if by a wave that the mode cannot be."""
    if hidden and reserve < -APART:
        reason = f"The lattice fails {-reserve:.2%} earlier by a short wave, which the elements cannot carry."
        return ARTEFACT if reserve < -LATE else UNDECIDED, reason
    if reserve > SAME:
        return UNDECIDED, "The load is only 0.1 to 0.2% below the lattice's limit, too close to tell the two apart."
    if moved is not None and moved.shift > SAME:
        return (
            UNDECIDED,
            f"The lattice is at its limit, yet with a larger core the crystal carries {moved.shift:.2%} more.",
        )
    if reserve < -0.01 and (moved is None or abs(moved.shift) > APART):
        return UNDECIDED, "The infinite lattice fails 1 to 3% earlier; the boundary or the elements may delay it."
    return PHYSICAL, "The lattice itself reaches its limit of stability at this load."


def _judge_defect(
    moved: Probe | None, stiffened: Probe | None, shares: dict[str, float], reserve: float, larger: bool
) -> tuple[str, str]:
    """Only a `moved` core that is `larger` can overrule the load; a smaller one can merely confirm it."""
    if moved is None or stiffened is None:
        return UNDECIDED, "The problem could not be solved again with another interface, so nothing confirms the load."
    worst, cosine = max(abs(moved.shift), abs(stiffened.shift)), moved.overlap or 0
    if larger and moved.shift > APART and reserve > SAME and cosine < 0.7:
        return (
            ARTEFACT,
            f"With a larger, safer core the mode is gone, and the crystal carries at least {moved.shift:.2%} more.",
        )
    if larger and moved.shift < -3 * NEAR and cosine < 0.7:
        return ARTEFACT, f"With a larger core the crystal fails {-moved.shift:.1%} earlier, by another mode."
    if reserve < -SAME:
        return (
            UNDECIDED,
            "At the continuum's strains the real lattice is already unstable, which the elements may hide.",
        )
    if worst <= SAME:
        return PHYSICAL, f"The load moves by a share of only {worst:.0e} when the interface is moved or stiffened."
    if cosine > 0.9 and shares["core"] > 0.5 and worst <= NEAR:
        return (
            PHYSICAL,
            f"The mode lies in the atomistic core and stays when the interface moves; the load holds to {worst:.2%}.",
        )
    return (
        UNDECIDED,
        f"The load moves by {worst:.2%} with the interface: too much to confirm it, too little to reject it.",
    )


def _thinness(model: Model) -> float:
    """One over the squared number of layers in the interface: a blend is thick, and needs less penalty on each."""
    depths = model.geometry.depth[model.scheme.interface]
    return 1 / (1 + float(np.ptp(depths))) ** 2 if len(depths) else 1.0


def _with_moved_interface(problem: Problem) -> Problem:
    """A larger core, with the method that is least likely to fail by itself."""
    domain = problem.domain
    if domain.core is None or domain.shape != "finite":
        return replace(problem, coupling=Coupling("atomistic"))
    room = (domain.radius or math.inf) - problem.lattice.distance(
        domain.region(problem.lattice, problem.defects).seeds
    ).max()
    core = math.ceil(1.4 * domain.core) + 3 if problem.lattice.dim < 3 else round(1.25 * domain.core, 2)
    if core >= room - 1:
        return replace(problem, coupling=Coupling("atomistic"))
    if not isinstance(domain.mesh, str):
        reach = float(abs(domain.mesh.points).max()) / problem.lattice.spacing
        domain = replace(domain, mesh="graded", radius=math.ceil(reach))
    return replace(problem, coupling=None, domain=replace(domain, core=core))


def _probe(solution: Solution, other: Problem | Solution, monitor: Monitor) -> Probe | None:
    t = solution.critical[0].t
    if isinstance(other, Problem):
        monitor.progress("verdict: another interface")
        try:
            other = followed(
                other, monitor, Stepping(max(1e-5 * t, 1e-12), modes=0, steps=4, stop=_BEYOND * t), solution
            )
        except AcfemError:
            return None
    return Probe((other.critical_load or other.points[-1].t) / t - 1, overlap(solution, other))
