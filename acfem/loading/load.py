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
MAX_STOP = 1e6  # no load in any usual unit is this large


@dataclass(frozen=True, kw_only=True, eq=False)
class Load:
    """The applied load, as a function of the load parameter t.

    A study increases t from `start` to `stop`, and reports its critical loads as values of t. The meaning of t depends
    on the kind of load:

    - Strain (`direction`): the deformation gradient is F(t) = base + t * direction, and t has no unit. If `direction`
      has a single entry 1 and the default `base` is used, t is that component of the engineering strain.
    - Stress (`stress`): the Cauchy stress far from the defects is t * stress. If the non-zero entries of `stress` are
      1, t is that stress in GPa. Otherwise, t is a factor without unit on the stress that you give in GPa.
    - Crack tip (`intensity`): the stress intensity factors (K_I, K_II, K_III) are t * intensity. By default, t is K_I
      in MPa m^0.5. Otherwise, t is a factor without unit on the intensities that you give in MPa m^0.5.
    - `Dislocation`, without `base`, `direction` or `stress`: t is the resolved shear stress on the glide plane along
      the Burgers vector, in GPa.
    - Dead load (`force`): the force does not depend on t. It acts in full at every t.

    These units hold for a real material in three dimensions, with or without columns. For a real material on the
    triangular lattice, stresses are in eV/angstrom^2 and intensities in eV/angstrom^1.5; on the chain, stresses are in
    eV/angstrom. Model potentials have no units.

    Matrices are given in the axes x, y and z of the oriented lattice. A single number means that multiple of the
    identity matrix. In an anti-plane model, each matrix is one row of two numbers.

    Parameters
    ----------
    base : float or matrix, optional
        The deformation gradient F at t = 0, without unit. The default is the undeformed crystal.
    direction : float or matrix, optional
        The derivative of F with respect to t, without unit. By default, F does not change.
    stop : float, optional
        The last value of t, which must be positive. `direction` or `stress` sets the sign of the load. By default,
        a study chooses a value at which the crystal has certainly failed, such as 1.25 times its ideal strength.
    force : DeadLoad, optional
        An external force on every site of the chain. By default there is none.
    stress : float or matrix, optional
        The symmetric Cauchy stress at t = 1, in GPa. It replaces `base` and `direction`. By default, no stress is
        prescribed, except for a `Dislocation` as described above.
    intensity : float or sequence of float, optional
        The stress intensity factors (K_I, K_II, K_III) of a `CrackTip` at t = 1, in MPa m^0.5. They replace `base`,
        `direction` and `stress`. Missing entries are 0. The default is (1, 0, 0), which is mode I.
    start : float, optional
        The first value of t, and the load of a study that follows no path. The default is 0, or Griffith's value for a
        sharp crack tip.

    Examples
    --------
    Stretch a sheet along y by up to 20%, and look at F where the strain t is 5%:

    >>> import acfem
    >>> stretch = acfem.Load(direction=[[0, 0], [0, 1]], stop=0.2)
    >>> stretch.path(acfem.triangular())(0.05).F.tolist()
    [[1.0, 0.0], [0.0, 1.05]]

    Apply a hydrostatic tension of t GPa to copper, and find the stretch at 1 GPa:

    >>> tension = acfem.Load(stress=1, stop=1.0)
    >>> round(float(tension.path(acfem.fcc(), acfem.metal("Cu"))(1.0).F[0, 0]), 3)
    1.002
    """

    base: Matrix | None = None
    direction: Matrix | None = None
    stop: float | None = None
    force: DeadLoad | None = None
    stress: Matrix | None = None
    intensity: float | Sequence[float] | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.force, Mapping):  # a scenario gives the force as a table
            object.__setattr__(self, "force", DeadLoad(**self.force))

    def path(self, lattice: Lattice, potential: Potential | None = None) -> FarField:
        """Return the far field that this load applies, as a function of t. A stress load needs the potential."""
        if self.stop is not None and not 0 < self.stop <= MAX_STOP:
            raise InputError(
                f"load.stop: {self.stop:g} is out of range. Give a positive number; direction or stress sets the sign."
            )
        if self.start is not None and not 0 <= self.start < (self.stop or MAX_STOP):
            raise InputError(f"load.start: {self.start:g} is out of range. Give 0 or more, below load.stop.")
        if self.stress is None:
            return self._build_strain_path(lattice)
        if potential is None:
            raise InputError("load.stress: the path of a stress needs the potential. Give it as the second argument.")
        cached = self._stress_paths.get(lattice)
        if cached is None or cached[0] is not potential:
            cached = self._stress_paths[lattice] = potential, self._build_stress_path(lattice, potential)
        return cached[1]

    def intensities(self, lattice: Lattice, potential: Potential) -> Array:
        """Return the intensities (K_II, K_I, K_III) on a crack tip at t = 1, in the potential's own units."""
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
        """Return `stress` or `direction`, scaled so that its largest entry has magnitude 1; zeros without either."""
        key, given = ("load.direction", self.direction) if self.stress is None else ("load.stress", self.stress)
        matrix = _read_matrix(key, 0 if given is None else given, lattice)
        return matrix / (np.abs(matrix).max() or 1)

    @cached_property
    def _stress_paths(self) -> dict[Lattice, tuple[Potential, StressPath]]:
        """The cache of stress paths. A path is expensive to find, so all models of a study share it."""
        return {}

    def _build_stress_path(self, lattice: Lattice, potential: Potential) -> StressPath:
        assert self.stress is not None
        for key, given in (("direction", self.direction), ("base", self.base)):
            if given is not None:
                raise InputError(
                    f"load.{key}: load.stress sets F by itself, starting from zero stress at t = 0. Remove one of them."
                )
        stress = _read_matrix("load.stress", self.stress, lattice)
        if not stress.any():
            raise InputError("load.stress: every entry is zero. Give the stress at t = 1.")
        if not lattice.anti_plane and not np.allclose(stress, stress.T):
            raise InputError("load.stress: a stress is symmetric. For a shear, give both of its entries, as xy and yx.")
        start = self.start or 0.0
        path = StressPath(
            primitive_cell(settle_spacing(lattice, potential)), potential, stress, self.stop or max(start, 1)
        )
        if start and start >= (limit := path.limit_below(start)):
            raise InputError(
                f"load.start: the perfect crystal carries this stress only up to t = {limit:.4g}. Reduce it."
            )
        return path

    def _build_strain_path(self, lattice: Lattice) -> HomogeneousStrain:
        base = lattice.identity if self.base is None else _read_matrix("load.base", self.base, lattice)
        direction = 0 * base if self.direction is None else _read_matrix("load.direction", self.direction, lattice)
        if not lattice.anti_plane:
            if np.linalg.det(base) <= 0 or np.linalg.svd(base, compute_uv=False)[-1] < 0.05:
                raise InputError(
                    "load.base: this F flattens or inverts the crystal. The undeformed crystal has base = 1."
                )
            rates = np.linalg.eigvals(np.linalg.solve(base, direction))
            shrinking = -rates.real[(np.abs(rates.imag) < 1e-7) & (rates.real < 0)]
            if shrinking.max(initial=0) * (self.stop or 0) >= 1:
                raise InputError(f"load.stop: F becomes singular at t = {1 / shrinking.max():.6g}. Stop before that.")
        return HomogeneousStrain(Loading(base, 1.0), Loading(direction, 0.0))


def _read_matrix(key: str, given: Matrix, lattice: Lattice) -> Array:
    """Return a user's number or matrix in the shape of F. Raise `InputError`, naming `key`, if it is invalid."""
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
