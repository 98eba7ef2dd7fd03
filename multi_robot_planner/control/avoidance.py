"""Keeping clear without the safety filter: a gentle push from near neighbours, and queueing."""

from __future__ import annotations

import numpy as np

from ..geometry.vectors import (
    along,
    dot,
    nearest_fraction,
    norm,
    scale,
    sideways,
    squashed,
    sub,
    vec,
)
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner
from .intent import DOWNWASH, FORECAST, HEADING, RADIUS, REFERENCE, SEGMENTS, Heard, expected_at

AVOIDANCE_RADIUS = 1.6  # times the distance at which two robots touch
_SWERVE = 0.3  # of the push, to the right
_LANE = 1.2  # times that distance: paths that come so close are one lane
_QUEUE_GAP = 1.5  # times that distance, kept behind the robot ahead
_HEADWAY = 0.8  # s in which to close up to that gap
_SAME_WAY = 0.2  # the cosine between headings from which robots may queue
_TIE_BREAK = 1e-3, 7e-4, 4e-4  # so that of two robots abreast, one is ahead
_SPEED_TIME = 0.2  # s over which a neighbour's speed is taken


@inner
def avoidance(
    time: float, position: Vec, reference: Vec, body: tuple[float, float], heard: Heard
) -> Vec:
    """The sum of how far each neighbour has come into the avoidance area, pointing away from it.

    The area shrinks to the distance that the plan itself leaves, so robots on a plan that passes
    close feel nothing. A push to the right on top of it breaks head-on ties.
    """
    total = 0.0, 0.0, 0.0
    intents, rows = heard
    for k in range(len(rows)):
        other = intents[rows[k]]
        touching = body[0] + other[RADIUS]
        squash = 1.0 / np.maximum(body[1], other[DOWNWASH])
        theirs = expected_at(other, time)
        their_reference = along(theirs, sub(vec(other[REFERENCE:]), vec(other[FORECAST:])), 1.0)
        offset = squashed(sub(position, theirs), squash)
        planned = norm(squashed(sub(reference, their_reference), squash))
        distance = norm(offset)
        least = _LANE * touching if norm(vec(other[HEADING:])) else touching
        depth = min(AVOIDANCE_RADIUS * touching, max(planned, least)) - distance
        if depth > 0.0 and distance > 1e-9:
            away = scale(offset, 1.0 / distance)
            total = along(along(total, away, depth), sideways(away), -_SWERVE * depth)
    return total


@inner
def _shares_lane(path: Array, other: Array, width: float, squash: float) -> bool:
    for m in range(SEGMENTS + 1):
        point = vec(other[FORECAST + 3 * m :])
        for k in range(SEGMENTS):
            a = squashed(sub(vec(path[k]), point), squash)
            change = squashed(sub(vec(path[k + 1]), vec(path[k])), squash)
            if norm(along(a, change, nearest_fraction(a, change))) < width:
                return True
    return False


@inner
def queue_speed(
    time: float, path: Array, heading: Vec, body: tuple[float, float], heard: Heard
) -> float:
    """The most speed that keeps a robot behind all who are ahead of it in its lane.

    Who is ahead is judged along the mean of the two headings, so both robots see it alike and
    one of them always goes. `path` is where the robot would go if unhindered.
    """
    (intents, rows), most = heard, np.inf
    for k in range(len(rows)):
        other = intents[rows[k]]
        if dot(heading, vec(other[HEADING:])) < _SAME_WAY:
            continue
        common = along(heading, vec(other[HEADING:]), 1.0)
        common = scale(common, 1.0 / norm(common))
        theirs, touching = expected_at(other, time), body[0] + other[RADIUS]
        offset = sub(theirs, vec(path[0]))
        squash = 1.0 / np.maximum(body[1], other[DOWNWASH])
        ahead = dot(offset, common) + dot(offset, _TIE_BREAK)
        if ahead > 0.0 and _shares_lane(path, other, _LANE * touching, squash):
            speed = dot(sub(expected_at(other, time + _SPEED_TIME), theirs), common) / _SPEED_TIME
            most = min(most, speed + (ahead - _QUEUE_GAP * touching) / _HEADWAY)
    return max(most, 0.0)
