"""Reads the lines of a LAMMPS input that define a potential. `commands.py` is the entry point."""
