"""Checks at the ends of pieces: continuity, start and goal states, and the duration."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..model.arrays import Array
from ..model.plan import Pieces
from ..model.problem import Problem
from .violation import Violation

END_TOLERANCE = 1e-3  # m and m/s
POSE_JUMP_TOLERANCE = 1e-4  # m and rad; other tools write six decimals
YAW_TOLERANCE = 0.01  # rad
DURATION_TOLERANCE = 5e-7  # s
_MOST_PER_KIND = 1000


def check_ends(problem: Problem, pieces: Pieces, times: Array) -> Iterator[Violation]:
    points, first, last = pieces.points, pieces.first[:-1], pieces.first[1:] - 1
    degree = points.shape[1] - 1
    rate = (degree / pieces.durations)[:, None]
    entering = (points[:, min(1, degree), :3] - points[:, 0, :3]) * rate
    leaving = (points[:, -1, :3] - points[:, max(degree - 1, 0), :3]) * rate
    # Without max_accel, a unicycle's speed may jump.
    smooth = ~(problem.unicycle & np.isinf(problem.max_accel))
    owner = pieces.owners()
    joins = owner[1:] == owner[:-1]
    robots, begin, end = np.arange(len(problem)), times[first, 0], times[last, 1]

    pose_jump = _length(points[1:, 0] - points[:-1, -1]) * joins
    velocity_jump = _length(entering[1:] - leaving[:-1]) * (joins & smooth[owner[1:]])
    start_velocity = _length(entering[first] - problem.start_velocity) * smooth
    checks = [
        ("pose_jump", pose_jump, POSE_JUMP_TOLERANCE, owner, times[:, 1]),
        ("velocity_jump", velocity_jump, END_TOLERANCE, owner, times[:, 1]),
        ("start", _length(points[first, 0, :3] - problem.start), END_TOLERANCE, robots, begin),
        ("goal", _length(points[last, -1, :3] - problem.goal), END_TOLERANCE, robots, end),
        (
            "start_yaw",
            _angle(points[first, 0, 3] - problem.start_yaw),
            YAW_TOLERANCE,
            robots,
            begin,
        ),
        ("goal_yaw", _angle(points[last, -1, 3] - problem.goal_yaw), YAW_TOLERANCE, robots, end),
        ("start_velocity", start_velocity, END_TOLERANCE, robots, begin),
        ("rest", _length(leaving[last]) * smooth, END_TOLERANCE, robots, end),
    ]
    for kind, amounts, tolerance, who, when in checks:
        for k in np.flatnonzero(amounts > tolerance)[:_MOST_PER_KIND]:
            yield Violation(kind, problem.names[who[k]], None, float(when[k]), float(amounts[k]))
    if problem.duration is not None:
        latest = int(end.argmax())
        if (miss := abs(float(end[latest]) - problem.duration)) > DURATION_TOLERANCE:
            yield Violation("duration", problem.names[latest], None, float(end[latest]), miss)


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _angle(difference: Array) -> Array:
    """The size of a turn; NaN, for a free heading, passes every comparison."""
    return np.abs((difference + np.pi) % (2 * np.pi) - np.pi)
