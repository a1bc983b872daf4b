"""Atomistic-to-continuum stability analysis of crystals with defects.

Names are imported at first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

_HOMES = {
    "errors": "AcfemError InputError SolverError",
    "lattice": "Lattice bcc chain fcc triangular",
    "potentials": (
        "AntiPlaneEAM Derivatives LennardJones Morse MorseEAM Potential Quadratic Stencils check_derivatives metal"
    ),
    "geometry": "ContinuumMesh Crack Domain Geometry Impurity Interstitial Screw Vacancies Void",
    "atomistic": "Reconstruction SiteBlock",
    "coupling": "Blended Coupling DeadLoad Load Reconstructed Scheme",
    "stability": "BlochAnalysis FlatInterface Strip bond_coefficients chain_coefficients lambda_kappa penalty_bounds",
    "studies.accuracy": "Budget",
    "studies.bulk": "bulk stress_free",
    "studies.check": "check",
    "studies.convergence": "convergence",
    "studies.loading": "critical_load trace",
    "studies.monitor": "Monitor",
    "studies.problem": "Problem",
    "studies.regions": "stability_regions",
    "studies.relaxation": "relax stability_constant",
    "studies.result": "Fields Result",
    "plots": "plot",
    "io.atoms": "read_defects to_atoms",
    "io.eam_file": "read_eam",
    "io.mesh_file": "read_mesh",
    "io.results": "read_result write_result",
    "runs.run": "run",
    "runs.sweep": "sweep",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'acfem' has no attribute '{name}'")
    return getattr(import_module(f"acfem.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
