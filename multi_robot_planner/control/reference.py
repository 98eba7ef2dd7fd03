"""The trajectory as seen from now on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ..geometry.bezier import piece_at
from ..model.pieces import Pieces
from ..model.trajectory import MAX_DEGREE, Trajectory
from ..runtime.arrays import Array
from ..runtime.compiled import inner
from ..runtime.records import Record, record
from .intent import POINTS

Curve = tuple[Array, Array]  # knots and control points


class Curves(NamedTuple):
    """Many in flat arrays. Each has one knot more than it has pieces."""

    first: Array
    knots: Array
    points: Array

    @classmethod
    def of(cls, ways: Sequence[Trajectory]) -> Curves:
        if not ways:
            return cls(np.zeros(1, int), np.empty(0), np.empty((0, 1, 4)))
        first, _, points = Pieces.of(ways)
        return cls(first, np.concatenate([each.knots for each in ways]), points)


@record
class Reference(Record):
    """At the pace at which the robot is following it."""

    poses: Annotated[Array, POINTS, 4]  # at the times of the forecast
    pose: Annotated[Array, 4]  # where it was last evaluated
    slope: Annotated[Array, 4]  # there, at a pace of 1
    rate: Annotated[Array, 4]  # of x, y, z and yaw, now
    feedforward: Annotated[Array, 4]  # the command that would keep a robot on it
    blends: Annotated[Array, MAX_DEGREE + 1]


@inner
def curve_of(curves: Curves, index: int) -> Curve:
    first, end = curves.first[index], curves.first[index + 1]
    return curves.knots[first + index : end + index + 1], curves.points[first:end]


@inner
def evaluate(curve: Curve, phase: float, into: Reference) -> None:
    """Its pose and slope, by de Casteljau's rule, whose last two points give the derivative."""
    (knots, points), blends = curve, into.blends
    piece = piece_at(knots, phase)
    duration, degree = knots[piece + 1] - knots[piece], points.shape[1] - 1
    s = min(max((phase - knots[piece]) / duration, 0.0), 1.0)
    for axis in range(4):
        for k in range(degree + 1):
            blends[k] = points[piece, k, axis]
        slope = 0.0
        for count in range(degree, 0, -1):
            slope = blends[1] - blends[0]
            for k in range(count):
                blends[k] += s * (blends[k + 1] - blends[k])
        into.pose[axis] = blends[0]
        into.slope[axis] = slope * degree / duration if 0.0 <= phase <= knots[-1] else 0.0
