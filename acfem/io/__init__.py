"""Files: scenarios, results, ParaView, meshes, atoms, EAM tables and the report."""
