"""The Jacobian of a system without a Hessian. It is known on a subspace, which grows by one force call at a time."""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.solvers.options import ProbingOptions
from acfem.solvers.system import ForceSystem, Iterate

_INDEPENDENT = 1e-4  # the fraction of a vector that must be new; otherwise its finite difference is mostly rounding


class RitzPairs(NamedTuple):
    values: Array  # ascending, relative to the springs of the preconditioner
    vectors: Array  # (n, k), with unit norm in those springs


class Subspace:
    """The Jacobian J at one equilibrium, on a basis that is orthonormal in the matrix P of the springs."""

    def __init__(self, system: ForceSystem, options: ProbingOptions, found: Iterate, t: float) -> None:
        self._system, self._options, self._found, self._t = system, options, found, t
        self._basis, self._images, self._springs = np.empty((3, 0, system.size))  # the rows are v, J v and P v

    def add(self, v: Array) -> bool:
        """Extend the basis by v, and return whether it was new."""
        system, (u, evaluation), length = self._system, self._found, np.linalg.norm(v)
        for _ in range(2):
            v = v - (self._springs @ v) @ self._basis
        if not np.linalg.norm(v) > _INDEPENDENT * length:
            return False
        pulled = system.springs @ v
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

    def find_lowest_modes(self, guesses: Array, seed: int) -> RitzPairs:
        """Search from the guesses (n, k), and from random forces, which bring in modes of another symmetry.

        A defect's modes move few atoms, so half of the weight of those forces lies where the state is distorted.
        """
        system = self._system
        for guess in guesses.T:
            self.add(guess)
        stiffness = system.springs.diagonal()
        distortion = (system.springs @ self._found.u) ** 2 / stiffness
        weights = 1 + distortion / (distortion.mean() or 1)
        forces = np.random.default_rng(seed).normal(size=system.size) * np.sqrt(weights * stiffness)
        for _ in range(self._options.random_steps):
            self.add(system.precondition(forces))
            forces = self._images[-1]
        return self.refine_modes()

    def refine_modes(self) -> RitzPairs:
        """Extend the subspace until its lowest modes are accurate, and return them."""
        options = self._options
        for _ in range(options.max_refinements):
            values, weights = self._lowest_in_basis()
            residuals = weights.T @ self._images - values[:, None] * (weights.T @ self._springs)
            steps = np.array([self._system.precondition(residual) for residual in residuals])
            errors = np.abs(np.sum(residuals * steps, axis=1))
            wanted = errors > options.mode_accuracy * np.maximum(np.abs(values), options.soft_eigenvalue)
            wanted &= values - errors**0.5 <= values[0]  # a higher mode matters only if it may still become the lowest
            if not wanted.any() or not self.add(steps[wanted.argmax()]):
                break
        values, weights = self._lowest_in_basis()
        return RitzPairs(values, self._basis.T @ weights)

    def solve(self, b: Array) -> Array:
        """Solve J x = b roughly, without a force call: with J inside the subspace, and with the springs outside."""
        weights = np.linalg.solve(self._basis @ self._images.T, self._basis @ b)
        return weights @ self._basis + self._system.precondition(b - weights @ self._images)

    def solve_accurately(self, b: Array, guess: Array | None) -> Array:
        """Solve J x = b iteratively."""
        size = b @ self._system.precondition(b)
        if guess is not None:
            self.add(guess)
        for _ in range(self._options.max_refinements):
            left = b - np.linalg.solve(self._basis @ self._images.T, self._basis @ b) @ self._images
            step = self._system.precondition(left)
            if left @ step <= self._options.tangent_accuracy**2 * size or not self.add(step):
                break
        return self.solve(b)
