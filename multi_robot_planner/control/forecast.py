"""Where a robot will be, by one of two models of what follows from its command."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import kernel


class Response(NamedTuple):
    """At each time ahead, the offset from the reference for a unit of each cause."""

    to_error: Array
    to_velocity: Array  # to an error in velocity
    to_correction: Array

    @classmethod
    def open_loop(cls, ahead: Array, lag: float) -> Response:
        """The command stays the feedforward plus the correction, as for a robot that is held up."""
        coast = -lag * np.expm1(-ahead / lag)
        return cls(np.ones(len(ahead)), coast, ahead - coast)

    @classmethod
    def closed_loop(cls, ahead: Array, lag: float, gain: float, damping: float) -> Response:
        """Tracking goes on: lag e'' + (1 + damping) e' + gain e = correction. It is overdamped."""
        root = math.sqrt((1 + damping) ** 2 - 4 * lag * gain)
        slow, fast = ((1 + damping + sign * root) / (2 * lag) for sign in (-1, 1))
        early, late = np.exp(-fast * ahead), np.exp(-slow * ahead)
        to_error = (fast * late - slow * early) / (fast - slow)
        return cls(to_error, (late - early) / (fast - slow), (1 - to_error) / gain)


@kernel
def forecast_of_offsets(
    poses: Array, response: Response, error: Array, velocity: Array, correction: Array
) -> Array:
    """Places, given the reference's poses and the robot's offsets from it."""
    places = np.empty((len(poses), 3))
    for k in range(len(poses)):
        for axis in range(3):
            offset = response.to_error[k] * error[axis] + response.to_velocity[k] * velocity[axis]
            places[k, axis] = poses[k, axis] + offset + response.to_correction[k] * correction[axis]
    return places
