"""A crystal, its defects, a domain and a load, and the model that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from acfem.arrays import Array
from acfem.coupling import Blended, Coupling
from acfem.errors import InputError
from acfem.geometry import CrackTip, Defect, Dislocation, Domain, Geometry, finite_geometry, strip
from acfem.geometry.defects.protocol import as_defect, cut_of, find_line_defect, refuse_intensity
from acfem.geometry.domain import clamp_single_atoms
from acfem.geometry.translation import translate
from acfem.lattice import Bonds, Lattice
from acfem.lattice.orienting import assign_atoms_to_rows, orient_columns
from acfem.lattice.planes import Planes
from acfem.lattice.reduction import CellChange, primitive_cell
from acfem.loading import FarField, Load, Superposition
from acfem.loading.faces import RelaxedFaces
from acfem.loading.slab import slab_of
from acfem.loading.sublattices import ShiftedField, with_shifts
from acfem.model.bond_lists import Growth
from acfem.model.faces import least_gap
from acfem.model.limits import require_room
from acfem.model.model import Model
from acfem.model.outside import OutsideModel
from acfem.potentials import ABSENT, Potential, abilities_of, bonds_at, crystal_at, settle_spacing


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a study needs. With no `coupling`, the best method for the problem is taken."""

    lattice: Lattice
    potential: Potential
    domain: Domain = field(default_factory=Domain)
    coupling: Coupling | None = None
    load: Load = field(default_factory=Load)
    defects: Sequence[Defect] = ()

    def __post_init__(self) -> None:
        lattice = settle_spacing(self.lattice, self.potential)
        for defect in self.defects:
            if (axes := as_defect(defect).axes(lattice)) is not None:
                lattice = orient_columns(lattice, axes)
        if lattice.has_basis and lattice.dim == 2:  # a line defect, or else the first slit, lies between rows of sites
            defects = sorted(map(as_defect, self.defects), key=lambda defect: defect.branch_cut(lattice) is None)
            if planes := [plane for defect in defects if (plane := defect.parting(lattice)) is not None]:
                lattice = assign_atoms_to_rows(lattice, Planes.of(lattice).above(planes[0]))
        object.__setattr__(self, "lattice", lattice)
        line = self.line_defect
        object.__setattr__(
            self, "load", line.complete_load(self.load, lattice) if line else refuse_intensity(self.load)
        )

    @property
    def line_defect(self) -> CrackTip | Dislocation | None:
        """The crack tip or the dislocation, of which there is one at most."""
        return cast(CrackTip | Dislocation | None, find_line_defect(self.lattice, self.defects))

    @cached_property
    def primitive(self) -> "Problem":
        """The same problem in the primitive cell of its crystal, in which every study solves it.

        It is this problem itself unless the crystal comes from a centred cell or a supercell. A defect of the user's
        own class, or a mesh that was made for that larger cell, cannot be translated, and keeps the cell as it is.
        """
        problem, lattice = self, primitive_cell(self.lattice)
        # The first pass settles to which sites the atoms beside a slit belong, and the second names them accordingly.
        for _ in range(2 * (lattice is not self.lattice)):
            if (found := translate(CellChange(self.lattice, lattice), self.domain, self.defects)) is None:
                return self
            problem = replace(self, lattice=lattice, domain=found[0], defects=found[1])
            lattice = problem.lattice
        return problem

    def without_defects(self) -> "Problem":
        """With atoms in the same places."""
        seeds = self.domain.region(self.lattice, self.defects).seeds.tolist() if self.defects else self.domain.seeds
        domain, load = replace(self.domain, seeds=seeds, centre="origin"), self.load
        return replace(self, domain=domain, defects=(), load=load if load.intensity is None else Load())

    @cached_property
    def path(self) -> FarField:
        """The applied load together with the defects' own far fields."""
        lattice, potential, load = self.lattice, self.potential, self.load
        own = [field for d in self.defects if (field := as_defect(d).far_field(lattice, potential, load)) is not None]
        applied = with_shifts(load.path(lattice, potential), lattice, potential)
        if lattice.has_basis and (cut := cut_of(lattice, self.defects)) is not None:
            response = crystal_at(lattice, potential, lattice.identity).response
            own = [ShiftedField(own[0], cut, response, lattice.spacing, own[0].first_load)]
        for slit in filter(None, self.domain.slits(lattice, self.defects)):
            lower, upper = (slab_of(lattice, potential, plane) for plane in (slit.planes[0], slit.planes[1] - 1))
            own.append(RelaxedFaces((lower, upper), slit.heights, slit.span))
        first = max((field.first_load for field in own), default=0.0) if load.start is None else load.start
        if load.stop is not None and first >= load.stop:
            raise InputError(f"load.stop: a sharp tip starts at Griffith's value, t = {first:.4g}. Stop beyond that.")
        return Superposition([applied, *own], first) if own or first else applied

    @property
    def chosen(self) -> Coupling:
        """The coupling as given, or the default."""
        if self.coupling is not None:
            return self.coupling
        if self.domain.shape == "infinite" or (self.domain.shape == "finite" and self.domain.core is None):
            return Coupling("atomistic")
        if self.lattice.dim == 1:
            return Coupling("reflection")  # which needs no penalty
        return Coupling("bgfc" if self.domain.shape == "finite" else "grac", "auto")

    def bonds(self, F: Array | None = None) -> Bonds:
        """The bonds of the perfect crystal at F, by default the base load."""
        skin = 0.01 * (abilities_of(self.potential).cutoff or 0)
        return bonds_at(self.potential, self.lattice, self.path.start.F if F is None else F, skin)

    def sized(self, radius: float | None, core: float | None) -> "Problem":
        return replace(self, domain=replace(self.domain, radius=radius, core=core))

    def model(self, growth: Growth | None = None) -> Model:
        """The finite model. A "auto" in the coupling counts as 0 here; the studies resolve it."""
        if self.primitive is not self:
            return self.primitive.model(growth)
        coupling, path = self.chosen, self.path
        coupling = replace(coupling, kappa=_number(coupling.kappa), mismatch=_number(coupling.mismatch))
        if coupling.mismatch and not (self.lattice.anti_plane and self.domain.shape == "strip"):
            raise InputError("coupling.mismatch: it applies only at a flat interface with lattice.components = 1.")
        bonds = self.lattice.bonds(growth.reach) if growth and growth.reach else self.bonds()
        geometry = self._geometry(bonds)
        if self.lattice.has_basis and coupling.name == "atomistic":
            geometry = clamp_single_atoms(geometry, self.domain.radius or np.inf)
        scheme = coupling.function(geometry)
        self._check_defects()
        geometry = geometry.with_defects(self.defects, abilities_of(self.potential).elements)
        if geometry.mesh.faces and self.lattice.has_basis:
            corners = np.unique(geometry.mesh.around(geometry.mesh.cells[scheme.cells > 0]))
            on_faces = corners[np.isin(geometry.mesh.members[corners, 0], np.concatenate(geometry.mesh.faces))]
            geometry = replace(geometry, ghosts=on_faces[geometry.species[on_faces] == ABSENT])
        if growth is not None:
            geometry = replace(geometry, extra=geometry.extra.union(growth.extra))
        return self._model_class(
            geometry, scheme, self.potential, coupling, path, self.load.force, self.domain.assembly
        )

    @property
    def _model_class(self) -> type[Model]:
        return OutsideModel if abilities_of(self.potential).is_outside else Model

    def _geometry(self, bonds: Bonds) -> Geometry:
        domain, lattice, coupling = self.domain, self.lattice, self.chosen
        if domain.shape in ("infinite", "half-space"):
            raise InputError(
                f"domain.shape: this study needs a finite model, not '{domain.shape}'. Use "
                f"'{'finite' if domain.shape == 'infinite' else 'strip'}' with a radius."
            )
        coupled = coupling.has_interface or (coupling.name == "cauchy-born" and domain.core is not None)
        if coupled and domain.centre == "tips" and (obstacle := self.against_tips()):
            raise InputError(f"domain.centre: 'tips' {obstacle}. Use 'defects'.")
        if self.line_defect is not None and (obstacle := self._against_line(coupled)):
            raise InputError(obstacle)
        if lattice.has_basis and coupling.has_interface and not isinstance(coupling.function, Blended):
            raise InputError(f"coupling.method: '{coupling.name}' applies only to a Bravais lattice. Use 'bgfc'.")
        if lattice.has_basis and domain.assembly != "compiled":
            raise InputError("domain.assembly: the plain forms are for a Bravais lattice. Remove the key.")
        require_room(lattice, bonds, domain, self.defects, coupled)
        if domain.shape == "strip":
            if domain.radius is None or domain.radius < 3:
                raise InputError(
                    "domain.radius: a strip needs 3 or more, the number of rows on each side of the interface."
                )
            return strip(lattice, bonds, int(domain.radius), domain.width)
        if self.load.force is not None and domain.grading is None:
            domain = replace(domain, grading=2 * (self.load.force.alpha + 1) / 3)
        if not abilities_of(self.potential).has_site_energies and (
            coupling.name == "cauchy-born" or (coupled and not self.is_bgfc)
        ):
            raise InputError(f"coupling.method: '{coupling.name}' needs site energies. Remove the key.")
        margin = self._model_class.margin(lattice, self.potential, bonds)
        if (cut := cut_of(lattice, self.defects)) is not None:
            margin += cut.edge_slip / lattice.spacing
        return finite_geometry(
            lattice,
            bonds,
            domain,
            self.defects,
            coupled,
            float(np.ceil(margin)) if lattice.counts_hops else margin,
        )

    @property
    def is_bgfc(self) -> bool:
        """Whether that is the method of a coupled model of this problem, in two or three dimensions."""
        method = (self.coupling or Coupling("bgfc")).function
        return isinstance(method, Blended) and method.corrected

    def against_tips(self) -> str:
        """Why the faces of the slits need atoms; empty if elements can have them."""
        slits = [slit for defect in self.defects if (slit := as_defect(defect).slit(self.lattice)) is not None]
        if len(self.defects) != 1 or not slits or self.lattice.anti_plane:
            return "is for one slit alone, in the plane or with columns"
        if not self.is_bgfc:
            return "needs the method 'bgfc'"
        if slits[0].gap < least_gap(self.lattice, self.bonds().reach):
            return "needs faces that do not feel each other, and so more layers"
        return ""

    def _against_line(self, coupled: bool) -> str:
        """Why this model cannot hold a crack tip or a dislocation; empty if it can."""
        if coupled and not self.is_bgfc:
            return "coupling.method: a crack tip or a dislocation needs 'bgfc' or 'atomistic'. Remove the key."
        if coupled and self.domain.mesh != "graded":
            return "domain.mesh: a crack tip or a dislocation needs the graded mesh. Remove the key."
        return ""

    def _check_defects(self) -> None:
        if self.defects and self.chosen.name == "cauchy-born":
            raise InputError("coupling.method: 'cauchy-born' has no atoms, so it holds no defects. Use 'bgfc'.")
        if self.defects and self.domain.shape == "strip":
            raise InputError("defects: a strip holds none. Use domain.shape = 'finite'.")
        for defect in self.defects:
            as_defect(defect).require(abilities_of(self.potential))


def _number(value: float | str) -> float:
    return 0.0 if isinstance(value, str) else value
