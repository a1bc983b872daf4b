"""The mechanism that acfem names, against OVITO's analysis of the last frame. `make test-slow` installs OVITO."""

import os

import numpy as np
import pytest
from models import CLOSE_PACKED, COPPER, IRON, TENSION, metal_problem

import acfem
from acfem import CrackTip, Domain, Load, Problem

pytestmark = pytest.mark.slow
_REPEATED_LENGTH = 25  # angstrom along the front; OVITO needs a cell that is longer than its Burgers circuits


def tip(file, element, crystal, *arguments):
    domain = Domain(radius=20, core=8, order=2)
    return Problem(crystal(), acfem.read_eam(file, element), domain, defects=[CrackTip(*arguments)])


def analyse(fields, host):
    """Return the Burgers vectors in lattice constants, and the number of atoms of each structure in one period."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from ovito.data import DataCollection
    from ovito.modifiers import DislocationAnalysisModifier, PolyhedralTemplateMatchingModifier

    period, places = fields.deformations[-1] @ fields.period, (fields.positions + fields.displacement(-1))[fields.atoms]
    copies, width = int(_REPEATED_LENGTH / period[2]) + 1, 2 * np.abs(places[:, :2]).max() + 10
    data = DataCollection()
    data.create_cell([[width, 0, 0, -width / 2], [0, width, 0, -width / 2], [0, 0, copies * period[2], 0]], (0, 0, 1))
    positions = np.vstack([places + k * period for k in range(copies)])
    data.create_particles(count=len(positions)).create_property("Position", data=positions)
    matched, lattices = data.clone(), DislocationAnalysisModifier.Lattice
    matched.apply(PolyhedralTemplateMatchingModifier())
    data.apply(DislocationAnalysisModifier(input_crystal_structure={"fcc": lattices.FCC, "bcc": lattices.BCC}[host]))
    counts = np.bincount(matched.particles["Structure Type"], minlength=4) / copies
    vectors = [line.true_burgers_vector for line in data.dislocations.lines]
    return vectors, dict(zip(("other", "fcc", "hcp", "bcc"), counts, strict=False))


CASES = {
    "notch in Cu": (lambda: tip(COPPER, "Cu", acfem.fcc, 3, [1, 1, 1], [1, -1, 0]), "emission"),
    "slit in Ni": (
        lambda: metal_problem(
            "Ni_u3.eam", acfem.Crack(6, 3), Load(direction=TENSION), axes=CLOSE_PACKED, radius=22, core=9
        ),
        "emission",
    ),
    "Fe (111)[11-2]": (lambda: tip(IRON, "Fe", acfem.bcc, 0, [1, 1, 1], [1, 1, -2]), "emission"),
    "Fe (010)[001]": (lambda: tip(IRON, "Fe", acfem.bcc, 0, [0, 1, 0], [0, 0, 1]), "transformation"),
    "V (100)[011]": (lambda: tip("VFe_mm.eam.fs", "V", acfem.bcc, 0, [1, 0, 0], [0, 1, 1]), "cleavage"),
    "W (100)[011]": (lambda: tip("W_zhou.eam.alloy", "W", acfem.bcc, 0, [1, 0, 0], [0, 1, 1]), "transformation"),
}


@pytest.mark.parametrize("name", CASES)
def test_ovito_finds_what_acfem_names(name):
    problem, mechanism = CASES[name][0](), CASES[name][1]
    result = acfem.failure(problem, resolution=2e-3, courses=1, verdict=False)
    vectors, counts = analyse(result.fields, problem.lattice.kind)
    assert result.mechanism == mechanism
    if mechanism == "emission":
        ours = np.sort(np.abs(result.burgers))
        assert any(np.allclose(np.sort(np.abs(vector)), ours, atol=1e-3) for vector in vectors)
    else:
        assert not vectors
    if mechanism == "transformation":
        assert counts[result.structure] >= 4 and result.structure in set(result.fields.structures())
    if mechanism == "cleavage":
        assert counts["fcc"] + counts["hcp"] < 4
