"""Clearance at sampled times, for people to read. It proves nothing."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .broad_phase import close_pairs
from .problem import Problem


def clearances(problem: Problem, positions: Array) -> tuple[Array, Array]:
    """The least gap between two bodies, and from a body to an obstacle, at each time.

    `positions` has shape (times, robots, 3). Where there is nothing to be near, the gap is inf.
    """
    between, to_obstacles = np.full((2, len(positions)), np.inf)
    radius, reach = problem.radius, float(problem.radius.max())
    for k, now in enumerate(positions if len(problem) > 1 else ()):
        while not len((close := close_pairs(now, radius + reach, problem.downwash))[0]):
            reach *= 2
        between[k] = (close[2] - radius[close[0]] - radius[close[1]]).min()
        reach = max(between[k], 0.0) / 2 + 0.2 * radius.max()
    for k, now in enumerate(positions if len(problem.world.shapes) else ()):
        while (nearest := problem.world.nearest(now, reach + radius.max())).shape.max() < 0:
            reach *= 2
        reach = max((nearest.distance - radius)[nearest.shape >= 0].min(), 0.0) + radius.max()
        to_obstacles[k] = (problem.world.nearest(now, reach + radius.max()).distance - radius).min()
    return between, to_obstacles
