"""The conversion of the load parameter t to stress, strain and stress intensity factor."""

import math
from functools import cache, partial

import numpy as np

from acfem.arrays import Array
from acfem.geometry import Crack
from acfem.lines import line_of
from acfem.loading.anisotropy import Stroh
from acfem.loading.stress import cauchy_stress
from acfem.model import Problem
from acfem.potentials import abilities_of
from acfem.potentials.units import stress_unit, units_of
from acfem.quantities import Quantity
from acfem.results.draft import Draft
from acfem.stability import BlochAnalysis
from acfem.tables import Table, table_of

_CURVE_POINTS, _EXPENSIVE_CURVE_POINTS = 41, 11  # of a stress-strain curve; each may take four force calls


def _stress_and_strain_tensors(problem: Problem, t: float) -> tuple[Array, Array]:
    """Return the Cauchy stress of the far field, and its strain F - I."""
    lattice, potential, F = problem.lattice, problem.potential, problem.path(t).F
    return stress_unit(lattice, potential) * cauchy_stress(lattice, potential, F), F - lattice.identity


def _stress_and_strain_along_load(problem: Problem, t: float) -> tuple[float, float]:
    """Return the stress and the strain in the component that the load drives, averaged if it drives several."""
    pattern = problem.load.pattern(problem.lattice)
    stress, strain = (
        float(np.sum(tensor * pattern) / np.sum(pattern**2)) for tensor in _stress_and_strain_tensors(problem, t)
    )
    if problem.load.stress is not None and not problem.lattice.anti_plane and not np.diag(pattern).any():
        strain *= 2  # This gives the engineering shear strain, as for a simple shear.
    return stress, strain


def _state_values(problem: Problem, t: float) -> dict[str, Quantity]:
    """Return the values `stress_tensor` and `strain_tensor` of the far field at load t."""
    stress, strain = ((np.round(tensor, 12) + 0.0).tolist() for tensor in _stress_and_strain_tensors(problem, t))
    return {"stress_tensor": Quantity(stress, line_of(problem).units.stress), "strain_tensor": Quantity(strain)}


def load_values(problem: Problem, t: Quantity) -> dict[str, Quantity]:
    """Return the values that express the load t in physical terms, with their errors if t has an estimate."""
    if not (line := line_of(problem)).has_remote_stress:
        return line.load_values(t)
    along_load = cache(partial(_stress_and_strain_along_load, problem))
    values = {
        "cauchy_stress": t.convert(lambda load: along_load(load)[0], line.units.stress),
        "strain": t.convert(lambda load: along_load(load)[1], ""),
    }
    return values | line.load_values(t) | _state_values(problem, t.value) | _slit_values(problem, t.value)


def add_fixed_load(draft: Draft) -> None:
    """Add the first load in physical terms, for a study that stays there. An unloaded crystal gives no values."""
    with draft.optional("the load in physical terms"):
        problem, line, t = draft.problem, line_of(draft.problem), draft.problem.path.first_load
        if not line.has_remote_stress:
            draft.add(line.load_values(Quantity(t)))
        elif problem.load.base is not None or t:
            draft.add(line.load_values(Quantity(t)) | _state_values(problem, t))


def stress_strain(problem: Problem, first: float, last: float) -> Table:
    """Return the stress-strain curve of the far field, which a single defect in an infinite crystal does not change."""
    count, line = (
        _EXPENSIVE_CURVE_POINTS if abilities_of(problem.potential).is_expensive else _CURVE_POINTS,
        line_of(problem),
    )
    rows = [(t, *_stress_and_strain_along_load(problem, t)) for t in np.linspace(first, last, count)]
    return table_of({"t": line.load_unit, "cauchy_stress": line.units.stress, "strain": ""}, rows)


def _slit_values(problem: Problem, t: float) -> dict[str, Quantity]:
    """Return the mode I stress intensity factor of a single slit or disc crack, and Griffith's value for its plane."""
    lattice, potential = problem.lattice, problem.potential
    if len(problem.defects) != 1 or not isinstance(slit := problem.defects[0], Crack) or lattice.anti_plane:
        return {}
    units, half_length = units_of(lattice, potential), slit.length * lattice.spacing / 2
    opening = cauchy_stress(lattice, potential, problem.path(t).F)[1, 1]
    shape = 2 / math.pi if lattice.dim == 3 else 1.0
    intensity = float(units.per_intensity * shape * opening * math.sqrt(math.pi * half_length))
    values = {"stress_intensity": Quantity(intensity, units.intensity)}
    unloaded = BlochAnalysis(lattice, potential)
    slab = slit.slab(lattice, potential)
    if unloaded.cauchy_born.gamma > 0 and (energy := slab.surface_energy()) > 0:
        compliance = Stroh(unloaded.elasticity).compliance[1, 1]
        values["griffith"] = Quantity(units.per_intensity * math.sqrt(4 * energy / compliance), units.intensity)
        values["surface_energy"] = Quantity(units.per_surface_energy * energy, units.surface_energy)
    return values
