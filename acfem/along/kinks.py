"""A pair of kinks in a model many periods long: far apart without load, and as a saddle under stress."""

import math
from typing import NamedTuple

import numpy as np

from acfem.along.atoms import LongLine
from acfem.along.line_tension import StraightStep, String
from acfem.along.model import LongModel
from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.model import Transfer
from acfem.solvers.saddles import converge_saddle, find_top_saddle
from acfem.solvers.strings import Hump, Image

_ACCURACY = 1e-4  # the relaxation of distant kinks ends when it predicts a gain below this fraction of their energy
RELAXATION_ERROR = 2e-3  # the soft modes of the kinks, which that prediction misses, gain up to this fraction more
SADDLE_ERROR = 0.02  # narrow kinks have barriers of their own, so neighbouring saddles differ by this fraction
# The error of the attraction is of second order in its ratio to the energy. No closed form gives the coefficient. This
# is the largest that lines of 33 to 101 periods have shown, in vanadium.
_ATTRACTION_ERROR = 5
_SAME_SADDLE = 0.1  # the enthalpy of one saddle differs between two models by less than this fraction
_APART = 0.1  # between two separate kinks, the line comes within this fraction of the step of each valley


class Pair(NamedTuple):
    energy: float
    positions: Array  # of the core along x, in each period
    atoms: LongLine
    saddle: Array = np.empty(0)  # (2, periods, nodes, 3) of a critical pair: its displacements and its unstable mode
    curvature: float = 0.0  # of the energy along that mode


def pair_of_string(string: String, periods: int) -> Pair:
    """Return the pair of the line-tension model. Each period has the atoms of the straight line at its position."""
    step, shares = string.step, string.shape(periods)
    return Pair(string.enthalpy, step.positions(shares), LongLine.of(step.path.first_state, step.displacements(shares)))


def relax_distant_kinks(string: String, periods: int) -> Pair:
    """Relax two kinks half the line apart, at a fixed swept area. The energy is corrected to an infinite distance."""
    step = string.step
    model, straight = LongModel(step.path.first_state, periods), LongModel(step.path.first_state, 1).landscape
    landscape, guess = model.landscape, model.repeat(step.displacements(string.shape(periods)))
    found = landscape.relax_across(landscape.at(guess), model.repeat(step.chord), string.enthalpy, accuracy=_ACCURACY)
    shares = step.shares_of(model.slices(found.u))
    if shares.min() > _APART or shares.max() < 1 - _APART:
        raise SolverError(f"the two kinks overlap on a line of {periods} periods. Raise study.periods, or remove it.")
    # In the model, the next valley differs from the first by a small energy, which would count in every period.
    valley = straight.relax_across(straight.at(step.chord), step.chord, string.enthalpy / periods, accuracy=_ACCURACY)
    energy = found.energy - valley.energy * shares.sum() + attraction(step, periods)
    return Pair(float(energy), step.positions(shares), LongLine.of(model.straight, model.slices(found.u)))


def attraction(step: StraightStep, periods: int) -> float:
    """Return the elastic energy by which the alternating kinks of a periodic line bind, per pair.

    Two kinks at the distance d have the energy -T h^2 / (2 d). A clamp nearer than the line is long screens that.
    """
    problem = step.path.problem
    length = periods * problem.lattice.period
    is_screened = (problem.domain.radius or 0) * problem.lattice.spacing < length
    return 0.0 if is_screened else attraction_times_length(step) / length


def error_of_attraction(step: StraightStep, periods: int, energy: float) -> float:
    """Return the error of `attraction`, which takes the kinks of a pair with this energy for points."""
    return _ATTRACTION_ERROR * attraction(step, periods) ** 2 / energy


def attraction_times_length(step: StraightStep) -> float:
    """Return the product of the kinks' attraction and the length of the line, which is constant for a long line."""
    return 2 * math.log(2) * step.tension_factor * step.height**2


def find_critical_pair(string: String, periods: int, smaller: tuple[String, Pair] | None = None) -> Pair:
    """Return the saddle on the way from the straight line to a pair of kinks that grows by itself.

    The pair of a `smaller` model is converged again. Only if it has vanished is that way searched.
    """
    step, model = string.step, LongModel(string.step.path.first_state, periods)
    top, hump = (smaller and _carry_saddle(model, *smaller)) or _search_saddle(model, string)
    if (shares := step.shares_of(slices := model.slices(top.u))).min() > _APART * shares.max():
        raise SolverError(f"the critical pair fills the line of {periods} periods. Raise study.periods, or remove it.")
    saddle = np.array([slices, model.slices(hump.direction)], np.float32)
    return Pair(top.energy, step.positions(shares), LongLine.of(model.straight, slices), saddle, hump.curvature)


def _carry_saddle(model: LongModel, string: String, pair: Pair) -> tuple[Image, Hump] | None:
    """The straight ends of the line are lengthened. A saddle with quite another energy is another one."""
    if not pair.saddle.size or (added := (model.periods - len(pair.positions)) // 2) < 0:
        return None
    transfer = Transfer(string.step.path.model, model.straight.model)
    longer = np.pad(pair.saddle, ((0, 0), (added, added), (0, 0), (0, 0)), mode="edge")
    u, mode = (transfer(field.reshape(model.periods, -1).T).T.ravel() for field in longer)
    top = converge_saddle(model.landscape, hump := Hump(u, mode, pair.curvature, pair.energy))
    return (top, hump) if top is not None and abs(top.energy / pair.energy - 1) < _SAME_SADDLE else None


def _search_saddle(model: LongModel, string: String) -> tuple[Image, Hump]:
    """The string's own critical pair, and a larger one, are the first images of the way."""
    step, periods = string.step, model.periods
    landscape, images = model.landscape, [model.landscape.at(np.zeros(model.size))]
    fraction = landscape.backend.options.saddle.max_fraction
    for shape in (string.shape(periods), string.growing_shape(periods)):
        guess = model.repeat(step.displacements(shape))
        leeway = fraction * model.norm.strain(guess)  # with more room, the pair would shrink or grow instead
        images.append(landscape.relax_across(landscape.at(guess), guess, string.enthalpy, leeway))
    spacing = fraction * landscape.distance(images[0].u, images[-1].u)
    top, gammas, modes = find_top_saddle(landscape, images, spacing, True)
    # On a flat top, the eigenvalue may have either sign.
    curvature = min(float(gammas[0]), -landscape.backend.options.saddle.flat * model.modulus)
    return top, Hump(top.u, modes[:, 0], curvature, top.energy)


def kink_widths(pair: Pair, height: float, period: float) -> list[float]:
    """Return the widths of the rising and the falling kink, as the height over the mean slope of their middle 80%."""
    top, widths = int(pair.positions.argmax()), []
    for flank in (pair.positions[: top + 1], pair.positions[top:][::-1]):
        marks = np.interp([0.1 * height, 0.9 * height], np.maximum.accumulate(flank), np.arange(len(flank)))
        widths.append(float(period * np.diff(marks)[0] / 0.8))
    return widths
