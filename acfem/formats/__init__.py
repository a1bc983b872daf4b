"""Readers and writers of files: EAM tables, LAMMPS input, meshes, atoms, VTU and the results folder."""
