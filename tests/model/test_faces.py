"""Slits with atoms only at their tips."""

from dataclasses import replace

import numpy as np
import pytest
from models import CLOSE_PACKED, COPPER, PLANE, TENSION, TOY_EAM, metal_problem, tungsten_crack

import acfem
from acfem import Coupling, Crack, Domain, Load, Problem
from acfem.geometry.mesh import cell_edges
from acfem.loading.slab import slab_of
from acfem.model.limits import estimate_size
from acfem.trust.sizes import first_loaded_model

CUBE = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]


def toy(length=60, layers=2, **domain):
    load = Load(direction=[[0, 0], [0, 1]], stop=0.15)
    domain = Domain(**{"radius": 600, "core": 8, "centre": "tips", "order": 2} | domain)
    return Problem(acfem.triangular("relaxed"), TOY_EAM, domain, None, load, [Crack(length, layers)])


@pytest.mark.parametrize(
    ("crystal", "file", "axes"),
    [
        (acfem.fcc, COPPER, CLOSE_PACKED),
        (acfem.fcc, COPPER, [[0, 0, 1], [1, 1, 0], [-1, 1, 0]]),
        (acfem.bcc, "Fe_mm.eam.fs", CUBE),
        (acfem.bcc, "Fe_mm.eam.fs", [[0, 0, 1], [1, 1, 0], [-1, 1, 0]]),
    ],
)
@pytest.mark.parametrize(("length", "core"), [(9, 5), (45, 4.2), (131, 6.7)])
def test_the_faces_are_edges_of_the_mesh_and_no_cell_lies_between(crystal, file, axes, length, core):
    slit = Crack(length, 5, centre=[3, -2])
    problem = metal_problem(file, slit, Load(), crystal, axes, radius=900, core=core, centre="tips")
    geometry = problem.model().geometry
    mesh, x = geometry.mesh, geometry.positions
    edges, counts = np.unique(np.sort(mesh.cells[:, cell_edges(2)]).reshape(-1, 2), axis=0, return_counts=True)
    rim = {tuple(edge) for edge in edges[counts == 1].tolist()}
    lower, upper = mesh.faces
    for face in mesh.faces:
        inner = np.sort(np.column_stack([face[1:-2], face[2:-1]]))
        assert len(inner) and {tuple(edge) for edge in inner.tolist()} <= rim
    centres = x[mesh.cells].mean(axis=1)
    between = (centres[:, 1] > x[lower[0], 1]) & (centres[:, 1] < x[upper[0], 1])
    assert not np.any(between & (centres[:, 0] > x[upper[1], 0]) & (centres[:, 0] < x[upper[-2], 0]))


@pytest.mark.parametrize(
    ("potential", "within"), [(acfem.Morse(a=4), 5e-4), pytest.param(TOY_EAM, 5e-3, marks=pytest.mark.slow)]
)  # the second has a surface stress
def test_tips_alone_give_the_critical_load_of_atoms_along_the_faces(potential, within):
    problems = (replace(toy(core=12, centre=centre), potential=potential) for centre in ("tips", "defects"))
    tips, faces = (
        acfem.critical_load(replace(problem, lattice=acfem.triangular("relaxed")), modes=0, verdict=False)
        for problem in problems
    )
    assert 0 < tips.critical_load == pytest.approx(faces.critical_load, rel=within)
    assert tips.dofs < faces.dofs and tips.defects == faces.defects


def test_the_surface_stress_opens_the_slit_as_it_does_with_atoms_along_the_faces():
    def tip(centre):
        problem = replace(tungsten_crack(), defects=[Crack(40, 3)], load=Load(direction=TENSION, stop=1e-6))
        problem = replace(problem, domain=Domain(radius=150, core=5, centre=centre, order=2))
        fields = acfem.critical_load(problem, modes=0, steps=1, verdict=False).fields
        near = np.linalg.norm(fields.positions[:, :2] / problem.lattice.spacing - [19, 1], axis=1).argmin()
        return fields.displacement(0)[near, 0]

    assert tip("tips") == pytest.approx(tip("defects"), rel=0.05)


def test_the_surface_stress_is_the_slope_of_the_surface_energy():
    problem, step = tungsten_crack(), 1e-4
    lattice, slabs = problem.lattice, []
    for stretch in (1 - step, 1 + step):
        slabs.append(slab_of(replace(lattice, vectors=lattice.vectors * [stretch, 1, 1]), problem.potential))
    slope = (slabs[1].surface_energy() * (1 + step) - slabs[0].surface_energy() * (1 - step)) / (2 * step)
    assert slab_of(lattice, problem.potential).surface_stress()[0] == pytest.approx(slope, rel=0.02)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (replace(toy(), coupling=Coupling("grac")), "needs the method 'bgfc'"),
        (replace(toy(), defects=[acfem.Void(2)]), "one slit alone"),
        (replace(tungsten_crack(), defects=[Crack(40, 1)], domain=toy().domain), "more layers"),
    ],
)
def test_tips_are_refused_where_faces_need_atoms(problem, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.critical_load(problem)


def test_faces_that_close_are_an_error_and_an_energy_is_refused():
    with pytest.raises(acfem.SolverError, match="faces of the slit close"):
        acfem.critical_load(replace(toy(), load=Load(direction=[[0, 0], [0, -1]], stop=0.1)), modes=0)
    with pytest.raises(acfem.InputError, match="the energy would lack"):
        acfem.relax(toy())


@pytest.mark.parametrize(
    ("length", "tolerance", "sign", "centre"),
    [(200, 1e-2, 1, "tips"), (200, 1e-3, 1, "defects"), (20, 1e-1, 1, "defects"), (200, 1e-2, -1, "defects")],
)
def test_a_tolerance_takes_tips_for_a_long_slit_that_opens(length, tolerance, sign, centre):
    problem = replace(toy(length), domain=Domain(), load=Load(direction=[[0, 0], [0, sign]], stop=0.1))
    assert first_loaded_model(problem, tolerance).domain.centre == centre


@pytest.mark.parametrize(
    "problem",
    [
        toy(1000, radius=20_000),
        toy(300, radius=5000, centre="defects"),
        toy(300, radius=5000, centre="defects", order=1),
        Problem(PLANE, TOY_EAM, Domain(radius=3000, core=30)),
        replace(tungsten_crack(), defects=[Crack(64, 3)], domain=Domain(radius=2000, core=8, centre="defects")),
        Problem(acfem.fcc(2**0.5), acfem.Morse(a=4), Domain(radius=30, core=3, order=2)),
    ],
)
def test_the_size_guard_is_right_within_a_factor_of_two(problem):
    nodes = estimate_size(problem.lattice, problem.bonds(), problem.domain, problem.defects, True)[0]
    assert 0.5 < nodes / len(np.unique(np.append(problem.model().geometry.free, 0))) < 2
