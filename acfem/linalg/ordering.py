"""An ordering of the unknowns that reduces the fill-in of a factorisation. It uses the positions of the nodes."""

import numpy as np

from acfem.arrays import Array, compiled
from acfem.linalg.symmetric import Pattern

_LEAF_SIZE = 16  # a part with at most this many nodes is not divided further


def nested_dissection(pattern: Pattern, points: Array) -> tuple[Array, float]:
    """Return the order of the unknowns, and an estimate of the floating-point operations of a factorisation."""
    m, count = pattern.components, len(points)
    order, flops = np.arange(count), float(len(pattern.columns))
    if points.shape[1] > 1:
        ranks = np.ascontiguousarray(np.argsort(np.round(points, 6), axis=0, kind="stable").T)
        order, flops = _dissect(pattern.starts, pattern.columns, ranks)
    return (order[:, None] * m + np.arange(m)).ravel(), flops * m**3


@compiled
def _dissect(starts: Array, columns: Array, ranks: Array) -> tuple[Array, float]:
    """Halve the nodes recursively, each time along the axis that gives the smallest separator.

    Return the order of the nodes and the estimated operations. Within each part, every row of `ranks` stays sorted
    along its own axis.
    """
    axes, count = ranks.shape
    side = np.zeros(count, np.int8)  # 0 is outside this part, 1 and 2 are its halves, and 3 is the separator
    best, scratch = np.zeros(count, np.int8), np.empty(count, np.int64)
    parts, flops = [(0, count)], 0.0
    while parts:
        low, high = parts.pop()
        if high - low <= _LEAF_SIZE:
            continue
        separator_size, middle = count + 1, (low + high) // 2
        for axis in range(axes):
            for k in range(low, high):
                side[ranks[axis, k]] = 1 if k < middle else 2
            size = 0
            for i in ranks[0, low:high]:
                for j in columns[starts[i] + 1 : starts[i + 1]]:
                    if side[i] * side[j] == 2:
                        side[i if side[i] == 2 else j] = 3
                        size += 1
            if size < separator_size:
                separator_size = size
                for i in ranks[0, low:high]:
                    best[i] = side[i]
        for axis in range(axes):
            cursor = np.array([0, low, middle, high - separator_size])
            for i in ranks[axis, low:high]:
                side[i] = 0
                scratch[cursor[best[i]]] = i
                cursor[best[i]] += 1
            for k in range(low, high):
                ranks[axis, k] = scratch[k]
        flops += 3.0 * float(separator_size) ** 3
        parts.append((low, middle))
        parts.append((middle, high - separator_size))
    return ranks[0], flops
