from dataclasses import replace

import numpy as np
import pytest
from models import PLANE, TOY_EAM, at_random_strain

import acfem
from acfem import Coupling, Domain, Load, Problem


def test_the_ghost_forces_of_qce_lie_at_the_corners_alone():
    model = Problem(
        PLANE, TOY_EAM, Domain(radius=20, core=8), Coupling("qce"), Load(base=[[1.05, 0.02], [0, 1]])
    ).model()
    forces = np.linalg.norm(model.evaluate(np.zeros(model.size)).gradient.reshape(-1, 2), axis=1)
    loaded = model.geometry.mesh.nodes[model.geometry.free][forces > 1e-11]
    assert len(loaded) >= 6
    assert PLANE.distance(loaded[:, None] - 8 * PLANE.neighbours).min(axis=1).max() <= 1


def test_qce_on_the_chain_has_the_known_ghost_force_of_second_neighbours():
    def ghost(shells):
        return (
            Problem(
                acfem.chain(),
                acfem.Morse(a=2, shells=shells, pair_weight=0.5),
                Domain(radius=20, core=8),
                Coupling("qce"),
            )
            .model()
            .ghost_force()
        )

    assert ghost(1) < 1e-14
    assert ghost(2) == pytest.approx(4 * (np.exp(-2) - np.exp(-4)) / 2)  # phi'(2) / 2


def test_the_grac_family_needs_equal_lambdas_along_the_interface():
    method = acfem.Reconstructed.grac([0.1, 0, 0, 0.2, 0, 0])
    assert acfem.Strip(PLANE, TOY_EAM, Coupling(method), 1.05).model.ghost_force() > 0.01


def test_an_inconsistent_reconstruction_fails_both_patch_tests():
    stretched = Coupling(acfem.Reconstructed([1.0], [np.diag([1, 1.1, 1, 1, 1, 1])]))
    result = acfem.check(Problem(PLANE, TOY_EAM, Domain(shape="strip", radius=4), stretched))
    table = result.tables["checks"]
    assert {"energy patch test", "force patch test"} <= set(table["check"][~table["passed"]])


@pytest.mark.parametrize("shells", [1, 2, 3])
@pytest.mark.parametrize("seeds", [[], [[9, -2]], [[30, 0], [1, 0]]], ids=["hexagon", "union", "apart"])
def test_grac_has_no_ghost_forces_at_corners_on_graded_meshes(shells, seeds):
    problem = Problem(PLANE, replace(TOY_EAM, shells=shells), Domain(radius=300, core=7, seeds=seeds), Coupling("grac"))
    assert at_random_strain(problem).ghost_force() < 1e-11
