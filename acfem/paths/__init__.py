"""From a problem to its solution: the equilibrium, following the load, and checkpoints."""
