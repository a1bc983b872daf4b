"""The conversion of the load parameter t to stress, strain and stress intensity factor."""

import math
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.geometry import Crack
from acfem.lines import line_of
from acfem.loading.anisotropy import Stroh
from acfem.loading.stress import cauchy_stress
from acfem.model import Problem
from acfem.potentials import abilities_of
from acfem.potentials.units import stress_unit, units_of
from acfem.results.tables import Table, table_of
from acfem.stability import BlochAnalysis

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


def state_values(problem: Problem, t: float) -> dict[str, Any]:
    """Return the values `stress_tensor` and `strain_tensor` of the far field at load t."""
    stress, strain = (np.round(tensor, 12) + 0.0 for tensor in _stress_and_strain_tensors(problem, t))
    return {"stress_tensor": stress.tolist(), "strain_tensor": strain.tolist()}


def load_values(problem: Problem, t: float, error: float | None = None) -> dict[str, Any]:
    """Return the values that express the load t in physical terms, with their errors if t has the estimate `error`."""
    if not (line := line_of(problem)).has_remote_stress:
        return line.load_values(t, error)
    stress, strain = _stress_and_strain_along_load(problem, t)
    values: dict[str, Any] = {"cauchy_stress": stress, "strain": strain}
    if error is not None:
        below = _stress_and_strain_along_load(problem, max(t - error, 0))
        values |= {"cauchy_stress_error": abs(stress - below[0]), "strain_error": abs(strain - below[1])}
    return values | line.load_values(t, error) | state_values(problem, t) | _slit_values(problem, t)


def fixed_load_values(problem: Problem) -> dict[str, Any]:
    """Return the first load in physical terms, for a study that stays there. An unloaded crystal gives no values."""
    line, t = line_of(problem), problem.path.first_load
    if not line.has_remote_stress:
        return line.load_values(t, None)
    return line.load_values(t, None) | state_values(problem, t) if problem.load.base is not None or t else {}


def stress_strain(problem: Problem, first: float, last: float) -> Table:
    """Return the stress-strain curve of the far field, which a single defect in an infinite crystal does not change."""
    count = _EXPENSIVE_CURVE_POINTS if abilities_of(problem.potential).is_expensive else _CURVE_POINTS
    rows = [(t, *_stress_and_strain_along_load(problem, t)) for t in np.linspace(first, last, count)]
    return table_of(("t", "cauchy_stress", "strain"), rows)


def _slit_values(problem: Problem, t: float) -> dict[str, Any]:
    """Return the mode I stress intensity factor of a single slit or disc crack, and Griffith's value for its plane."""
    lattice, potential = problem.lattice, problem.potential
    if len(problem.defects) != 1 or not isinstance(slit := problem.defects[0], Crack) or lattice.anti_plane:
        return {}
    units, half_length = units_of(lattice, potential), slit.length * lattice.spacing / 2
    opening = cauchy_stress(lattice, potential, problem.path(t).F)[1, 1]
    shape = 2 / math.pi if lattice.dim == 3 else 1.0
    values = {"stress_intensity": float(units.per_intensity * shape * opening * math.sqrt(math.pi * half_length))}
    unloaded = BlochAnalysis(lattice, potential)
    slab = slit.slab(lattice, potential)
    if unloaded.cauchy_born.gamma > 0 and (energy := slab.surface_energy()) > 0:
        compliance = Stroh(unloaded.elasticity).compliance[1, 1]
        values["griffith"] = units.per_intensity * math.sqrt(4 * energy / compliance)
        values["surface_energy"] = units.per_surface_energy * energy
    return values
