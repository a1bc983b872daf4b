"""The careful peer for stacking faults: a free slab in LAMMPS, whose upper half slips over the lower.

It shares no solver with acfem. It takes from it only the lattice.
"""

import numpy as np
from peers import lammps_with
from scipy.optimize import minimize_scalar

J_PER_M2 = 16.02176634  # in one eV per square angstrom
STATIONS = 20  # along the slip, among which the highest is then refined


def _plane_cell(lattice, normal):
    """Return two shortest lattice vectors that span the plane."""
    vectors = (np.indices((9,) * 3).reshape(3, -1).T - 4) @ lattice.vectors
    vectors = vectors[np.abs(vectors @ normal) < 1e-6]
    first, *others = vectors[np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")][1:]
    return first, next(one for one in others if np.cross(first, one) @ normal > 1e-6)


class FreeSlab:
    """A slab of one element that is `depth` angstrom thick on either side of its widest gap between atomic planes."""

    def __init__(self, lattice, file, element, normal, depth):
        first, second = _plane_cell(lattice, normal)
        along = first / np.linalg.norm(first)
        self.axes = np.array([along, np.cross(normal, along), normal])
        self.cell = np.tril([self.axes @ first, self.axes @ second, [0, 0, 4 * depth]])
        x = lattice.places(lattice.atoms(lattice.ball(depth / lattice.spacing + 5))) @ self.axes.T
        x = x[np.all(np.abs((x @ np.linalg.inv(self.cell))[:, :2] + 1e-6) < 0.5, axis=1)]
        heights = np.sort(x[np.abs(x[:, 2]) < 2 * lattice.spacing, 2])
        widest = np.diff(heights).argmax()
        x[:, 2] -= heights[widest : widest + 2].mean()
        self.x, self.file, self.element = x[np.abs(x[:, 2]) < depth], file, element

    def energy(self, slip, enough, is_free=False):
        """Return the energy in J/m^2 after a slip. Unless `is_free`, the atoms relax only along the normal."""
        y = self.x + np.outer(self.x[:, 2] > 0, self.axes @ slip)
        with lammps_with(self.file, [self.element], y, self.cell, [True, True, False], skin=1.0) as lmp:
            lmp.commands_list(["fix along all setforce 0 0 NULL"] * (not is_free))
            lmp.command(f"minimize 0 {enough} 5000 20000")
            return J_PER_M2 * lmp.get_thermo("pe") / (self.cell[0, 0] * self.cell[1, 1])

    def easy_sense(self, slip, enough):
        """Return the slip or its opposite, whichever has the lower energy midway."""
        return min(slip, -slip, key=lambda one: self.energy(one / 2, enough))

    def unstable_fault(self, slip, enough):
        """Return the highest energy along the slip, in its easy sense."""
        slip = self.easy_sense(slip, enough)
        curve = [self.energy(k / STATIONS * slip, enough) for k in range(STATIONS + 1)]
        bounds = (np.argmax(curve) + np.array([-1, 1])) / STATIONS
        top = minimize_scalar(lambda fraction: -self.energy(fraction * slip, enough), bounds=bounds)
        return max(-top.fun, *curve) - curve[0]

    def stable_fault(self, slip, enough):
        """Return the energy of the minimum at the end of the slip, in its easy sense."""
        return self.energy(self.easy_sense(slip, enough), enough, True) - self.energy(0 * slip, enough, True)
