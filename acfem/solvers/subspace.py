"""The Jacobian of a system without a Hessian, known on a subspace that grows by one force call at a time."""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.solvers.system import Equilibrium, ForcesOnly

# Eigenvalues are relative to the springs, so the perfect crystal's lie around 1.
_EXPLORED = 6  # steps from a random vector, which magnify a mode without stiffness some hundredfold over those
_ACCURACY, _SOFT = 0.02, 0.02  # a squared residual is within the first times the eigenvalue, or times the second
_SOLVED = 0.05  # the relative residual of a tangent
_MOST_STEPS = 25  # of each refinement, which takes a few
_KEPT = 2  # modes that one state hands to the next
_DEPENDENT = 1e-4  # share of a vector that must be new, or its difference would be mostly rounding


class Modes(NamedTuple):
    values: Array  # ascending
    vectors: Array  # (n, k), of unit norm in the springs


class Subspace:
    def __init__(self, system: ForcesOnly, found: Equilibrium, t: float) -> None:
        self.system, self._found, self._t = system, found, t
        self._basis, self._images, self._springs = np.empty((3, 0, system.size))  # rows: v, J v and P v

    def add(self, v: Array) -> bool:
        """Whether it was new."""
        length = np.linalg.norm(v)
        for _ in range(2):
            v = v - (self._springs @ v) @ self._basis
        if not np.linalg.norm(v) > _DEPENDENT * length:
            return False
        pulled = self.system.springs @ v
        scale, step = (v @ pulled) ** -0.5, self.system.probe / np.abs(v).max()
        image = (self.system.evaluate(self._found.u + step * v, self._t).gradient - self._found.state.gradient) / step
        parts = zip((self._basis, self._images, self._springs), (v, image, pulled), strict=True)
        self._basis, self._images, self._springs = (np.vstack([rows, scale * new]) for rows, new in parts)
        return True

    def _ritz(self) -> tuple[Array, Array]:
        """The Jacobian is nearly symmetric, so what its eigenvalues have of an imaginary part is slight."""
        values, weights = np.linalg.eig(self._basis @ self._images.T)
        order = np.argsort(values.real)[:_KEPT]
        weights = (weights.real + weights.imag)[:, order]
        return values.real[order], weights / np.linalg.norm(weights, axis=0)

    def lowest_modes(self, guesses: Array, seed: int) -> Modes:
        """From the guesses (n, k), and from random forces, which bring in modes of another symmetry.

        Half of their weight lies where the state is unlike the springs', since a defect's modes move few atoms.
        """
        system = self.system
        for guess in guesses.T:
            self.add(guess)
        stiffness = system.springs.diagonal()
        unusual = (system.springs @ self._found.u) ** 2 / stiffness
        weights = 1 + unusual / (unusual.mean() or 1)
        forces = np.random.default_rng(seed).normal(size=system.size) * np.sqrt(weights * stiffness)
        for _ in range(_EXPLORED):
            self.add(system.precondition(forces))
            forces = self._images[-1]
        return self.known_modes()

    def known_modes(self) -> Modes:
        """The lowest in the subspace, after as many calls as it takes to refine them."""
        system = self.system
        for _ in range(_MOST_STEPS):
            values, weights = self._ritz()
            residuals = weights.T @ self._images - values[:, None] * (weights.T @ self._springs)
            steps = np.array([system.precondition(residual) for residual in residuals])
            errors = np.abs(np.sum(residuals * steps, axis=1))
            # A higher mode matters only while it may yet turn out to be the lowest.
            wanted = (errors > _ACCURACY * np.maximum(np.abs(values), _SOFT)) & (values - errors**0.5 <= values[0])
            if not wanted.any() or not self.add(steps[wanted.argmax()]):
                break
        values, weights = self._ritz()
        return Modes(values, self._basis.T @ weights)

    def solve(self, b: Array) -> Array:
        """Roughly, without a call: by the Jacobian within the subspace, and by the springs beyond it."""
        weights = np.linalg.solve(self._basis @ self._images.T, self._basis @ b)
        return weights @ self._basis + self.system.precondition(b - weights @ self._images)

    def refined(self, b: Array, guess: Array | None) -> Array:
        """The same after as many calls as it takes."""
        size = b @ self.system.precondition(b)
        if guess is not None:
            self.add(guess)
        for _ in range(_MOST_STEPS):
            left = b - np.linalg.solve(self._basis @ self._images.T, self._basis @ b) @ self._images
            step = self.system.precondition(left)
            if left @ step <= _SOLVED**2 * size or not self.add(step):
                break
        return self.solve(b)
