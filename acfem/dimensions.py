"""All that differs between one, two and three dimensions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Schedule(NamedTuple):
    """The sequence of models that meets a tolerance."""

    first_core: tuple[float, float, float, float]  # (a, b, least, c): a * reach + b, at least `least`, + c * size
    core_growth: float  # from one model to the next, so that the error falls at least threefold or so
    cost_power: float  # the time grows like the core to this power
    order: float  # the error of a consistent coupling falls like the core to this power
    radius_rule: tuple[float, float]  # (a, p): the radius is a * core^p times that of the atoms


@dataclass(frozen=True, kw_only=True)
class Dimension:
    # The simplex, by its names
    simplices: str  # in messages
    meshio_cell: str
    skfem_mesh: str
    skfem_quadratic: str

    # The size of a model
    ball: float  # the volume within unit distance
    most_radius: float  # beyond it, site keys overflow or the triangulation loses its digits
    fill: float  # of a factor, per node and level of dissection; in 3D only an affordable factor is ever made

    schedules: Mapping[int, Schedule]  # by the order of the elements

    # Searches of the Brillouin zone: the side of the first grid, and the rounds that refine it to rounding
    direction_search: tuple[int, int]
    wave_search: tuple[int, int]  # multiples of 12 meet the symmetric points of the zone
    zoom_side: int  # of the grid in each round


DIMENSIONS = {
    1: Dimension(
        simplices="segments",
        meshio_cell="line",
        skfem_mesh="MeshLine1",
        skfem_quadratic="ElementLineP2",
        ball=2,
        most_radius=1e8,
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
        most_radius=1e6,
        fill=8,
        schedules={
            1: Schedule((2, 2, 0, 0.5), 1.45, 2.7, 3, (4, 1)),
            2: Schedule((2, 1, 4.5, 0.1), 1.35, 2.4, 3.5, (10, 1)),
        },
        direction_search=(24, 12),
        wave_search=(36, 13),
        zoom_side=7,
    ),
    3: Dimension(
        simplices="tetrahedra",
        meshio_cell="tetra",
        skfem_mesh="MeshTet1",
        skfem_quadratic="ElementTetP2",
        ball=4.19,
        most_radius=1e4,
        fill=0,
        schedules={
            1: Schedule((1.6, 0, 2.2, 0.5), 1.3, 4.5, 4, (3, 2 / 3)),
            2: Schedule((1.4, 0, 2, 0.4), 1.35, 2.5, 3, (4, 2 / 3)),
        },
        direction_search=(8, 18),
        wave_search=(12, 12),
        zoom_side=5,
    ),
}
