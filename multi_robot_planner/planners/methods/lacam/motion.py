"""Robots that stop at every cell, so that unicycles can turn there, and nobody cuts a corner."""

from __future__ import annotations

import numpy as np

from ....geometry.angles import shortest_turn
from ....model.limits import YAW, Limits
from ....model.pieces import Pieces
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.timing import limits_along
from ...motion.turning import spin_rates, trapezoid, turn_time
from .cells import Grid
from .ends import ON_CELL

_NO_TURN = 1e-9  # rad
_SHORTEST, _SHORTEST_RAMP = 0.05, 0.01  # s for a move, and of that for speeding up
_CRUISING = 1.03  # times the ramp that a move takes at least, at its top speed
# A quintic from rest to rest, and its peaks of speed, acceleration and jerk over a unit of each.
_EASED, _EASED_PEAKS = np.array([[0.0, 0.0, 0.0, 1.0, 1.0, 1.0]]), (1.875, 5.78, 60.0)


def stop_and_go(problem: Problem, grid: Grid, waypoints: Array, limits: Limits) -> Pieces:
    """Through waypoints of shape (robots, steps, 3), each robot as soon as the order allows.

    All moves between cells take as long. So it is enough that a robot enters a cell no sooner than
    the one before it leaves. The legs on to the grid and off it wait for all that went before.
    """
    poses, is_eased = _poses(problem, waypoints), problem.smoothness.max() > 1
    moves, indices = np.diff(waypoints, axis=1), (waypoints - grid.origin) / grid.spacing
    is_on = (np.abs(indices - indices.round()) * grid.spacing < 2 * ON_CELL).all(2)
    cells = indices.round().astype(int) @ np.cumprod([1, *grid.shape[:0:-1]]) * is_on
    is_leg = moves.any(2) & ~(is_on[:, 1:] & is_on[:, :-1])
    usual = _move((moves * ~is_leg[..., None]).swapaxes(0, 1), limits, is_eased)
    left_at, ready = np.zeros(len(grid.neighbours)), np.zeros(len(problem))
    rates, parts, open_from = spin_rates(problem), [], 0.0
    for k in range(waypoints.shape[1]):
        turns = np.abs(poses[:, 2 * k + 1, YAW] - poses[:, 2 * k, YAW])
        who = np.flatnonzero(turns)
        takes = turn_time(turns[who], rates[who])
        parts.append(
            (who, _between(poses[who, 2 * k :], *trapezoid(takes, turns[who] / rates[who])))
        )
        ready[who] += takes
        for legs in (True, False) if k < moves.shape[1] else ():
            if not len(who := np.flatnonzero(moves[:, k].any(1) & (is_leg[:, k] == legs))):
                continue
            profile = _move(moves[:, k] * is_leg[:, k, None], limits, is_eased) if legs else usual
            begins = np.maximum(ready, ready.max() if legs else open_from)
            if not legs:
                begins[who] = _in_order(begins[who], cells[who, k : k + 2], left_at)
            waits = np.zeros(len(problem))
            waits[who], ready[who] = (begins - ready)[who], begins[who] + profile[0].sum()
            parts.append(Pieces.pauses(poses[:, 2 * k + 1], waits))
            parts.append((who, _between(poses[who, 2 * k + 1 :], *profile)))
            open_from = open_from if is_on[who, k].all() else ready.max()
    parts.append(Pieces.pauses(poses[:, 0], _SHORTEST * (ready == 0)))
    return Pieces.chained([part for part in parts if len(part[0])])


def _in_order(begins: Array, moves: Array, left_at: Array) -> Array:
    """Each move from cell to cell waits until the next has been left. It updates `left_at`."""
    while True:
        left_at[moves[:, 0]] = begins
        if (begins >= (free := left_at[moves[:, 1]])).all():
            return begins
        begins = np.maximum(begins, free)


def _between(poses: Array, durations: Array, progress: Array) -> Pieces:
    """From each robot's first pose to its second."""
    changes = (poses[:, 1] - poses[:, 0])[:, None, None]
    points = poses[:, None, :1] + progress[..., None] * changes
    count, times = points.shape[1], np.broadcast_to(durations, points.shape[:2]).ravel()
    return Pieces(count * np.arange(len(poses) + 1), times, points.reshape(-1, *points.shape[2:]))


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
    lengths = np.linalg.norm(moves, axis=-1)
    needs = [float((lengths / most).max()) for most in limits_along(limits, moves)]
    if is_eased:
        times = [
            (peak * need) ** (1 / k)
            for k, peak, need in zip((1, 2, 3), _EASED_PEAKS, needs, strict=True)
        ]
        return np.array([max(*times, _SHORTEST)]), _EASED
    cruise = max(needs[0], _CRUISING * needs[1] ** 0.5, _SHORTEST)
    return trapezoid(cruise + max(needs[1] / cruise, _SHORTEST_RAMP * cruise), cruise)
