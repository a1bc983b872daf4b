"""Reads the nodes and elements of gmsh files in the formats 2.2, 4.1 and 4.2, as text or binary.

meshio fails on ordinary files that use SaveAll, partitions, parametric nodes, or unusual characters in a name. acfem
does not need any of that information, so this reader skips it.
"""

import re
from collections.abc import Iterator

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError

# Each element type of gmsh has its dimension, its number of nodes, and a name for the error message. First-order
# simplices are accepted, so they need no name.
_ELEMENTS = {
    15: (0, 1, ""), 1: (1, 2, ""), 2: (2, 3, ""), 4: (3, 4, ""), 3: (2, 4, "quadrilateral"), 5: (3, 8, "hexahedral"),
    6: (3, 6, "prismatic"), 7: (3, 5, "pyramidal"), 8: (1, 3, "second-order"), 9: (2, 6, "second-order"),
    11: (3, 10, "second-order"),
}  # fmt: skip
Block = tuple[int, Array]  # an element type, and the node tags of its elements


class _Stream:
    """A reader of the numbers in one section of the file."""

    def __init__(self, body: bytes, binary: tuple[str, int] | None) -> None:
        self.body, self.binary, self.position = body, binary, 0
        self.numbers = np.empty(0) if binary else np.array(body.split(), dtype=float)

    def take(self, kind: str, count: int) -> Array:
        """Return the next `count` numbers. `kind` is their C type: "i" for int, "s" for size_t and "d" for double."""
        if self.binary is None:
            found, self.position = self.numbers[self.position : self.position + count], self.position + count
        else:
            order, size = self.binary
            found = np.frombuffer(
                self.body, order + {"i": "i4", "s": f"u{size}", "d": "f8"}[kind], count, self.position
            )
            self.position += found.nbytes
        if count < 0 or len(found) != count:
            raise ValueError("a section ends early")
        return found.astype(float if kind == "d" else np.int64)

    def read_count(self) -> int:
        """Read the number of entries. Format 2.2 writes it as a line of text, even in a binary file."""
        if self.binary is None:
            return int(self.take("i", 1)[0])
        self.position = self.body.index(b"\n") + 1
        return int(self.body[: self.position])


def read_gmsh(data: bytes, name: str) -> tuple[Array, Array]:
    """Return the points, and the cells of the highest dimension. A damaged file raises a ValueError."""

    def section(title: str) -> bytes | None:
        found = re.search(rf"(?ms)^\${title}\r?\n(.*?)^\$End{title}".encode(), data)
        return found[1] if found else None

    head, _, byte_order_mark = (section("MeshFormat") or b"").partition(b"\n")
    version, is_binary, size = head.split()[:3]
    if not re.fullmatch(rb"2(\.\d)?|4\.[12]", version):
        raise InputError(f"{name}: it has the gmsh format {float(version):.1f}. Save the mesh in format 4.1 or 2.2.")
    binary = ("<" if byte_order_mark[:1] == b"\1" else ">", int(size)) if int(is_binary) else None
    nodes, parametric, elements = section("Nodes"), section("ParametricNodes"), section("Elements")
    if elements is None or (body := nodes or parametric) is None:
        raise ValueError("it lacks its nodes or its elements")
    if version.startswith(b"4"):  # 4.2 has the nodes and the elements of 4.1
        tags, points = _read_nodes_v4(_Stream(body, binary))
        blocks = list(_read_elements_v4(_Stream(elements, binary), name))
    else:
        tags, points = _read_nodes_v2(_Stream(body, binary), not nodes)
        blocks = list(_read_elements_v2(_Stream(elements, binary), name))
    dim = max((_ELEMENTS[kind][0] for kind, _ in blocks), default=0)
    blocks = [(kind, cells) for kind, cells in blocks if _ELEMENTS[kind][0] == dim]
    if not dim or (other := next((_ELEMENTS[kind][2] for kind, _ in blocks if _ELEMENTS[kind][2]), "")):
        raise unsupported_elements_error(name, other if dim else "no")
    cells, order = np.vstack([cells for _, cells in blocks]), np.argsort(tags)
    if not np.isin(cells, tags).all():
        raise ValueError("an element has a node that is not listed")
    return points, order[np.searchsorted(tags, cells, sorter=order)]


def unsupported_elements_error(name: str, found: str) -> InputError:
    """Return the error for a mesh whose elements are not first-order triangles or tetrahedra."""
    return InputError(f"{name}: it has {found} elements. acfem needs first-order triangles or tetrahedra.")


def _count_nodes(kind: int, name: str) -> int:
    """Return the number of nodes of a gmsh element type. An unknown type raises an InputError."""
    if kind not in _ELEMENTS:
        raise unsupported_elements_error(name, "higher-order")
    return _ELEMENTS[kind][1]


def _read_nodes_v4(stream: _Stream) -> tuple[Array, Array]:
    """Return the tags and the coordinates of the nodes in format 4.1."""
    tags, points = [], []
    for _ in range(stream.take("s", 4)[0]):
        (dim, _, parametric), (count,) = stream.take("i", 3), stream.take("s", 1)
        tags.append(stream.take("s", count))
        width = 3 + dim * bool(parametric)
        points.append(stream.take("d", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.vstack(points)


def _read_elements_v4(stream: _Stream, name: str) -> Iterator[Block]:
    """Yield the blocks of elements in format 4.1."""
    for _ in range(stream.take("s", 4)[0]):
        (_, _, kind), (count,) = stream.take("i", 3), stream.take("s", 1)
        width = 1 + _count_nodes(kind, name)
        yield kind, stream.take("s", count * width).reshape(count, width)[:, 1:]


def _read_nodes_v2(stream: _Stream, parametric: bool) -> tuple[Array, Array]:
    """Return the tags and the coordinates of the nodes in format 2.2."""
    tags, points = [], []
    for _ in range(stream.read_count()):
        tags.append(stream.take("i", 1)[0])
        points.append(stream.take("d", 3))
        if parametric:  # skip the entity's dimension and tag, and the parametric coordinates on a curve or a surface
            stream.take("d", stream.take("i", 2)[0] % 3)
    return np.array(tags), np.array(points)


def _read_elements_v2(stream: _Stream, name: str) -> Iterator[Block]:
    """Yield the blocks of elements in format 2.2. In a text file, each element is a block of its own."""
    left = stream.read_count()
    while left > 0:
        if stream.binary is None:
            (_, kind, tags), count, skipped = stream.take("i", 3), 1, 0
        else:
            (kind, count, tags), skipped = stream.take("i", 3), 1
        width = skipped + tags + _count_nodes(kind, name)
        yield kind, stream.take("i", count * width).reshape(count, width)[:, skipped + tags :]
        left -= max(count, 1)
