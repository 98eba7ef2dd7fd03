"""Robots that stop at every cell, so that unicycles can turn there, and nobody cuts a corner."""

from __future__ import annotations

import numpy as np

from ....geometry.bezier import elevate
from ....model.limits import YAW, Limits
from ....model.pieces import Pieces
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.timing import limits_along
from ...motion.turning import shortest_turn, spin_rates, trapezoid, turn_time

_NO_TURN = 1e-9  # rad
_SHORTEST, _SHORTEST_RAMP = 0.05, 0.01  # s for a move, and of that for speeding up
_CRUISING = 1.03  # times the ramp that a move takes at least, at its top speed
# A quintic from rest to rest, and its peaks of speed, acceleration and jerk over a unit of each.
_EASED, _EASED_PEAKS = np.array([[0.0, 0.0, 0.0, 1.0, 1.0, 1.0]]), (1.875, 5.78, 60.0)


def stop_and_go(problem: Problem, waypoints: Array, limits: Limits) -> Pieces:
    """All turn together and then move together, through waypoints of shape (robots, steps, 3)."""
    poses = _poses(problem, waypoints)
    changes, rates = np.diff(poses, axis=1), spin_rates(problem)
    durations, points, is_moving, is_eased = [], [], [], problem.smoothness.max() > 1
    for k in np.flatnonzero(changes.any((0, 2))).tolist():
        if changes[:, k, YAW].any():
            cruise = float((np.abs(changes[:, k, YAW]) / rates).max())
            times, progress = trapezoid(float(turn_time(cruise, 1.0)), cruise)
        else:
            times, progress = _move(changes[:, k, :YAW], limits, is_eased)
        durations.append(times)
        progress = elevate(progress[..., None], 5 if is_eased else 2)
        points.append(poses[:, k, None, None] + progress * changes[:, k, None, None])
        is_moving.append(np.tile(changes[:, k].any(1, keepdims=True), len(times)))
    moving = np.hstack(is_moving)
    counts = np.maximum((moving * np.arange(1, moving.shape[1] + 1)).max(1), 1)
    kept = np.arange(moving.shape[1]) < counts[:, None]
    times = np.broadcast_to(np.concatenate(durations), kept.shape)
    return Pieces(np.cumsum([0, *counts]), times[kept], np.concatenate(points, axis=1)[kept])


def _poses(problem: Problem, waypoints: Array) -> Array:
    """At each waypoint: on arriving there, and after turning."""
    moves = np.diff(waypoints, axis=1)
    steers = (np.linalg.norm(moves, axis=2) > 0) & problem.unicycle[:, None]
    headings = np.where(steers, np.arctan2(moves[..., 1], moves[..., 0]), np.nan)
    last = (steers * np.arange(1, steers.shape[1] + 1)).max(1)
    headings = np.column_stack([headings, np.full(len(problem), np.nan)])
    headings[range(len(problem)), last] = np.where(problem.unicycle, problem.goal_yaw, np.nan)
    yaws = [np.nan_to_num(problem.start_yaw) * problem.unicycle]
    for heading in headings.T:
        turn = np.nan_to_num(shortest_turn(heading - yaws[-1]))
        yaws.append(yaws[-1] + turn * (np.abs(turn) > _NO_TURN))
    yaw = np.array(yaws).T.repeat(2, axis=1)[:, 1:-1, None]
    return np.concatenate([waypoints.repeat(2, axis=1), yaw], axis=2)


def _move(moves: Array, limits: Limits, is_eased: bool) -> tuple[Array, Array]:
    lengths = np.linalg.norm(moves, axis=1)
    needs = [float((lengths / most).max()) for most in limits_along(limits, moves)]
    if is_eased:
        times = [
            (peak * need) ** (1 / k)
            for k, peak, need in zip((1, 2, 3), _EASED_PEAKS, needs, strict=True)
        ]
        return np.array([max(*times, _SHORTEST)]), _EASED
    cruise = max(needs[0], _CRUISING * needs[1] ** 0.5, _SHORTEST)
    return trapezoid(cruise + max(needs[1] / cruise, _SHORTEST_RAMP * cruise), cruise)
