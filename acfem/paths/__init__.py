"""Takes a problem to its solution: the first equilibrium, the load path, and the events up to a failure."""
