"""The peers for barriers: ASE's nudged elastic band, and a careful user who drags a reaction coordinate.

Both take their forces from LAMMPS, and share no solver with acfem.
"""

from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.mep import NEB
from ase.optimize import FIRE
from careful import minimise
from careful_cells import _Atoms, cell_of, dipole_of, energy_of_images
from peers import lammps_with
from scipy.interpolate import CubicHermiteSpline

import acfem
from acfem.lattice.planes import Rows


class Forces:
    """Computes the energy and the forces of a LAMMPS session, whose atoms it moves by increments."""

    def __init__(self, lmp, y):
        self.lmp, self._y, self.calls = lmp, y, 0
        lmp.commands_list(["neigh_modify every 1 delay 0 check yes", "compute virial all pressure NULL virial"])
        lmp.commands_list(["thermo_style custom step pe c_virial[1]", "run 0 post no"])

    def __call__(self, y):
        lmp, count = self.lmp, len(y)
        lmp.numpy.extract_atom("x")[:count] += (y - self._y)[lmp.numpy.extract_atom("id")[:count] - 1]
        lmp.command("run 1 pre no post no")
        self._y, self.calls, forces = y, self.calls + 1, np.empty(y.shape)
        forces[lmp.numpy.extract_atom("id")[:count] - 1] = lmp.numpy.extract_atom("f")[:count]
        return lmp.get_thermo("pe"), forces


class _FreeAtoms(Calculator):
    implemented_properties = ("energy", "forces")

    def __init__(self, forces, y, free):
        super().__init__()
        self._forces, self._y, self._free = forces, y, free

    def calculate(self, atoms, properties, changes):
        super().calculate(atoms, properties, changes)
        y = self._y.copy()
        y[self._free] = atoms.positions
        energy, forces = self._forces(y)
        self.results = {"energy": energy, "forces": forces[self._free]}


def band_barriers(result, file, elements, images=7, enough=2e-3):
    """Return the forward and backward barriers of a climbing-image band, in the clamped domain of acfem's result.

    The band starts on the straight line between the ends of that result, which LAMMPS relaxes again.
    """
    fields, noise = result.fields, np.random.default_rng(0)
    present, period = fields.regions >= 0, fields.deformations[0] @ fields.period
    first, last = ((fields.positions + fields.displacement(frame))[present] for frame in (0, -1))
    free, types = fields.regions[present] < 3, [elements.index(name or elements[0]) for name in fields.symbols[present]]
    cell = np.diag(3 * np.abs(first).max(axis=0) + 1)
    cell[2] = period if period.any() else cell[2]
    with lammps_with(file, elements, first, cell, [False, False, period.any()], np.array(types), skin=1.0) as lmp:
        forces, band = Forces(lmp, first), []
        for fraction in np.linspace(0, 1, images + 2):
            shake = 0.01 * noise.normal(size=first[free].shape) * (0 < fraction < 1)
            y = (first + fraction * (last - first))[free] + shake
            band.append(Atoms(positions=y, calculator=_FreeAtoms(forces, first, free)))
        for end in (band[0], band[-1]):
            FIRE(end, logfile=None).run(enough / 10, 2000)
        for climb, largest in ((False, 20 * enough), (True, enough)):
            assert FIRE(NEB(band, k=1.0, climb=climb, method="improvedtangent"), logfile=None).run(largest, 5000)
        energies = np.array([image.get_potential_energy() for image in band])
    return (energies.max() - energies[[0, -1]]) / (np.linalg.norm(fields.period) or 1)


