"""The Jacobian of the forces without a Hessian. It is known on a subspace, which grows by one force call at a time."""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.solvers.options import ProbingOptions
from acfem.solvers.system import Iterate, System

_INDEPENDENT = 1e-4  # the fraction of a vector that must be new; otherwise its finite difference is mostly rounding


class RitzPairs(NamedTuple):
    values: Array  # ascending, relative to the preconditioner
    vectors: Array  # (n, k), with unit norm in its matrix P

    def in_norm_of(self, system: System) -> tuple[Array, Array]:
        """Return the Rayleigh quotients relative to the gradient norm, and the vectors with unit gradient norm."""
        sizes = np.array([system.norm(v) for v in self.vectors.T])
        return self.values / sizes**2, self.vectors / sizes


class Subspace:
    """The Jacobian J at one equilibrium, on a basis that is orthonormal in the matrix P of the preconditioner."""

    def __init__(self, system: System, options: ProbingOptions, found: Iterate, t: float) -> None:
        self._system, self._options, self._found, self._t = system, options, found, t
        self._basis, self._images, self._springs = np.empty((3, 0, system.size))  # the rows are v, J v and P v

    def add(self, v: Array, pulled: Array) -> bool:
        """Extend the basis by v, given `pulled` = P v, and return whether it was new."""
        system, (u, evaluation), length = self._system, self._found, np.linalg.norm(v)
        for _ in range(2):
            overlaps = self._springs @ v
            v, pulled = v - overlaps @ self._basis, pulled - overlaps @ self._springs
        if not np.linalg.norm(v) > _INDEPENDENT * length:
            return False
        scale, step = (v @ pulled) ** -0.5, system.probe / np.abs(v).max()
        image = (system.evaluate(u + step * v, self._t).gradient - evaluation.gradient) / step
        parts = zip((self._basis, self._images, self._springs), (v, image, pulled), strict=True)
        self._basis, self._images, self._springs = (np.vstack([rows, scale * new]) for rows, new in parts)
        return True

    def _lowest_in_basis(self) -> tuple[Array, Array]:
        """Return the lowest Ritz values and their weights. J is nearly symmetric, so imaginary parts are small."""
        values, weights = np.linalg.eig(self._basis @ self._images.T)
        order = np.argsort(values.real)[: self._options.modes]
        weights = (weights.real + weights.imag)[:, order]
        return values.real[order], weights / np.linalg.norm(weights, axis=0)

    def find_lowest_modes(self, seed: int, count: int = 1) -> RitzPairs:
        """Search from the present basis, and from random forces, which bring in modes of another symmetry.

        A defect's modes move few atoms, so half of the weight of those forces lies where the state is distorted.
        """
        system = self._system
        distortion = system.norm.nodal_contributions(self._found.u)
        weights = np.sqrt((1 + distortion / (distortion.mean() or 1)) * system.norm.diagonal)
        forces = np.random.default_rng(seed).normal(size=system.size) * np.repeat(weights, system.size // len(weights))
        for _ in range(self._options.random_steps):
            self.add(system.precondition(forces), forces)
            forces = self._images[-1]
        return self.refine_modes(count)

    def refine_modes(self, count: int = 1) -> RitzPairs:
        """Extend the subspace until its lowest `count` modes are accurate, and return them."""
        options = self._options
        for _ in range(options.max_iterations):
            values, weights = self._lowest_in_basis()
            residuals = weights.T @ self._images - values[:, None] * (weights.T @ self._springs)
            steps = np.array([self._system.precondition(residual) for residual in residuals])
            errors = np.abs(np.sum(residuals * steps, axis=1))
            wanted = errors > options.mode_accuracy * np.maximum(np.abs(values), options.mode_accuracy)
            wanted &= values - errors**0.5 <= values[count - 1]  # a higher mode matters only if it may fall that low
            if not wanted.any() or not self.add(steps[wanted.argmax()], residuals[wanted.argmax()]):
                break
        values, weights = self._lowest_in_basis()
        return RitzPairs(values, self._basis.T @ weights)

    def solve(self, b: Array) -> Array:
        """Solve J x = b roughly, without a force call: with J inside the subspace, and with the springs outside."""
        weights = np.linalg.solve(self._basis @ self._images.T, self._basis @ b)
        return weights @ self._basis + self._system.precondition(b - weights @ self._images)

    def solve_accurately(self, b: Array) -> Array:
        """Solve J x = b iteratively."""
        size = b @ self._system.precondition(b)
        for _ in range(self._options.max_iterations):
            left = b - np.linalg.solve(self._basis @ self._images.T, self._basis @ b) @ self._images
            step = self._system.precondition(left)
            if left @ step <= self._options.tangent_accuracy**2 * size or not self.add(step, left):
                break
        return self.solve(b)
