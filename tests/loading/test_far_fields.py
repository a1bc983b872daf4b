"""A new far field is one small class: here, a bulge that grows with the load."""

from dataclasses import dataclass

import numpy as np
import pytest
from models import CRYSTALS, at_random_strain

import acfem
from acfem.coupling import Coupling
from acfem.geometry import Domain
from acfem.loading import FarField, Loading
from acfem.model import Problem


@dataclass(frozen=True)
class Bulge(FarField):
    components: int

    def __call__(self, t):
        return Loading(np.zeros((self.components,) * 2), 0.0, np.array([0.5 + t * t]))

    def rate(self, t):
        return Loading(np.zeros((self.components,) * 2), 0.0, np.array([2 * t]))

    def shapes(self, x):
        return 0.1 * np.sin(x @ np.array([[0.2, 0.1, 0.3], [-0.1, 0.25, 0.1]])[:, : self.components])[None]


class Bulging(acfem.Vacancies):
    def far_field(self, lattice, potential, load):
        return Bulge(lattice.components)


def bulging(name, method, defect=Bulging, **domain):
    lattice, potential = CRYSTALS[name]
    domain = Domain(radius=14, core=8, **domain)
    defects = [defect([[0, 0]]), acfem.Interstitial([1.4, 1.3])]
    return at_random_strain(Problem(lattice, potential, domain, Coupling(method), defects=defects))


@pytest.mark.parametrize("assembly", ["compiled", "scikit-fem"])
@pytest.mark.parametrize(("name", "method"), [("angles", "grac"), ("angles", "bgfc"), ("columns", "bgfc")])
def test_the_rate_of_a_field_that_depends_on_the_load(name, method, assembly):
    model, t, step = bulging(name, method, assembly=assembly), 0.4, 1e-5
    u = 0.01 * np.random.default_rng(0).normal(size=model.size)
    expected = (model.evaluate(u, t + step).gradient - model.evaluate(u, t - step).gradient) / (2 * step)
    assert np.abs(model.evaluate(u, t, rate=True).rate - expected).max() < 1e-6 * np.abs(expected).max()
    assert model.load_speed(t) > model.load_speed(0)


@pytest.mark.parametrize(("name", "method"), [("angles", "grac"), ("columns", "atomistic")])
def test_a_far_field_displaces_the_atoms_by_f_times_w(name, method):
    with_field, without = (bulging(name, method, defect, mesh="lattice") for defect in (Bulging, acfem.Vacancies))
    geometry, t = with_field.geometry, 0.4
    w = 0.66 * Bulge(geometry.lattice.components).shapes(geometry.positions[geometry.free, :2])[0]
    ours = with_field.evaluate(np.zeros(with_field.size), t).gradient
    moved = without.evaluate((w @ without.path(t).F.T).ravel(), t).gradient
    inner = geometry.depth[geometry.free] < 10  # further out, the clamped atoms differ
    assert np.abs(geometry.nodal(ours - moved)[geometry.free][inner]).max() < 1e-10 * np.abs(ours).max()
