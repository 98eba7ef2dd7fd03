"""An agent's first guess: turn on the spot, drive its own way round the obstacles, turn again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array
from ...model.problem import Problem
from ..budget import Budget
from ..timing import least_time, turning_times, working_accel


class Way(NamedTuple):
    corners: Array
    length: float
    turning: tuple[float, float]  # s, before and after the drive
    takes: float  # s, with time to spare

    def places(self, steps: int, horizon: float) -> Array:
        """Where the robot is at each step. Linearised at rest it could not steer, so it moves."""
        before, after = (min(time / horizon, 0.3) for time in self.turning)
        driven = np.interp(np.linspace(0, 1, steps + 1), [before, 1 - after], [0, self.length])
        marks = np.cumsum([0, *np.linalg.norm(np.diff(self.corners, axis=0), axis=1)])
        return np.column_stack([np.interp(driven, marks, values) for values in self.corners.T])


def lone_way(own: Problem, budget: Budget, random: np.random.Generator, attempt: int) -> Way:
    start, goal, radius = own.start[0], own.goal[0], float(own.safe_radius[0])
    s = np.linspace(0, 1, 200)[:, None]
    corners = start + s * (goal - start)
    nearest = own.world.nearest(corners, radius)
    rows = own.world.shapes[nearest.shape[nearest.shape >= 0]]
    # Slabs lead round a lone round obstacle, but not out of a trap.
    if len(rows) and (attempt or rows[:, 3:5].any() or len(np.unique(rows, axis=0)) > 1):
        corners = _searched(own, budget, attempt)
    else:
        bow = radius * (0.5 + attempt) * random.uniform(0.5 - attempt, 1.5)
        right = np.array([goal[1] - start[1], start[0] - goal[0], 0.0])
        corners += np.sin(np.pi * s) ** 2 * right * min(bow / (np.linalg.norm(right) + 1e-9), 0.1)
    steps = np.diff(corners[:, :2], axis=0)
    length = float(np.linalg.norm(steps, axis=1).sum())
    before, after = (
        float(time[0])
        for time in turning_times(own, steps[:3].sum(0)[None], steps[-3:].sum(0)[None])
    )
    drive = float(least_time(np.array([length]), own.max_speed, working_accel(own))[0])
    takes = (1.15 + 0.2 * attempt) * (drive + before + after)
    return Way(corners[:, :2], length, (before, after), max(takes, 1.0))


def _searched(own: Problem, budget: Budget, seed: int) -> Array:
    from ..search.solver import find_waypoints  # only now, since it loads more compiled code

    level = 0
    while (waypoints := find_waypoints(own, budget, seed, level)) is None:
        level += 1
    return np.asarray(waypoints[0])
