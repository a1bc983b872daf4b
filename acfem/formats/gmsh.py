"""The nodes and elements of gmsh files 2.2 and 4.1, as text or binary.

meshio fails on ordinary ones: with SaveAll, partitions, parametric nodes, or odd characters in a name. All of those
lie in sections that acfem has no use for.
"""

import re
from collections.abc import Iterator

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError

# gmsh's numbers for elements: (dimension, nodes, name). Simplices of the first order have no name, being welcome.
_ELEMENTS = {
    15: (0, 1, ""), 1: (1, 2, ""), 2: (2, 3, ""), 4: (3, 4, ""), 3: (2, 4, "quadrilateral"), 5: (3, 8, "hexahedral"),
    6: (3, 6, "prismatic"), 7: (3, 5, "pyramidal"), 8: (1, 3, "second-order"), 9: (2, 6, "second-order"),
    11: (3, 10, "second-order"),
}  # fmt: skip
Block = tuple[int, Array]  # an element type, and the node tags of its elements


class _Stream:
    """The numbers of one section. "i" is an int, "s" a size_t and "d" a double."""

    def __init__(self, body: bytes, binary: tuple[str, int] | None) -> None:
        self.body, self.binary, self.at = body, binary, 0
        self.numbers = np.empty(0) if binary else np.array(body.split(), dtype=float)

    def take(self, kind: str, count: int) -> Array:
        if self.binary is None:
            found, self.at = self.numbers[self.at : self.at + count], self.at + count
        else:
            order, size = self.binary
            found = np.frombuffer(self.body, order + {"i": "i4", "s": f"u{size}", "d": "f8"}[kind], count, self.at)
            self.at += found.nbytes
        if count < 0 or len(found) != count:
            raise ValueError("a section ends early")
        return found.astype(float if kind == "d" else np.int64)

    def count(self) -> int:
        """Version 2.2 writes it as a line of text, also in a binary file."""
        if self.binary is None:
            return int(self.take("i", 1)[0])
        self.at = self.body.index(b"\n") + 1
        return int(self.body[: self.at])


def is_known(data: bytes) -> bool:
    return re.search(rb"\$MeshFormat\s+(2(\.\d)?|4\.1)\s", data) is not None


def read_gmsh(data: bytes, name: str) -> tuple[Array, Array]:
    """The points, and the cells of the highest dimension. A damaged file raises `ValueError`."""

    def section(title: str) -> bytes | None:
        found = re.search(rf"(?ms)^\${title}\r?\n(.*?)^\$End{title}".encode(), data)
        return found[1] if found else None

    head, _, one = (section("MeshFormat") or b"").partition(b"\n")
    version, is_binary, size = head.split()[:3]
    binary = ("<" if one[:1] == b"\1" else ">", int(size)) if int(is_binary) else None
    nodes, parametric, elements = section("Nodes"), section("ParametricNodes"), section("Elements")
    if elements is None or (body := nodes or parametric) is None:
        raise ValueError("it lacks its nodes or its elements")
    if version == b"4.1":
        (tags, points), blocks = _nodes_4(_Stream(body, binary)), list(_elements_4(_Stream(elements, binary), name))
    else:
        (tags, points), blocks = (
            _nodes_2(_Stream(body, binary), not nodes),
            list(_elements_2(_Stream(elements, binary), name)),
        )
    dim = max((_ELEMENTS[kind][0] for kind, _ in blocks), default=0)
    blocks = [(kind, cells) for kind, cells in blocks if _ELEMENTS[kind][0] == dim]
    if not dim or (other := next((_ELEMENTS[kind][2] for kind, _ in blocks if _ELEMENTS[kind][2]), "")):
        raise wrong_elements(name, other if dim else "no")
    cells, order = np.vstack([cells for _, cells in blocks]), np.argsort(tags)
    if not np.isin(cells, tags).all():
        raise ValueError("an element has a node that is not listed")
    return points, order[np.searchsorted(tags, cells, sorter=order)]


def wrong_elements(name: str, found: str) -> InputError:
    return InputError(f"{name}: it has {found} elements. acfem needs first-order triangles or tetrahedra.")


def _corners(kind: int, name: str) -> int:
    if kind not in _ELEMENTS:
        raise wrong_elements(name, "higher-order")
    return _ELEMENTS[kind][1]


def _nodes_4(stream: _Stream) -> tuple[Array, Array]:
    tags, points = [], []
    for _ in range(stream.take("s", 4)[0]):
        (dim, _, parametric), (count,) = stream.take("i", 3), stream.take("s", 1)
        tags.append(stream.take("s", count))
        width = 3 + dim * bool(parametric)
        points.append(stream.take("d", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.vstack(points)


def _elements_4(stream: _Stream, name: str) -> Iterator[Block]:
    for _ in range(stream.take("s", 4)[0]):
        (_, _, kind), (count,) = stream.take("i", 3), stream.take("s", 1)
        width = 1 + _corners(kind, name)
        yield kind, stream.take("s", count * width).reshape(count, width)[:, 1:]


def _nodes_2(stream: _Stream, parametric: bool) -> tuple[Array, Array]:
    tags, points = [], []
    for _ in range(stream.count()):
        tags.append(stream.take("i", 1)[0])
        points.append(stream.take("d", 3))
        if parametric:  # the entity's dimension and tag; on a curve or a surface, the coordinates there
            stream.take("d", stream.take("i", 2)[0] % 3)
    return np.array(tags), np.array(points)


def _elements_2(stream: _Stream, name: str) -> Iterator[Block]:
    left = stream.count()
    while left > 0:
        if stream.binary is None:
            (_, kind, tags), count, skipped = stream.take("i", 3), 1, 0
        else:
            (kind, count, tags), skipped = stream.take("i", 3), 1
        width = skipped + tags + _corners(kind, name)
        yield kind, stream.take("i", count * width).reshape(count, width)[:, skipped + tags :]
        left -= max(count, 1)
