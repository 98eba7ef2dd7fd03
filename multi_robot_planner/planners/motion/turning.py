"""Moves from rest to rest along a straight line in x, y, z and yaw, such as a turn on the spot."""

from __future__ import annotations

import numpy as np

from ...model.problem import Problem
from ...runtime.arrays import Array
from .timing import HEADROOM, turn_rate

TURN_RAMP = 0.3  # s to reach the full turn rate: two usual response times
_FASTEST_TURN = 10.0  # rad/s
_SHORTEST_CRUISE = 0.02  # of a move's time, so that its middle piece is never a sliver
_HALVES = np.array([[0.0, 0.0, 0.0], [0.0, 0.5, 1.0], [1.0, 1.0, 1.0]])  # with no time for ramps


def spin_rates(problem: Problem) -> Array:
    return np.asarray(HEADROOM * np.minimum(turn_rate(problem), _FASTEST_TURN))


def turn_time(angle: Array | float, rate: Array | float) -> Array:
    """For a turn on the spot."""
    cruise = np.abs(angle) / rate
    return np.asarray(np.maximum(cruise, TURN_RAMP / 2) + np.minimum(TURN_RAMP, np.sqrt(cruise)))


def trapezoid(duration: Array | float, cruise: Array | float) -> tuple[Array, Array]:
    """Three durations, and the quadratic control points of the progress from 0 to 1 in each.

    At its top speed the move would take at least `cruise`. It speeds up as gently as that allows.
    """
    ramp = np.minimum(duration - cruise, (1 - _SHORTEST_CRUISE) * duration / 2)
    early = (ramp / 2 / (duration - ramp))[..., None, None]
    progress = _HALVES + early * np.array([[0, 0, 1], [1, 0, -1], [-1, 0, 0]])
    return np.stack([ramp, duration - 2 * ramp, ramp], axis=-1), progress
