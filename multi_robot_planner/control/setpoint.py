"""Position, velocity and acceleration, for a flight controller that closes its own loops.

To put our position loop round the autopilot's would make the two fight. So the controller steers
a model of a robot, and the autopilot is asked to follow the model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..model.limits import Z
from ..runtime.arrays import Array

_HARDEST_BRAKING = 5.0  # m/s^2, for a robot with no max_accel
_TRIM_TIME, _MOST_TRIM = 0.5, 0.25  # s in which a steady error in height is taken out, and m


class Setpoint(NamedTuple):
    """At a time, in the world frame."""

    time: float
    position: Array
    velocity: Array
    acceleration: Array
    yaw: float
    yaw_rate: float
    lasts: float  # s, after which it brakes unless it has been replaced
    braking: float  # m/s^2

    def at(self, time: float) -> Setpoint:
        elapsed = max(time - self.time, 0.0)
        held = min(elapsed, self.lasts)
        velocity, acceleration = self.velocity + held * self.acceleration, self.acceleration
        position = self.position + held * (self.velocity + velocity) / 2
        yaw, yaw_rate = self.yaw + held * self.yaw_rate, self.yaw_rate
        if elapsed > held:
            to_stop = math.hypot(*velocity.tolist()) / self.braking
            braked = min(elapsed - held, to_stop)
            acceleration = -velocity / (to_stop + 1e-12)
            position = position + braked * (velocity + braked * acceleration / 2)
            velocity, yaw_rate = velocity + braked * acceleration, 0.0
            acceleration = acceleration * (braked < to_stop)
        return Setpoint(
            time, position, velocity, acceleration, yaw, yaw_rate, self.lasts - held, self.braking
        )


class ModelRobot:
    """It takes up a velocity with a lag, and stays within `reach` of the real robot."""

    def __init__(self, period: float, max_accel: float, reach: float) -> None:
        self._period, self._reach = period, reach
        self._braking = min(max_accel, _HARDEST_BRAKING)
        self.state: Setpoint | None = None  # while it is in use
        self._trim = 0.0

    def start(self, now: float, position: Array, velocity: Array, yaw: float) -> None:
        self.state = Setpoint(now, position, velocity, np.zeros(3), yaw, 0.0, 0.0, self._braking)

    def advance(self, now: float, real_position: Array | None) -> None:
        if self.state is None:
            return
        self.state = state = self.state.at(now)
        if real_position is not None:
            offset = state.position - real_position
            if (distance := math.hypot(*offset.tolist())) > self._reach:
                position = real_position + offset * self._reach / distance
                self.state = state._replace(position=position)

    def trim(self, real_height: float) -> None:
        """For a flight controller that sags, because it does not know the drone's true weight."""
        if self.state is not None:
            change = (self.state.position[Z] - real_height) * self._period / _TRIM_TIME
            self._trim = min(max(self._trim + float(change), -_MOST_TRIM), _MOST_TRIM)

    def steer(self, velocity: Array, yaw_rate: float, lead: float) -> Setpoint | None:
        """Take a command, and return what the autopilot is to follow."""
        if (state := self.state) is None:
            return None
        turn = state.yaw_rate + (yaw_rate - state.yaw_rate) * self._period / lead
        acceleration = (velocity - state.velocity) / lead
        if not velocity.any():  # no controller has kept this command within the limits
            acceleration *= min(self._braking / (math.hypot(*acceleration.tolist()) + 1e-12), 1.0)
        self.state = state = state._replace(acceleration=acceleration, yaw_rate=turn, lasts=lead)
        return state._replace(position=state.position + np.array([0.0, 0.0, self._trim]))
