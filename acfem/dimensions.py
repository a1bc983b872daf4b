"""The names and numerical constants that differ between one, two and three dimensions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Schedule(NamedTuple):
    """The rules for the sequence of growing models that is solved until a tolerance is met."""

    # (a, b, least, c): the first core radius is max(a * reach + b, least) + c * size, where `reach` is the length of
    # the longest bond and `size` is the radius of the defects.
    first_core: tuple[float, float, float, float]
    core_growth: float  # the ratio of successive core radii, chosen so that the error falls about threefold or more
    cost_power: float  # the run time grows like the core radius to this power
    order: float  # the error of a consistent coupling falls like the core radius to this power
    radius_rule: tuple[float, float]  # (a, p): the domain's radius is a * core^p times that of the atomistic region
    correction_error: float = 0.02  # this fraction of an energy's correction is uncertain, however well models agree


# For a periodic cell, the core is its whole radius. Without the elastic energy of the dipoles, the images interact
# through the third moments of their forces, and so with the fifth power of their distance.
CELL_SCHEDULE = Schedule((0.5, 0.7, 0, 1.5), 1.35, 3, 5, (1, 0), correction_error=0)


@dataclass(frozen=True, kw_only=True)
class Dimension:
    """The constants for one number of dimensions."""

    # The names of the simplex element.
    simplices: str  # the word used in messages
    meshio_cell: str
    skfem_mesh: str
    skfem_quadratic: str

    # The size of a model
    ball: float  # the volume of a ball of radius 1
    max_radius: float  # the largest domain radius; beyond it, site keys overflow or the triangulation loses precision
    # The fill-in of a Cholesky factor, per node and per level of nested dissection. It is 0 in 3D, where a matrix is
    # factorised only if that is affordable.
    fill: float

    schedules: Mapping[int, Schedule]  # one for each polynomial order of the elements

    # Each search of the Brillouin zone has two numbers: the points along one side of its first grid, and the rounds of
    # refinement that reach machine precision.
    direction_search: tuple[int, int]
    wave_search: tuple[int, int]  # a multiple of 12 puts grid points on the high-symmetry points of the zone
    zoom_side: int  # the points along one side of the grid in each round of refinement


DIMENSIONS = {
    1: Dimension(
        simplices="segments",
        meshio_cell="line",
        skfem_mesh="MeshLine1",
        skfem_quadratic="ElementLineP2",
        ball=2,
        max_radius=1e8,
        fill=1,
        schedules={1: Schedule((4, 4, 0, 0.5), 2.5, 2, 2, (4, 1))},
        direction_search=(1, 1),
        wave_search=(240, 7),
        zoom_side=17,
    ),
    2: Dimension(
        simplices="triangles",
        meshio_cell="triangle",
        skfem_mesh="MeshTri1",
        skfem_quadratic="ElementTriP2",
        ball=math.pi,
        max_radius=1e6,
        fill=8,
        schedules={
            1: Schedule((2, 2, 0, 0.5), 1.45, 2.7, 3, (4, 1)),
            2: Schedule((2, 1, 4.5, 0.1), 1.35, 2.4, 3.5, (10, 1)),
        },
        direction_search=(24, 6),
        wave_search=(36, 13),
        zoom_side=7,
    ),
    3: Dimension(
        simplices="tetrahedra",
        meshio_cell="tetra",
        skfem_mesh="MeshTet1",
        skfem_quadratic="ElementTetP2",
        ball=4.19,
        max_radius=1e4,
        fill=0,
        schedules={
            1: Schedule((1.6, 0, 2.2, 0.5), 1.3, 4.5, 4, (3, 2 / 3)),
            2: Schedule((1.4, 0, 2, 0.4), 1.35, 2.5, 3, (4, 2 / 3)),
        },
        direction_search=(8, 12),
        wave_search=(12, 12),
        zoom_side=5,
    ),
}
