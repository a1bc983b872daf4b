"""The verdict on whether a critical load belongs to the crystal or is an artefact of the coupling.

This module gathers the findings, and the module `rules` decides.
"""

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
from acfem.potentials import abilities_of
from acfem.setbacks import record_setback
from acfem.solvers.system import reporting_breakdown
from acfem.stability import Wave
from acfem.trust.evidence import atomistic_quotient, mode_fractions, phonon_constant
from acfem.trust.probes import (
    PROBE_LOAD_FACTOR,
    SolveAgain,
    make_path_solver,
    probe,
    with_moved_interface,
    with_stiffer_interface,
)
from acfem.trust.rules import APART, ARTEFACT, NEAR, PHYSICAL, SAME, UNDECIDED, Findings, decide

_BACKWARD_STEP = 0.01  # The slope of a stability constant is measured over this fraction of the load.
# Elements that keep this fraction of the far field's stability constant need no slope to tell that they are stable.
_CLEARLY_STABLE = 0.3


class Verdict(NamedTuple):
    """A verdict, with its reason as a sentence and the measurements that support it."""

    verdict: str
    reason: str
    evidence: dict[str, Any]


def judge(
    solution: Solution,
    monitor: Monitor,
    smaller: Solution | None = None,
    again: SolveAgain | None = None,
    representative: Solution | None = None,
) -> Verdict:
    """Return the verdict on the critical load of the solution.

    `smaller` is a solution of the same problem with a smaller core, if one is available. `again` solves the probes.
    `representative` is a small model with the same instability. A stiffer interface disturbs it more than a large one,
    so it can confirm the load but not reject it.
    """
    again = again or make_path_solver(monitor)
    try:
        with reporting_breakdown():
            found = _judge(solution, monitor, smaller, again, representative or solution)
            is_final = found.verdict == PHYSICAL or representative in (None, solution)
            return found if is_final else _judge(solution, monitor, smaller, again, solution)
    except (OutOfTime, SolverError) as error:
        return _interrupted_verdict(error)


def _interrupted_verdict(error: OutOfTime | SolverError) -> Verdict:
    """Return the undecided verdict for a judgement that the budget or a solver error has ended."""
    record_setback(error)
    if isinstance(error, OutOfTime):
        return Verdict(UNDECIDED, "The budget ended before the verdict was reached. Raise study.seconds.", {})
    return Verdict(UNDECIDED, f"The verdict could not be reached: {error}", {})


def _judge(
    solution: Solution, monitor: Monitor, smaller: Solution | None, again: SolveAgain, stiffened_in: Solution
) -> Verdict:
    """Gather the findings, and apply the rules to them."""
    problem, model, critical = solution.problem, solution.model, solution.critical[0]
    fractions = mode_fractions(model, critical.mode)
    evidence: dict[str, Any] = {"mode_shares": fractions, "lattice_gamma": _far_field_wave(solution, 1).gamma}
    if model.element_term is None and not model.coupling.has_interface:
        return Verdict(*decide(Findings("atomistic", fractions)), evidence)

    monitor.progress("verdict: phonons and the atomistic Hessian")
    at_load = before = long_before = phonon_constant(solution, critical.t)
    if not problem.defects or at_load < _CLEARLY_STABLE * evidence["lattice_gamma"] or at_load <= 0:
        before, long_before = (phonon_constant(solution, (1 - step) * critical.t) for step in (_BACKWARD_STEP, NEAR))
    evidence |= {"phonon_gamma": at_load, "atomistic_quotient": atomistic_quotient(solution)}
    # Near a defect, the unstable patch may be too small to hold the wave, so the probes must decide.
    early = long_before < 0 and (not problem.defects or _far_field_wave(solution, 1 - NEAR).gamma < 0)

    margin, is_gradual = _load_margin(at_load, before), critical.kind == "gradual"
    findings = Findings("defect", fractions, early, margin, moved_is_larger=not smaller, is_gradual=is_gradual)
    if model.coupling.has_interface:
        findings = replace(findings, moved=probe(solution, smaller or with_moved_interface(problem), monitor, again))
    if model.coupling.has_interface and not findings.is_same_failure:
        stiffened = probe(stiffened_in, with_stiffer_interface(stiffened_in), monitor, again)
        findings = replace(findings, stiffened=stiffened)
    for name, found in (("moved", findings.moved), ("stiffened", findings.stiffened)):
        evidence[name] = found and {"load_shift": found.shift, "mode_overlap": found.overlap}
    if not problem.defects and problem.load.force is None:
        findings = _adapt_to_perfect_crystal(solution, findings)
    return Verdict(*decide(findings), evidence)


def _adapt_to_perfect_crystal(solution: Solution, findings: Findings) -> Findings:
    """Return the findings for a perfect crystal, which is judged by the lattice at the far-field strain.

    The true deformation gradient of a perfect crystal is F everywhere. Any deviation comes from ghost forces.
    """
    margin = _load_margin(_far_field_wave(solution, 1).gamma, _far_field_wave(solution, 1 - _BACKWARD_STEP).gamma)
    is_stable = _far_field_wave(solution, 1 + APART).gamma > 0
    short = not is_stable and not _far_field_wave(solution, 1 + float(np.clip(margin, -NEAR, NEAR))).is_long
    return replace(findings, case="perfect", load_margin=margin, lattice_is_stable=is_stable, short_wave=short)


def _far_field_wave(solution: Solution, fraction: float) -> Wave:
    """Return the least stable wave of the perfect lattice at this fraction of the critical load."""
    return bloch(solution.problem, solution.model.path(fraction * solution.critical[0].t).F).atomistic


def _load_margin(at_load: float, before: float) -> float:
    """Return the fraction by which the load could rise before a stability constant reaches zero.

    The constant is extrapolated linearly from its values at the load and `_BACKWARD_STEP` below the load.
    """
    return _BACKWARD_STEP * at_load / (before - at_load) if before > at_load else math.copysign(math.inf, at_load)


def judge_unbounded(problem: Problem, t: float) -> Verdict:
    """Return the verdict on the critical load t of the infinite lattice, the Cauchy-Born model or a flat interface.

    For these models, the exact answer is the lattice's own limit of stability.
    """
    try:
        is_lattice = problem.domain.shape == "infinite" and problem.chosen.name != "cauchy-born"
        is_known = is_lattice and abilities_of(problem.potential).is_expensive  # this search would take the same steps
        ideal = t if is_known else ideal_strength(problem, PROBE_LOAD_FACTOR * t, 1e-7)
        evidence = {"ideal_strength": ideal, "lattice_gamma": bloch(problem, problem.path(t).F).atomistic.gamma}
    except (OutOfTime, SolverError) as error:
        return _interrupted_verdict(error)
    if ideal is not None and abs(t - ideal) <= SAME * t:
        return Verdict(PHYSICAL, "The infinite lattice itself loses stability at this load.", evidence)
    if is_lattice:  # there is no coupling to blame
        if ideal is None or ideal > t:
            return Verdict(PHYSICAL, "The infinite lattice is unstable in a narrow range of loads from here.", evidence)
        reason = f"The lattice is unstable in narrow ranges of loads, of which other steps find one at t = {ideal:.6g}."
        return Verdict(UNDECIDED, reason, evidence)
    if ideal is not None and ideal < t:
        return Verdict(
            ARTEFACT,
            f"The lattice already fails at t = {ideal:.6g}, by a wave too short for the continuum.",
            evidence,
        )
    return Verdict(
        ARTEFACT, "The lattice is still stable at this load, so the mode belongs to the interface.", evidence
    )
