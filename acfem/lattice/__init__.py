"""Crystal lattices, with their basis atoms and their neighbour shells."""

from acfem.lattice.bonds import Bonds
from acfem.lattice.crystals import b2, bcc, chain, diamond, fcc, hcp, l12, triangular
from acfem.lattice.lattice import Lattice

__all__ = ["Bonds", "Lattice", "b2", "bcc", "chain", "diamond", "fcc", "hcp", "l12", "triangular"]
