"""The crystals of a folder of EAM tables, from which the independent sample is drawn."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import common  # noqa: F401  (it puts the peers on the path)
import numpy as np
from ase.data import atomic_numbers, reference_states

# isort: split
from peers import energy_and_forces, lammps_with

import acfem
from acfem.formats.eam_file import read_tables
from acfem.potentials.phases import relax_phases

STRUCTURES = ("fcc", "bcc", "hcp")
_ENDINGS = (".eam.alloy", ".eam.fs", ".eam.alloy.gz", ".eam.fs.gz")
_SAME_ENERGY = 1e-6  # eV per atom; a short-ranged table cannot tell fcc from hcp, and fcc is then taken


@dataclass(frozen=True)
class Host:
    file: str  # an absolute path
    element: str
    structure: str

    def __str__(self) -> str:
        return f"{self.structure} {self.element} in {Path(self.file).name.removesuffix('.gz')}"

    def problem(self, *defects: object, load: acfem.Load | None = None) -> acfem.Problem:
        lattice, potential = getattr(acfem, self.structure)(), acfem.read_eam(self.file, self.element)
        return acfem.Problem(lattice, potential, load=load or acfem.Load(), defects=defects)


class _Unsuitable(Exception):
    pass


def _stable_structure(file: Path, element: str) -> str:
    """Return the lowest of fcc, bcc and hcp in the table, or raise the reason for which the element is skipped."""
    if (reference_states[atomic_numbers.get(element, 0)] or {}).get("symmetry") not in STRUCTURES:
        raise _Unsuitable("the real element is not fcc, bcc or hcp")
    try:
        with lammps_with(str(file), [element], np.zeros((1, 3)), 10 * np.eye(3), [True] * 3) as lmp:
            energy_and_forces(lmp)
    except Exception as error:  # LAMMPS raises no class of its own
        raise _Unsuitable(f"LAMMPS does not read the table: {error}") from None
    potential = acfem.read_eam(file, element)
    energies = {phase.name: phase.energy for phase in relax_phases(potential, element) if phase.name in STRUCTURES}
    if not energies:
        raise _Unsuitable("the table has no fcc, bcc or hcp crystal of it")
    lowest = next(name for name, energy in energies.items() if energy < min(energies.values()) + _SAME_ENERGY)
    if not acfem.BlochAnalysis(acfem.stress_free(getattr(acfem, lowest)(), potential), potential).is_stable:
        raise _Unsuitable(f"its lowest crystal, {lowest}, has an unstable phonon")
    return lowest


def find_hosts(folder: Path) -> Iterator[Host]:
    """Yield each element of each table in its stable structure, and say which are skipped."""
    for file in sorted(file for file in folder.resolve().iterdir() if file.name.endswith(_ENDINGS)):
        for element in read_tables(file).elements:
            try:
                yield Host(str(file), element, _stable_structure(file, element))
            except _Unsuitable as reason:
                print(f"{element} in {file.name} is skipped, since {reason}.", file=sys.stderr)
