"""Which boxes overlap, found on a uniform grid in time that grows with the answer."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .distances import overlaps
from .vectors import vec

_ONE_CELL = 48  # so few boxes are quicker to compare directly
_CELL_SIZE = 1.5  # times the mean box, at first, so that a box lies in few cells
_MOST_ACROSS = 1e5  # cells along an axis, so that the product of three cannot overflow
_CELLS_PER_BOX = 4  # at most, since empty cells cost time and memory too
# A grid with too many cells is coarsened by about the cube root of the excess.
_COARSENING_POWER = 0.33
_LEAST_COARSENING = 1.25  # factor, so that a few tries suffice
_PAIRS_PER_BOX = 16  # that the first buffer holds; with more, the search is run again


@inner
def _assign_cells(boxes: Array, cells: Array) -> tuple[int, int, int]:
    """Choose a grid of about one box per cell, and write each box's first and last cell."""
    count = len(boxes)
    coarseness = _CELL_SIZE
    while True:
        for axis in range(3):
            low, high, size = np.inf, -np.inf, 0.0
            for i in range(count):
                low, high = min(low, boxes[i, axis]), max(high, boxes[i, axis + 3])
                size += boxes[i, axis + 3] - boxes[i, axis]
            extent = high - low + 1e-9
            size = max(size, extent)  # or no coarseness would make points share a cell
            across = int(min(extent / (coarseness * size / count), _MOST_ACROSS)) + 1
            if count <= _ONE_CELL:
                across = 1
            cells[count, axis] = across
            density = across / extent
            for i in range(count):
                cells[i, axis] = min(int((boxes[i, axis] - low) * density), across - 1)
                cells[i, axis + 3] = min(int((boxes[i, axis + 3] - low) * density), across - 1)
        nx, ny, nz = cells[count, 0], cells[count, 1], cells[count, 2]
        excess = nx / (_CELLS_PER_BOX * count) * ny * nz
        if excess <= 1.0:
            return nx, ny, nz
        coarseness *= max(_LEAST_COARSENING, excess**_COARSENING_POWER)


@kernel
def _find_pairs(boxes: Array, counts: Array, pairs: Array) -> int:
    """Write what fits of the overlapping pairs in each group of boxes; return their number."""
    count = boxes.shape[1]
    cells = np.empty((count + 1, 6), np.int64)
    found = 0
    for group in range(len(boxes)):
        members = boxes[group]
        nx, ny, nz = _assign_cells(members, cells)
        ends = np.zeros(nx * ny * nz + 1, np.int64)
        for i in range(count):
            for x in range(cells[i, 0], cells[i, 3] + 1):
                for y in range(cells[i, 1], cells[i, 4] + 1):
                    for z in range(cells[i, 2], cells[i, 5] + 1):
                        ends[(x * ny + y) * nz + z + 1] += 1
        starts = np.zeros(len(ends), np.int64)
        for cell in range(1, len(ends)):
            ends[cell] += ends[cell - 1]
            starts[cell] = ends[cell]
        entries = np.zeros(ends[-1], np.int64)
        for j in range(count):
            low, high = vec(members[j]), vec(members[j, 3:])
            for x in range(cells[j, 0], cells[j, 3] + 1):
                for y in range(cells[j, 1], cells[j, 4] + 1):
                    for z in range(cells[j, 2], cells[j, 5] + 1):
                        cell = (x * ny + y) * nz + z
                        # A pair counts in the first cell that it shares: on every axis, that is
                        # where one of the two begins.
                        begins = (
                            (x == cells[j, 0]) + 2 * (y == cells[j, 1]) + 4 * (z == cells[j, 2])
                        )
                        for entry in range(starts[cell], ends[cell]):
                            i = entries[entry] >> 3
                            slot = min(found, len(pairs) - 1)
                            pairs[slot, 0], pairs[slot, 1] = i, j
                            first = (entries[entry] | begins) & 7 == 7
                            found += first & overlaps(members[i], low, high)
                        entries[ends[cell]] = j << 3 | begins
                        ends[cell] += 1
        counts[group + 1] = found
    return found


def overlapping_pairs(boxes: Array, expected: int = 0) -> tuple[Array, Array]:
    """Overlapping pairs i < j within each group of `boxes`, shape (groups, n, 6).

    Returns `first` and `pairs`; those of group g are `pairs[first[g]:first[g + 1]]`.
    """
    first = np.zeros(len(boxes) + 1, np.int64)
    capacity = max(expected, _PAIRS_PER_BOX * boxes.shape[0] * boxes.shape[1]) + 1
    while True:
        pairs = np.empty((capacity, 2), np.int32)
        found = _find_pairs(boxes, first, pairs)
        if found < capacity:
            return first, pairs[:found]
        capacity = found + 1


def close_pairs(points: Array, radii: Array, downwash: Array) -> tuple[Array, Array, Array]:
    """Robots i < j that are closer than the sum of their radii, and their distances."""
    extents = radii[:, None] * np.array([1.0, 1.0, downwash.max()])
    i, j = overlapping_pairs(np.hstack([points - extents, points + extents])[None])[1].T
    offsets = points[i] - points[j]
    offsets[:, 2] /= np.maximum(downwash[i], downwash[j])
    distances = np.sqrt((offsets * offsets).sum(1))
    close = distances < radii[i] + radii[j]
    return i[close], j[close], distances[close]
