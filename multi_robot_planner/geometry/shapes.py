"""Every obstacle as a row of numbers, which compiled code can read."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Array

TALL = 1e9  # half height of what is infinitely tall
ENDLESS = TALL  # half width of what lies beyond a map: further than any plan can reach

# A shape is a rectangle, turned about z, grown by a disc, extruded along z, then grown by a ball.
# That covers every obstacle, and is convex.
CENTER, HALF, DISC, BALL, COS, SIN = slice(0, 3), slice(3, 6), 6, 7, 8, 9
SHAPE_COLUMNS = 10


def shape_rows(centers: Array, half: Array | float = 0.0, ball: float = 0.0) -> Array:
    """Shapes for many upright boxes or spheres at once."""
    rows = np.zeros((len(centers), SHAPE_COLUMNS))
    rows[:, CENTER], rows[:, HALF], rows[:, BALL], rows[:, COS] = centers, half, ball, 1.0
    return rows


def shape_extents(shapes: Array) -> Array:
    """Half sizes of the shapes' bounding boxes."""
    half = shapes[:, HALF]
    cos, sin = np.abs(shapes[:, COS]), np.abs(shapes[:, SIN])
    x = half[:, 0] * cos + half[:, 1] * sin + shapes[:, DISC]
    y = half[:, 0] * sin + half[:, 1] * cos + shapes[:, DISC]
    return np.column_stack([x, y, half[:, 2]]) + shapes[:, BALL, None]
