"""Paths of least energy on surfaces whose stationary points are known."""

from unittest.mock import Mock

import numpy as np
import pytest

from acfem.assembly import Evaluation
from acfem.errors import SolverError
from acfem.solvers.direct import GreenBackend
from acfem.solvers.saddles import AboveCeiling, Goal, connect
from acfem.solvers.strings import Landscape


class Euclidean:
    def __init__(self, size):
        self.areas = self.diagonal = np.ones(size)

    def __call__(self, u):
        return np.linalg.norm(u)

    def __matmul__(self, u):
        return u

    normal_to = __matmul__

    def strain(self, u):
        return np.abs(u).max()

    def nodal_contributions(self, u):
        return u * u


class Surface(GreenBackend):
    """A system whose gradient comes from a complex step."""

    @classmethod
    def of(cls, energy, size, modulus):
        class System:
            norm, noise, precision, probe = Euclidean(size), 0.0, 1e-9, 1e-6

            def precondition(self, forces):
                return forces / modulus

            def evaluate(self, u, t=0.0):
                gradient = np.array([energy(u + 1e-20j * step).imag for step in np.eye(size)]) / 1e-20
                return Evaluation(float(energy(u)), 1e-13, gradient, None, None)

            def energy_above(self, origin, t):
                return lambda u, state: state.energy - energy(origin)

        System.size, System.modulus = size, modulus
        return cls(System())


def stationary_points(backend, start, end, **goal):
    start = backend.minimise(np.array(start, float)).u
    end = np.array(end, float) if goal.get("is_open") else backend.minimise(np.array(end, float)).u
    return connect(Landscape(backend, 0.0, start), Goal(end, **goal), lambda text: None)[::4]


def mueller_brown(u):
    x, y = u[0] - np.array([1, 0, -0.5, -1]), u[1] - np.array([0, 0.5, 1.5, 1])
    forms = (
        np.array([-1, -1, -6.5, 0.7]) * x * x
        + np.array([0, 0, 11, 0.6]) * x * y
        + np.array([-10, -10, -6.5, 0.7]) * y * y
    )
    return np.array([-200, -100, -170, 15]) @ np.exp(forms)


def test_the_curved_path_of_mueller_and_brown_has_its_published_points():
    """The points are from Theoretica Chimica Acta 53, 75."""
    points = stationary_points(Surface.of(mueller_brown, 2, 1000.0), [-0.5, 1.5], [0.6, 0])
    published = [[-0.558, 1.442], [-0.822, 0.624], [-0.050, 0.467], [0.212, 0.293], [0.623, 0.028]]
    assert np.array([point.u for point in points]) == pytest.approx(np.array(published), abs=2e-3)
    assert [p.energy - 146.70 for p in points] == pytest.approx([-146.70, -40.66, -80.77, -72.25, -108.17], abs=0.01)
    assert [point.unstable for point in points] == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_symmetric_ridge_is_left_for_the_saddle_beside_it(seed):
    """On the straight line, the top has two negative modes. The saddles lie at y^2 = c / 2."""
    rng = np.random.default_rng(seed)
    c, stiff, rotation = rng.uniform(0.1, 0.8), rng.uniform(1, 8, 3), np.linalg.qr(rng.normal(size=(5, 5)))[0]

    def energy(u):
        x, y, *rest = rotation @ u
        return (x * x - 1) ** 2 + y**4 + (2 * x * x - c) * y * y + stiff @ np.square(rest)

    _, saddle, _ = stationary_points(Surface.of(energy, 5, 8.0), -rotation[0], rotation[0])
    assert saddle.energy == pytest.approx(1 - c * c / 4, rel=1e-5)


@pytest.mark.parametrize("distance", [1e-1, 1e-2, 1e-3])
def test_the_narrow_hump_before_a_fold_is_found_on_the_way_to_an_open_end(distance):
    backend = Surface.of(lambda u: distance * u[0] - u[0] ** 3 / 3 + (u[1] - u[0] ** 2 / 2) ** 2, 2, 2.0)
    _, saddle, end = stationary_points(backend, [-(distance**0.5), distance / 2], [1.5, 1.125], is_open=True)
    assert saddle.energy == pytest.approx(4 / 3 * distance**1.5, rel=1e-4) and end.energy < 0


def test_a_slope_without_a_hump_gives_no_number():
    backend = Surface.of(lambda u: u @ u, 2, 2.0)
    with pytest.raises(SolverError, match="has not converged, so there is no barrier"):
        stationary_points(backend, [0, 0], [1, 1], is_open=True)


def test_a_path_is_given_up_at_a_saddle_above_its_ceiling():
    """The highest saddle lies 106.04 above the start."""
    surface = Surface.of(mueller_brown, 2, 1000.0)
    assert len(stationary_points(surface, [-0.5, 1.5], [0.6, 0], ceiling=107)) == 5
    with pytest.raises(AboveCeiling):
        stationary_points(surface, [-0.5, 1.5], [0.6, 0], ceiling=105)


def test_an_image_needs_one_solve_for_each_step():
    stiffness = np.linspace(1, 30, 12)
    backend = Surface.of(lambda u: stiffness @ u**2 / 2, 12, 30.0)
    landscape, system = Landscape(backend, 0.0, np.zeros(12)), backend.system
    start = landscape.at(np.full(12, 0.02))
    system.evaluate, system.precondition = Mock(wraps=system.evaluate), Mock(wraps=system.precondition)
    assert landscape.relax_across(start, None, start.energy, accuracy=1e-8).energy < 1e-6 * start.energy
    assert 5 < system.precondition.call_count <= system.evaluate.call_count + 1
