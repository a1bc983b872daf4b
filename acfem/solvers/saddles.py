"""Joins two minima by a chain of saddles and minima, which is a path of least energy.

Each saddle has exactly one negative mode, and the descents along that mode lead to the minima on either side of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.solvers.anderson import anderson_steps
from acfem.solvers.backends import PUSH
from acfem.solvers.path import PathPoint
from acfem.solvers.quasi_newton import quasi_newton_steps
from acfem.solvers.strings import Hump, Image, Landscape, NoPath, find_highest_hump, relax_string
from acfem.solvers.system import Iterate, residual

_NO_SADDLE = "no saddle with one negative mode was found on its hump"
_ROUGH_HUMP = 2.0  # the hump of a coarse string is less than so many times as high as its saddle
_MAX_ROUNDS = 5  # at the end of a descent, a state may minimise and leave a saddle so many times


class Saddle(NamedTuple):
    image: Image
    gammas: Array  # the two lowest eigenvalues
    modes: Array  # (n, 2)

    @classmethod
    def examine(cls, landscape: Landscape, image: Image, direction: Array) -> "Saddle":
        """Return the image with its two lowest modes, of which the first points along `direction`."""
        gammas, modes = landscape.backend.two_lowest_modes(image.u, landscape.t, direction)
        return cls(
            image, gammas, modes * (np.sign(modes[:, 0] @ landscape.backend.system.norm.normal_to(direction)) or 1)
        )

    def as_point(self, t: float) -> PathPoint:
        return PathPoint(t, self.image.u, self.image.energy, self.gammas[:1], self.modes[:, :1], unstable=1)


class Leg(NamedTuple):
    """The way from one minimum to the next."""

    saddle: Saddle
    end: Image


class Goal(NamedTuple):
    """The end of a path."""

    u: Array
    is_open: bool = False  # whether u is no minimum, but a state on a long slope that leads away
    is_reached: Callable[[Array], bool] = lambda u: False  # whether an earlier minimum ends the path already
    ceiling: float = np.inf  # the energy above which the path is of no interest


class AboveCeiling(Exception):
    """The path leads over a saddle that is higher than the ceiling of its goal."""


def converge_saddle(landscape: Landscape, hump: Hump) -> Image | None:
    """Return the equilibrium near the hump, or None if there is none.

    Where the corrector fails, the guess climbs along its lowest mode, and descends in all other directions.
    """
    backend, options = landscape.backend, landscape.backend.options.saddle
    norm, stride = backend.system.norm, backend.options.quasi_newton.max_strain
    for _ in range(options.max_climbs):
        if (found := _correct(landscape, hump)) is not None:
            return found
        image = landscape.relax_across(landscape.at(hump.u), hump.direction, hump.height, stride, options.accuracy)
        _, gammas, modes = Saddle.examine(landscape, image, hump.direction)
        if gammas[0] >= options.flat * backend.system.modulus:
            break
        if gammas[0] < -options.flat * backend.system.modulus:  # otherwise the string knows the direction better
            hump = hump._replace(direction=modes[:, 0], curvature=gammas[0])
        longest = stride / norm.strain(hump.direction)
        hump = hump._replace(
            u=image.u - np.clip(image.gradient @ hump.direction / hump.curvature, -longest, longest) * hump.direction
        )
    return None


def _correct(landscape: Landscape, hump: Hump) -> Image | None:
    system = landscape.backend.system
    options = landscape.backend.options.saddle
    across = landscape.across(hump.direction)

    def solve(forces: Array) -> Array:
        return across(forces) + hump.direction * (hump.direction @ forces) / hump.curvature

    steps = anderson_steps(system, hump.u, landscape.t, solve, options.trust_radius, options.patience)
    best, least = None, max(system.noise, system.precision)  # the forces of a table may jump, and never balance
    for found in islice(steps, options.max_corrections):
        forces = found.evaluation.gradient
        if forces @ across(forces) - (hump.direction @ forces) ** 2 / hump.curvature < options.accuracy * hump.height:
            return landscape.image(found)
        if (left := residual(system, found.evaluation)) < least:
            best, least = landscape.image(found), left
    return best


def _find_saddle(landscape: Landscape, hump: Hump) -> Saddle | None:
    """Return the saddle near a hump, with its first mode pointing forwards. Return None if there is none."""
    if (image := converge_saddle(landscape, hump)) is None:
        return None
    saddle = Saddle.examine(landscape, image, hump.direction)
    return (
        saddle if saddle.gammas[0] < landscape.backend.options.saddle.flat * landscape.backend.system.modulus else None
    )


def _leave_ridge(landscape: Landscape, saddle: Saddle, hump: Hump) -> Image:
    """Return an image beside a saddle that has two negative modes."""
    norm, options = landscape.backend.system.norm, landscape.backend.options.saddle
    along = saddle.modes.T @ norm.normal_to(hump.direction)
    side = saddle.modes @ [-along[1], along[0]]  # the combination of the two that does not lead along the path
    beside = landscape.at(saddle.image.u + PUSH * side / norm.strain(side))
    return landscape.relax_across(beside, hump.direction, hump.height, accuracy=options.accuracy)


def _try_strings(
    landscape: Landscape, images: list[Image], spacing: float, is_open: bool, only_top: bool = False
) -> Iterator[tuple[Hump, Saddle | None]]:
    """Yield the highest hump of ever finer strings, with its saddle if it has one. Each avoids known ridges."""
    options, ridge = landscape.backend.options.saddle, np.inf
    for _ in range(options.max_attempts):
        images = relax_string(landscape, images, spacing, is_open, only_top)
        saddle = _find_saddle(landscape, hump := find_highest_hump(landscape, images, is_open))
        if (
            saddle is not None
            and saddle.gammas[1] < -options.flat * landscape.backend.system.modulus
            and saddle.image.energy < ridge
        ):
            beside = _leave_ridge(landscape, saddle, hump)
            if beside.energy < (ridge := saddle.image.energy - options.min_gain * hump.height):
                saddle = _find_saddle(landscape, hump._replace(u=beside.u)) if only_top else None
                if saddle is None or saddle.image.energy > ridge:
                    images = [images[0], beside, images[-1]]
                    continue
        yield hump, saddle
        spacing /= 2


def find_top_saddle(landscape: Landscape, images: list[Image], spacing: float, is_open: bool) -> Saddle:
    """Return the saddle on the highest hump of a string, without the descents that would confirm its ends."""
    for _, saddle in _try_strings(landscape, images, spacing, is_open, only_top=True):
        if saddle is not None:
            return saddle
    raise NoPath(_NO_SADDLE)


def connect(landscape: Landscape, goal: Goal, report: Callable[[str], None]) -> list[PathPoint]:
    """Return the images of the path from the origin of the landscape to the goal.

    Its minima and saddles alternate, with the same number of images between each two of them.
    """
    search = _Search(landscape, goal, report)
    start = landscape.at(landscape.origin)
    count = landscape.backend.options.saddle.images
    points = [PathPoint(landscape.t, start.u)]
    for saddle, end in search.join(start, landscape.at(goal.u)):
        up, down = landscape.between(start, saddle.image, count), landscape.between(saddle.image, end, count)
        points += [PathPoint(landscape.t, image.u, image.energy) for image in up]
        points += [saddle.as_point(landscape.t), *(PathPoint(landscape.t, i.u, i.energy) for i in (*down, end))]
        start = end
    return points


class _Search:
    """Remembers the minima that have been met, so that a descent can end as soon as it nears one."""

    def __init__(self, landscape: Landscape, goal: Goal, report: Callable[[str], None]) -> None:
        self._landscape, self._goal, self._report = landscape, goal, report
        self._options, self._system = landscape.backend.options.saddle, landscape.backend.system
        self._minima: list[Image] = []
        self._saddles = 0

    def join(self, start: Image, end: Image) -> list[Leg]:
        """Return the legs from one minimum to another, without any detour that returns to a minimum."""
        self._minima += [one for one in (start, end) if not any(one is known for known in self._minima)]
        legs, here = list[Leg](), start
        while not self._has_arrived(here, end):
            behind, leg = self._cross_highest_hump(here, end)
            for following in (*self.join(here, behind), *filter(None, [leg])):
                visited, here = [start, *(earlier.end for earlier in legs)], following.end
                loop = next((k for k, known in enumerate(visited) if known is here), None)
                legs = [*legs, following] if loop is None else legs[:loop]
                if self._has_arrived(here, end):
                    break
        return legs

    def _has_arrived(self, here: Image, end: Image) -> bool:
        return here is end or (here is not self._minima[0] and self._goal.is_reached(here.u))

    def _cross_highest_hump(self, start: Image, end: Image) -> tuple[Image, Leg | None]:
        """Return a leg over the highest hump between two minima, and the minimum at which that leg begins.

        If the top of the hump is a shallow well, that minimum is returned without a leg.
        """
        landscape, options = self._landscape, self._options
        if (count := self._saddles + 1) > options.max_saddles:
            raise NoPath(f"{options.max_saddles} saddles have not led to its end")
        self._saddles = count
        self._report(f"seeking saddle {count}")
        spacing = min(options.max_strain, options.max_fraction * landscape.distance(start.u, end.u))
        for hump, saddle in _try_strings(landscape, [start, end], spacing, self._is_open(end)):
            if (saddle.image.energy if saddle else hump.height / _ROUGH_HUMP) > self._goal.ceiling:
                raise AboveCeiling
            if saddle is None:
                known, well = list(self._minima), self._settle(hump.u, hump.u)
                if not any(well is other for other in known):
                    return well, None
                continue
            reach = min(landscape.distance(saddle.image.u, known.u) for known in self._minima)
            behind, ahead = (self._descend(saddle, sign * reach) for sign in (-1, 1))
            if ahead is start or behind is end:
                behind, ahead = ahead, behind
            if behind is not ahead:
                return behind, Leg(saddle, ahead)
        raise NoPath(_NO_SADDLE)

    def _is_open(self, end: Image) -> bool:
        return self._goal.is_open and end.u is self._goal.u

    def _descend(self, saddle: Saddle, reach: float) -> Image:
        """Return the minimum to which the mode leads. `reach` is the signed strain to the nearest minimum."""
        landscape, backend, options, system = self._landscape, self._landscape.backend, self._options, self._system
        mode, t, steps = saddle.modes[:, 0], landscape.t, backend.options.quasi_newton
        u = saddle.image.u + np.clip(
            options.push * reach, -steps.max_strain, steps.max_strain
        ) * mode / system.norm.strain(mode)
        steps = replace(steps, max_strain=min(steps.max_strain, options.stride * abs(reach)))
        start = Iterate(u, system.evaluate(u, t))
        balance = max(steps.handover, system.precision)
        for found in islice(quasi_newton_steps(system, steps, start, t, balance, backend.has_energy), steps.max_steps):
            if (known := self._recognise(u := found.u, saddle.image.u)) is not None:
                return known
        return self._settle(u, saddle.image.u)

    def _settle(self, u: Array, top: Array) -> Image:
        """Return the minimum below a state that has come down from `top`, and remember it if it is new."""
        landscape, backend, t = self._landscape, self._landscape.backend, self._landscape.t
        for _ in range(_MAX_ROUNDS):
            found = backend.minimise(u, t, backend.path_tolerance)
            if (known := self._recognise(found.u, top)) is not None:
                return known
            if (beside := backend.leave_saddle(found.u, t)) is None:
                break
            u = beside
        self._minima.append(landscape.at(found.u))
        return self._minima[-1]

    def _recognise(self, u: Array, top: Array) -> Image | None:
        """Return the known minimum in whose well a state lies, or the open end if the state has come as far."""
        distance = self._landscape.distance
        for known in self._minima:
            if distance(u, known.u) < self._options.capture * distance(top, known.u):
                return known
            if self._is_open(known):
                way = self._system.norm @ (known.u - top)
                if way @ (u - top) > (1 - self._options.capture) * way @ (known.u - top):
                    return known
        return None
