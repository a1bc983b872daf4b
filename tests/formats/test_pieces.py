"""Defects in files of atoms, as their programs write them."""

import re

import numpy as np
import pytest
from ase.build import bulk
from ase.io import write
from ase.units import Bohr
from models import COPPER, example, saved_scenario
from peers import lammps_with

import acfem

LATTICE = acfem.fcc(3.615)


def piece(*removed, cells=3):
    atoms = bulk("Cu", a=3.615, cubic=True) * cells
    del atoms[list(removed)]
    return atoms


def found(source, lattice=LATTICE, **options):
    """As a count of each kind."""
    defects = acfem.read_defects(source, lattice, host="Cu", **options)
    vacancies = sum(len(d.sites) for d in defects if isinstance(d, acfem.Vacancies))
    return vacancies, *(f"{type(d).__name__} {d.element}" for d in defects if not isinstance(d, acfem.Vacancies))


def dump(atoms, types, columns="id type x y z"):
    rows = [
        f"{k + 1} {kind} {x} {y} {z}" for k, (kind, (x, y, z)) in enumerate(zip(types, atoms.positions, strict=True))
    ]
    box = [f"0 {side}" for side in atoms.cell.lengths()]
    head = ["ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", str(len(atoms)), "ITEM: BOX BOUNDS pp pp pp", *box]
    return "\n".join([*head, f"ITEM: ATOMS {columns}", *rows]) + "\n"


