"""A micro-crack in an infinite 2D crystal: its critical load to 0.1%."""

import acfem

problem = acfem.Problem(
    lattice=acfem.triangular(),
    potential=acfem.MorseEAM(a=4, b=3, c=10, rho0=0.40323307643849854, pair_weight=0.5),
    defects=[acfem.Crack(length=4)],
    load=acfem.Load(base=0.98380467, direction=[[0, 0], [0, 1]], stop=0.15),
)
result = acfem.critical_load(problem, tolerance=0.001)
print(result)
acfem.write_result(result, "results/crack-script", force=True)
