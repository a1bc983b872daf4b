"""The load as a user describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.reduction import primitive_cell
from acfem.loading.dead_load import DeadLoad
from acfem.loading.far_field import FarField, Loading
from acfem.loading.strain import HomogeneousStrain
from acfem.loading.stress import StressPath
from acfem.potentials import Potential, settle_spacing
from acfem.potentials.units import units_of

Matrix = float | Sequence[float] | Sequence[Sequence[float]] | Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Load:
    """F(t) = base + t direction, or the Cauchy stress t `stress`, or the intensities t `intensity` on a crack tip.

    t runs from `start` to `stop`. For a matrix, a number means that multiple of the identity. For a metal in three
    dimensions, stresses are in GPa and intensities in MPa m^0.5.
    """

    base: Matrix | None = None  # default: the undeformed crystal
    direction: Matrix | None = None
    stop: float | None = None
    force: DeadLoad | None = None
    stress: Matrix | None = None
    intensity: float | Sequence[float] | None = None  # (K_I, K_II, K_III); default: mode I
    start: float | None = None  # default: 0, and Griffith's value for a sharp tip

    def __post_init__(self) -> None:
        if isinstance(self.force, Mapping):  # as a scenario writes it
            object.__setattr__(self, "force", DeadLoad(**self.force))

    def path(self, lattice: Lattice, potential: Potential | None = None) -> FarField:
        """The far field that this load applies. That of a stress depends on the potential."""
        if self.stop is not None and not 0 < self.stop <= 1e6:
            raise InputError(
                f"load.stop: {self.stop:g} is out of range. Give a positive number; direction or stress sets the sign."
            )
        if self.start is not None and not 0 <= self.start < (self.stop or 1e6):
            raise InputError(f"load.start: {self.start:g} is out of range. Give 0 or more, below load.stop.")
        if self.stress is None:
            return self._of_strain(lattice)
        if potential is None:
            raise InputError("load.stress: the path of a stress needs the potential. Give it as the second argument.")
        known = self._stress_paths.get(lattice)
        if known is None or known[0] is not potential:
            known = self._stress_paths[lattice] = potential, self._of_stress(lattice, potential)
        return known[1]

    def intensities(self, lattice: Lattice, potential: Potential) -> Array:
        """For a crack tip: (K_II, K_I, K_III) at t = 1, in the potential's own units."""
        for key in ("base", "direction", "stress"):
            if getattr(self, key) is not None:
                raise InputError(f"load.{key}: a crack tip is loaded by load.intensity alone. Remove the key.")
        given = np.atleast_1d(np.array(1 if self.intensity is None else self.intensity, float))
        if given.ndim > 1 or len(given) > 3 or not given.any() or not np.all(np.abs(given) <= 1e3):
            raise InputError("load.intensity: give K_I, K_II and K_III at t = 1, not all zero, such as [1, 0, 0].")
        modes = np.pad(given, (0, 3 - len(given)))
        if modes[0] < 0:
            raise InputError("load.intensity: a negative K_I pushes the faces through each other. Give 0 or more.")
        if modes[lattice.components :].any():
            raise InputError("load.intensity: K_III needs columns. On this lattice, set the third entry to 0.")
        return modes[[1, 0, 2][: lattice.components]] / units_of(lattice, potential).per_intensity

    def pattern(self, lattice: Lattice) -> Array:
        """The components that the load drives, scaled so that the largest is 1 in size; zero without a path."""
        key, given = ("load.direction", self.direction) if self.stress is None else ("load.stress", self.stress)
        matrix = _matrix(key, 0 if given is None else given, lattice)
        return matrix / (np.abs(matrix).max() or 1)

    @cached_property
    def _stress_paths(self) -> dict[Lattice, tuple[Potential, StressPath]]:
        """Every model of a study shares the path, which takes some work to find."""
        return {}

    def _of_stress(self, lattice: Lattice, potential: Potential) -> StressPath:
        assert self.stress is not None
        for key, given in (("direction", self.direction), ("base", self.base)):
            if given is not None:
                raise InputError(
                    f"load.{key}: load.stress sets F by itself, from no stress at t = 0. Remove one of them."
                )
        stress = _matrix("load.stress", self.stress, lattice)
        if not stress.any():
            raise InputError("load.stress: every entry is zero. Give the stress at t = 1.")
        if not lattice.anti_plane and not np.allclose(stress, stress.T):
            raise InputError("load.stress: a stress is symmetric. For a shear, give both of its entries, as xy and yx.")
        return StressPath(primitive_cell(settle_spacing(lattice, potential)), potential, stress, self.stop or 1.0)

    def _of_strain(self, lattice: Lattice) -> HomogeneousStrain:
        base = lattice.identity if self.base is None else _matrix("load.base", self.base, lattice)
        direction = 0 * base if self.direction is None else _matrix("load.direction", self.direction, lattice)
        if not lattice.anti_plane:
            if np.linalg.det(base) <= 0 or np.linalg.svd(base, compute_uv=False)[-1] < 0.05:
                raise InputError("load.base: this F flattens or inverts the crystal. The undeformed one has base = 1.")
            rates = np.linalg.eigvals(np.linalg.solve(base, direction))
            shrinking = -rates.real[(np.abs(rates.imag) < 1e-7) & (rates.real < 0)]
            if shrinking.max(initial=0) * (self.stop or 0) >= 1:
                raise InputError(f"load.stop: F becomes singular at t = {1 / shrinking.max():.6g}. Stop before that.")
        return HomogeneousStrain(Loading(base, 1.0), Loading(direction, 0.0))


def _matrix(key: str, given: Matrix, lattice: Lattice) -> Array:
    shape = lattice.identity.shape
    try:
        matrix = np.array(given, dtype=float)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim == 0 and (not lattice.anti_plane or matrix == 0):
        matrix = matrix * lattice.identity
    matrix = np.atleast_2d(matrix)
    if matrix.shape != shape:
        example = np.eye(shape[0], shape[1], dtype=int).tolist()
        raise InputError(f"{key}: this lattice needs a {shape[0]} by {shape[1]} matrix, such as {example}.")
    if not np.all(np.abs(matrix) <= 1e3):
        raise InputError(f"{key}: every entry must be a finite number, at most 1000 in size.")
    return matrix
