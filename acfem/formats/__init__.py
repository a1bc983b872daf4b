"""Files: EAM tables, meshes, atoms, VTU and the results folder."""
