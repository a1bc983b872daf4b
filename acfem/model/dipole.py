"""The elastic dipole of point defects in three dimensions, which determines their displacement far away.

The dipole is the first moment of the forces that would cause the same displacement in the perfect crystal. It is
positive for a defect that pushes its neighbours apart. Here the arms of the forces are undeformed positions.
"""

import numpy as np

from acfem.arrays import Array, smoothstep
from acfem.model.model import Model
from acfem.potentials import ABSENT

_VOIGT = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_STRAINS = np.array([np.outer(*np.eye(3)[[i, j]]) + np.outer(*np.eye(3)[[j, i]]) for i, j in _VOIGT])


def elastic_dipole(model: Model, u: Array, t: float) -> Array:
    """Return the dipole P[a, i] of an equilibrium, for forces along a and arms along i."""
    geometry, crystal = model.geometry, model.harmonic
    if not geometry.mesh.is_periodic:
        return _dipole_of_far_field(model, u)
    volume = len(geometry.mesh.nodes) * geometry.lattice.volume
    return volume * crystal.stress - model.virial(u, t) @ np.linalg.inv(crystal.F).T


def _dipole_of_far_field(model: Model, u: Array) -> Array:
    """Return the dipole from the work that the elastic stress far from the defects does on a homogeneous strain.

    That strain fades out between half the distance to the boundary and the boundary itself.
    """
    geometry, elements, x = model.geometry, model.elements, model.geometry.positions
    distances = np.linalg.norm(x - x[geometry.altered].mean(axis=0), axis=1)
    outer, inner = distances[geometry.clamped].min(), distances[geometry.altered].max()
    window = 1 - smoothstep(2 * (distances - inner) / (outer - inner) - 1)
    corners = geometry.mesh.around(geometry.mesh.cells)
    is_far = (window[corners].min(axis=1) < 1) & (geometry.species[corners] != ABSENT).all(axis=1)
    points = elements.points(np.flatnonzero(is_far))
    derivatives = elements.gradient_map(points)
    strains, trial = (
        (derivatives @ nodal).reshape(len(points.cells), -1, 3)[:, :3]
        for nodal in (u.reshape(-1, 3), (window[:, None] * (x - x[geometry.altered].mean(axis=0)))[geometry.free])
    )
    stresses = np.tensordot(strains, model.harmonic.elasticity, 2)
    return geometry.lattice.volume * np.einsum("p,pja,pji->ai", points.volumes, stresses, trial - np.eye(3))


def relaxation_volume(model: Model, dipole: Array) -> float:
    """Return the volume by which the dipole swells a crystal whose Cauchy stress is held constant."""
    crystal, F = model.harmonic, model.harmonic.F
    stress, changes = crystal.stress @ F.T, _STRAINS @ F
    # The change of the Cauchy stress under each strain, times the ratio of deformed to undeformed volume.
    stiffness = np.einsum("iajb,kbj,ci->kac", crystal.elasticity, changes, F) + stress @ _STRAINS
    stiffness -= np.einsum("kaa,bc->kbc", _STRAINS, stress)
    strain = np.linalg.lstsq(stiffness.reshape(len(_STRAINS), -1).T, (dipole @ F.T).ravel())[0]
    return float(np.linalg.det(F) * np.einsum("k,kaa", strain, _STRAINS))
