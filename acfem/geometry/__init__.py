"""Regions, defects and meshes."""

from acfem.geometry.defects import Crack, Defect, Impurity, Interstitial, Screw, Vacancies, Void
from acfem.geometry.domain import Domain, finite_geometry
from acfem.geometry.imported import ContinuumMesh
from acfem.geometry.layout import ExtraBonds, Geometry
from acfem.geometry.mesh import Mesh
from acfem.geometry.periodic import periodic_box, strip

__all__ = [
    "ContinuumMesh",
    "Crack",
    "Defect",
    "Domain",
    "ExtraBonds",
    "Geometry",
    "Impurity",
    "Interstitial",
    "Mesh",
    "Screw",
    "Vacancies",
    "Void",
    "finite_geometry",
    "periodic_box",
    "strip",
]
