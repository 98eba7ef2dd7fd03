"""The trajectory as seen from now on. Compiled, since every robot needs it in every period."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..model.trajectory import MAX_DEGREE
from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel

Curve = tuple[Array, Array]  # knots and control points


class Reference(NamedTuple):
    """At the pace at which the robot is following it."""

    poses: Array  # at the times of the forecast
    rate: Array  # of x, y, z and yaw
    feedforward: Array  # the command that would keep a robot on it


@inner
def _evaluate(curve: Curve, phase: float, work: Array, pose: Array, rate: Array) -> None:
    """De Casteljau's rule, whose last two points also give the derivative."""
    knots, points = curve
    piece, end = 0, len(points)
    while end - piece > 1:
        middle = (piece + end) // 2
        piece, end = (middle, end) if knots[middle] <= phase else (piece, middle)
    duration, degree = knots[piece + 1] - knots[piece], points.shape[1] - 1
    s = min(max((phase - knots[piece]) / duration, 0.0), 1.0)
    for axis in range(4):
        for k in range(degree + 1):
            work[k] = points[piece, k, axis]
        slope = 0.0
        for count in range(degree, 0, -1):
            slope = work[1] - work[0]
            for k in range(count):
                work[k] += s * (work[k + 1] - work[k])
        pose[axis] = work[0]
        rate[axis] = slope * degree / duration if 0.0 <= phase <= knots[-1] else 0.0


@kernel
def look_ahead(
    curve: Curve,
    ahead: Array,
    phase: float,
    limit: float,
    paces: tuple[float, float, float],
    timing: tuple[float, float],
) -> tuple[Array, Array, Array]:
    """A reference for a pace that changes evenly towards the one wanted.

    `paces` are the present one, the one wanted and the change per second. `timing` is the control
    period, and the lead by which a command must anticipate an acceleration.
    """
    (pace, wanted, change), (period, lead) = paces, timing
    poses, spare = np.empty((len(ahead), 4)), np.empty((4, MAX_DEGREE + 1))
    work, rate, feedforward, unused = spare[0], spare[1, :4], spare[2, :4], spare[3]
    for k in range(len(ahead) - 1, -1, -1):
        ramping = min(ahead[k], abs(wanted - pace) / change)
        covered = (
            wanted * ahead[k]
            + (pace - wanted) * ramping
            + math.copysign(change / 2, wanted - pace) * ramping**2
        )
        _evaluate(curve, min(phase + covered, limit), work, poses[k], rate)
    next_pace = pace + min(max(wanted - pace, -change * period), change * period)
    _evaluate(curve, phase + next_pace * period, work, unused, feedforward)
    for axis in range(4):
        rate[axis] *= pace
        feedforward[axis] = (
            rate[axis] + (next_pace * feedforward[axis] - rate[axis]) * lead / period
        )
    return poses, rate, feedforward
