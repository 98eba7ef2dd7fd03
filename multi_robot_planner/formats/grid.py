"""Covering the blocked cells of a grid with few rectangles."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array

MOST_CELLS = 100_000_000
MOST_SHAPES = 5_000_000


def rectangles(blocked: Array) -> Array:
    """Rows of [first column, first row, end column, end row], in which the ends are exclusive."""
    edges = np.diff(np.pad(blocked, ((0, 0), (1, 1))).view(np.int8), axis=1)
    (row, begin), end = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    order = np.lexsort((row, end, begin))
    row, begin, end = row[order], begin[order], end[order]
    # A run joins the one in the row before it if they span the same columns.
    opens = np.ones(len(row), bool)
    opens[1:] = (np.diff(begin) != 0) | (np.diff(end) != 0) | (np.diff(row) != 1)
    return np.column_stack([begin[opens], row[opens], end[opens], row[np.roll(opens, -1)] + 1])
