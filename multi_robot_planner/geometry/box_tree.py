"""Building the tree of boxes round the shapes, in time that suits a cloud."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import as_int, in_place, inner
from .distances import HALF_X, HALF_Y, HALF_Z
from .shapes import BALL, CENTER, COS, DISC, ENDLESS, SIN

_FEWEST_LEAVES = 8  # the optimisers test so many boxes at once
_SAMPLE = 64  # centres, at least, by which the widest axis of many is judged


def spatial_order(shapes: Array) -> Array:
    """That of a k-d tree: each node's shapes are split at a median, along their widest axis."""
    rows = np.empty((len(shapes), 4))
    rows[:, :3], rows[:, 3] = shapes[:, CENTER], np.arange(len(shapes))
    _split_all(rows)
    return rows[:, 3].astype(np.int64)


@inner
def _widest_axis(rows: Array) -> int:
    best, most = 0, 0.0
    for axis in range(3):
        low, high = np.inf, -np.inf
        for k in range(0, len(rows), len(rows) // _SAMPLE + 1):
            if abs(rows[k, axis]) < ENDLESS / 4:
                low, high = min(low, rows[k, axis]), max(high, rows[k, axis])
        if high - low > most:
            best, most = axis, high - low
    return best


@inner
def _partition(rows: Array, axis: int, limit: float) -> int:
    """Bring those below the limit to the front, without a branch. Returns how many they are."""
    count = np.uint64(0)
    for k in range(len(rows)):
        is_below = rows[k, axis] < limit
        for column in range(4):
            rows[k, column], rows[count, column] = rows[count, column], rows[k, column]
        count += np.uint64(is_below)
    return as_int(count)


@in_place
def _split_all(rows: Array) -> None:
    """By quickselect, with pivots that no ordinary order of the shapes could make bad."""
    half, draw = 1, 0
    while 2 * half < len(rows):
        half *= 2
    while half > 1:
        for first in range(0, len(rows) - half, 2 * half):
            low, middle, high = first, first + half, min(first + 2 * half, len(rows))
            axis = _widest_axis(rows[low:high])
            while low < middle < high:
                draw = (draw * 1103515245 + 12345) & 0x7FFFFFFF
                pivot = rows[low + (draw * (high - low) >> 31), axis]
                cut = low + _partition(rows[low:high], axis, pivot)
                if cut == low:  # many may equal the pivot
                    low += _partition(rows[low:high], axis, np.nextafter(pivot, np.inf))
                elif cut < middle:
                    low = cut
                else:
                    high = cut
        half //= 2


def box_tree(shapes: Array) -> Array:
    """Node k's box holds those of nodes 2k and 2k + 1. The second half are the shapes' own."""
    tree = np.empty((2 * max(1 << (len(shapes) - 1).bit_length(), _FEWEST_LEAVES), 6))
    _fill(shapes, tree)
    return tree


@in_place
def _fill(shapes: Array, tree: Array) -> None:
    leaves = len(tree) // 2
    for node in range(len(tree) - 1, -1, -1):
        for axis in range(3):
            low, high = np.inf, -np.inf
            if 0 < node < leaves:
                low = min(tree[2 * node, axis], tree[2 * node + 1, axis])
                high = max(tree[2 * node, axis + 3], tree[2 * node + 1, axis + 3])
            elif 0 <= node - leaves < len(shapes):
                shape = shapes[node - leaves]
                extent = shape[HALF_Z]
                if axis < 2:
                    own, other = shape[HALF_X + axis], shape[HALF_Y - axis]
                    extent = own * abs(shape[COS]) + other * abs(shape[SIN]) + shape[DISC]
                low, high = (
                    shape[axis] - (extent + shape[BALL]),
                    shape[axis] + (extent + shape[BALL]),
                )
            tree[node, axis], tree[node, axis + 3] = low, high
