from dataclasses import replace

import numpy as np
import pytest
from models import COPPER, sheet
from peers import energy_and_forces, lammps_with

import acfem
from acfem import Coupling, Domain, Load, Problem


def test_lists_grow_when_atoms_come_within_the_cutoff():
    """An interstitial pushes its neighbours towards atoms that were beyond it. LAMMPS finds its own pairs."""
    problem = replace(sheet(1, 9), defects=[acfem.Interstitial([0.5, 0])])
    result = acfem.relax(problem, modes=0)
    fields = result.fields
    y = np.pad(fields.positions + fields.displacement(), ((0, 0), (0, 1)))
    with lammps_with(COPPER, ["Cu"], y, np.diag([200, 200, 10]), [False] * 3) as lmp:
        assert np.abs(energy_and_forces(lmp)[1][fields.region("core")]).max() < 1e-5


def test_a_path_in_compression_picks_up_a_new_shell():
    potential = acfem.metal("Cu")  # its fifth shell is 4% beyond the cutoff
    lattice = acfem.stress_free(acfem.fcc(columns=True), potential)
    problem = Problem(
        lattice, potential, Domain(radius=9, core=5), Coupling("bgfc"), Load(direction=-1, stop=0.05), [acfem.Void(0)]
    )
    path = acfem.critical_load(problem, modes=0, verdict=False)
    direct = replace(problem, load=Load(base=0.95))
    assert path.critical_load is None and len(direct.bonds()) > len(problem.bonds())
    assert path.tables["path"]["energy"][-1] == pytest.approx(acfem.relax(direct, modes=0).relaxation_energy, rel=2e-3)
