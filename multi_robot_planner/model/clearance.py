"""Clearance at sampled times, for people to read. It proves nothing."""

from __future__ import annotations

import numpy as np

from ..geometry.broad_phase import close_pairs
from ..runtime.arrays import Array
from .problem import Problem

_FIRST_REACH = 0.2  # of the largest radius, beyond the last gap; a guess, which is then doubled


def clearances(problem: Problem, positions: Array, times: Array) -> tuple[Array, Array]:
    """The least gap between two bodies, and from a body to an obstacle, at each time.

    `positions` has shape (times, robots, 3). Where there is nothing to be near, the gap is inf.
    """
    between, to_obstacles = np.full((2, len(positions)), np.inf)
    world, radius, reach = problem.world, problem.radius, float(problem.radius.max())
    for k, now in enumerate(positions if len(problem) > 1 else ()):
        while not len((close := close_pairs(now, radius + reach, problem.downwash))[0]):
            reach *= 2
        between[k] = (close[2] - radius[close[0]] - radius[close[1]]).min()
        reach = max(between[k], 0.0) / 2 + _FIRST_REACH * radius.max()
    for k, now in enumerate(positions if len(world.shapes) else ()):
        while (nearest := world.nearest(now, reach + radius.max())).shape.max() < 0:
            reach *= 2
        reach = max((nearest.distance - radius)[nearest.shape >= 0].min(), 0.0) + radius.max()
        to_obstacles[k] = (world.nearest(now, reach + radius.max()).distance - radius).min()
    return between, np.minimum(
        to_obstacles, (world.moving.nearest(positions, times) - radius).min(1)
    )
