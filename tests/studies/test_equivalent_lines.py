"""Dislocations and crack tips that a symmetry of the crystal relates must give equal answers."""

from functools import partial

import numpy as np
import pytest
from models import COPPER, IRON
from peers import POTENTIALS

import acfem
from acfem import CrackTip, Dislocation, Domain, Load, Problem

SCREW, MIXED = ([0.5] * 3, [1, 1, 1], [1, 0, -1]), ([0.5] * 3, [1, -1, 1], [1, 0, -1])
slow = pytest.mark.slow


def draw_images(vectors, count):
    """Yield the vectors, and then their images under random operations of the cube, each with one of them reversed."""
    rng = np.random.default_rng(1)
    yield vectors
    for k in range(count - 1):
        operation = np.eye(3, dtype=int)[rng.permutation(3)] * rng.choice([-1, 1], 3)
        operation *= round(np.linalg.det(operation))
        yield [((-1) ** (j == k % len(vectors)) * operation @ one).tolist() for j, one in enumerate(vectors[::-1])][
            ::-1
        ]


def dislocations(vectors, count):
    return [Dislocation(b, line=line, plane=plane) for b, line, plane in draw_images(vectors, count)]


def tips(layers, vectors, count):
    return [CrackTip(layers, *one) for one in draw_images(vectors, count)]


def iron(defect, **keys):
    return Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / IRON, "Fe"), defects=[defect], **keys)


def copper(defect):
    return Problem(acfem.fcc(), acfem.read_eam(COPPER), defects=[defect])


@pytest.mark.parametrize("layers", [0, 2, 3])
def test_equivalent_tips_have_the_same_atoms_around_them(layers):
    """On (111), the planes above and below the crack are staggered in opposite senses."""
    found = []
    for tip in tips(layers, ([1, 1, 1], [1, -1, 0]), 5):
        geometry = iron(tip, domain=Domain(radius=5), load=Load(start=0.5)).model().geometry
        x = (geometry.positions[:, :2] - geometry.cut.centre)[geometry.species >= 0]
        found.append(np.sort(np.hypot(x[:, 0] - 0.3, x[:, 1]))[:40])
    assert np.ptp(found, axis=0).max() < 1e-6


load = partial(acfem.critical_load, verdict=False)
CASES = [
    (acfem.relax, "core_energy", iron, dislocations(SCREW, 2), ()),
    (acfem.relax, "core_energy", iron, dislocations(MIXED, 4), slow),
    (acfem.relax, "core_energy", iron, dislocations(([0.5] * 3, [1, 0, -1], [1, -2, 1]), 4), slow),
    (acfem.relax, "core_energy", copper, dislocations(([0.5, -0.5, 0], [0, 1, -1], [1, 1, 1]), 4), slow),
    (load, "critical_load", iron, dislocations(MIXED, 4), slow),
    (load, "critical_load", iron, tips(0, ([1, 1, 1], [1, -1, 0]), 3), slow),
    (load, "critical_load", copper, tips(2, ([1, 1, 1], [1, -1, 0]), 3), slow),
    (acfem.barrier, "barrier", iron, dislocations(SCREW, 4), slow),
    (acfem.barrier, "barrier", iron, tips(0, ([1, 1, 0], [1, -1, 0]), 2), slow),
    (partial(acfem.binding, solute="vacancy", reach=1), "binding_energy", iron, dislocations(SCREW, 3), slow),
    (acfem.kink_pair, "kink_pair_energy", iron, dislocations(SCREW, 2), slow),
]


@pytest.mark.parametrize(
    ("study", "key", "make", "defects"), [pytest.param(*case[:4], marks=case[4], id=case[1]) for case in CASES]
)
def test_equivalent_lines_agree_within_their_errors(study, key, make, defects):
    first, *others = (study(make(defect), tolerance=0.05) for defect in defects)
    assert others and first.values[key] is not None
    for other in others:
        errors = [one.values.get(f"{key}_error", one.error_estimate) for one in (first, other)]
        assert other.values[key] == pytest.approx(first.values[key], abs=max(errors))
