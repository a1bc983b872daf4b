"""The faults and the surface of a lattice plane."""
