"""Reads and writes continuum meshes as gmsh (2.2, 4.1 and 4.2) or VTU files."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import numpy as np

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError
from acfem.formats.gmsh import read_gmsh, unsupported_elements_error
from acfem.formats.text import comma_hint, decode, normalise_numbers, read_bytes
from acfem.geometry import ContinuumMesh
from acfem.geometry.mesh import signed_volumes

_SECTIONS = {
    f"${end}{name}".lower(): f"${end}{name}"
    for name in ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements")
    for end in ("", "End")
}


def read_mesh(path: str | Path) -> ContinuumMesh:
    """Read a finite-element mesh from a gmsh or VTU file.

    The format is detected from the content. Only the cells of the highest dimension are read, and they must be
    first-order simplices, such as triangles or tetrahedra.

    Parameters
    ----------
    path : str or Path
        A gmsh file (format 2.2, 4.1 or 4.2, text or binary) or VTU file. Its coordinates are those of the undeformed
        crystal, in the same unit as the lattice spacing: angstrom for a metal.

    Returns
    -------
    ContinuumMesh
        The points and the cells, for use as ``Domain(mesh=...)``.

    Examples
    --------
    >>> import acfem, meshio, pathlib, tempfile
    >>> square = meshio.Mesh([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], {"triangle": [[0, 1, 2], [0, 2, 3]]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     square.write(path := pathlib.Path(folder, "square.vtu"))
    ...     mesh = acfem.read_mesh(path)
    >>> mesh.cells.tolist()
    [[0, 1, 2], [0, 2, 3]]
    """
    path = Path(path)
    data = read_bytes(path)
    text = decode(data)
    is_vtu, is_text = "<vtkfile" in text[:2000].lower(), "\0" not in text
    if not is_vtu and "$meshformat" not in text[:2000].lower():
        raise InputError(f"{path}: this is neither a gmsh nor a VTU file. Save the mesh in one of those formats.")
    if is_text:
        data = (_normalise_vtu(text) if is_vtu else _normalise_gmsh(path, text)).encode()
    try:
        points, cells = (_read_vtu if is_vtu else read_gmsh)(data, str(path))
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # a damaged file fails in many ways
        cause = str(error)[:100] or type(error).__name__
        raise InputError(
            f"{path}: the mesh is damaged or cut short ({cause}). Export it again.{comma_hint(text) * is_text}"
        ) from None
    return ContinuumMesh(np.asarray(points, float), cells.astype(np.int64), str(path))


def _read_vtu(data: bytes, name: str) -> tuple[Array, Array]:
    """Return the points of a VTU file, and its cells of the highest dimension."""
    import meshio

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        (copy := Path(folder, "mesh")).write_bytes(data)
        mesh = meshio.vtu.read(copy)
    blocks = [block for block in mesh.cells if block.dim == max(other.dim for other in mesh.cells)]
    others = {block.type for block in blocks} - {row.meshio_cell for row in DIMENSIONS.values()}
    if others or not blocks:
        raise unsupported_elements_error(name, ", ".join(sorted(others)) or "no")
    return mesh.points, np.vstack([block.data for block in blocks])


def _normalise_gmsh(path: Path, text: str) -> str:
    """Return a gmsh text without comments and blank lines, and with standard numbers and section names."""
    lines, section = [], ""
    for number, line in enumerate(normalise_numbers(text).split("\n"), 1):
        line = " ".join(re.split("#|//", line)[0].split())
        if line.startswith("$"):
            line = section = _SECTIONS.get(line.lower(), line)
        elif section in ("$Nodes", "$ParametricNodes", "$Elements") and (
            word := re.search(r"\S*[^-+.\deE\s]\S*", line)
        ):
            raise InputError(f"{path}, line {number}: '{word[0][:40]}' is not a number.{comma_hint(word[0])}")
        lines += [line] * bool(line and section)
    if not section.startswith("$End"):
        raise InputError(f"{path}: the file ends inside {section}. It is cut short; export it again.")
    return "\n".join(lines) + "\n"


def _normalise_vtu(text: str) -> str:
    """Return a VTU text with standard numbers and without its XML declaration."""
    body = re.sub(r"<\?xml.*?\?>", "", text).strip()  # the declared encoding is wrong once we save it as UTF-8
    return re.sub(r'(format="ascii"[^>]*>)([^<]*)', lambda found: found[1] + normalise_numbers(found[2]), body)


def pad_to_3d(vectors: Array) -> Array:
    """Return the vectors padded with zeros to three components, as mesh and atom files require."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def orient_cells(points: Array, cells: Array) -> Array:
    """Return the cells with their nodes ordered so that each has a positive volume."""
    cells, flip = cells.copy(), signed_volumes(points[:, : cells.shape[1] - 1], cells) < 0
    cells[flip, :2] = cells[flip, 1::-1]
    return cells


def write_mesh(path: Path, points: Array, cells: Array) -> None:
    """Write a mesh as VTU if the path ends in .vtu, and otherwise as gmsh 2.2 text."""
    import meshio

    used, renumbered = np.unique(orient_cells(points, cells), return_inverse=True)
    block = (DIMENSIONS[cells.shape[1] - 1].meshio_cell, renumbered.reshape(cells.shape))
    mesh = meshio.Mesh(pad_to_3d(points[used, : cells.shape[1] - 1]), [block])
    if path.suffix.lower() == ".vtu":
        meshio.vtu.write(path, mesh)
    else:
        mesh.cell_data = {name: [np.ones(len(cells), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
        meshio.gmsh.write(path, mesh, "2.2", binary=False)
