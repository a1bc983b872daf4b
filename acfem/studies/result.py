"""What every study returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.coupling import REGIONS
from acfem.geometry.mesh import signed_volumes

Table = dict[str, Array]
ANSWERS = {
    "critical-load": "critical_load",
    "trace": "critical_load",
    "relax": "relaxation_energy",
    "stability": "gamma",
    "bulk": "lattice_constant",
}


def table_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


@dataclass(frozen=True, eq=False)
class Fields:
    """The mesh, and what lives on it at some loads. n nodes, T cells, k frames, m components."""

    positions: Array  # (n, space) undeformed
    cells: Array  # (T, dim + 1); none touches a vacancy
    continuum: Array  # (T,) the share of each cell that has Cauchy-Born energy
    regions: Array  # (n,) an index of REGIONS, or -1 at a vacancy
    symbols: Array  # (n,) chemical symbols, "X" in a model crystal, and "" where the node is no atom
    period: Array  # (space,) of a column-periodic crystal; otherwise zero
    loads: Array  # (k,) t
    deformations: Array  # (k, m, space) F(t)
    displacements: Array  # (k, n, m) u, relative to F x
    modes: Array  # (k, q, n, m) the lowest modes
    site_energies: Array  # (k, n); NaN at nodes without a site energy
    mode: Array  # (n, m) the critical or the lowest mode; empty if none was computed
    far_field: Array  # (n, m) of the dislocations, which adds to u; empty without any
    far_strain: Array  # (T, m, dim) its elastic gradient

    @property
    def dim(self) -> int:
        return int(self.cells.shape[1]) - 1

    @property
    def atoms(self) -> Array:
        return self.symbols != ""

    def region(self, name: str) -> Array:
        """Which nodes are in the "core", "interface", "continuum" or "boundary"."""
        return self.regions == REGIONS.index(name)

    def gradient(self, nodal: Array) -> Array:
        """(T, m, dim) the gradient of a field on the nodes."""
        x, cells = self.positions[:, : self.dim], self.cells
        return np.linalg.solve(x[cells[:, 1:]] - x[cells[:, :1]], nodal[cells[:, 1:]] - nodal[cells[:, :1]]).transpose(
            0, 2, 1
        )

    @property
    def volumes(self) -> Array:
        return np.abs(signed_volumes(self.positions[:, : self.dim], self.cells)) / (1, 2, 6)[self.dim - 1]

    def displacement(self, frame: int = -1) -> Array:
        """(n, m) y - x, with the macroscopic part."""
        F = self.deformations[frame]
        affine = self.positions @ (F if len(F) < F.shape[1] else F - np.eye(len(F))).T
        return affine + self.displacements[frame] + (self.far_field if self.far_field.size else 0)

    def strain(self, frame: int = -1) -> Array:
        """The Green strain (T, m, m); in anti-plane, the shear (T, 1, 2)."""
        F = self.deformations[frame]
        G = np.tile(F, (len(self.cells), 1, 1))
        G[:, :, : self.dim] += self.gradient(self.displacements[frame]) + (
            self.far_strain if self.far_strain.size else 0
        )
        return G if len(F) < F.shape[1] else (G.transpose(0, 2, 1) @ G - np.eye(len(F))) / 2


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer of a study. The keys of `values` are those of result.json, and read as attributes too."""

    study: str
    values: dict[str, Any]
    tables: dict[str, Table] = field(default_factory=dict)
    fields: Fields | None = None
    warnings: tuple[str, ...] = ()
    scenario: dict[str, Any] | None = None  # with every default filled in, if the study came from a file

    def __getattr__(self, name: str) -> Any:
        values = self.__dict__.get("values", {})
        if name not in values:
            raise AttributeError(f"this result has no '{name}'. It has: {', '.join(values)}.")
        return values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.values]

    def summary(self) -> list[tuple[str, str]]:
        """The single values, as labels and text."""
        plain = {
            key: value for key, value in self.values.items() if not isinstance(value, dict) and key != "critical_points"
        }
        return [
            (key.replace("_", " "), show(value, 2 if key in ("error_estimate", "ghost_force") else 9))
            for key, value in plain.items()
        ]

    def __repr__(self) -> str:
        lines = [f"{label:>24}  {text}" for label, text in self.summary()]
        return "\n".join([f"acfem {self.study}", *lines, *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from importlib import import_module

        return str(import_module("acfem.io.report").fragment(self))  # looked up late: `io` builds on this layer


def show(value: Any, digits: int = 9) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(show(item, digits) for item in value)}]"
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value + 0.0:.{3 if abs(value) < 1e-7 else digits}g}"
    return {None: "none", True: "yes", False: "no"}[value] if value is None or isinstance(value, bool) else str(value)
