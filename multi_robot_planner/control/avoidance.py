"""The avoidance term of the command: a gentle push away from neighbours that are too near."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array, Vec
from ..model.compiled import kernel
from ..model.vectors import along, norm, scale, sideways, squashed, sub, vec
from .intent import DOWNWASH, FORECAST, RADIUS, REFERENCE, expected_at

AVOIDANCE_RADIUS = 1.6  # times the distance at which two robots touch
_SWERVE = 0.3


@kernel
def avoidance(
    time: float, position: Array, reference: Array, body: tuple[float, float], neighbours: Array
) -> Vec:
    """The sum of how far each neighbour has come into the avoidance area, pointing away from it.

    The area shrinks to the distance that the plan itself leaves, so robots on a plan that passes
    close feel nothing. A push to the right on top of it breaks head-on ties.
    """
    total = 0.0, 0.0, 0.0
    for k in range(len(neighbours)):
        other = neighbours[k]
        touching = body[0] + other[RADIUS]
        squash = 1.0 / np.maximum(body[1], other[DOWNWASH])
        theirs = expected_at(other, time)
        their_reference = along(theirs, sub(vec(other[REFERENCE:]), vec(other[FORECAST:])), 1.0)
        offset = squashed(sub(vec(position), theirs), squash)
        planned = norm(squashed(sub(vec(reference), their_reference), squash))
        distance = norm(offset)
        depth = min(AVOIDANCE_RADIUS * touching, max(planned, touching)) - distance
        if depth > 0.0 and distance > 1e-9:
            away = scale(offset, 1.0 / distance)
            total = along(along(total, away, depth), sideways(away), -_SWERVE * depth)
    return total
