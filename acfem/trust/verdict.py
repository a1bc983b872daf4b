"""Is a critical load the crystal's, or the coupling's? The findings are gathered here, and `rules` decides."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.paths.homogeneous import bloch, ideal_strength
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.solvers.system import reporting_breakdown
from acfem.stability import Wave
from acfem.trust.evidence import atomistic_quotient, mode_shares, phonon_constant
from acfem.trust.probes import BEYOND, SolveAgain, make_path_solver, probe, with_moved_interface, with_stiffer_interface
from acfem.trust.rules import APART, ARTEFACT, NEAR, PHYSICAL, SAME, UNDECIDED, Findings, decide

_BACK = 0.01  # share of the load over which the fall of a stability constant is measured


class Verdict(NamedTuple):
    verdict: str
    reason: str
    evidence: dict[str, Any]


def judge(
    solution: Solution, monitor: Monitor, smaller: Solution | None = None, again: SolveAgain | None = None
) -> Verdict:
    """The verdict on the solution's critical load. `smaller` is the same with a smaller core, if one is at hand."""
    try:
        with reporting_breakdown():
            return _judge(solution, monitor, smaller, again or make_path_solver(monitor))
    except (OutOfTime, SolverError) as error:
        return _interrupted(error)


def _interrupted(error: OutOfTime | SolverError) -> Verdict:
    if isinstance(error, OutOfTime):
        return Verdict(UNDECIDED, "The budget ended before the verdict was reached. Raise study.seconds.", {})
    return Verdict(UNDECIDED, f"The verdict could not be reached: {error}", {})


def _judge(solution: Solution, monitor: Monitor, smaller: Solution | None, again: SolveAgain) -> Verdict:
    problem, model, critical = solution.problem, solution.model, solution.critical[0]
    shares = mode_shares(model, critical.mode)
    evidence: dict[str, Any] = {"mode_shares": shares, "lattice_gamma": _far_wave(solution, 1).gamma}
    if model.element_term is None and not model.coupling.has_interface:
        return Verdict(*decide(Findings("atomistic", shares)), evidence)

    monitor.progress("verdict: phonons and the atomistic Hessian")
    now, before, long_before = (phonon_constant(solution, share * critical.t) for share in (1, 1 - _BACK, 1 - NEAR))
    evidence |= {"phonon_gamma": now, "atomistic_quotient": atomistic_quotient(solution)}
    # Beside a defect the unstable patch may be too small for the wave, so there the probes must decide.
    early = long_before < 0 and (not problem.defects or _far_wave(solution, 1 - NEAR).gamma < 0)

    moved = stiffened = None
    if model.coupling.has_interface:
        moved = probe(solution, smaller or with_moved_interface(problem), monitor, again)
        stiffened = probe(solution, with_stiffer_interface(solution), monitor, again)
    for name, found in (("moved", moved), ("stiffened", stiffened)):
        evidence[name] = found and {"load_shift": found.shift, "mode_overlap": found.overlap}

    findings = Findings(
        "defect",
        shares,
        early,
        _load_margin(now, before),
        moved=moved,
        stiffened=stiffened,
        moved_is_larger=not smaller,
    )
    if not problem.defects and problem.load.force is None:
        findings = _of_perfect_crystal(solution, findings)
    return Verdict(*decide(findings), evidence)


def _of_perfect_crystal(solution: Solution, findings: Findings) -> Findings:
    """Its true strain is F, and any other comes from ghost forces. So the far field's lattice is the measure."""
    margin = _load_margin(_far_wave(solution, 1).gamma, _far_wave(solution, 1 - _BACK).gamma)
    holds = _far_wave(solution, 1 + APART).gamma > 0
    short = not holds and not _far_wave(solution, 1 + float(np.clip(margin, -NEAR, NEAR))).is_long
    return replace(findings, case="perfect", load_margin=margin, lattice_holds=holds, short_wave=short)


def _far_wave(solution: Solution, share: float) -> Wave:
    """The least stable wave of the perfect lattice, at this share of the critical load."""
    return bloch(solution.problem, solution.model.path(share * solution.critical[0].t).F).atomistic


def _load_margin(now: float, before: float) -> float:
    """How much further, relatively, the load could go, from a stability constant at it and `_BACK` before it."""
    return _BACK * now / (before - now) if before > now else math.copysign(math.inf, now)


def judge_unbounded(problem: Problem, t: float) -> Verdict:
    """For the infinite lattice, Cauchy-Born or a flat interface, the lattice's own limit is the exact answer."""
    try:
        ideal = ideal_strength(problem, BEYOND * t, 1e-7)
        evidence = {"ideal_strength": ideal, "lattice_gamma": bloch(problem, problem.path(t).F).atomistic.gamma}
    except (OutOfTime, SolverError) as error:
        return _interrupted(error)
    if ideal is not None and abs(t - ideal) <= SAME * t:
        return Verdict(PHYSICAL, "The infinite lattice itself loses stability at this load.", evidence)
    if ideal is not None and ideal < t:
        return Verdict(
            ARTEFACT,
            f"The lattice already fails at t = {ideal:.6g}, by a wave too short for the continuum.",
            evidence,
        )
    return Verdict(
        ARTEFACT, "The lattice is still stable at this load, so the mode belongs to the interface.", evidence
    )
