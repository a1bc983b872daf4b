"""Bravais lattices and their neighbour shells."""

from acfem.lattice.bravais import Bonds, Lattice
from acfem.lattice.crystals import bcc, chain, fcc, triangular

__all__ = ["Bonds", "Lattice", "bcc", "chain", "fcc", "triangular"]
