"""The lattice vibrations of the perfect crystal, and its thermal properties."""
