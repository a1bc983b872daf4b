"""The hexagon of Ortner, Shapeev and Zhang: the GRAC-2/3 interface loses stability before the crystal does."""

import acfem

problem = acfem.Problem(
    lattice=acfem.triangular(),
    potential=acfem.MorseEAM(a=3, b=3, c=1, d=-0.5, rho0=0.34706592524903074),
    domain=acfem.Domain(radius=18, core=6, mesh="lattice"),
    coupling=acfem.Coupling("grac"),
    load=acfem.Load(direction=1, stop=0.3),
)
result = acfem.critical_load(problem)
print(result)
acfem.write_result(result, "results/hexagon-script", force=True)
