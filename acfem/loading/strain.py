"""The far field of an applied strain."""

from dataclasses import dataclass

from acfem.arrays import Array
from acfem.loading.far_field import FarField, Loading


@dataclass(frozen=True, eq=False)
class HomogeneousStrain(FarField):
    """The path F(t) = base + t direction. The factor on the dead load is linear in t in the same way."""

    base: Loading
    direction: Loading

    @classmethod
    def fixed(cls, F: Array) -> "HomogeneousStrain":
        """Return the path on which F and the dead load stay constant."""
        return cls(Loading(F, 1.0), Loading(0 * F, 0.0))

    def __call__(self, t: float) -> Loading:
        return Loading(self.base.F + t * self.direction.F, self.base.force + t * self.direction.force)

    def rate(self, t: float) -> Loading:
        return self.direction
