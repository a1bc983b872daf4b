"""A headline names the structure, and a message advises only what the user can change."""

import numpy as np
import pytest
from ase import Atoms
from models import CHAIN_EAM, iron

import acfem
from acfem import Domain, Load, Problem


def test_a_headline_names_the_structure_and_a_warning_the_one_that_the_potential_prefers():
    """LAMMPS gives -8.760 eV per atom in bcc, and -8.597 in fcc."""
    tungsten = acfem.read_eam("W_zhou.eam.alloy")
    wrong, right = (acfem.stacking_fault(lattice(), tungsten, steps=4) for lattice in (acfem.fcc, acfem.bcc))
    assert "in perfect fcc W" in wrong.headline and "in perfect bcc W" in right.headline
    assert "prefers bcc, which lies 0.16 eV per atom below the fcc crystal" in wrong.warnings[-1]
    assert "prefers" not in " ".join(right.warnings)


def test_bulk_has_a_headline():
    assert acfem.bulk(acfem.bcc(), acfem.read_eam("W_zhou.eam.alloy")).headline == (
        "Perfect bcc W has a lattice constant of 3.1648 angstrom, an energy of -8.76 eV per atom, and C11 = 522.5, "
        "C12 = 204.2, C44 = 160.8 GPa."
    )


@pytest.mark.parametrize(("study", "stop"), [(acfem.critical_load, 0.3), (acfem.failure, 3000)])
def test_a_perfect_crystal_claims_only_a_tolerance_that_it_meets(study, stop):
    exact = acfem.critical_load(
        Problem(acfem.chain(), CHAIN_EAM, Domain(shape="infinite"), load=Load(direction=1, stop=0.3))
    )
    problem = Problem(acfem.chain(), CHAIN_EAM, load=Load(direction=1, stop=stop))
    found = study(problem, tolerance=1e-4, resolution=1e-2)
    assert abs(found.critical_load - exact.critical_load) <= found.error_estimate <= 1e-4 * found.critical_load
    assert found.tolerance_met


def test_a_multiple_of_a_lattice_vector_is_told_the_shortest():
    with pytest.raises(
        acfem.InputError, match=r"defects\.burgers: .* multiple of the lattice vector \[0.5, 0.5, 0.5\]"
    ):
        acfem.relax(iron(acfem.Dislocation([1, 1, 1], line=[1, 1, 1])), tolerance=1e-2)


def test_a_ductile_sharp_tip_is_told_to_take_a_notch():
    tip = acfem.CrackTip(0, [1, 1, 1], [1, -1, 0])
    with pytest.raises(acfem.SolverError, match=r"ductile.*Set layers = 3") as caught:
        acfem.relax(
            Problem(acfem.fcc(), acfem.read_eam("Ni_u3.eam"), Domain(radius=60, core=5.5, order=2), defects=[tip])
        )
    assert "start" not in str(caught.value)


def test_a_model_of_acfem_s_own_choice_that_is_too_large_blames_no_key_of_the_domain(monkeypatch):
    monkeypatch.setattr("acfem.model.limits.machine_memory", lambda: 1e8)
    atoms = Atoms("Cu2", scaled_positions=[[0, 0, 0], [0.5, 0.4, 0.45]], cell=np.diag([2.7, 2.9, 3.1]), pbc=True)
    problem = Problem(acfem.read_crystal(atoms, 2.7), acfem.metal("Cu"), defects=[acfem.Void(0)])
    with pytest.raises(acfem.InputError, match=r"lattice\.file: .*more memory.*fewer than 2 atoms") as caught:
        acfem.check(problem)
    assert "domain" not in str(caught.value)
