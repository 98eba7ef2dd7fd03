"""Setting off from, and arriving at, a place on the bounds or against an obstacle or a robot.

Only the places at the ends of a step are held clear. A robot that began to drive while it still
pointed outwards would stray in between, where it has no room, so it first turns on the spot.
"""

from __future__ import annotations

import math

import numpy as np

from ....geometry.angles import shortest_turn
from ....model.problem import Problem
from ....runtime.arrays import Array
from .slabs import Slabs
from .unicycle import END_TURN, HEADING, SPEED

INWARD_SLOPE = 0.01  # at which a path leaves the boundary, from an end that lies on it
_ON_BOUNDARY = 0.02  # radii
_UPRIGHT = 0.5  # the least horizontal part of a normal; a floor or a ceiling is in nobody's way
_LONGEST_TURN = 0.4  # of the steps, for the turn at each end


def inward_limits(own: Problem, path: Array, slabs: Slabs, largest_turn: float) -> Array:
    """The least and the most of each heading and speed, shape (2, steps + 1, 4).

    The gaps of the `slabs` are in m, and `largest_turn` is in rad a step.
    """
    limits = np.array([np.full(path.shape, -np.inf), np.full(path.shape, np.inf)])
    # An arrival is a departure with time running backwards.
    for end, sense in ((0, 1), (-1, -1)):
        way, part = path[::sense], limits[:, ::sense]
        normals = _inward_normals(own, way[0, :2], slabs.normals[end], slabs.gaps[end, :, end])
        moving = np.flatnonzero(way[:, SPEED])
        if not len(normals) or not len(moving) or way[0, SPEED]:
            continue
        x, y = normals.T * sense * np.sign(way[moving[0], SPEED])
        heading = way[moving[0], HEADING]
        angles = heading + shortest_turn(np.arctan2(y, x) - heading)
        low, high = angles.max() - math.pi / 2, angles.min() + math.pi / 2
        turn = max(low - way[0, HEADING], way[0, HEADING] - high)
        steps = math.ceil((turn + INWARD_SLOPE) / largest_turn + 1 - END_TURN) * (
            turn > INWARD_SLOPE**2
        )
        if steps <= _LONGEST_TURN * len(path) and high - low > 2 * INWARD_SLOPE:
            part[:, 1 : steps + 1, SPEED] = 0.0
            part[:, max(steps, 1) : steps + 2, HEADING] = [
                [low + INWARD_SLOPE],
                [high - INWARD_SLOPE],
            ]
    return limits


def _inward_normals(own: Problem, place: Array, normals: Array, gaps: Array) -> Array:
    near, axes = _ON_BOUNDARY * own.safe_radius[0], np.eye(2)
    touches = (gaps < near) & (np.linalg.norm(normals, axis=1) > _UPRIGHT)
    low, high = own.bounds[:, :2]
    return np.vstack([normals[touches], axes[place - low < near], -axes[high - place < near]])
