"""Grids of free and blocked cells, as few rectangles and as path-finding scenarios."""

from __future__ import annotations

import numpy as np

from ..model.obstacles import Bounds, Box
from ..model.robot import Robot
from ..runtime.arrays import Array, Point
from ..runtime.errors import InputError

MOST_CELLS = 100_000_000
MOST_SHAPES = 5_000_000
_MOST_BOXES = 200_000
RADIUS, MAX_SPEED, MAX_ACCEL = 0.3, 1.0, 2.0  # of a robot among cells of 1 m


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


def grid_robot(name: str, start: Point, goal: Point | None) -> Robot:
    return Robot(
        name=name, start=start, goal=goal, radius=RADIUS, max_speed=MAX_SPEED, max_accel=MAX_ACCEL
    )


def grid_world(blocked: Array, corner: float) -> tuple[list[Box], Bounds]:
    """Of cells of 1 m. Row 0 is furthest south, and the grid begins at x = y = `corner`."""
    covered = rectangles(blocked).reshape(-1, 2, 2) + corner
    if len(covered) > _MOST_BOXES:
        raise InputError(f"the map breaks into more than {_MOST_BOXES:,} boxes")
    north, east = np.add(blocked.shape, corner - RADIUS)
    boxes = [Box((low + high) / 2, high - low) for low, high in covered]
    return boxes, Bounds((corner + RADIUS, corner + RADIUS), (east, north))
