"""The stability constant of one flat GRAC-2/3 interface, and why it is negative."""

import acfem

lattice = acfem.triangular(components=1)
strip = acfem.Strip(lattice, acfem.Quadratic([1, -1, 0, 0]), acfem.Coupling("grac", kappa=0.2))
mode = acfem.FlatInterface(strip).mode
print(f"gamma {mode.gamma:.6g} at wavenumber {mode.wavenumber:.3g}")
print(f"mismatch {acfem.bond_coefficients(strip).mismatch:.6g}")
