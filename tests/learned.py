"""Runs acfem and plain LAMMPS in the environment of conda-forge, whose LAMMPS has the machine-learned styles.

`make .conda-lammps/ready` creates that environment, and ACFEM_TEST_CONDA can name another one.
"""

import os
import pickle
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from careful import Crystal
from filelock import FileLock
from numpy.testing import assert_allclose, assert_array_less
from peers import energy_and_forces, lammps_with

import acfem

ROOT = Path(__file__).parents[1]
ALLOWED = ["kim", "mliap"]
PER_AREA = 16.0217663  # J/m^2 in one eV per square angstrom
SCREW = acfem.Dislocation([0.5, 0.5, 0.5], [6**-0.5, 2**-0.5 / 3], line=[1, 1, 1])  # the easy core in bcc
LOMER = acfem.Dislocation([0.5, 0.5, 0], [0.01, 0.25], line=[1, -1, 0], plane=[0, 0, 1])  # an edge in fcc
_CALL = "import pickle, sys; function, arguments = pickle.load(sys.stdin.buffer); function(*arguments)"


def find_python():
    if given := os.environ.get("ACFEM_TEST_CONDA"):
        return Path(given, "bin", "python").absolute()
    if not (ROOT / ".conda-lammps" / "ready").exists():
        if not shutil.which("micromamba"):
            pytest.skip("micromamba is needed to install the LAMMPS of conda-forge")
        with FileLock(Path(tempfile.gettempdir(), "acfem-conda.lock")):
            subprocess.run(["make", "-C", ROOT, ".conda-lammps/ready"], check=True)
    return ROOT / ".conda-lammps" / "bin" / "python"


def run_python(folder, *arguments, given=b""):
    """Run the other Python in this folder, and return the finished process."""
    variables = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"}
    return subprocess.run([find_python(), *arguments], input=given, cwd=folder, env=variables, capture_output=True)


def call(folder, function, *arguments):
    """Call a function of this module in the other Python, and fail if it fails."""
    process = run_python(folder, "-c", _CALL, given=pickle.dumps((function, arguments)))
    assert process.returncode == 0, process.stderr.decode()


def _make_crystal(lines, element, structure):
    potential = acfem.from_lammps(lines, element, allow_styles=ALLOWED)
    return acfem.stress_free(getattr(acfem, structure)(), potential), potential


def _relax_cell(lines, element, positions, cell, *commands):
    with lammps_with(lines, [element], positions, cell, [True] * 3, skin=1.0) as lmp:
        lmp.commands_list([*commands, "minimize 0 1e-4 500 2000"])
        return lmp.get_thermo("pe")


def compare_vacancy(lines, element, structure):
    """Compare acfem's formation energy with that of two periodic cells, extrapolated in 1 / atoms."""
    lattice, potential = _make_crystal(lines, element, structure)
    ours = acfem.relax(acfem.Problem(lattice, potential, defects=[acfem.Vacancies([[0, 0, 0]])]), tolerance=0.05)
    unit = bulk(element, structure, a=lattice.spacing, cubic=True)
    host, counts, energies = _relax_cell(lines, element, unit.positions, unit.cell[:]) / len(unit), [], []
    for atoms in (unit * 4, unit * 6):
        counts.append(len(atoms))
        energies.append(_relax_cell(lines, element, atoms.positions[1:], atoms.cell[:]) - host * (len(atoms) - 1))
    expected = np.polyfit(1 / np.array(counts), energies, 1)[1]
    assert_allclose(ours.formation_energy, expected, rtol=0, atol=0.02 * abs(ours.relaxation_energy))


def compare_fault(lines, element, structure):
    """Compare acfem's energy at half of the slip on the densest plane with that of a tilted periodic cell."""
    lattice, potential = _make_crystal(lines, element, structure)
    plane, slip = {"fcc": ([1, 1, 1], np.array([1, 1, -2]) / 6), "bcc": ([1, 1, 0], np.array([1, -1, 1]) / 2)}[
        structure
    ]
    ours = acfem.stacking_fault(lattice, potential, plane=plane, slip=slip.tolist(), steps=4).tables["fault"]["energy"]
    # Two vectors of the primitive cell lie in the plane.
    vectors = {"fcc": [[1, -1, 0], [0, 1, -1], [0, 1, 1]], "bcc": [[1, -1, 1], [-1, 1, 1], [1, 1, 1]]}[structure]
    first, second, across = lattice.spacing / 2 * np.array(vectors)
    energies, layers = [], 18
    for shift in (0, lattice.spacing * slip / 2):
        rotation, upper = np.linalg.qr(np.transpose([first, second, layers * across + shift]))
        rotation = rotation * np.sign(np.diag(upper))
        cell = np.tril(np.array([first, second, layers * across + shift]) @ rotation)
        for row in (1, 0):
            cell[2] -= round(cell[2, row] / cell[row, row]) * cell[row]
        positions = np.outer(np.arange(layers) - layers / 2 + 0.5, across) @ rotation
        only_normal = ("fix hold all setforce 0 0 NULL", "fix open all box/relax z 0 scaleyz no scalexz no")
        energies.append(_relax_cell(lines, element, positions, cell, *only_normal))
    assert_allclose(
        ours[2], PER_AREA * (energies[1] - energies[0]) / np.linalg.norm(np.cross(first, second)), rtol=1e-3
    )


def compare_dislocation(lines, element, structure, dislocation, cutoff):
    """Compare acfem's relaxed core with a clamped cylinder of atoms, which relaxes further from that state."""
    lattice, potential = _make_crystal(lines, element, structure)
    problem = acfem.Problem(lattice, potential, defects=[dislocation]).sized(radius := 10, 6)
    ours = acfem.relax(problem)
    with Crystal(problem, lines, radius, cutoff).session() as cylinder:
        start = cylinder.displacements_of(ours.fields, -1)
        unrelaxed = cylinder.relax(0.0, 0 * start, np.inf)[1]
        u, energy = cylinder.relax(0.0, start, 1e-4)
        assert_allclose(ours.relaxation_energy, energy - unrelaxed, rtol=0.02)
        assert_array_less(cylinder.largest_move(u - start), 0.03)  # angstrom, in any bond


def check_loaded_once(lines, file):
    """Check that new cells need no file once the model is loaded."""
    lattice, potential = _make_crystal(lines, "W", "bcc")
    atoms = bulk("W", a=lattice.spacing, cubic=True) * 3
    atoms.rattle(0.1, seed=0)
    with lammps_with(lines, ["W"], atoms.positions, atoms.cell[:], [True] * 3) as lmp:
        energy, forces = energy_and_forces(lmp)
    os.remove(file)
    found = potential.compute(np.zeros(len(atoms), int), atoms.positions, atoms.cell[:])
    assert_allclose([found.energy, found.site_energies.sum()], energy)
    assert_allclose(found.forces, forces, atol=1e-9)
