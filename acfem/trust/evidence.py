"""The measurements behind a verdict."""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.geometry import Domain
from acfem.geometry.domain import halo
from acfem.model import Growth, Model, Transfer
from acfem.model.limits import estimate_size
from acfem.paths.homogeneous import bloch
from acfem.paths.solution import Solution

_BULK = 30  # cells; a smaller strained patch says little about a wave


def mode_shares(model: Model, mode: Array) -> dict[str, float]:
    """The shares of the mode's squared gradient norm in the core, interface, continuum and boundary.

    A site counts as interface if it has a bond to an interface site, and as boundary next to a clamped one.
    """
    geometry = model.geometry
    zones = model.regions.copy()
    near = geometry.ends(model.scheme.interface)
    cells = geometry.mesh.around(geometry.mesh.cells)
    zones[cells[geometry.clamped[cells].any(axis=1)]] = 3
    zones[np.union1d(near[near >= 0], model.scheme.interface)] = 1
    shares = np.bincount(zones[geometry.free], model.norm.nodal_contributions(mode), 4)
    return dict(zip(("core", "interface", "continuum", "boundary"), (shares / shares.sum()).tolist(), strict=True))


def curvature(model: Model, u: Array, t: float, v: Array) -> float:
    """<Hv, v> from two gradients, which needs no sparsity pattern."""
    step = 1e-5 * model.geometry.lattice.spacing / np.abs(v).max()
    return float(v @ (model.evaluate(u + step * v, t).gradient - model.evaluate(u - step * v, t).gradient)) / (2 * step)


def atomistic_quotient(solution: Solution) -> float | None:
    """The critical mode's Rayleigh quotient under the fully atomistic Hessian; None if it lies too far out.

    The lattice is built in a window that is affordable. The mode is faded out towards the window's edge, and the
    energy that the fading costs in the coupled model is subtracted.
    """
    problem, model, critical = solution.problem, solution.model, solution.critical[0]
    geometry, lattice, t = model.geometry, problem.lattice, critical.bracket[0]
    # After events the window would lack their bonds, and an outside potential is too dear for it.
    if problem.domain.shape != "finite" or solution.history.events[1:] or solution.history.backend.is_expensive:
        return None
    distance = lattice.distance(geometry.positions[geometry.free, : lattice.dim] @ np.linalg.inv(lattice.cell))
    whole = radius = problem.domain.radius or float(distance.max())
    while estimate_size(lattice, geometry.bonds, Domain(radius=radius), (), False)[0] > max(
        3 * len(geometry.free), 3e5 / geometry.bonds.table.shape[1]
    ):
        radius = float(np.floor(0.9 * radius))
    edge = radius - 2 * halo(lattice, geometry.bonds)
    fade = np.ones(len(distance)) if radius == whole else np.clip((edge - distance) / (0.3 * abs(edge) + 1e-9), 0, 1)
    if model.norm.nodal_contributions(critical.mode)[fade == 1].sum() < 0.5 or np.any(
        fade[(geometry.species != geometry.host)[geometry.free]] < 1
    ):
        return None
    if (
        radius < whole
        and lattice.distance(geometry.mesh.nodes[geometry.altered[: len(geometry.mesh.nodes)]]).max(initial=0) >= edge
    ):
        return None
    window = replace(problem, coupling=Coupling("atomistic"), domain=Domain(radius=radius))
    atoms = window.model(solution.history.growth and Growth(reach=solution.history.growth.reach))
    faded, carry = critical.mode * np.repeat(fade, lattice.components), Transfer(model, atoms)
    coupled = curvature(model, critical.u, t, faded) - curvature(model, critical.u, t, critical.mode)
    return curvature(atoms, carry(critical.u), t, carry(faded)) - coupled


def continuum_strains(model: Model, gradients: Array) -> Array:
    """The indices of the few cells whose strains bound those of the continuum's bulk."""
    cells = np.flatnonzero(model.scheme.cells > 0.5)
    if not len(cells):
        return cells
    volumes = model.elements.volumes[cells]
    gradients = gradients[cells].reshape(len(cells), -1)
    chosen = [cells[volumes.argmax()]]
    if np.abs(gradients).max() > 1e-7:
        for axis in np.linalg.svd(gradients, full_matrices=False)[2][:3]:
            for order in (np.argsort(gradients @ axis), np.argsort(-gradients @ axis)):
                chosen.append(cells[order[min(int(np.searchsorted(np.cumsum(volumes[order]), _BULK)), len(cells) - 1)]])
    return np.unique(chosen)


def phonon_constant(solution: Solution, t: float) -> float:
    """The least stability constant of the real lattice at the strains that the elements have at load t."""
    model, points = solution.model, solution.history.points
    loads = np.array([p.t for p in points])
    k = int(np.clip(np.searchsorted(loads, t), 1, max(len(points) - 1, 1)))
    share = (t - loads[k - 1]) / (loads[k] - loads[k - 1]) if len(points) > 1 and t < loads[-1] else 1.0
    u = points[-1].u if share == 1 else (1 - share) * points[k - 1].u + share * points[k].u
    F, dim = model.path(t).F, model.geometry.lattice.dim
    gradients = model.elements.gradient(model.geometry.nodal(u))
    if not model.holds_perfect_crystal:
        far = model.path(t).shifted(model.elements.far_field_gradients(model.path))
        gradients = gradients + far[:, :dim].transpose(0, 2, 1)
    gradients = gradients[continuum_strains(model, gradients)]
    strained = [F + np.pad(gradient, ((0, 0), (0, F.shape[1] - dim))) for gradient in gradients] or [F]
    return min(bloch(solution.problem, G).atomistic.gamma for G in strained)


def overlap(one: Solution, other: Solution) -> float | None:
    """The cosine between two critical modes in the gradient norm."""
    if not (one.critical and other.critical):
        return None
    norm, carried = other.model.norm, Transfer(one.model, other.model)(one.critical[0].mode)
    return abs(float(other.critical[0].mode @ (norm @ carried))) / max(norm(carried), 1e-300)
