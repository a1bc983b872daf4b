"""One LAMMPS in this process, as a calculator."""

import ctypes
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, require_extra
from acfem.potentials.outside import Computed

_SETTINGS = (
    "neighbor 0.4 bin",
    "neigh_modify every 1 delay 0 check yes one 10000",
    "compute own all pe/atom",
    "compute sum all reduce sum c_own",
    "compute virial all pressure NULL virial",
    "thermo_style custom step pe c_sum c_virial[1]",
)
_NEAR = 1.0  # angstrom; LAMMPS loses an atom that moves by more than a period between two calls
_BARS = 1.6021765e6  # per eV per cubic angstrom, as LAMMPS has it


class Lammps:
    """`commands` define the potential for `types` atom types; species k has the type `type_of[k]`."""

    name = "LAMMPS"

    def __init__(self, commands: Sequence[str], types: int, type_of: Sequence[int]) -> None:
        self._commands, self._types, self._type_of = commands, types, np.array(type_of)
        self._lmp: Any = None
        self._last: tuple[bytes, Array] | None = None  # the species and the cell that it holds, and the positions

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        box, rotation = _upright(cell)
        x, key = positions @ rotation, species.tobytes() + cell.tobytes()
        lmp, last, self._last = self._lmp or self._start(), self._last, None
        if last is not None and last[0] == key and np.abs(x - last[1]).max() < _NEAR:
            # By increments, so that atoms which it has wrapped stay so
            lmp.numpy.extract_atom("x")[: len(x)] += (x - last[1])[self._ids(len(x))]
            self._run("run 1 pre no post no")  # without an integrator, this is one force call that keeps the lists
        else:
            self._fill(species, x, box)
        self._last, back = (key, x), np.argsort(self._ids(len(x)))
        energy, forces = lmp.get_thermo("pe"), lmp.numpy.extract_atom("f")[: len(x)][back] @ rotation.T
        own = lmp.numpy.extract_compute("own", 1, 1)[: len(x)][back]
        pressure = np.array(lmp.numpy.extract_compute("virial", 0, 1))[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        virial = -rotation @ pressure @ rotation.T * np.prod(np.diag(box)) / _BARS if stress else None
        return Computed(energy, forces, virial, own if np.isclose(own.sum(), energy) else None)

    def _ids(self, count: int) -> Array:
        return self._lmp.numpy.extract_atom("id")[:count] - 1

    def _start(self) -> Any:
        for library in Path(sys.prefix, "lib").glob("libmpi.*12*"):  # the wheel of LAMMPS needs that of mpich loaded
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
            break
        module = require_extra("lammps", "lammps")
        try:
            self._lmp = module.lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])
        except OSError as error:
            raise InputError(f"potential: LAMMPS does not load ({error}). Run: pip install lammps mpich") from None
        box = ("region box prism 0 9 0 9 0 9 0 0 0", f"create_box {self._types} box", "mass * 1")
        self._run("units metal", "atom_modify map array sort 0 0", *box, *self._commands, *_SETTINGS)
        return self._lmp

    def _fill(self, species: Array, x: Array, box: Array) -> None:
        (a, _, _), (xy, b, _), (xz, yz, c) = box.tolist()
        sides = f"x final 0 {a!r} y final 0 {b!r} z final 0 {c!r} xy final {xy!r} xz final {xz!r} yz final {yz!r}"
        self._run("delete_atoms group all", f"change_box all {sides} units box")
        wrapped = (x @ np.linalg.inv(box) % 1).clip(1e-15, 1 - 1e-15) @ box
        self._lmp.create_atoms(
            len(x), [*range(1, len(x) + 1)], self._type_of[species].tolist(), wrapped.ravel().tolist()
        )
        self._run("run 0 post no")

    def _run(self, *commands: str) -> None:
        for command in commands:
            try:
                self._lmp.command(command)
            except Exception as error:  # LAMMPS raises no narrower kind
                self._lmp.close()
                self._lmp = None
                reason = re.sub(r"^ERROR[^:]*: *| *\((src|\.\.)/.*", "", str(error).strip().splitlines()[0])
                where = f"in `{command}`" if command in self._commands else "with this potential"
                raise InputError(
                    f"potential.commands: LAMMPS stops {where}: {reason.rstrip('.')}. Check that the same lines run in "
                    f"LAMMPS with {self._types} atom type(s); potential.types names more."
                ) from None


def _upright(cell: Array) -> tuple[Array, Array]:
    """The same periods as LAMMPS needs them, lower triangular with small tilts; and the map into that frame."""
    rotation, upper = np.linalg.qr(cell.T * np.sign(np.linalg.det(cell)))
    signs = np.sign(np.diag(upper))
    box = upper.T * signs
    for row, by in ((2, 1), (2, 0), (1, 0)):
        box[row] -= round(box[row, by] / box[by, by]) * box[by]
    return box, rotation * signs
