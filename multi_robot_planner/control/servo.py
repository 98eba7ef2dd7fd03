"""The last step of a command: the limits on velocity, and help for a robot that is sluggish."""

from __future__ import annotations

import math

import numpy as np

from ..model.limits import Limit
from ..model.problem import Problem
from ..runtime.arrays import Array

# What wind and slip may add to a command: in m/s, as a share of max_speed, and in radii a second.
_DISTURBANCE, _DISTURBANCE_OF_SPEED, _DISTURBANCE_RADII = 0.03, 0.03, 0.15
_STIFFEST = 3.0  # the most gain on the velocity that is missing
_FORGETS = 2.0  # s over which the expected velocity gives way to the measured one


class Servo:
    """For a robot with little max_accel, the whole command is smaller than a gust.

    So the velocity that it should have by now is kept, and what is missing of it is added.
    """

    def __init__(self, problem: Problem, index: int, period: float) -> None:
        speed, accel = float(problem.max_speed[index]), float(problem.max_accel[index])
        radius = float(problem.radius[index])
        disturbance = min(_DISTURBANCE, _DISTURBANCE_OF_SPEED * speed, _DISTURBANCE_RADII * radius)
        self._period, self._accel = period, accel
        self._most, self._kept = accel * period, 1 - period / _FORGETS
        self._missing_at_most = disturbance
        self._expected: Array | None = None
        self._limits: list[tuple[Limit, float]] = [
            (limit, float(bounds[index]))
            for limit, bounds in problem.limits.items()
            if limit.order == 1 and limit.on_position and bounds[index] < math.inf
        ]

    def command(self, wanted: Array, velocity: Array, lead: float) -> Array:
        missing = (
            np.zeros(3) if self._expected is None else self._kept * (self._expected - velocity)
        )
        missing *= min(self._missing_at_most / (math.hypot(*missing.tolist()) + 1e-30), 1.0)
        change = self._period / lead * (wanted - velocity)
        change *= min(self._most / (math.hypot(*change.tolist()) + 1e-30), 1.0)
        self._expected = velocity + missing + change
        gain = _STIFFEST * min(self._missing_at_most / (self._accel * lead), 1.0)
        return self.limited(wanted + gain * missing)

    def limited(self, velocity: Array) -> Array:
        for limit, bound in self._limits:
            counted = limit.counted(velocity)
            if (size := math.hypot(*counted.tolist())) > bound:
                velocity = velocity - counted * (1 - bound / size)
        return velocity
