"""The atomic chain of Ortner, Shapeev and Zhang under a dead load, with the reflection coupling on a graded mesh."""

import acfem

problem = acfem.Problem(
    lattice=acfem.chain(),
    potential=acfem.MorseEAM(a=3, b=3, c=5, rho0=0.12238057266461946, shells=2),
    domain=acfem.Domain(radius=65536, core=256),
    coupling=acfem.Coupling("reflection"),
    load=acfem.Load(direction=1, stop=0.3, force=acfem.DeadLoad(alpha=1.5, beta=0.01)),
)
result = acfem.critical_load(problem)
print(result)
acfem.write_result(result, "results/chain-script", force=True)
