"""The heading of robots that can turn without steering."""

from __future__ import annotations

import numpy as np

from ...geometry.bezier import elevate, interpolation
from ...model.limits import YAW
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...model.trajectory import Trajectory, joined, standing
from ...runtime.arrays import Array
from .timing import HEADROOM, turns

EASED_PEAK = 1.5  # the peak rate of an eased turn, over its mean
_SHORTEST_WAIT = 1e-3  # s


def yaw_times(problem: Problem) -> Array:
    """How long each robot takes over its turn: eased in and out, unless the duration forbids."""
    least = np.abs(turns(problem)[1]) / problem.max_turn_rate
    return np.asarray(np.clip(problem.duration or np.inf, least, least * EASED_PEAK / HEADROOM))


def with_yaw(problem: Problem, pieces: Pieces, robots: Array) -> Pieces:
    """Turn the robots of a mask evenly. One that arrives too soon for that turns on at its goal."""
    first, turn = turns(problem)
    turning = robots & ((first != 0) | (turn != 0))
    if not turning.any():
        return pieces
    waits = yaw_times(problem) - pieces.arrivals()
    trajectories = [pieces.trajectory(i) for i in range(len(problem))]
    for i in np.flatnonzero(turning):
        way = trajectories[i]
        if waits[i] > _SHORTEST_WAIT:
            way = joined([way, standing(way.control_points[-1, -1], waits[i])])
        spare = problem.max_turn_rate[i] * way.duration / (abs(turn[i]) + 1e-12) - 1
        easing = float(np.clip(spare / (EASED_PEAK - 1), 0.0, 1.0))
        trajectories[i] = turned(way, first[i], turn[i], easing)
    return Pieces.of(trajectories)


def turned(trajectory: Trajectory, first: float, turn: float, easing: float) -> Trajectory:
    points = elevate(trajectory.control_points, 3)
    nodes, fit = interpolation(points.shape[1] - 1)
    s = (trajectory.knots[:-1, None] + trajectory.durations[:, None] * nodes) / trajectory.duration
    points[..., YAW] = first + turn * (s + easing * (s * s * (3 - 2 * s) - s)) @ fit.T
    return Trajectory(trajectory.durations, points)
