"""Where a robot will be, by one of two models of what follows from its command."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner
from ..runtime.records import Record, Vector, record
from .intent import POINTS

# The rows of a response. At each time ahead, they give the offset from the reference for a unit of
# an error in position, of one in velocity, and of a correction.
TO_ERROR, TO_VELOCITY, TO_CORRECTION = range(3)
Response = Annotated[Array, 3, POINTS]

LEAST, MULTIPLIER, GAP = 3, 4, 5  # the columns of a half-space, after its normal
_MOST_LIMITS = 512


@record
class Outlook(Record):
    """A forecast under a command, and its near misses as half-spaces for a change of that."""

    times: Annotated[Array, POINTS]
    forecast: Annotated[Array, POINTS, 3]
    responses: Annotated[Array, POINTS]  # how it moves for each unit of that change
    offsets: Annotated[Array, POINTS, 3]  # the forecast as seen from an obstacle
    command: Vector
    feedforward: Vector  # the part of the command that is not a correction
    # A normal, the least that the change must have along it, a multiplier, and the gap in m.
    limits: Annotated[Array, _MOST_LIMITS, GAP + 1]
    count: int  # of them


def open_loop(ahead: Array, lag: float) -> Array:
    """The command stays the feedforward plus the correction, as for a robot that is held up."""
    coast = -lag * np.expm1(-ahead / lag)
    return np.array([np.ones(len(ahead)), coast, ahead - coast])


def closed_loop(ahead: Array, lag: float, gain: float, damping: float) -> Array:
    """Tracking goes on: lag e'' + (1 + damping) e' + gain e = correction. It is overdamped."""
    root = math.sqrt((1 + damping) ** 2 - 4 * lag * gain)
    slow, fast = ((1 + damping + sign * root) / (2 * lag) for sign in (-1, 1))
    early, late = np.exp(-fast * ahead), np.exp(-slow * ahead)
    to_error = (fast * late - slow * early) / (fast - slow)
    return np.array([to_error, (late - early) / (fast - slow), (1 - to_error) / gain])


@inner
def add_offsets(
    outlook: Outlook, response: Array, error: Vec, velocity: Vec, correction: Vec
) -> None:
    """To a forecast that holds the places from which the robot has these offsets."""
    for k in range(POINTS):
        outlook.responses[k] = response[TO_CORRECTION, k]
        for axis in range(3):
            offset = response[TO_ERROR, k] * error[axis] + response[TO_VELOCITY, k] * velocity[axis]
            place = outlook.forecast[k, axis] + offset
            outlook.forecast[k, axis] = place + response[TO_CORRECTION, k] * correction[axis]
