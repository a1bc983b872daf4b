"""A straight dislocation, which is loaded by a homogeneous shear."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from acfem.errors import AcfemError, InputError
from acfem.geometry import Dislocation, Domain
from acfem.geometry.domain import defect_sites
from acfem.lattice.miller import indices_text, plane_of, vector_in_indices
from acfem.lattice.planes import Rows
from acfem.lines.cores import CoreSearch, min_core_of
from acfem.lines.disregistry import density_peaks, disregistry, partial_positions
from acfem.lines.glide import GlideTest
from acfem.lines.line import BLENDED_ORDER, Description, Line, Progress, Relax
from acfem.lines.spreading import measure_ribbons
from acfem.loading import Load
from acfem.loading.stress import cauchy_stress
from acfem.model import Problem
from acfem.potentials.units import LATTICE_CONSTANTS, MILLI, stress_unit
from acfem.quantities import Quantity
from acfem.solvers import UnstableStart
from acfem.states import History, State
from acfem.states.damage import DamageMeasure
from acfem.tables import Table

_FIRST_CLAMP = 5.0  # lattice constants from the line; so close a clamp holds a core more firmly than its valleys do
_UNBOUNDED_RADIUS = 200  # a clamp this far away pushes a screw in the next valley back by about 1 MPa
_DRIVING = 1e-3  # a shear stress below this fraction of the whole stress is only the rounding of the far field
# These are slips of a bond, in bond lengths.
_CROSSED = 5 / 12  # a core that changes within its valley causes up to a third, and a move to the next valley a half
_CROSSED_BY_BOTH = 3 / 4  # one Shockley partial alone causes a half, and moves whenever the ribbon widens
_GLIDE_PERIODS = 2  # of the glide plane; the dislocation may have been placed up to one period from its valley


@dataclass(frozen=True)
class DislocationLine(Line):
    dislocation: Dislocation

    overshoot = 1.02  # the coupling may deepen the next Peierls valleys by a per cent
    load_key = "resolved_shear_stress"
    has_core_energy = can_glide = True

    @property
    def is_perfect_screw(self) -> bool:
        return not (self.dislocation.vector(self.problem.lattice)[0] or self.dislocation.separation)

    @property
    def half_width(self) -> float:
        return (self.dislocation.separation or 0) * self.problem.lattice.spacing / 2

    @property
    def min_core(self) -> float:
        return min_core_of(self.dislocation)

    @property
    def convergence_order(self) -> float:
        return BLENDED_ORDER if self.problem.is_bgfc else 1.0

    def place(self, relax: Relax, progress: Progress) -> Problem:
        """Find the position, the separation of the partials and the planes of a screw, where the user gave none."""
        problem, given = self.problem, self.dislocation
        search = CoreSearch(Problem(problem.lattice, problem.potential, defects=[given]), given, relax, progress)
        found = search.complete()
        return replace(problem, defects=[found if defect is given else defect for defect in problem.defects])

    def first_clamp(self) -> Problem:
        """A core that forms in a large domain is thrown some valleys along, or into another structure.

        A load can throw it too, so it forms without one.
        """
        problem = self.problem
        radius = float(problem.lattice.distance(defect_sites(problem.lattice, problem.defects)).max()) + _FIRST_CLAMP
        domain = Domain(radius=min(radius, problem.domain.radius or radius), automatic=True)
        return replace(problem, domain=domain, coupling=None, load=Load() if self._is_driven else problem.load)

    def explain_unstable_start(self, finding: str) -> AcfemError | None:
        if (shorter := self.dislocation.shorter_vector(self.problem.lattice)) is None:
            return UnstableStart(self.explain_glide()) if self._is_driven else None
        return InputError(
            f"defects.burgers: {list(self.dislocation.burgers)} is a multiple of the lattice vector {shorter}, so the "
            "dislocation splits into several. Give that vector."
        )

    @cached_property
    def _is_driven(self) -> bool:
        """Whether the first load exerts a force on the dislocation, along any plane, and no other defect holds it."""
        lattice, potential, F = self.problem.lattice, self.problem.potential, self.problem.path.start.F
        if len(self.problem.defects) > 1 or np.allclose(F, lattice.identity):
            return False
        stress, burgers = cauchy_stress(lattice, potential, F), self.dislocation.vector(lattice)
        forces = (burgers @ stress)[1 if burgers[0] else 0 : 2]  # an edge component cannot climb
        return bool(np.linalg.norm(forces) > _DRIVING * np.linalg.norm(stress) * np.linalg.norm(burgers))

    def require_in_place(self, state: State) -> None:
        if self._is_driven and (self._has_left_valley(state) if self.is_perfect_screw else self.has_glided(state)):
            raise UnstableStart(self.explain_glide())

    def _has_left_valley(self, state: State) -> bool:
        """A screw may leave on any plane. Each bond that it crosses slips along the line."""
        measure = DamageMeasure(self.problem, state.model)
        slip = np.abs(measure.changes(state.point.u)[:, 2]).max() / measure.length
        return bool(slip > (_CROSSED if self.dislocation.spread_planes is None else _CROSSED_BY_BOTH))

    def explain_glide(self) -> str:
        load, t = self.problem.load, self.problem.path.first_load
        shear, unit = self.resolved_shear(t), self.units.stress
        key = "load.start" if load.start else "load.base"
        other = " or load.stress" * (load.stress is not None and not math.isclose(shear, t, rel_tol=_DRIVING))
        return (
            f"{key}: this load is above the Peierls stress, so the dislocation leaves its valley and glides away. The "
            f"resolved shear stress on its plane is {round(shear, 6) + 0.0:.4g} {unit}. Reduce {key}{other}. "
            'study.kind = "critical-load" finds the load of its first jump.'
        )

    def has_glided(self, state: State) -> bool:
        """Whole periods tell this only with an edge component. A screw's core can change, and meet a higher barrier."""
        line, lattice = self.dislocation, self.problem.lattice
        if len(self.problem.defects) > 1 or self.is_perfect_screw:
            return False
        moves = np.array(partial_positions(state.model, state.point)) - line.branch_cut(lattice).centre[0]
        moves = moves - np.array([-0.5, 0.5]) * line.separation * lattice.spacing if line.separation else moves.mean()
        return bool(max(np.min(moves), -np.max(moves)) > _GLIDE_PERIODS * Rows.of(lattice).pitch)

    def glide_bounds(self, t: float) -> dict[str, float]:
        """The barrier is less than the work of that stress over one period of the glide plane."""
        lattice, shear = self.problem.lattice, abs(self.resolved_shear(t))
        b = float(np.linalg.norm(self.dislocation.vector(lattice)))
        work = shear / stress_unit(lattice, self.problem.potential) * b * Rows.of(lattice).pitch
        return {
            "critical_load": float(t),
            "resolved_shear_stress": shear,
            "barrier": work,
            "barrier_per_b": MILLI * b * work,
        }

    def glide_test(self, history: History) -> Callable[[State], bool]:
        """An edge component or a stacking fault changes the neighbours, so only a perfect screw can be compared."""
        problem, burgers = self.problem, self.dislocation.vector(self.problem.lattice)
        is_free = len(problem.defects) == 1 and (problem.domain.radius or 0) >= _UNBOUNDED_RADIUS
        return GlideTest(history, burgers) if self.is_perfect_screw and is_free else super().glide_test(history)

    def resolved_shear(self, t: float) -> float:
        """Return the shear stress on the glide plane, along the Burgers vector."""
        lattice, potential = self.problem.lattice, self.problem.potential
        stress = stress_unit(lattice, potential) * cauchy_stress(lattice, potential, self.problem.path(t).F)
        burgers = self.dislocation.vector(lattice)
        return float(burgers @ stress[:, 1] / np.linalg.norm(burgers))

    @property
    def load_unit(self) -> str:
        """Without a direction of its own, t is the resolved shear stress."""
        load, burgers = self.problem.load, self.dislocation.vector(self.problem.lattice)
        if load.stress is None:
            return self.units.stress * (load.direction is None and load.base is None)
        resolved = burgers @ load.pattern(self.problem.lattice)[:, 1] * np.abs(load.stress).max()
        return self.units.stress if np.isclose(resolved, np.linalg.norm(burgers)) else super().load_unit

    def load_values(self, t: Quantity) -> dict[str, Quantity]:
        return {"resolved_shear_stress": t.convert(self.resolved_shear, self.units.stress)}

    def first_jump_values(self, t: float) -> dict[str, Quantity]:
        return {"first_resolved_shear_stress": Quantity(self.resolved_shear(t), self.units.stress)}

    def describe_core(self, state: State) -> Description:
        line, lattice, burgers = self.dislocation, self.problem.lattice, self.dislocation.vector(self.problem.lattice)
        (x, jump), (left, right) = disregistry(state.model, state.point), partial_positions(state.model, state.point)
        along, unit = burgers / np.linalg.norm(burgers), self.units.length
        values = {
            "burgers": Quantity(vector_in_indices(lattice, burgers), LATTICE_CONSTANTS),
            "core_position": Quantity([(left + right) / 2, float(line.branch_cut(lattice).centre[1])], unit),
        }
        if line.separation:
            if not lattice.prototype.has_superdislocations:  # a superpartial has one peak for each Shockley partial
                left, right = density_peaks(x, jump @ along)
            errors = {"valleys": Rows.of(lattice).pitch}  # the partials may rest in other valleys
            values["partial_separation"] = Quantity(max(right - left, 0.0), unit, errors)
            values["partial_positions"] = Quantity([left, right], unit)
        columns = {"x": x, "along": jump @ along, "across": jump @ np.cross([0, 1, 0], along)}
        return Description(values, {"disregistry": Table({name: (one, unit) for name, one in columns.items()})})

    def spread_values(self, state: State) -> dict[str, Any]:
        if not any(ribbons := measure_ribbons(state, self.dislocation)):
            return {}
        return {
            "spread_planes": [ribbon and plane_of(self.problem.lattice, ribbon.normal) for ribbon in ribbons],
            "spread_widths": Quantity([ribbon.width if ribbon else 0.0 for ribbon in ribbons], self.units.length),
        }

    def phrase_load(self, load: Quantity) -> str:
        return f"a resolved shear stress of {load}"

    def phrase_findings(self, values: Mapping[str, Any]) -> str:
        """A screw that has split on its glide plane, as expected, needs no sentence."""
        planes, glide = values.get("spread_planes", []), plane_of(self.problem.lattice, np.eye(3)[1])
        words = [f"spread on {indices_text(plane, '()')}" if plane else "compact" for plane in planes]
        if len(planes) < 2:
            return f" Its core is {words[0]}, not on its glide plane." if planes and planes != [glide] else ""
        if planes[0] == planes[1]:
            return f" Both superpartials are {words[0]}."
        return f" One superpartial is {words[0]}, and the other is {words[1]}."