def drag(forces, precondition, largest_move, start, end, normal, stations, enough, shake=0.0):
    """Return the relaxed start and the highest state, each with its energy, at fixed values of `normal` . u.

    The two ends are equivalent, so half of the way suffices. The slopes there locate the maximum. A `shake`, in
    angstrom, lets each state leave the symmetry of the straight line.
    """
    noise = shake * np.random.default_rng(stations).normal(size=start.shape)
    response, way, middle = precondition(normal), end - start, (start + end) / 2
    start, level = minimise(forces, precondition, largest_move, start + noise, enough)
    length, u, rows = 2 * np.vdot(normal, middle - start), start, [(0.0, level, 0.0, start)]

    def relax_at(fraction, guess):
        pulls = []

        def held(u):
            energy, f = forces(u)
            pulls.append(np.vdot(response, f) / np.vdot(response, normal))
            return energy, f - pulls[-1] * normal

        guess = guess + noise
        guess = guess + way * (fraction * length - np.vdot(normal, guess - start)) / np.vdot(normal, way)
        u, energy = minimise(held, precondition, largest_move, guess, enough)
        return fraction, energy, -pulls[-1] * length, u

    for fraction in np.linspace(0, 0.5, stations + 1)[1:]:
        rows.append(relax_at(fraction, u))
        u = rows[-1][3]
    fine = np.linspace(0, 0.5, 501)
    top = fine[CubicHermiteSpline(*list(zip(*rows, strict=True))[:3])(fine).argmax()]
    _, energy, _, u = relax_at(top, min(rows, key=lambda row: abs(row[0] - top))[3])
    return (start, level), (u, energy)


def migration_barrier(problem, file, repeats, enough=2e-3, stations=4, source=None, shake=0.0):
    """Return the barrier of a vacancy at the origin from a periodic cell, without the elastic energy of the images.

    The atom that is nearest to `source`, or else to the vacancy, jumps. The deformation must be a dilatation.
    """
    lattice, elements, F = problem.lattice, problem.potential.elements, problem.path.start.F
    cell = cell_of(lattice, repeats)
    crystal, bloch = _Atoms(lattice, elements, cell), acfem.BlochAnalysis(lattice, problem.potential, F)
    problem.defects[0].put_into(crystal, lattice)
    x, types = crystal.x[crystal.types >= 0], crystal.types[crystal.types >= 0]
    mover, x, end = np.linalg.norm(x - (0 if source is None else source), axis=1).argmin(), x @ F.T, np.zeros(x.shape)
    end[mover] = -x[mover]
    with lammps_with(file, elements, x, cell @ F.T, [True] * 3, types, "/opt" * isinstance(file, str), 0.5) as lmp:
        forces, energies = Forces(lmp, x), []
        normal = end - end.mean(axis=0)
        for u, _ in drag(
            lambda u: forces(x + u),
            lambda f: f / 8,
            lambda u: np.abs(u).max(),
            0 * end,
            end,
            normal,
            stations,
            enough,
            shake,
        ):
            energy = forces(x + u)[0]
            dipole = dipole_of(lmp, cell, F, bloch)
            energies.append(energy - energy_of_images(dipole @ np.linalg.inv(F).T, bloch.elasticity, cell))
    return energies[1] - energies[0]


def centred_between_valleys(problem):
    """Return the problem of a placed screw, with its far field midway to the next valley."""
    screw = problem.defects[0]
    x = screw.position[0] + Rows.of(problem.lattice).pitch / problem.lattice.spacing / 2
    return replace(problem, defects=[replace(screw, position=[x, screw.position[1]])])


def displaced_screw(crystal):
    """Return guesses for the displacements of a screw in the valleys on both sides of the centre of its far field."""
    half, x = np.array([Rows.of(crystal.problem.lattice).pitch / 2, 0]), crystal.x[: crystal.free, :2]
    radii = np.linalg.norm(x, axis=1, keepdims=True)
    fade = 1 - (radii / radii.max()) ** 2  # as the clamp does to the field of a displaced screw
    return [fade * (crystal.field.shapes(x + side * half) - crystal.field.shapes(x))[0] for side in (1, -1)]


def peierls_barrier(crystal, enough=3e-4):
    """Return the barrier per length of a screw in a clamped `Crystal`, whose far field lies between two valleys."""
    forces, (start, end) = crystal.forces_at(0.0), displaced_screw(crystal)
    normal = crystal.bonds.T @ (crystal.bonds @ (end - start))
    low, high = drag(forces, crystal._factor.solve, crystal.largest_move, start, end, normal, 5, enough)
    return (high[1] - low[1]) / crystal.problem.lattice.period
