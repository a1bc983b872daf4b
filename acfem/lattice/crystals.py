"""The lattices that acfem knows by name. A `spacing` of "relaxed" is the default for a metal, as in a scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.frames import orientation_of
from acfem.lattice.lattice import Lattice
from acfem.lattice.orienting import build_lattice
from acfem.lattice.structure import B2, BCC, DIAMOND, FCC, HCP, L12, Structure

Orientation = Sequence[Sequence[int]]
Spacing = float | Literal["relaxed"]


class _Default(float):
    """The spacing of 1 that stands in where none is given. With a metal, it means "relaxed"."""


DEFAULT = _Default(1.0)
_CUBE, _ORIGIN, _FACES = np.eye(3), np.zeros((1, 3)), (1 - np.eye(3)) / 2
_IDEAL = (8 / 3) ** 0.5  # c / a of hard spheres
HCP_RATIOS = (1.2, 2.2)  # every hcp metal lies well between them


def chain(spacing: Spacing = DEFAULT) -> Lattice:
    """The one-dimensional chain."""
    return _sized(Lattice("chain", 1.0, np.eye(1), 1, 1), spacing)


def triangular(spacing: Spacing = DEFAULT, components: int = 2) -> Lattice:
    """The triangular lattice. With one component the displacement is anti-plane."""
    if components not in (1, 2):
        raise InputError(f"lattice.components: {components} does not suit the triangular lattice. Use 1 or 2.")
    return _sized(Lattice("triangular", 1.0, np.array([[1, 0], [0.5, 3**0.5 / 2]]), 2, components), spacing)


def fcc(spacing: Spacing = DEFAULT, orientation: Orientation | None = None, columns: bool = False) -> Lattice:
    """The face-centred cubic crystal.

    `orientation` gives the Miller directions of x, y and z. With `columns`, the crystal is periodic along
    z with its shortest period, and fields vary in x and y only.
    """
    return build_crystal("fcc", Structure(_CUBE, _FACES, _ORIGIN, prototype=FCC), spacing, orientation, columns)


def bcc(spacing: Spacing = DEFAULT, orientation: Orientation | None = None, columns: bool = False) -> Lattice:
    """The body-centred cubic crystal. The arguments are those of `fcc`."""
    return build_crystal("bcc", Structure(_CUBE, 0.5 - _CUBE, _ORIGIN, prototype=BCC), spacing, orientation, columns)


def hcp(
    spacing: Spacing = DEFAULT, orientation: Orientation | None = None, columns: bool = False, ratio: float = _IDEAL
) -> Lattice:
    """The hexagonal close-packed crystal, by default with x along a and z along c. Indices may be Miller-Bravais.

    `spacing` is a, and `ratio` is c / a. Where the first is relaxed, so is the second.
    """
    if not HCP_RATIOS[0] <= ratio <= HCP_RATIOS[1]:
        raise InputError(f"lattice.ratio: {ratio:g} is no c / a of hcp. Give {HCP_RATIOS[0]} to {HCP_RATIOS[1]}.")
    frame = np.array([[1, 0, 0], [-0.5, 3**0.5 / 2, 0], [0, 0, ratio]])
    basis = np.array([[0, 0, 0], [1 / 3, 2 / 3, 1 / 2]])
    return build_crystal("hcp", Structure(frame, _CUBE, basis, prototype=HCP), spacing, orientation, columns)


def diamond(spacing: Spacing = DEFAULT, orientation: Orientation | None = None, columns: bool = False) -> Lattice:
    """The crystal of silicon: fcc, with a second atom at a quarter of [111]. The arguments are those of `fcc`."""
    structure = Structure(_CUBE, _FACES, np.outer([0, 0.25], [1, 1, 1]), prototype=DIAMOND)
    return build_crystal("diamond", structure, spacing, orientation, columns)


def b2(
    species: Sequence[str], spacing: Spacing = DEFAULT, orientation: Orientation | None = None, columns: bool = False
) -> Lattice:
    """The ordered alloy AB of `species` [A, B], such as NiAl: A on the cube's corners, and B at its centre."""
    structure = Structure(_CUBE, _CUBE, np.outer([0, 0.5], [1, 1, 1]), _two(species), B2)
    return build_crystal("b2", structure, spacing, orientation, columns)


def l12(
    species: Sequence[str], spacing: Spacing = DEFAULT, orientation: Orientation | None = None, columns: bool = False
) -> Lattice:
    """The ordered alloy A3B of `species` [A, B], such as Ni3Al: B on the cube's corners, and A on its faces."""
    a, b = _two(species)
    structure = Structure(_CUBE, _CUBE, np.vstack([_ORIGIN, _FACES]), (b, a, a, a), L12)
    return build_crystal("l12", structure, spacing, orientation, columns)


def _two(species: Sequence[str]) -> tuple[str, str]:
    if isinstance(species, str) or len(species) != 2 or not all(isinstance(name, str) for name in species):
        raise InputError('lattice.species: give the alloy\'s two elements, such as ["Ni", "Al"].')
    return species[0].capitalize(), species[1].capitalize()


def build_crystal(
    kind: str, structure: Structure, spacing: Spacing, orientation: Orientation | None, columns: bool
) -> Lattice:
    axes: Array = np.eye(3, dtype=int)
    if orientation is not None:
        axes = orientation_of(build_lattice(kind, structure, axes, False), orientation)
    return _sized(build_lattice(kind, structure, axes, bool(columns)), spacing)


def _sized(unit: Lattice, spacing: Spacing) -> Lattice:
    if not isinstance(spacing, str):
        return replace(unit, sizing="default") if spacing is DEFAULT else unit.scaled(float(spacing))
    if spacing.strip().lower() != "relaxed":
        raise InputError(f'lattice.spacing: expected a number or "relaxed", found {spacing!r}.')
    return replace(unit, sizing="relaxed")
