"""Continuum meshes as gmsh (2.2 and 4.1) or VTU files."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import numpy as np

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError
from acfem.formats.gmsh import is_known, read_gmsh, wrong_elements
from acfem.formats.text import comma_hint, decode, normalise_numbers, read_bytes
from acfem.geometry import ContinuumMesh
from acfem.geometry.mesh import signed_volumes

_SECTIONS = {
    f"${end}{name}".lower(): f"${end}{name}"
    for name in ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements")
    for end in ("", "End")
}


def read_mesh(path: str | Path) -> ContinuumMesh:
    """The cells of the highest dimension in the file. The format is told from the content."""
    path = Path(path)
    data = read_bytes(path)
    text = decode(data)
    head = (text or data[:2000].decode("latin-1"))[:2000].lower()
    is_vtu = "<vtkfile" in head
    if not is_vtu and "$meshformat" not in head:
        raise InputError(f"{path}: this is neither a gmsh nor a VTU file. Save the mesh in one of those formats.")
    if text is not None:
        data = (_plain_vtu(text) if is_vtu else _plain_gmsh(path, text)).encode()
    try:
        points, cells = (
            read_gmsh(data, str(path)) if not is_vtu and is_known(data) else _through_meshio(path, data, is_vtu)
        )
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # a damaged file fails in many ways
        cause = str(error)[:100] or type(error).__name__
        raise InputError(
            f"{path}: the mesh is damaged or cut short ({cause}). Export it again.{comma_hint(text or '')}"
        ) from None
    return ContinuumMesh(np.asarray(points, float), cells.astype(np.int64), str(path))


def _through_meshio(path: Path, data: bytes, is_vtu: bool) -> tuple[Array, Array]:
    import meshio

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        (copy := Path(folder, "mesh")).write_bytes(data)
        mesh = (meshio.vtu if is_vtu else meshio.gmsh).read(copy)
    blocks = [block for block in mesh.cells if block.dim == max(other.dim for other in mesh.cells)]
    others = {block.type for block in blocks} - {row.meshio_cell for row in DIMENSIONS.values()}
    if others or not blocks:
        raise wrong_elements(str(path), ", ".join(sorted(others)) or "no")
    return mesh.points, np.vstack([block.data for block in blocks])


def _plain_gmsh(path: Path, text: str) -> str:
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


def _plain_vtu(text: str) -> str:
    body = re.sub(r"<\?xml.*?\?>", "", text).strip()  # its declared encoding no longer holds
    return re.sub(r'(format="ascii"[^>]*>)([^<]*)', lambda found: found[1] + normalise_numbers(found[2]), body)


def pad_to_3d(vectors: Array) -> Array:
    """With three components, as mesh and atom files want them."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def orient_cells(points: Array, cells: Array) -> Array:
    """The cells, each with positive volume."""
    cells, flip = cells.copy(), signed_volumes(points[:, : cells.shape[1] - 1], cells) < 0
    cells[flip, :2] = cells[flip, 1::-1]
    return cells


def write_mesh(path: Path, points: Array, cells: Array) -> None:
    """As gmsh 2.2 text or as VTU, by the file's ending."""
    import meshio

    used, renumbered = np.unique(orient_cells(points, cells), return_inverse=True)
    block = (DIMENSIONS[cells.shape[1] - 1].meshio_cell, renumbered.reshape(cells.shape))
    mesh = meshio.Mesh(pad_to_3d(points[used, : cells.shape[1] - 1]), [block])
    if path.suffix.lower() == ".vtu":
        meshio.vtu.write(path, mesh)
    else:
        mesh.cell_data = {name: [np.ones(len(cells), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
        meshio.gmsh.write(path, mesh, "2.2", binary=False)