@pytest.mark.parametrize("name", ["POSCAR", "CONTCAR.relaxed", "vacancy.dat", "final.xyz", "no-ending"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [("vasp", {}), ("vasp", {"direct": True, "vasp5": False}), ("vasp-xdatcar", {}), ("traj", {}),
     ("extxyz", {}), ("xyz", {}),
     ("lammps-data", {}), ("lammps-data", {"masses": True, "atom_style": "full"})],
)  # fmt: skip
def test_the_format_is_told_from_the_content(name, kind, options, tmp_path):
    write(tmp_path / name, piece(52), format=kind, **options)
    assert found(tmp_path / name) == (1,)


def test_another_format_is_told_from_its_name_in_upper_case(tmp_path):
    atoms = piece(52)
    cell = [f"{x} {y} {z} 0 0 0" for x, y, z in atoms.cell[:] / Bohr]
    rows = [f"1 29 {x} {y} {z} 0 0 0" for x, y, z in atoms.positions / Bohr]
    (tmp_path / "siesta.XV").write_text("\n".join([*cell, str(len(atoms)), *rows]))
    assert found(tmp_path / "siesta.XV") == (1,)


def test_a_dump_that_lammps_wrote(tmp_path):
    atoms = piece(0)
    with lammps_with(COPPER, ["Cu"], atoms.positions, atoms.cell[:], [True] * 3) as lmp:
        lmp.commands_list([f"write_dump all atom {tmp_path / 'last'}", f"write_data {tmp_path / 'state'}"])
        lmp.command(f"write_dump all xyz {tmp_path / 'plain'}")
    assert found(tmp_path / "last") == found(tmp_path / "state") == found(tmp_path / "plain") == (1,)


@pytest.mark.parametrize("labels", ["Cu 2 Ni", "Cu1 2 Ni_up", "host 2 solute"])
def test_the_type_labels_that_lammps_writes(labels, tmp_path):
    atoms, expected = piece(0), (1, "Impurity Ni")
    with lammps_with(
        "CuNi.eam.alloy", ["Cu", "Ni"], atoms.positions, atoms.cell[:], [1] * 3, np.arange(107) == 50
    ) as lmp:
        lmp.commands_list([f"labelmap atom 1 {labels}", "mass * 1", f"write_data {tmp_path / 'data'} types labels"])
        lmp.command(f"write_dump all custom {tmp_path / 'labels'} id typelabel x y z")
        lmp.command(f"write_dump all custom {tmp_path / 'both'} id type typelabel x y z")
        lmp.command(f"write_dump all xyz {tmp_path / 'xyz'} modify types labels")
    assert found(tmp_path / "both", types=["Cu", "Ni"]) == found(tmp_path / "data", types=["Cu", "Ni"]) == expected
    if "host" not in labels:
        assert [found(tmp_path / name) for name in ("labels", "both", "data", "xyz")] == [expected] * 4
        return
    for name, message in (("labels", "labels host, solute"), ("both", "types 1, 2"), ("data", "types 1, 2")):
        with pytest.raises(acfem.InputError, match=message):
            found(tmp_path / name)


@pytest.mark.parametrize("kind", [1, 2])
def test_one_type_is_the_host_and_not_hydrogen(kind, tmp_path):
    (file := tmp_path / "atoms.dump").write_text(dump(piece(5), [kind] * 107))
    assert found(file) == (1,)


def test_several_types_need_their_elements(tmp_path):
    (file := tmp_path / "atoms.dump").write_text(dump(piece(), [2] + [1] * 107))
    with pytest.raises(acfem.InputError, match=r'types 1, 2.*defects\.types = \["Cu", "\.\.\."\]'):
        found(file)
    with pytest.raises(acfem.InputError, match="no element for its atom type 2"):
        found(file, types=["Cu"])
    assert found(file, types=["Cu", "Ni"]) == found(file, types={2: "Ni", 1: "Cu"}) == (0, "Impurity Ni")
    with pytest.raises(acfem.InputError, match=r"107 are not Cu.*misreading"):
        found(file, types=["Ni", "Cu"])
    file.write_text(dump(piece(), ["Ni"] + ["Cu"] * 107, "id element x y z"))
    assert found(file) == (0, "Impurity Ni")


def test_masses_name_the_types_only_if_they_are_those_of_elements(tmp_path):
    atoms = piece()
    atoms.symbols[7] = "Ni"
    write(file := tmp_path / "alloy", atoms, format="lammps-data", masses=True)
    assert found(file) == (0, "Impurity Ni")
    file.write_text(re.sub(r"(?m)^(\d) +\S+ +# \w+$", r"\1 1.0", file.read_text()))
    with pytest.raises(acfem.InputError, match=r"defects\.types"):
        found(file)


@pytest.mark.parametrize("shift", [0, 3.615, 5.1])
def test_a_defect_across_a_periodic_boundary_stays_whole(shift):
    atoms = piece(0, 1)  # neighbours, and a dumbbell along x in place of the first
    atoms.extend(type(atoms)("Cu2", [[1.07, 0, 0], [-1.07, 0, 0]]))
    atoms.translate([-shift, -0.9 - shift, -0.9])
    atoms.wrap()
    vacancies, *dumbbell = acfem.read_defects(atoms, LATTICE)
    assert np.linalg.norm(LATTICE.positions(np.subtract(*vacancies.sites))) == pytest.approx(3.615 / 2**0.5)
    assert np.abs(LATTICE.positions(np.subtract(*(atom.position for atom in dumbbell)))) == pytest.approx([2.14, 0, 0])


@pytest.mark.parametrize("box", [[30, 30, 30], [28.92, 28.92, 28.92], [14.46, 14.46, 40]])
@pytest.mark.parametrize("shift", [5, -4])
def test_vacuum_is_no_defect(box, shift):
    atoms = piece(84, cells=4)
    atoms.set_cell(box)
    atoms.translate(shift)
    atoms.wrap()
    assert found(atoms) == (1,)


def test_a_notch_in_the_surface_is_no_defect():
    atoms = piece(84, cells=4)
    atoms.pbc = False
    del atoms[np.all(atoms.positions[:, :2] > 8, axis=1)]
    assert found(atoms) == (1,)


def test_a_periodic_cell_of_a_slightly_other_spacing():
    assert found(piece(9, cells=8), acfem.fcc(3.55)) == (1,)


def test_a_point_defect_is_not_taken_for_a_column():
    columns = acfem.fcc(3.615, columns=True)
    with pytest.raises(acfem.InputError, match=r"Remove lattice\.columns"):
        found(piece(0), columns)
    assert found(piece(0, 4, 8), columns) == (1,)


def test_a_run_reports_what_it_found(tmp_path):
    write(tmp_path / "POSCAR", piece(0))
    text = example("copper-bulk").replace('"bulk"', '"relax"') + '[[defects]]\nkind = "atoms"\nfile = "POSCAR"\n'
    result = acfem.run(saved_scenario(text + "[domain]\nradius = 3", tmp_path))
    assert ("defects", "1 vacancy") in result.summary() and result.formation_energy == pytest.approx(1.276444, abs=2e-5)
