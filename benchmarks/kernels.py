"""EAM forces against LAMMPS, and the EAM Hessian against matscipy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from common import agree, ratio, timed
from peers import POTENTIALS, cubic_cells, energy_and_forces, lammps_with
from stated import Measured, measures, speed

import acfem
from acfem.arrays import Array
from acfem.geometry import periodic_box
from acfem.loading import HomogeneousStrain
from acfem.model import Model
from acfem.potentials import bonds_at

FILE = "Cu_mishin1.eam.alloy"


def _rattled(counts: tuple[int, int, int]) -> tuple[Model, Array, Array, Array]:
    """A periodic fcc box: the model, its unknowns, and the atoms and the cell for a peer."""
    potential, lattice = acfem.read_eam(POTENTIALS / FILE), acfem.fcc(3.615)
    lattice = replace(
        lattice, vectors=np.linalg.cholesky(lattice.vectors @ lattice.vectors.T)
    )  # as LAMMPS wants a cell
    geometry, coupling = (
        periodic_box(lattice, bonds_at(potential, lattice, np.eye(3)), counts),
        acfem.Coupling("atomistic"),
    )
    model = Model(geometry, coupling.function(geometry), potential, coupling, HomogeneousStrain.fixed(np.eye(3)))
    u = np.random.default_rng(0).uniform(-0.05, 0.05, model.size)
    return model, u, geometry.positions + geometry.nodal(u), np.array(counts)[:, None] * lattice.vectors


@measures(speed("EAM energy and forces, 32,000 atoms"))
def forces() -> Iterator[Measured]:
    model, u, positions, cell = _rattled((32, 40, 25))
    ours, state = timed(lambda: model.evaluate(u), 30)
    with lammps_with(FILE, ["Cu"], positions, cell, [True] * 3) as lmp:
        agree("forces", np.abs(state.gradient + energy_and_forces(lmp)[1][1:].ravel()).max(), 0, 1e-5)
    # LAMMPS is timed in a cubic box, where it is fastest, with no skin and its lists built beforehand.
    cubic = 3.615 * cubic_cells(20) + np.random.default_rng(0).uniform(-0.05, 0.05, positions.shape)
    with lammps_with(FILE, ["Cu"], cubic, 20 * 3.615 * np.eye(3), [True] * 3, suffix="/opt", skin=0.0) as lmp:
        lmp.commands_list(["neigh_modify once yes", "thermo 1", "thermo_style custom step pe", "run 0"])
        theirs = timed(lambda: lmp.command("run 10 pre no post no"), 5)[0] / 10
    yield ratio(ours, theirs)


@measures(speed("EAM Hessian, 4,000 atoms"))
def hessian() -> Iterator[Measured]:
    from ase import Atoms
    from matscipy.calculators.eam import EAM

    model, u, positions, cell = _rattled((16, 25, 10))
    first = timed(lambda: model.evaluate(u, hessian=True))[0]
    ours, state = timed(lambda: model.evaluate(u, hessian=True), 5)
    # matscipy goes by the atomic number in the file, which is 1.
    atoms, calculator = Atoms(f"H{len(positions)}", positions, cell=cell, pbc=True), EAM(str(POTENTIALS / FILE))
    theirs, matrix = timed(lambda: calculator.get_hessian(atoms))
    v = np.random.default_rng(1).normal(size=model.size)
    agree("Hessian", np.abs(state.hessian @ v - (matrix @ np.pad(v, (3, 0)))[3:]).max(), 0, 1e-3)
    yield ratio(ours, theirs, f"; {first:.2g} s with the pattern")
