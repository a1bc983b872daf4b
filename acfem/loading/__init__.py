"""Load paths and far fields."""

from acfem.loading.cut import Cut
from acfem.loading.dead_load import DeadLoad
from acfem.loading.far_field import FarField, Loading, Superposition
from acfem.loading.load import Load
from acfem.loading.strain import HomogeneousStrain

__all__ = ["Cut", "DeadLoad", "FarField", "HomogeneousStrain", "Load", "Loading", "Superposition"]
