"""Slip systems, their stacking-fault curves, and the load at which Rice's theory has a crack tip emit."""

import math
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.lattice import SLACK
from acfem.lattice.miller import conventional_cell
from acfem.lattice.planes import plane_spacing
from acfem.loading.crack import CrackField
from acfem.loading.slab import Slab, slab_at
from acfem.potentials import Potential, abilities_of

_SAMPLES = 12  # along a Burgers vector, between which the first maximum is then found
_PLACE = 1e-3  # of a sample's width, to which an extremum is placed; its energy then has six digits
_ROUNDING = 1e-6  # of a length or a traction, relatively
_ALIKE = 1e-3  # lattice constants, between the steps to hollows


class Emission(NamedTuple):
    load: float
    unstable_energy: float


def slip_planes(lattice: Lattice) -> Array:
    """(k, space) their unit normals, in both senses, the densest first. An unknown structure has none."""
    if lattice.axes is None:
        normals = lattice.bonds(lattice.spacing).vectors @ np.array([[0, 1], [-1, 0]])
    else:
        indices, dual = 2 - np.indices((5, 5, 5)).reshape(3, -1).T, np.linalg.inv(conventional_cell(lattice)).T
        sizes = np.linalg.norm(indices @ dual, axis=1)
        found = [np.isclose(sizes, np.linalg.norm(family @ dual)) for family in lattice.prototype.slip_planes]
        normals = np.vstack([indices[:0], *(indices[alike] for alike in found)]) @ dual
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def shockley_partials(lattice: Lattice, normal: Array, level: float) -> Array:
    """(3, 3) if the atoms above a cut rest in hollows between three below, the steps to the next; else none."""
    first, spacing = lattice.nearest, plane_spacing(lattice, normal)
    below = (lattice.basis[first.joins[:, 0]] @ normal - level) % spacing - spacing
    across = first.vectors[below + first.vectors @ normal > 0]
    steps = across - np.outer(across @ normal, normal)
    steps = steps[np.sort(np.unique(np.round(steps / lattice.spacing, 3) + 0.0, axis=0, return_index=True)[1])]
    is_triangle = len(steps) == 3 and np.ptp(np.linalg.norm(steps, axis=1)) < _ALIKE * lattice.spacing
    return steps if is_triangle and np.linalg.norm(steps.sum(axis=0)) < _ALIKE * lattice.spacing else steps[:0]


def slips_on(slab: Slab) -> Array:
    """(k, space) the first steps of the side above its cut: Shockley partials, or else the shortest lattice vectors."""
    lattice, normal, reach = slab.lattice.bravais, slab.normal, slab.lattice.spacing
    if len(partials := shockley_partials(slab.lattice, normal, slab.level)):
        return partials
    while not (inside := np.abs((vectors := lattice.bonds(reach).vectors) @ normal) < _ROUNDING * reach).any():
        reach *= 2
    lengths = np.linalg.norm(vectors[inside], axis=1)
    return vectors[inside][lengths < lengths.min() * (1 + _ROUNDING)]


def find_extrema(slab: Slab, slip: Array, shares: Array, energies: Array, count: int) -> list[float]:
    """The energies of up to `count` turning points of a sampled curve: a maximum, then a minimum, and so on."""
    from scipy.optimize import minimize_scalar

    def signed(share: float, sign: float) -> float:
        return sign * slab.fault_energy(share * slip)

    found = []
    for k in np.flatnonzero(np.diff(energies)[:-1] * np.diff(energies)[1:] < 0)[:count] + 1:
        sign, options = np.sign(energies[k + 1] - energies[k]), {"xatol": _PLACE * shares[1]}
        found.append(float(sign * minimize_scalar(signed, None, shares[[k - 1, k + 1]], (sign,), options=options).fun))
    return found


def unstable_energy(slab: Slab, slip: Array) -> float:
    """The first maximum; the end of the curve if it has none."""
    shares = np.linspace(0, 1, _SAMPLES + 1)
    energies = np.array([slab.fault_energy(share * slip) for share in shares])
    return next(iter(find_extrema(slab, slip, shares, energies, 1)), float(energies[-1]))


def easiest_emission(lattice: Lattice, potential: Potential, field: CrackField) -> Emission | None:
    """Among the slip planes that hold the front, in the anisotropic form of Sun and Beltz (JMPS 42, 1905)."""
    if not abilities_of(potential).bonds_follow_atoms:
        return None
    stiffness, found, known = np.linalg.inv(field.stroh.compliance), [], dict[tuple[str, str], float]()
    for normal in slip_planes(lattice):
        ray = np.array([normal[1], -normal[0]])
        if np.linalg.norm(ray) < 1 - SLACK or ray[0] < SLACK - 1:  # the plane cuts the front, or is the crack's own
            continue
        slab, traction = slab_at(lattice, potential, normal), math.sqrt(2 * math.pi) * field.traction(ray)
        for slip in slips_on(slab):
            if slip @ traction > _ROUNDING * np.linalg.norm(slip) * np.linalg.norm(field.intensity):
                family = f"{slab.spacing:.6g}", f"{slab.fault_energy(slip / 3):.4g}"  # which tells the sense too
                energy = known[family] = known.get(family) or unstable_energy(slab, slip)
                load = math.sqrt(2 * max(energy, 0) * (slip @ stiffness @ slip)) / (slip @ traction)
                found.append(Emission(float(load), energy))
    return min(found, default=None)
