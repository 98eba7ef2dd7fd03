"""An agent's first guess: turn on the spot, drive its own way round the obstacles, turn again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....geometry.shapes import HALF
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...core.budget import Budget
from ...motion.timing import least_time, turning_times, working_accel
from ...optimise.scvx.slabs import Others

_SAMPLES = 200  # along the straight line, at which obstacles are looked for and the bow is drawn
_END_STEPS = 3  # at each end of the path, over which its direction is taken
_MOST_TURNING = 0.3  # of the horizon for the turn at each end, so that most of it is left to drive

# A bow to the right breaks the symmetry of robots that meet head on.
_BOW = 0.5  # safe radii, and one more for each attempt
_LEAST_BOW, _MOST_BOW = 0.5, 1.5  # random factor on that; in later attempts it may go left
_WIDEST_BOW = 0.1  # of the distance to the goal, so that a short trip stays nearly straight

# Many that would meet at once go round a circle on which there is room for all.
_CROWD, _MEETING = 5, 2.0  # robots, within so many times the distance to keep
_ROUNDABOUT_SPACING, _WIDEST_ROUNDABOUT = 1.35, 0.5  # of that distance, and of the trip

_LEISURE, _MORE_LEISURE = 1.15, 0.2  # times the least time, for detours, and more for each attempt
_SHORTEST_HORIZON = 1.0  # s, so that a robot at its goal has one too


class FirstGuess(NamedTuple):
    waypoints: Array
    length: float
    turning: tuple[float, float]  # s, before and after the drive
    duration: float  # s, with time to spare

    def places(self, steps: int, horizon: float) -> Array:
        """Where the robot is at each step. Linearised at rest it could not steer, so it moves."""
        before, after = (min(time / horizon, _MOST_TURNING) for time in self.turning)
        driven = np.interp(np.linspace(0, 1, steps + 1), [before, 1 - after], [0, self.length])
        marks = np.cumsum([0, *np.linalg.norm(np.diff(self.waypoints, axis=0), axis=1)])
        return np.column_stack([np.interp(driven, marks, values) for values in self.waypoints.T])


def make_first_guess(
    own: Problem, budget: Budget, random: np.random.Generator, attempt: int
) -> FirstGuess:
    start, goal, radius = own.start[0], own.goal[0], float(own.safe_radius[0])
    s = np.linspace(0, 1, _SAMPLES)[:, None]
    waypoints = start + s * (goal - start)
    nearest = own.world.nearest(waypoints, radius)
    rows = own.world.shapes[nearest.shape[nearest.shape >= 0]]
    # Slabs lead round a lone round obstacle, but not out of a trap.
    if len(rows) and (attempt or rows[:, HALF][:, :2].any() or len(np.unique(rows, axis=0)) > 1):
        waypoints = _searched(own, budget, attempt)
    else:
        bow = radius * (_BOW + attempt) * random.uniform(_LEAST_BOW - attempt, _MOST_BOW)
        waypoints = _bowed(own, bow, _WIDEST_BOW)
    return _along(own, waypoints, attempt)


def round_a_crowd(own: Problem, path: Array, others: Others, attempt: int) -> FirstGuess | None:
    """A wide bow to the right, if the path runs into a crowd and there is room for one."""
    apart = own.safe_radius[0] + others.radius
    distances = np.linalg.norm(others.tracks[..., :2] - path[:, :2], axis=2)
    meets = distances < _MEETING * apart[:, None]
    meets &= ~(meets[:, :1] & meets[:, -1:])  # those who only travel alongside
    crowd = meets[:, meets.sum(0).argmax()]
    if crowd.sum() + 1 < _CROWD or attempt % 2:
        return None
    around = _ROUNDABOUT_SPACING * (apart[crowd].sum() + apart[crowd].mean())
    waypoints = _bowed(own, around / (2 * np.pi), _WIDEST_ROUNDABOUT).clip(*own.bounds)
    is_blocked = (own.world.nearest(waypoints, float(own.safe_radius[0])).shape >= 0).any()
    return None if is_blocked else _along(own, waypoints, attempt)


def _bowed(own: Problem, bow: float, widest: float) -> Array:
    """`bow` is in m, and `widest` a share of the distance to the goal."""
    s, (x, y, z) = np.linspace(0, 1, _SAMPLES)[:, None], own.goal[0] - own.start[0]
    share = min(bow / (np.hypot(x, y) + 1e-9), widest)
    return np.asarray(own.start[0] + s * (x, y, z) + np.sin(np.pi * s) ** 2 * (y, -x, 0.0) * share)


def _along(own: Problem, waypoints: Array, attempt: int) -> FirstGuess:
    steps = np.diff(waypoints[:, :2], axis=0)
    length = float(np.linalg.norm(steps, axis=1).sum())
    first, last = steps[:_END_STEPS].sum(0)[None], steps[-_END_STEPS:].sum(0)[None]
    before, after = (float(time[0]) for time in turning_times(own, first, last))
    drive = float(least_time(np.array([length]), own.max_speed, working_accel(own))[0])
    duration = (_LEISURE + _MORE_LEISURE * attempt) * (drive + before + after)
    return FirstGuess(waypoints[:, :2], length, (before, after), max(duration, _SHORTEST_HORIZON))


def _searched(own: Problem, budget: Budget, seed: int) -> Array:
    from ...spacetime.roadmap.search import (
        find_waypoints,
    )  # only now, since it loads more compiled code

    level = 0
    while (waypoints := find_waypoints(own, budget, seed, level)) is None:
        level += 1
    return np.asarray(waypoints[0])
