"""The limits on a robot's motion. The certifier and the planners take them all from here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from ..runtime.arrays import Array

X, Y, Z, YAW = range(4)
SPACE = (X, Y, Z)
GRAVITY = 9.81  # m/s^2


@dataclass(frozen=True, eq=False)
class Limit:
    """Bounds the norm of some components of one time derivative of [x, y, z, yaw].

    That norm is convex, so it peaks at a control point, and slowing a motion by a factor divides
    it by that factor to the power `order`. All lower derivatives must be continuous.
    """

    key: str  # in a scenario, and of `Robot`
    quantity: str
    unit: str
    order: int  # of the derivative
    positive: tuple[int, ...]  # the axes that count while they are above zero
    negative: tuple[int, ...]  # and those that count while they are below
    # Only for thrust. What is added to z first, and the share that a unit of z adds to the bound.
    lift: float = 0.0
    widening: float = 0.0

    def __reduce__(self) -> str:
        """It is a key by its identity, which another process must find again."""
        return next(name for name, each in globals().items() if each is self)

    @cached_property
    def exempt(self) -> Array:
        """The low and high corner of the box of values that do not count."""
        return np.array(
            [
                [0.0 if axis in self.negative else -inf for axis in range(4)],
                [0.0 if axis in self.positive else inf for axis in range(4)],
            ]
        )

    @property
    def on_position(self) -> bool:
        return YAW not in self.positive + self.negative

    def counted(self, rates: Array) -> Array:
        """The part of derivatives [x, y, z], with or without yaw, that counts."""
        axes = rates.shape[-1]
        if axes == len(SPACE) and self.positive == self.negative == SPACE:
            return rates
        low, high = self.exempt[:, :axes]
        return np.asarray(rates - np.minimum(np.maximum(rates, low), high))

    def demand(self, rates: Array) -> Array:
        """The quantity that is bounded, for derivatives along the last axis."""
        counted = self.counted(rates)
        return np.asarray(np.sqrt(np.einsum("...i,...i", counted, counted)))


SPEED = Limit("max_speed", "speed", "m/s", 1, SPACE, SPACE)
ACCEL = Limit("max_accel", "acceleration", "m/s^2", 2, SPACE, SPACE)
TURN_RATE = Limit("max_turn_rate", "turn rate", "rad/s", 1, (YAW,), (YAW,))
CLIMB = Limit("max_climb", "climb", "m/s", 1, (Z,), ())
DESCENT = Limit("max_descent", "descent", "m/s", 1, (), (Z,))
JERK = Limit("max_jerk", "jerk", "m/s^3", 3, SPACE, SPACE)
LIMITS = (SPEED, ACCEL, TURN_RATE, CLIMB, DESCENT, JERK)
# Skybrush's, for a plan that is checked without a scenario.
HORIZONTAL = Limit("max_horizontal_speed", "horizontal speed", "m/s", 1, (X, Y), (X, Y))
# A quadrotor's rotors cannot pull it down, and must keep turning to steer it.
FALL = Limit("thrust", "downward acceleration", "m/s^2", 2, (), (Z,))
MOST_FALL = 9.7  # m/s^2
# Thrust is acceleration plus gravity. See model/thrust.py.
MIN_THRUST = Limit("min_thrust", "upward thrust", "m/s^2", 2, (), (Z,))
MAX_THRUST = Limit("max_thrust", "thrust", "m/s^2", 2, SPACE, SPACE, lift=GRAVITY)
TILT = Limit("max_tilt", "tilt", "rad", 2, (X, Y), (X, Y), widening=1 / GRAVITY)
BODY_RATE = Limit("max_body_rate", "body rate", "rad/s", 3, SPACE, SPACE)
THRUST_LIMITS = (MIN_THRUST, MAX_THRUST, TILT, BODY_RATE)
CORRIDOR = Limit("corridor", "deviation", "m", 0, SPACE, SPACE)

Limits = dict[Limit, Array]  # each robot's bound, which is inf where it has none
