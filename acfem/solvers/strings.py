"""The string method: a chain of images between two states relaxes, normal to itself, into a valley of the energy.

Images are inserted and removed to keep their distances even, so that one which has settled costs no further force call.
The slopes at the images locate the humps between them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from acfem.arrays import Array
from acfem.assembly import Evaluation
from acfem.errors import SolverError
from acfem.linalg import Factor
from acfem.solvers.backends import Backend
from acfem.solvers.quasi_newton import quasi_newton_steps
from acfem.solvers.stale import factorise_near
from acfem.solvers.system import Iterate

_FRACTIONS = np.linspace(0, 1, 101)  # the interpolated energy is examined at these fractions of a segment
_SIDEWAYS = 0.2  # the middle of a segment relaxes by at most this fraction of it, so that both halves are shorter
_CROWDED = 0.7  # an image goes if its neighbours are within this fraction of the spacing, and so will not need it again


class NoPath(SolverError):
    """The search for a path of least energy has not converged."""

    def __init__(self, symptom: str, cause: str = "The potential may be too rough: run `acfem check`.") -> None:
        super().__init__(f"the path of least energy has not converged, so there is no barrier: {symptom}. {cause}")
        self.symptom, self.cause = symptom, cause


class _Settled(Exception):
    """An image can gain too little from another step."""


class Image(NamedTuple):
    """A configuration, with its energy above the origin of the landscape."""

    u: Array
    energy: float
    evaluation: Evaluation

    @property
    def gradient(self) -> Array:
        return self.evaluation.gradient


class Hump(NamedTuple):
    """A guess for a saddle."""

    u: Array
    direction: Array  # of the path there
    curvature: float  # the second derivative of the energy along `direction`; it is negative
    height: float  # above the higher of the two minima


@dataclass(frozen=True)
class Landscape:
    """The energy of a system at the load t, above that of the configuration `origin`."""

    backend: Backend
    t: float
    origin: Array
    factor: Factor | None = None  # of a nearby Hessian; it replaces the system's own preconditioner

    def preconditioned_at(self, u: Array) -> "Landscape":
        """Return the landscape with the Hessian at u as its preconditioner, if the backend factorises that.

        The images then relax in a third of the steps, also along their soft modes.
        """
        return replace(self, factor=factorise_near(self.backend, u, self.t))

    @cached_property
    def _energy(self) -> Callable[[Array, Evaluation], float]:
        return self.backend.system.energy_above(self.origin, self.t)

    def image(self, found: Iterate) -> Image:
        return Image(found.u, self._energy(*found), found.evaluation)

    def at(self, u: Array) -> Image:
        return self.image(Iterate(u, self.backend.system.evaluate(u, self.t)))

    def distance(self, one: Array, other: Array) -> float:
        """Return the largest difference of strain between two configurations."""
        return self.backend.system.norm.strain(one - other)

    def across(self, direction: Array | None) -> Callable[[Array], Array]:
        """Return the preconditioner for steps that are normal to `direction`, as its strains measure it, or for any."""
        system = self.backend.system
        solve = system.precondition if self.factor is None else self.factor.solve
        if direction is None:
            return solve
        normal = system.norm.normal_to(direction)
        response = solve(normal)
        return lambda forces: solve(forces) - response * (response @ forces) / (response @ normal)

    def relax_across(
        self,
        image: Image,
        direction: Array | None,
        scale: float,
        max_strain: float = np.inf,
        accuracy: float | None = None,
    ) -> Image:
        """Lower the energy normal to `direction`, moving by at most about `max_strain`.

        The image itself is returned if it could gain less than the fraction `accuracy` of the energy `scale`.
        """
        backend, options, solve = self.backend, self.backend.options, self.across(direction)
        enough = (accuracy or options.saddle.image_accuracy) * scale
        stride = replace(options.quasi_newton, max_strain=min(options.quasi_newton.max_strain, max_strain))
        start, last_gain = Iterate(image.u, image.evaluation), 0.0

        def solve_unless_settled(forces: Array) -> Array:
            """L-BFGS passes the forces that its earlier steps do not balance, so this test costs no further solve."""
            if forces @ (step := solve(forces)) + last_gain <= enough:
                raise _Settled
            return step

        steps = quasi_newton_steps(
            backend.system, stride, start, self.t, 0, backend.has_energy, precondition=solve_unless_settled
        )
        with suppress(_Settled):
            for found in islice(steps, options.saddle.max_image_steps):
                move, gradient = found.u - image.u, found.evaluation.gradient
                curvature = float(move @ (gradient - image.gradient))
                last_gain = float(move @ gradient) ** 2 / curvature if curvature > 0 else 0.0  # still open along it
                image = self.image(found)
                if max_strain < np.inf and self.distance(image.u, start.u) >= max_strain:
                    break
        return image

    def bisect(self, one: Image, other: Image) -> Image:
        """Return the image midway between two others."""
        middle, chord = self.at((one.u + other.u) / 2), other.u - one.u
        scale = max(abs(middle.energy - min(one.energy, other.energy)), abs(middle.gradient @ chord) / 4)
        return self.relax_across(middle, chord, scale, _SIDEWAYS * self.distance(one.u, other.u))

    def between(self, one: Image, other: Image, count: int) -> list[Image]:
        """Return `count` images between two others. That number is one less than a power of two."""
        if not count:
            return []
        middle = self.bisect(one, other)
        return [*self.between(one, middle, count // 2), middle, *self.between(middle, other, count // 2)]


def relax_string(
    landscape: Landscape, images: list[Image], spacing: float, is_open: bool, only_top: bool = False
) -> list[Image]:
    """Return a settled string with the same ends, and with at most the strain `spacing` between two images.

    If it `is_open`, it is cut off where it has fallen below its start, since the slope beyond does not matter. With
    `only_top`, it is returned as soon as its highest image has relaxed, since any other could only become lower still.
    """
    options = landscape.backend.options.saddle
    for _ in range(options.max_sweeps):
        images, has_moved = _space_evenly(landscape, images, spacing), False
        energies = np.array([image.energy for image in images])
        if is_open and len(
            beyond := np.flatnonzero(
                (energies < energies[0]) & (np.arange(len(images)) > max(int(energies.argmax()), 1))
            )
        ):
            images, energies = images[: beyond[0] + 1], energies[: beyond[0] + 1]
        order, relaxed = 1 + np.argsort(-energies[1:-1]), list[Image]()
        for k in order[np.abs(order - order[:1]) <= 1] if only_top else order:
            before, image, after = images[k - 1 : k + 2]
            # The tangent points uphill. One between both neighbours would let kinks grow on a steep slope.
            is_monotonic = (after.energy - image.energy) * (image.energy - before.energy) > 0
            uphill = after.u - image.u if after.energy > image.energy else image.u - before.u
            direction = uphill if is_monotonic else after.u - before.u
            images[k] = landscape.relax_across(image, direction, np.ptp(energies), spacing / 2, options.string_accuracy)
            has_moved |= images[k] is not image
            if only_top and landscape.distance(images[k].u, image.u) < spacing / 2:
                relaxed.append(images[k])
        top = max(images, key=lambda image: image.energy)
        if not has_moved or any(top is image for image in relaxed):
            break
    return images


def _space_evenly(landscape: Landscape, images: list[Image], spacing: float) -> list[Image]:
    """Remove each image whose neighbours are near enough to each other, and fill each gap."""
    kept, ahead = [images[0]], images[:0:-1]
    while ahead:
        if len(kept) + len(ahead) > landscape.backend.options.saddle.max_images:
            raise NoPath("its images do not settle")
        if len(ahead) > 1 and landscape.distance(kept[-1].u, ahead[-2].u) < _CROWDED * spacing:
            ahead.pop()
        elif landscape.distance(kept[-1].u, ahead[-1].u) > spacing:
            ahead.append(landscape.bisect(kept[-1], ahead[-1]))
        else:
            kept.append(ahead.pop())
    return kept


def find_highest_hump(landscape: Landscape, images: list[Image], is_open: bool) -> Hump:
    """Return the hump beside the highest image. The string starts at a minimum, and ends at one unless it `is_open`."""
    options, images = landscape.backend.options.saddle, list(images)
    for _ in range(options.max_bisections):
        highest, last = int(np.argmax([image.energy for image in images])), len(images) - 2
        k = min(highest, last)
        if k == highest > 0 and images[k].gradient @ (images[k + 1].u - images[k - 1].u) < 0:
            k -= 1
        left, right = images[k : k + 2]
        chord, from_minimum, to_minimum = right.u - left.u, k == 0, k == last and not is_open
        slopes = [(not from_minimum) * left.gradient @ chord, (not to_minimum) * right.gradient @ chord]
        curve = CubicHermiteSpline([0, 1], [left.energy, right.energy], slopes)
        top = _FRACTIONS[curve(_FRACTIONS).argmax()]
        if not ((from_minimum and top < options.near_end) or (k == last and top > 1 - options.near_end)):
            height = abs(float(curve(top)) - max(images[0].energy, -np.inf if is_open else images[-1].energy))
            # On a flat top, the errors of the images hide the curvature. The whole string then gives a least value.
            share = landscape.distance(left.u, right.u) / sum(landscape.distance(a.u, b.u) for a, b in pairwise(images))
            curvature = min(float(curve(top, 2)), -abs(slopes[0] - slopes[1]) / 2, -2 * height * share**2)
            return Hump(left.u + top * chord, chord, curvature, height)
        images.insert(k + 1, landscape.bisect(left, right))
    raise NoPath("the energy has no maximum along the way")
