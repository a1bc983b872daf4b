"""Writes VTU files with a PVD index for ParaView.

The points are undeformed. The filter "Warp By Vector" on the field `displacement` deforms them.
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS
from acfem.formats.mesh_file import orient_cells, pad_to_3d
from acfem.potentials.elements import atomic_number
from acfem.results.fields import Fields


def write_series(fields: Fields, folder: Path) -> None:
    """Write paraview/mesh_*.vtu and paraview/atoms_*.vtu for each frame, and series.pvd, which lists them."""
    import meshio

    (folder / "paraview").mkdir()
    points, atoms = pad_to_3d(fields.positions), np.flatnonzero(fields.atoms)
    block = (DIMENSIONS[fields.dim].meshio_cell, orient_cells(points, fields.cells))
    index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    series = ElementTree.SubElement(index, "Collection")
    labels, which = np.unique(fields.symbols, return_inverse=True)
    numbers = np.array([atomic_number(label) for label in labels], np.int32)[which]
    rising = bool(np.all(np.diff(fields.loads) > 0))
    for k, t in enumerate(fields.loads):
        vectors = {"displacement": fields.displacement(k), "relaxation": fields.displacements[k]}
        vectors |= {f"mode_{j + 1}": mode for j, mode in enumerate(fields.modes[k])}
        if fields.mode.size:
            vectors["critical_mode"] = fields.mode
        nodal = {name: to_3d_vectors(fields, values) for name, values in vectors.items()} | {
            "region": fields.regions.astype(np.int32)
        }
        per_cell = {"strain": [_flatten_tensors(fields.strain(k))], "continuum": [fields.continuum.astype(float)]}
        per_cell |= {"error": [fields.errors]} if fields.errors.size else {}
        parts = {"mesh": meshio.Mesh(points, [block], nodal, per_cell)}
        if len(atoms):
            per_atom = nodal | atom_arrays(fields, k) | {"element": numbers}
            on_atoms = {name: values[atoms] for name, values in per_atom.items()}
            parts["atoms"] = meshio.Mesh(points[atoms], [("vertex", np.arange(len(atoms))[:, None])], on_atoms)
        for part, (name, mesh) in enumerate(parts.items()):
            file = f"paraview/{name}_{k:03d}.vtu"
            meshio.vtu.write(folder / file, mesh, compression=None)
            ElementTree.SubElement(
                series,
                "DataSet",
                timestep=repr(float(t) if rising else k),
                part=str(part),
                name=name,
                file=file,
            )
    ElementTree.indent(index)
    ElementTree.ElementTree(index).write(folder / "series.pvd", "utf-8", xml_declaration=True)


def atom_arrays(fields: Fields, frame: int) -> dict[str, Array]:
    """Return the site energy, the slip and the stress of the n nodes, with the shapes (n,), (n, 3) and (n, 9)."""
    arrays = {"site_energy": fields.site_energies[frame]}
    if fields.stresses.size:
        stress = fields.stresses[frame].astype(float)
        arrays["stress"] = _flatten_tensors(stress if stress.shape[1] == stress.shape[2] else 2 * stress)
        arrays["slip"] = to_3d_vectors(fields, fields.slip(frame))
    return arrays


def to_3d_vectors(fields: Fields, values: Array) -> Array:
    """Return a displacement field as vectors of the shape (n, 3). An anti-plane displacement points along z."""
    return pad_to_3d(values)[:, ::-1].copy() if values.shape[1] < fields.positions.shape[1] else pad_to_3d(values)


def _flatten_tensors(strain: Array) -> Array:
    """Return T tensors as an array of the shape (T, 9), because meshio silently corrupts the shape (T, 3, 3).

    An anti-plane shear is divided equally between the two symmetric entries of the tensor.
    """
    full = np.zeros((len(strain), 3, 3))
    if strain.shape[1] == strain.shape[2]:
        full[:, : strain.shape[1], : strain.shape[1]] = strain
    else:
        full[:, 2, :2] = full[:, :2, 2] = strain[:, 0] / 2
    return full.reshape(-1, 9)
