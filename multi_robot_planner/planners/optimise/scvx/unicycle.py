"""The unicycle over equal steps of time, in each of which speed and heading change evenly.

A path has shape (steps + 1, 4): x, y, heading, and speed as distance per step. It holds no
duration, so the same path can be driven at any pace.
"""

from __future__ import annotations

import numpy as np

from ....geometry.angles import shortest_turn
from ....geometry.bezier import bernstein, interpolation
from ....runtime.arrays import Array

X, Y, HEADING, SPEED = range(4)
DEGREE = 7
END_TURN = 0.65  # of the turn rate in the first and the last step, which must start or end at 0
_CLOSINGS = 3  # Newton steps, which bring a miss down to rounding
_BULGE_FACTOR = 1.15  # on the stray at the middle of a step, which is not always the largest
_STANDS = 0.03  # of the longest step; a shorter one has no direction to speak of
_REVERSE_TURN = 2.0  # rad; a guess that may reverse does so rather than turn further

_NODES, _FIT = interpolation(DEGREE - 1)
_WEIGHTS = _FIT.mean(0)  # integrate over a step
_HALF_WEIGHTS = bernstein(DEGREE, np.array(0.5))[1:] @ np.cumsum(_FIT, 0) / DEGREE
_BLEND = np.array([1 - _NODES, _NODES])


def _sweep(path: Array) -> tuple[Array, Array]:
    """The direction, as a complex number, and the speed at each step's quadrature nodes."""
    heading, speed = (
        np.column_stack([path[:-1, k], path[1:, k]]) @ _BLEND for k in (HEADING, SPEED)
    )
    return np.exp(1j * heading), speed


def _plane(values: Array) -> Array:
    return np.stack([values.real, values.imag], axis=-1)


def linearised(path: Array) -> tuple[Array, Array]:
    """Each step's displacement, and its derivatives, shape (steps, 4, 2).

    They are by the heading before and after the step, then by the speed before and after.
    """
    direction, speed = _sweep(path)
    by_heading = (1j * speed * direction * _WEIGHTS) @ _BLEND.T
    by_speed = (direction * _WEIGHTS) @ _BLEND.T
    return _plane(speed * direction @ _WEIGHTS), _plane(np.hstack([by_heading, by_speed]))


def turn_shares(steps: int) -> Array:
    """Of the turn rate, that each step may use."""
    return np.pad(np.ones(steps - 2), 1, constant_values=END_TURN)


def defects(path: Array) -> Array:
    """How far each step ends from where driving it would lead, shape (steps, 2)."""
    direction, speed = _sweep(path)
    return np.asarray(np.diff(path[:, :2], axis=0) - _plane(speed * direction @ _WEIGHTS))


def bulges(path: Array) -> Array:
    """About how far the robot strays, within each step, from even motion along the chord."""
    direction, speed = _sweep(path)
    return np.asarray(_BULGE_FACTOR * np.abs(speed * direction @ (_HALF_WEIGHTS - _WEIGHTS / 2)))


def control_points(path: Array, height: float) -> Array:
    """The path as Bézier pieces. What is left of the defects is eased in, as a tiny slip."""
    direction, speed = _sweep(path)
    travelled = np.cumsum(_plane(speed * direction @ _FIT.T), axis=1) / DEGREE
    points = np.empty((len(speed), DEGREE + 1, 4))
    points[..., :2], points[..., 2] = path[:-1, None, :2], height
    eased = np.array([0, 1 / 7, 13 / 35, 22 / 35, 6 / 7, 1, 1])[:, None]  # 3s^2 - 2s^3
    points[:, 1:, :2] += travelled + eased * defects(path)[:, None]
    points[..., 3] = np.linspace(path[:-1, HEADING], path[1:, HEADING], DEGREE + 1).T
    return points


def closed(path: Array, noise: float) -> Array:
    """The path that driving its headings and speeds gives, with those changed to end at its end.

    Speeds below `noise` become zero. The changes are the least, and none is where the robot stands.
    """
    path = path.copy()
    speeds, free = path[:, SPEED], np.r_[0.0, np.ones(len(path) - 2), 0.0]
    speeds[1:] *= np.abs(speeds[1:]) > noise
    for _ in range(_CLOSINGS):
        moves, jacobian = linearised(path)
        by_heading, by_speed = np.zeros((2, len(path), 2))
        for total, (before, after) in ((by_heading, (0, 1)), (by_speed, (2, 3))):
            total[:-1] += jacobian[:, before]
            total[1:] += jacobian[:, after]
        slopes = np.vstack([by_heading, by_speed * speeds[:, None]]) * np.tile(free, 2)[:, None]
        miss = path[-1, :2] - path[0, :2] - moves.sum(0)
        turn, faster = np.linalg.lstsq(slopes.T, miss, rcond=None)[0].reshape(2, -1)
        path[:, HEADING] += turn
        speeds *= 1 + faster
    path[1:-1, :2] = path[0, :2] + np.cumsum(linearised(path)[0], axis=0)[:-1]
    # Rounding must not make a robot creep where it stands at its goal.
    parked = np.logical_and.accumulate(speeds[::-1] == 0)[::-1]
    path[1:][parked[1:], :2] = path[-1, :2]
    return path


def path_along(
    places: Array, start_yaw: float, goal_yaw: float, reverses: bool, largest_turn: float
) -> Array:
    """A first guess that points along a line of places, and turns on the spot where it stands."""
    steps = np.diff(places, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    moving = np.flatnonzero(lengths > _STANDS * lengths.max() + 1e-9)
    times, headings, signs = [0.0], [start_yaw], np.zeros(len(steps))
    for k in moving.tolist():
        turn = shortest_turn(np.arctan2(steps[k, 1], steps[k, 0]) - headings[-1])
        signs[k] = -1.0 if reverses and abs(turn) > _REVERSE_TURN else 1.0
        times.append(k + 0.5)
        headings.append(headings[-1] + (turn if signs[k] > 0 else shortest_turn(turn + np.pi)))
    if not np.isnan(goal_yaw):
        times.append(len(steps))
        headings.append(headings[-1] + shortest_turn(goal_yaw - headings[-1]))
    heading = np.interp(np.arange(len(places)), times, headings)
    most = largest_turn * turn_shares(len(steps))
    for k in range(1, len(steps)):
        heading[k] = np.clip(heading[k], heading[k - 1] - most[k - 1], heading[k - 1] + most[k - 1])
    for k in range(len(steps) - 1, 0, -1):
        heading[k] = np.clip(heading[k], heading[k + 1] - most[k], heading[k + 1] + most[k])
    speed = np.concatenate([[0.0], ((signs * lengths)[:-1] + (signs * lengths)[1:]) / 2, [0.0]])
    return np.column_stack([places, heading, speed])
