"""Moves from rest to rest along a straight line in x, y, z and yaw, such as a turn on the spot."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ...model.problem import Problem
from ...runtime.arrays import Array
from .timing import HEADROOM, turn_rate

Angle = TypeVar("Angle", float, Array)
TURN_RAMP = 0.3  # s to reach the full turn rate: two usual response times
_FASTEST_TURN = 10.0  # rad/s
_SHORTEST_CRUISE = 0.02  # of a move's time, so that its middle piece is never a sliver


def spin_rates(problem: Problem) -> Array:
    return np.asarray(HEADROOM * np.minimum(turn_rate(problem), _FASTEST_TURN))


def turn_time(angle: Array | float, rate: Array | float) -> Array:
    """For a turn on the spot."""
    cruise = np.abs(angle) / rate
    return np.asarray(np.maximum(cruise, TURN_RAMP / 2) + np.minimum(TURN_RAMP, np.sqrt(cruise)))


def trapezoid(duration: float, cruise: float) -> tuple[Array, Array]:
    """Three durations, and the quadratic control points of the progress from 0 to 1 in each.

    At its top speed the move would take at least `cruise`. It speeds up as gently as that allows.
    """
    ramp = min(duration - cruise, (1 - _SHORTEST_CRUISE) * duration / 2)
    early = ramp / 2 / (duration - ramp)
    progress = [[0.0, 0.0, early], [early, 0.5, 1 - early], [1 - early, 1.0, 1.0]]
    return np.array([ramp, duration - 2 * ramp, ramp]), np.array(progress)


def shortest_turn(angle: Angle) -> Angle:
    return (angle + np.pi) % (2 * np.pi) - np.pi
