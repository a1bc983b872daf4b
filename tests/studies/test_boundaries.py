"""The structures of grain boundaries and the solutes in them, against LAMMPS."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT
from ase.io import read
from careful_boundaries import crystal_of, relax_cell, search_tilt
from models import saved_scenario
from peers import POTENTIALS

import acfem
from acfem import GrainBoundary, Problem

COPPER, IRON, ALLOY = "Cu_mishin1.eam.alloy", "FeP_mm.eam.fs", "NiAlH_jea.eam.alloy"
SIGMA_5, TWIN = GrainBoundary([3, 1, 0], [0, 0, 1]), GrainBoundary([1, 1, 1], [1, -1, 0])


def problem(file, lattice, boundary, element=None, **others):
    return Problem(lattice, acfem.read_eam(file, element), defects=[boundary], **others)


@pytest.mark.parametrize(
    ("file", "lattice", "element", "boundary"),
    [
        (COPPER, acfem.fcc(), "Cu", SIGMA_5),
        (COPPER, acfem.fcc(), "Cu", GrainBoundary([0, 0, 1], twist=36.87)),
        ("Zr_mm.eam.fs", acfem.hcp(), "Zr", GrainBoundary([1, 0, -1, 2], [-1, 2, -1, 0])),
        (ALLOY, acfem.b2(["Ni", "Al"]), "Ni", GrainBoundary([1, 1, 1], [1, -1, 0])),
        (IRON, acfem.bcc(), "Fe", GrainBoundary([1, 0, 0], [0, 0, 1], lower_plane=[4, 3, 0], lower_axis=[0, 0, 1])),
    ],
)
def test_the_periodic_cell_is_a_minimum_of_lammps_with_the_stated_energy_and_volume(file, lattice, element, boundary):
    result = acfem.relax(given := problem(file, lattice, boundary, element), cells=1)
    atoms, perfect = acfem.to_atoms(result), acfem.bulk(given.lattice, given.potential)
    atoms.rattle(0.005, seed=1)
    area = 2 * np.linalg.norm(np.cross(*atoms.cell[[0, 2]]))
    excess = relax_cell(file, atoms)[0] - len(atoms) * perfect.energy_per_atom
    assert 16.02177 * excess / area == pytest.approx(result.boundary_energy, rel=3e-4)
    assert (atoms.get_volume() - len(atoms) * given.lattice.volume) / area == pytest.approx(
        result.excess_volume, abs=1e-3
    )
    assert len(set(atoms.symbols.formula.count().values())) == 1  # the compound has kept its composition


def test_the_search_finds_what_a_search_in_lammps_finds():
    given = problem(IRON, acfem.bcc(), GrainBoundary([1, 1, 2], [1, -1, 0]), "Fe")
    result = acfem.relax(given, tolerance=1e-3, cells=1)
    peer = search_tilt(IRON, crystal_of(given.lattice, "Fe"), [1, 1, 2], [1, -1, 0], grid=2)
    assert result.boundary_energy == pytest.approx(peer, rel=1e-3) and result.tolerance_met
    surface = acfem.surface(given.lattice, given.potential, plane=[1, 1, 2], reconstruct=False).surface_energy
    assert result.work_of_separation == pytest.approx(2 * surface - peer, rel=1e-3)
    assert result.tables["structures"]["times_found"].sum() == result.starts


@pytest.mark.slow
def test_a_larger_cell_with_half_a_plane_removed_beats_the_kites():
    """Annealing in LAMMPS finds 0.9422 in that cell, and the kites have 0.951."""
    result = acfem.relax(problem(COPPER, acfem.fcc(), GrainBoundary([2, 1, 0], [0, 0, 1])))
    assert result.tables["structures"]["energy"][:2] == pytest.approx([0.9422, 0.951], abs=1e-3)
    assert result.tables["structures"]["removed"][0] == 0.5


def test_a_mirror_plane_of_the_crystal_is_no_boundary():
    result = acfem.relax(problem(COPPER, acfem.fcc(), GrainBoundary([1, 1, 0], [0, 0, 1])), tolerance=0.01, cells=1)
    assert abs(result.boundary_energy) < 1e-5 and result.tolerance_met and result.notices[0].kind == "one-crystal"


def test_a_calculator_gives_the_energy_of_its_own_periodic_cell():
    given = Problem(acfem.fcc(), acfem.from_ase(EMT(), "Pd"), defects=[TWIN])
    result = acfem.relax(given, cells=1)
    (atoms := acfem.to_atoms(result)).calc = EMT()
    excess = atoms.get_potential_energy() - len(atoms) * acfem.bulk(given.lattice, given.potential).energy_per_atom
    assert 16.02177 * excess / 2 / atoms.cell.areas()[1] == pytest.approx(result.boundary_energy, abs=1e-5)


@pytest.mark.slow
def test_a_sweep_draws_the_energy_against_the_angle_and_a_run_exports_the_cell(tmp_path):
    text = f'''lattice.kind = "fcc"
    potential = {{kind = "eam", file = "{POTENTIALS / COPPER}"}}
    defects = [{{kind = "grain-boundary", plane = [3, 1, 0], axis = [0, 0, 1]}}]
    study = {{kind = "relax", cells = 1}}
    output.atoms = true'''
    result = acfem.run(scenario := saved_scenario(text, tmp_path), tmp_path / "one")
    assert len(read(tmp_path / "one" / "atoms.extxyz")) == len(result.tables["atoms"]["x"])
    assert (tmp_path / "one" / "boundary.pdf").exists() and (tmp_path / "one" / "atoms.data").exists()
    swept = acfem.sweep(scenario, {"defects.0.plane": [[2, 1, 0], [3, 1, 0]]}, tmp_path / "all", workers=1)
    x, y = acfem.plot(swept).axes[0].lines[0].get_data()
    assert list(x) == pytest.approx([36.87, 53.13], abs=0.01) and list(y) == pytest.approx([0.9048, 0.9511], abs=2e-4)


@pytest.mark.parametrize(
    ("boundary", "others", "keys", "message"),
    [
        (GrainBoundary([19, 17, 0], [0, 0, 1]), {}, {"cells": 12}, r"limit is 3,000\. Reduce study.cells"),
        (GrainBoundary([0, 0, 1], twist=8.17), {}, {}, "The nearest twist that fits is"),
        (SIGMA_5, {"domain": acfem.Domain(radius=9)}, {}, "domain: a grain boundary"),
        (SIGMA_5, {"load": acfem.Load(base=1.01)}, {}, "load: a grain boundary"),
        (SIGMA_5, {}, {"cells": 40}, "out of range"),
        (SIGMA_5, {}, {"modes": 1}, "study.modes: a grain boundary does not take it"),
        (acfem.Vacancies(at=[0, 0, 0]), {}, {"cells": 2}, "study.cells"),
    ],
)
def test_a_wrong_request_is_refused(boundary, others, keys, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.relax(problem(COPPER, acfem.fcc(), boundary, **others), **keys)


def test_too_large_a_cell_names_the_nearest_plane_that_fits():
    given = problem(ALLOY, acfem.l12(["Ni", "Al"]), GrainBoundary([20, 19, 0], [0, 0, 1]), "Ni")
    with pytest.raises(acfem.InputError, match=r"limit is 3,000\. The nearest plane that fits is \[1\d, 1\d, 0\]"):
        acfem.relax(given)


@pytest.mark.parametrize("study", [acfem.critical_load, acfem.failure, acfem.barrier, acfem.kink_pair, acfem.trace])
def test_no_other_study_ignores_a_boundary(study):
    with pytest.raises(acfem.InputError):
        study(
            problem(COPPER, acfem.fcc(), SIGMA_5, domain=acfem.Domain(radius=5), load=acfem.Load(direction=1, stop=0.1))
        )


def test_phosphorus_binds_to_iron_and_weakens_it():
    """LAMMPS gives these energies on the mirror plane and on the next two, in cells of 3 by 9 periods."""
    result = acfem.binding(problem(IRON, acfem.bcc(), SIGMA_5, "Fe"), "P", reach=1, cells=1)
    sites = result.tables["sites"]
    by_distance = sites["binding_energy"][np.unique(sites["distance"].round(2), return_index=True)[1]]
    assert by_distance[:3] == pytest.approx([-0.131, 0.689, 0.278], abs=0.012) and result.effect == "weakens"
    assert abs(result.binding_energy - 0.689) < result.binding_energy_error + 1e-3
    assert len(acfem.plot(result).axes) == 3


@pytest.mark.slow
@pytest.mark.parametrize("solute", ["vacancy", "H"])
def test_a_vacancy_and_an_interstitial_bind_as_in_a_periodic_cell_of_lammps(solute):
    given = problem(ALLOY, acfem.fcc(), SIGMA_5 if solute == "H" else GrainBoundary([1, 1, 3], [1, -1, 0]), "Ni")
    result = acfem.binding(given, solute, reach=1, cells=1)
    sites, atoms = result.tables["sites"], acfem.to_atoms(result)
    place = np.array([sites[axis][sites["binding_energy"].argmax()] for axis in "xyz"]) + atoms.info["origin"]
    counts = np.ceil(17 / atoms.cell.lengths()).astype(int)
    cell, crystal = atoms.repeat(counts), crystal_of(given.lattice, "Ni").repeat(9)

    def change(host, at):
        other = host + Atoms("H", [at])
        if solute == "vacancy":
            del other[[other.get_distances(-1, range(len(host)), mic=True).argmin(), -1]]
        return relax_cell(ALLOY, other, 1e-3)[0] - relax_cell(ALLOY, host, 1e-3)[0]

    bulk = change(crystal, [given.lattice.spacing / 2 * (solute == "H"), 0, 0])
    assert result.binding_energy == pytest.approx(bulk - change(cell, place), abs=0.01)


@pytest.mark.slow
def test_no_start_falls_into_the_hole_of_a_potential():
    """Two atoms of Cu_u6 that come very near release tens of eV. A twin costs about half of an intrinsic fault."""
    twin = problem("Cu_u6.eam", acfem.fcc(), TWIN)
    fault = acfem.stacking_fault(twin.lattice, twin.potential, steps=4).stable_fault_energy
    assert acfem.relax(twin, cells=4).boundary_energy == pytest.approx(fault / 2, rel=0.1)
