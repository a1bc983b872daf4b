"""The tip of a semi-infinite crack, which is loaded by a stress intensity."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from acfem.errors import AcfemError, InputError
from acfem.geometry import CrackTip
from acfem.geometry.domain import advise_more_atoms
from acfem.lattice.planes import Rows
from acfem.lines.advance import AdvanceTest
from acfem.lines.disregistry import tip_position
from acfem.lines.line import BLENDED_ORDER, MIN_CORE, Description, Line
from acfem.loading.anisotropy import Stroh, elasticity, finite_strain_elasticity
from acfem.loading.faults import easiest_emission
from acfem.model.faces import thinnest_notch
from acfem.notices import Notice
from acfem.quantities import Quantity
from acfem.solvers import PathPoint, UnstableStart
from acfem.states import History, State
from acfem.tables import Table

_CLAMP_ERROR = 0.5  # over the square root of the radius; the relative error of K is a few times less in copper or iron
_SMOOTH_SHIFT = 5e-4  # a smaller one comes from the anharmonicity of a smooth potential, and is no error
_FAILED_STRAIN, _FAILED_DISTANCE = 0.3, 5.0  # no crystal carries this strain so many lattice constants from a tip
# A clamp pushes an advancing tip back. At this radius, it raises the failure load of iron by less than 0.1%.
_UNBOUNDED_RADIUS = 1e4
_TRACED_PERIODS = 2.2  # of the lattice; a tip that has moved so far has met every limit twice
_ONE_PERIOD = 0.95  # of the lattice, from the first fold; the folds beyond it repeat the earlier ones
_CLOSING = 1e-5  # of the faces' relative displacement; a smaller overlap is rounding
_NO_TRAPPING = Notice(
    "no-trapping",
    "the branch has not turned twice, so there is no trapping_range. Raise study.steps or load.stop. If the "
    'tip blunts or emits instead, study.kind = "failure" says so.',
)
_SHORT_TRACE = Notice(
    "short-trace",
    "the tip has not moved through two periods of the lattice, so its limits may not repeat. Raise study.steps.",
)
_OVERLAP = Notice(
    "overlapping-faces",
    "in this mixture of modes the faces pass through each other far from the tip, where real ones would touch.",
)


@dataclass(frozen=True)
class TipLine(Line):
    tip: CrackTip

    load_key = "stress_intensity"
    has_remote_stress = False
    is_mirrored: ClassVar[bool] = False  # whether the crystal below the crack is the mirror image of that above

    @property
    def min_core(self) -> float:
        return MIN_CORE

    @property
    def convergence_order(self) -> float:
        return BLENDED_ORDER if self.problem.is_bgfc else 0.5

    @property
    def needs_largest_radius(self) -> bool:
        return True

    @property
    def clamp_error(self) -> float:
        return _CLAMP_ERROR / math.sqrt(self.problem.domain.radius or 1) if self.problem.is_bgfc else 0.0

    @property
    def elastic_shift(self) -> float:
        """The atoms feel an energy release rate, and the elastic constants convert that into K."""
        lattice, potential = self.problem.lattice, self.problem.potential
        field = self.tip.far_field(lattice, potential, self.problem.load)
        other = replace(field, stroh=Stroh(finite_strain_elasticity(lattice, potential)))
        shift = other.load_releasing(1.0) / field.load_releasing(1.0) - 1
        return shift if abs(shift) > _SMOOTH_SHIFT else 0.0

    @property
    def max_load(self) -> float:
        """The load at which the elastic field has a strain beyond any ideal strength, well away from the tip."""
        lattice, potential = self.problem.lattice, self.problem.potential
        distance = self.tip.slit(lattice).gap + _FAILED_DISTANCE * lattice.spacing
        energy = 2 * math.pi * distance * _FAILED_STRAIN**2 * float(np.abs(elasticity(lattice, potential)).max())
        return self.tip.far_field(lattice, potential, self.problem.load).load_releasing(energy)

    def require_finite_energy(self) -> None:
        raise InputError("study.tolerance: the relaxation energy of a crack tip grows with the domain. Give [domain].")

    def explain_unstable_start(self, finding: str) -> AcfemError:
        problem, t, start = self.problem, self.problem.path.first_load, self.problem.load.start
        field = self.tip.far_field(problem.lattice, problem.potential, problem.load)
        emission = easiest_emission(problem.lattice, problem.potential, field, self.is_mirrored)
        layers = thinnest_notch(problem.lattice, cut=self.tip.cut)
        blunt = f"Set layers = {layers} in [[defects]]: such a notch cannot heal, and so is loaded from K = 0."
        if self.tip.layers:
            wider = f"If its faces attract each other, set layers = {self.tip.layers + 2} in [[defects]]."
            advice = "Reduce load.start." if start else f"{wider} {advise_more_atoms(problem.domain)}"
        elif emission is not None and emission.load < t:
            advice = f"By Rice's theory it is ductile, and emits from t = {emission.load:.4g} on. {blunt}"
            advice += " Remove load.start too." * (start is not None)
        else:
            other = "To try another first load, add start to [load]" if start is None else "Change load.start"
            advice = f"A sharp tip heals below Griffith's value, and may fail right above it. {blunt} {other}."
        if not (self.tip.layers or problem.domain.automatic) and problem.chosen.has_interface:
            advice += " A larger domain.core may hold it too."
        return UnstableStart(f"the tip does not hold at the first load, t = {t:.4g}: {finding}. {advice}")

    def repetition_test(self, history: History) -> Callable[[State], bool]:
        is_unbounded = (self.problem.domain.radius or 0) >= _UNBOUNDED_RADIUS
        is_alone = len(self.problem.defects) == 1 and not self.tip.layers
        return AdvanceTest(history) if is_unbounded and is_alone else super().repetition_test(history)

    def has_left_trap(self, history: History) -> bool:
        if self.tip.layers:
            return False
        moved = tip_position(history.model, history.last) - tip_position(history.model, history.points[0])
        return abs(moved) > _TRACED_PERIODS * Rows.of(self.problem.lattice).pitch

    @property
    def load_size(self) -> float:
        """The length of the vector (K_I, K_II, K_III) at t = 1."""
        intensity = self.problem.load.intensity
        return float(np.linalg.norm(np.atleast_1d(1.0 if intensity is None else intensity)))

    @property
    def load_unit(self) -> str:
        return self.units.intensity * math.isclose(self.load_size, 1)

    def load_values(self, t: Quantity) -> dict[str, Quantity]:
        """Each stress intensity is the length of the vector (K_I, K_II, K_III), in the mixture of the load."""
        lattice, potential, units, size = self.problem.lattice, self.problem.potential, self.units, self.load_size
        field = self.tip.far_field(lattice, potential, self.problem.load)
        energy, work = self.tip.slab(lattice, potential).surface_energy(), self.tip.separation_work(lattice, potential)
        values = {
            "stress_intensity": t.times(size, units.intensity),
            "griffith": Quantity(size * field.load_releasing(max(work, 0)), units.intensity),
            "surface_energy": Quantity(units.per_surface_energy * energy, units.surface_energy),
        }
        if emission := easiest_emission(lattice, potential, field, self.is_mirrored):
            values["rice"] = Quantity(size * emission.load, units.intensity)
            fault = units.per_surface_energy * emission.unstable_energy
            values["unstable_fault_energy"] = Quantity(fault, units.surface_energy)
        return values

    def describe_trace(self, history: History) -> Description:
        """Return the trapping range of a sharp tip, and K against its position."""
        if self.tip.layers:
            return Description({}, {})
        model, points, size, units = history.model, history.points, self.load_size, self.units
        curve = Table(
            {
                "position": ([tip_position(model, point) for point in points], units.length),
                "stress_intensity": ([size * point.t for point in points], units.intensity),
                "unstable_modes": ([point.unstable for point in points], ""),
            }
        )
        folds = [(c.t, tip_position(model, PathPoint(c.t, c.u))) for c in history.critical if c.kind == "fold"]
        # Further on, the tip has left the middle of its atomistic region, which costs accuracy.
        period = _ONE_PERIOD * Rows.of(self.problem.lattice).pitch
        limits = [size * float(t) for t, x in folds if abs(x - folds[0][1]) < period]
        if len(limits) < 2:
            return Description({}, {"trapping": curve}, (_NO_TRAPPING,))
        warnings = () if self.has_left_trap(history) else (_SHORT_TRACE,)
        trapped = Quantity([min(limits), max(limits)], units.intensity)
        return Description({"trapping_range": trapped}, {"trapping": curve}, warnings)

    def warnings(self) -> tuple[Notice, ...]:
        """In an anisotropic crystal, a shear can close a crack."""
        field = self.tip.far_field(self.problem.lattice, self.problem.potential, self.problem.load)
        opening = field.stroh.compliance @ field.intensity
        return (_OVERLAP,) if opening[1] < -_CLOSING * np.linalg.norm(opening) else ()

    def phrase_load(self, load: Quantity) -> str:
        return f"K = {load}"

    def phrase_findings(self, values: Mapping[str, Any]) -> str:
        rice = f", and Rice's {values['rice']:.4g}" if "rice" in values else ""
        return f" Griffith's value is {values['griffith']:.4g}{rice}." if "griffith" in values else ""
