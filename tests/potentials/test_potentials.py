from dataclasses import replace

import numpy as np
import pytest
from models import ANGLES, CRYSTALS, PLANE

import acfem
from acfem.potentials import Stencils


def test_morse_eam_has_the_formula_of_the_paper():
    g = PLANE.bonds(1).vectors + 0.1 * np.random.default_rng(0).normal(size=(6, 2))
    r = np.linalg.norm(g, axis=1)
    s = np.exp(-3 * r).sum() - 0.35
    angles = sum((g[j] @ g[(j + 1) % 6] - 0.5) ** 2 for j in range(6))
    expected = np.sum(np.exp(-6 * (r - 1)) - 2 * np.exp(-3 * (r - 1))) + s**2 + s**4 - 0.5 * angles
    assert ANGLES.evaluate(Stencils.perfect(g[None], PLANE.bonds(1)), False).energy[0] == pytest.approx(
        expected, rel=1e-14
    )


@pytest.mark.parametrize("name", CRYSTALS)
def test_the_checker_passes_every_potential(name):
    assert acfem.check_derivatives(*CRYSTALS[name][::-1]).passed


def test_the_checker_catches_a_wrong_hessian():
    class Wrong(acfem.Morse):
        def evaluate(self, stencils, second):
            found = super().evaluate(stencils, second)
            return replace(found, diagonal=1.001 * found.diagonal) if second else found

    check = acfem.check_derivatives(Wrong(a=3), PLANE)
    assert check.gradient_passed and not check.passed
