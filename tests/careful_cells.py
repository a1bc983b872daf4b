"""The careful peer for point defects: LAMMPS in a periodic cell, with the elastic energy of the images taken out.

It shares no solver with acfem. It takes from it the lattice, the places of the defects and the elastic constants.
"""

import time
from typing import NamedTuple

import numpy as np
from peers import lammps_with
from scipy.integrate import lebedev_rule, quad
from scipy.spatial import KDTree

import acfem
from acfem.lattice.miller import conventional_cell

BAR = 1 / 1.6021765e6  # in eV per cubic angstrom


class Relaxed(NamedTuple):
    atoms: int
    seconds: float  # of the minimisation and the correction
    energy: float  # of the relaxation, in the infinite crystal
    uncorrected: float
    dipole: np.ndarray
    total: float  # the energy of the relaxed cell, without that of the images
    present: int  # its atoms


class _Atoms:
    """The crystal into which acfem's defects put themselves."""

    def __init__(self, lattice, elements, cell):
        self.lattice, self.elements = lattice, list(elements)
        reach = np.abs(np.indices((2, 2, 2)).reshape(3, -1).T @ cell - cell.sum(axis=0) / 2) ** 2
        atoms = lattice.atoms(lattice.ball(reach.sum(axis=1).max() ** 0.5 / lattice.spacing + 2))
        inside = np.all(np.abs(lattice.places(atoms) @ np.linalg.inv(cell) + 1e-6) < 0.5, axis=1)
        self.x, self.types = lattice.places(atoms[inside]), lattice.kinds[atoms[inside, -1]].astype(int)
        self.sites, self._tree = len(self.x), KDTree(self.x)

    def remove(self, atoms):
        self.types[self._tree.query(self.lattice.places(atoms))[1]] = -1

    def substitute(self, atoms, element, size, strength):
        self.types[self._tree.query(self.lattice.places(atoms))[1]] = self.elements.index(element)

    def insert(self, position, beside, element):
        self.x = np.vstack([self.x, position])
        self.types = np.append(self.types, self.elements.index(element) if element else 0)


def cell_of(lattice, repeats):
    """Return the multiple of the conventional cell that is about `repeats` lattice constants long on each side."""
    unit = conventional_cell(lattice)
    return unit * np.rint(repeats * lattice.spacing / np.linalg.norm(unit, axis=1))[:, None]


def relax_cell(problem, file, repeats, enough, start=None, shake=0.0, seed=0):
    """Relax the defects in a cell that is `repeats` lattice constants wide, by LAMMPS's conjugate gradients.

    They take some tens of steps, fewer than would repay a factorised preconditioner. `start` holds the fields of a
    result, whose displacements choose the local minimum. The deformation must be diagonal.
    """
    lattice, F, elements = problem.lattice, problem.path.start.F, problem.potential.elements
    cell = cell_of(lattice, repeats)
    crystal = _Atoms(lattice, elements, cell)
    for defect in problem.defects:
        defect.put_into(crystal, lattice)
    x, types = crystal.x[crystal.types >= 0], crystal.types[crystal.types >= 0]
    u = shake * np.random.default_rng(seed).normal(size=x.shape)
    if start is not None:
        distances, nearest = KDTree(start.positions[start.atoms]).query(x)
        u += start.displacements[-1, start.atoms][nearest] * (distances < 1e-3)[:, None]
    bloch = acfem.BlochAnalysis(lattice, problem.potential, F)
    shifts = problem.path.start.inner
    if shifts is not None:
        on_sites = (x[:, None] - lattice.basis) @ np.linalg.inv(lattice.vectors)
        misfit = np.abs(on_sites - np.rint(on_sites)).max(axis=2)
        x = x + shifts[np.where(misfit.min(axis=1) < 1e-6, misfit.argmin(axis=1), 0)] @ np.linalg.inv(F).T
    suffix = "/opt" * isinstance(file, str)
    with lammps_with(file, elements, x @ F.T, cell @ F.T, [True] * 3, types, suffix, skin=0.2) as lmp:
        lmp.commands_list(["compute virial all pressure NULL virial", "thermo_style custom pe c_virial[1]", "run 0"])
        before = lmp.get_thermo("pe")
        lmp.numpy.extract_atom("x")[: len(x)] += u[lmp.numpy.extract_atom("id")[: len(x)] - 1]
        began = time.perf_counter()
        lmp.command(f"minimize 0 {enough} 2000 4000")
        energy, dipole = lmp.get_thermo("pe") - before, dipole_of(lmp, cell, F, bloch)
    corrected = energy - energy_of_images(dipole @ np.linalg.inv(F).T, bloch.elasticity, cell)
    return Relaxed(crystal.sites, time.perf_counter() - began, corrected, energy, dipole, before + corrected, len(x))


def formation_energy(problem, file, repeats, enough, shake, seed):
    """Return the formation energy of vacancies or self-interstitials in the unloaded crystal of one element."""
    perfect = relax_cell(problem.without_defects(), file, 3, enough)
    cell = relax_cell(problem, file, repeats, enough, shake=shake, seed=seed)
    return cell.total - cell.present * perfect.total / perfect.present


def dipole_of(lmp, cell, F, bloch):
    """Return the elastic dipole in a cell that F has deformed, from LAMMPS's compute "virial"."""
    pressure = np.array(lmp.numpy.extract_compute("virial", 0, 1))[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    return abs(np.linalg.det(cell)) * (np.linalg.det(F) * BAR * pressure + bloch.stress @ F.T)


def energy_of_images(dipole, elasticity, cell):
    """The sum over the cell's wave vectors, less the integral over all, with a window that is flat at k = 0."""

    def released(k):
        forces = k @ dipole.T
        acoustic = np.einsum("ki,iajb,kj->kab", k, elasticity, k, optimize=True)
        return np.einsum("ka,ka->k", forces, np.linalg.solve(acoustic, forces[..., None])[..., 0]) / 2

    def window(k):
        q = (k * length / 9) ** 2
        return (1 + q + q * q / 2) * np.exp(-q)

    length, (directions, weights) = np.linalg.norm(cell, axis=1).min(), lebedev_rule(59)
    steps = np.indices((17,) * 3).reshape(3, -1).T - 8
    k = 2 * np.pi * steps[steps.any(axis=1)] @ np.linalg.inv(cell).T
    everywhere = released(directions.T) @ weights * quad(lambda k: k * k * window(k), 0, 60 / length)[0]
    return everywhere / (2 * np.pi) ** 3 - released(k) @ window(np.linalg.norm(k, axis=1)) / abs(np.linalg.det(cell))
