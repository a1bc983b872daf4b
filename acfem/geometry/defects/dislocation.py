"""A straight dislocation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, describe_cut
from acfem.geometry.defects.ribbons import Ribbon, close_packed_planes
from acfem.lattice import Lattice
from acfem.lattice.frames import axes_of, nearest_normal_to, normals_to, read_components, read_miller_indices
from acfem.lattice.miller import (
    display_plane,
    from_frame,
    in_frame,
    indices_text,
    normal_of,
    plane_of,
    vector_in_indices,
    vector_text,
    whole_indices,
)
from acfem.lattice.planes import Gap, Planes, Rows
from acfem.lattice.reduction import CellChange, primitive_cell
from acfem.loading import Cut, Load
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import DislocationField
from acfem.loading.faults import shockley_partials
from acfem.potentials import Abilities, Potential, abilities_of

_BURGERS_TOLERANCE = 1e-2  # in lattice constants; a vector typed with few digits may miss a lattice vector by this much
_MAX_BURGERS_LENGTH = 2.0  # in lattice constants; a longer Burgers vector splits into perfect dislocations
# The line stays this fraction of the plane spacing away from an atomic plane, because its field is singular.
_MIN_PLANE_DISTANCE = 0.1
_MAX_POSITION = 20.0  # in lattice constants from the origin; the crystal repeats within a much shorter distance
_MAX_SEPARATION = 300.0  # the largest distance between partial dislocations, in lattice constants
_CUT_OFFSET = 1e-4  # in lattice constants along x, so that no site lies exactly above the end of the cut


@dataclass(frozen=True)
class Dislocation(Defect):
    """A straight dislocation whose line runs along z, and whose glide plane is normal to y.

    The far field is that of anisotropic elasticity. The potential must be that of a real material, and the lattice must
    have columns unless `line` is given. For the anti-plane model on the triangular lattice, see `Screw`.

    Parameters
    ----------
    burgers : sequence of float
        The Burgers vector, in Miller indices times the lattice constant, such as [0.5, 0.5, 0.5]. It is the slip of the
        crystal above the glide plane relative to the crystal below, on the side of negative x.
    position : sequence of float, optional
        The x and y of the line, in lattice constants. By default, a study finds the position of lowest energy.
    separation : float, optional
        The distance between the two partial dislocations on the glide plane, or between the two superpartials in L12,
        in lattice constants. By default, a study finds it.
    line : sequence of int, optional
        The Miller indices of the line direction. They replace the orientation of the lattice. By default, the lattice
        keeps its own orientation.
    plane : sequence of int, optional
        The Miller indices of the glide plane, which may be given only together with `line`. The default is the densest
        plane that contains both the line and the Burgers vector.
    cut : str or int, optional
        In a crystal with a basis, the gap between atomic planes in which the dislocation lies: "shuffle" for the widest
        gap, "glide" for the narrowest, or the number of the atomic plane below the gap. The default is the widest gap.
    spread_planes : sequence of planes, optional
        For a screw in L12, the close-packed plane on which each of its two superpartials splits into Shockley partials,
        such as [[1, 1, 1], [1, 1, -1]]. For a screw in fcc or hcp that cannot split on its glide plane, one such plane.
        By default, a study finds the planes of lowest energy.
    spread_width : float, optional
        The distance at which those Shockley partials start, in lattice constants. By default, a study finds it.

    Examples
    --------
    >>> import acfem
    >>> edge = acfem.Dislocation([0.5, -0.5, 0], line=[1, 1, -2])
    >>> problem = acfem.Problem(acfem.fcc(), acfem.metal("Cu"), defects=[edge])
    >>> edge.describe(problem.lattice, "angstrom")
    'a 1/2[1-10] edge dislocation on (111)'
    >>> edge.can_dissociate(problem.lattice)
    True
    """

    burgers: Sequence[float]
    position: Sequence[float] | None = None
    separation: float | None = None
    line: Sequence[int] | None = None
    plane: Sequence[int] | None = None
    cut: Gap = None
    spread_planes: Sequence[Sequence[int]] | None = None
    spread_width: float | None = None

    def axes(self, lattice: Lattice) -> Array | None:
        if self.line is None:
            if self.plane is not None:
                raise InputError("defects.line: missing. A dislocation that has 'plane' needs 'line' too.")
            return None
        return axes_of(lattice, self._densest_plane(lattice) if self.plane is None else self.plane, self.line, "line")

    def _densest_plane(self, lattice: Lattice) -> list[int]:
        """Return the Miller indices of the densest plane that contains both the line and the Burgers vector."""
        assert self.line is not None
        burgers = whole_indices(in_frame(lattice, self._nearest_lattice_vector(lattice)))
        line = read_miller_indices(lattice, "defects.line", self.line)
        if (normal := np.cross(line, burgers)).any():
            return max(whole_indices(normal), whole_indices(-normal))
        normals = normals_to(line)
        spacings = [Planes.of(lattice, normal).widths.max() for normal in normal_of(lattice, normals)]
        return normals[np.round(spacings, 9).argmax()].tolist()

    def _nearest_lattice_vector(self, lattice: Lattice) -> Array:
        """Return the lattice vector that `burgers` stands for. Raise `InputError` if none is near enough."""
        if lattice.axes is None:
            raise InputError(
                "defects: a dislocation needs a crystal in 3D. The triangular lattice has the kind 'screw'."
            )
        given = from_frame(lattice, read_components(lattice, "defects.burgers", self.burgers))
        vectors = primitive_cell(lattice).bravais.bonds(_MAX_BURGERS_LENGTH * lattice.spacing).vectors
        distances = np.linalg.norm(vectors - given, axis=1) / lattice.spacing
        nearest = vectors[np.round(distances, 9).argmin()]
        if distances.min() > _BURGERS_TOLERANCE:
            raise InputError(
                f"defects.burgers: {list(self.burgers)} is not a short lattice vector of the {lattice.name} crystal. "
                f"The nearest is {vector_in_indices(lattice, nearest, 6)}. acfem finds the partial dislocations "
                "itself."
            )
        return nearest

    def vector(self, lattice: Lattice) -> Array:
        """Return the components of the Burgers vector along x, y and z, in the unit of the lattice spacing.

        The vector is the slip of the upper half of the crystal, where x is less than the x of the line.
        """
        burgers = self._nearest_lattice_vector(lattice)
        assert lattice.axes is not None
        if lattice.dim != 2:
            raise InputError("defects: a dislocation needs lattice.columns = true, or its key 'line'.")
        if abs(burgers[1]) > _BURGERS_TOLERANCE * lattice.spacing:
            indices = np.array(whole_indices(in_frame(lattice, burgers)))
            normal = np.cross(lattice.axes[2], indices)
            plane = whole_indices(normal) if normal.any() else nearest_normal_to(indices, lattice.axes[1]).tolist()
            raise InputError(
                f"defects.burgers: {list(self.burgers)} does not lie in the glide plane "
                f"{display_plane(lattice, lattice.axes[1])}. The nearest plane that holds both it and the line is "
                f"{display_plane(lattice, plane)}."
            )
        return burgers * (np.abs(burgers) > _BURGERS_TOLERANCE * lattice.spacing)

    def shorter_vector(self, lattice: Lattice) -> list[float] | None:
        """Return the indices of the lattice vector of which the Burgers vector is a multiple, if there is one."""
        burgers = self.vector(lattice)
        multiple = np.gcd.reduce(np.rint(burgers @ np.linalg.inv(lattice.vectors)).astype(int))
        return vector_in_indices(lattice, burgers / multiple, 6) if multiple > 1 else None

    def branch_cut(self, lattice: Lattice) -> Cut:
        burgers, planes = self.vector(lattice), Planes.of(lattice)
        if self.position is None:
            return Cut(np.array([_CUT_OFFSET * lattice.spacing, planes.above(planes.below(self.cut))]), burgers)
        if len(self.position) != 2 or not np.abs(self.position).max() <= _MAX_POSITION:
            raise InputError(
                f"defects.position: give x and y in lattice constants, up to {_MAX_POSITION:g}, or remove it."
            )
        centre = lattice.spacing * (np.array(self.position) + np.array([_CUT_OFFSET, 0]))
        plane = int(planes.number(centre[1]))
        if abs(centre[1] - planes.height(plane)) < 2 * _MIN_PLANE_DISTANCE * (
            planes.above(plane) - planes.height(plane)
        ):
            raise InputError(
                f"defects.position: y = {self.position[1]:g} lies on an atomic plane. Midway between two is "
                f"{planes.above(plane) / lattice.spacing:.4g}."
            )
        return Cut(centre, burgers)

    def parting(self, lattice: Lattice) -> int:
        planes, y = Planes.of(lattice), self.branch_cut(lattice).centre[1]
        below = (plane := int(planes.number(y))) - int(y < planes.height(plane))
        if self.cut is not None and (below - planes.below(self.cut)) % len(planes.heights):
            raise InputError("defects.position: its y is not in the gap that defects.cut names. Remove one of them.")
        return below

    def complete_load(self, load: Load, lattice: Lattice) -> Load:
        """Return the load. If it has no direction, t becomes the shear stress on the glide plane along b."""
        load = super().complete_load(load, lattice)
        if not (load.stop or load.start) or any(key is not None for key in (load.stress, load.direction, load.base)):
            return load
        shear = np.outer(self.vector(lattice), [0, 1, 0]) / np.linalg.norm(self.vector(lattice))
        return replace(load, stress=shear + shear.T)

    def can_dissociate(self, lattice: Lattice) -> bool:
        """Return whether the dislocation can split into two partial dislocations.

        It can if the Burgers vector is the shortest lattice vector of a close-packed plane. In an ordered alloy with
        superdislocations, a vector of two bond lengths splits into halves on any plane.
        """
        if lattice.prototype.has_superdislocations:
            return bool(np.isclose(np.linalg.norm(self.vector(lattice)), 2 * lattice.shell_radius(1)))
        steps = shockley_partials(lattice, np.eye(3)[1], self.branch_cut(lattice).centre[1])
        lengths = np.linalg.norm(self.vector(lattice)) / np.linalg.norm(steps, axis=1) / 3**0.5
        return len(steps) > 0 and bool(np.isclose(lengths[0], 1))

    def _half_width(self, lattice: Lattice) -> float:
        """Return half the separation of the partial dislocations, in the unit of the lattice spacing."""
        if self.separation and not self.can_dissociate(lattice):
            raise InputError(
                "defects.separation: only a shortest vector on a close-packed plane has partials. Remove the key."
            )
        if not 0 <= (self.separation or 0) <= _MAX_SEPARATION:
            raise InputError(f"defects.separation: give 0 to {_MAX_SEPARATION:g} lattice constants, or remove the key.")
        return (self.separation or 0) * lattice.spacing / 2

    def partials(self, lattice: Lattice, potential: Potential) -> tuple[Array, Array]:
        """Return the Burgers vectors of the two partial dislocations, starting with the one at the lower x.

        The second vector is also the slip of the fault between the partials. That fault is the intrinsic stacking
        fault, or the antiphase boundary in L12.
        """
        burgers = self.vector(lattice)
        across = np.cross([0, 1, 0], burgers) / 12**0.5 * (not lattice.prototype.has_superdislocations)
        fault = min(burgers / 2 + across, burgers / 2 - across, key=self.slab(lattice, potential).fault_energy)
        return burgers - fault, fault

    def screw_centres(self, lattice: Lattice) -> list[Array]:
        """Return the centre of a screw, or those of its two superpartials. Any other dislocation has none."""
        centre, half = self.branch_cut(lattice).centre, np.array([self._half_width(lattice), 0])
        if self.vector(lattice)[0]:
            return []
        return [centre - half, centre + half] if half.any() and lattice.prototype.has_superdislocations else [centre]

    def possible_spread_planes(self, lattice: Lattice) -> list[list[int]]:
        """Return the planes that `spread_planes` may name. A screw that can split on its glide plane has none."""
        count = len(self.screw_centres(lattice))
        is_shortest = np.isclose(np.linalg.norm(self.vector(lattice)), count * lattice.bravais.shell_radius(1))
        is_free = is_shortest and not self.can_dissociate(lattice) and not lattice.prototype.has_superdislocations
        return [plane_of(lattice, normal) for normal in close_packed_planes(lattice)] if count == 2 or is_free else []

    def ribbons(self, lattice: Lattice) -> list[Ribbon]:
        """Return the ribbons that `spread_planes` asks for. They have no width before a study has found it."""
        if self.spread_planes is None:
            if self.spread_width is not None:
                raise InputError("defects.spread_width: it needs defects.spread_planes. Add that key, or remove this.")
            return []
        if not 0 <= (self.spread_width or 0) <= _MAX_SEPARATION:
            raise InputError(f"defects.spread_width: give 0 to {_MAX_SEPARATION:g} lattice constants, or remove it.")
        # Two superpartials have the same planes at any distance, so those can be checked before it is known.
        parted = replace(self, separation=1.0) if self.separation is None and self.can_dissociate(lattice) else self
        centres, known = parted.screw_centres(lattice), parted.possible_spread_planes(lattice)
        if not known:
            raise InputError(
                "defects.spread_planes: it is for a <110> screw in L12, or for a screw in fcc or hcp that cannot split "
                "on its glide plane. Remove the key."
            )
        given = [read_miller_indices(lattice, "defects.spread_planes", plane, True) for plane in self.spread_planes]
        if len(given) != len(centres) or not all(
            plane_of(lattice, normal) in known or plane_of(lattice, -normal) in known
            for normal in normal_of(lattice, np.array(given))
        ):
            raise InputError(
                f"defects.spread_planes: give a list of {'two planes' if len(centres) == 2 else 'one plane'} from "
                f"{known}, or remove the key."
            )
        width = (self.spread_width or 0) * lattice.spacing
        return [Ribbon.beside(lattice, normal_of(lattice, k), at, width) for k, at in zip(given, centres, strict=True)]

    def where(self, lattice: Lattice) -> Array:
        """Return the sites just below and just above the line, or along its partials and the faults between them."""
        (x, y), rows = self.branch_cut(lattice).centre, Rows.of(lattice)
        half, below = self._half_width(lattice) + rows.pitch / 2, int(y // rows.spacing)
        sites = [rows.sites(row, x - half, x + half) for row in (below, below + 1)]
        for ribbon in self.ribbons(lattice):
            points = ribbon.points(2 + int(ribbon.width / lattice.shell_radius(1)))
            sites.append(np.rint(points @ np.linalg.inv(lattice.cell)).astype(np.int64))
        return np.vstack(sites)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        """Do nothing, because a dislocation neither removes nor adds an atom."""

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> DislocationField:
        cut, half = self.branch_cut(lattice), np.array([self._half_width(lattice), 0])
        self.require(abilities_of(potential))
        partials = [(cut.centre, self.vector(lattice))]
        if half.any():
            partials = list(zip((cut.centre - half, cut.centre + half), self.partials(lattice, potential), strict=True))
        pieces = list[tuple[Array, Array, Array]]()
        for k, ribbon in enumerate(self.ribbons(lattice)):
            partials[k] = ribbon.centre, (burgers := partials[k][1])
            ends = zip(ribbon.points(2), ribbon.partials(lattice, burgers), strict=True)
            pieces += [(ribbon.centre, end, part) for end, part in ends if ribbon.width]
        return DislocationField(Stroh(elasticity(lattice, potential)), cut, partials, pieces)

    def require(self, abilities: Abilities) -> None:
        if not abilities.bonds_follow_atoms:
            raise InputError(
                "defects: a dislocation needs bonds that follow the atoms. Use a potential 'eam' or 'lammps'."
            )

    def translate(self, change: CellChange) -> list["Dislocation"]:
        return [replace(self, cut=change.cut(self.cut))]

    def describe(self, lattice: Lattice, unit: str) -> str:
        assert lattice.axes is not None
        burgers = self.vector(lattice)
        character = "screw" if not burgers[0] else "edge" if not burgers[2] else "mixed"
        plane = indices_text(display_plane(lattice, lattice.axes[1]), "()") + describe_cut(self.cut)
        return f"a {vector_text(np.array(vector_in_indices(lattice, burgers)))} {character} dislocation on {plane}"
