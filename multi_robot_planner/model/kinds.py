"""The kinds of robot. Other code asks a kind for its traits, and never for its name."""

from __future__ import annotations

import math
from enum import Enum
from typing import ClassVar

import numpy as np

from ..runtime.arrays import Array
from .limits import ACCEL, Limit

# A drone of about a kilogram. What its radius has beyond that is room to keep, and has no mass.
LARGEST_FRAME = 0.2  # m


class Propulsion(Enum):
    """How simulators build a robot."""

    FORCE = "force"
    ROTORS = "rotors"
    WHEELS = "wheels"


class Kind:
    """A body that can move in any direction, whatever its heading."""

    name: ClassVar[str] = "holonomic"
    propulsion: ClassVar[Propulsion] = Propulsion.FORCE
    nonholonomic: ClassVar[bool] = False  # it moves only along its heading, at one height
    airborne: ClassVar[bool] = False  # the floor and lift_height apply to it
    limits_along_heading: ClassVar[tuple[Limit, ...]] = ()  # which bound only that component

    def nearest_velocity(self, velocity: Array, yaw: float, min_speed: float) -> Array:
        """The velocity nearest to a given one that the robot can have."""
        return velocity


class Quadrotor(Kind):
    name = "quadrotor"
    propulsion = Propulsion.ROTORS
    airborne = True


class Unicycle(Kind):
    name = "unicycle"
    propulsion = Propulsion.WHEELS
    nonholonomic = True
    limits_along_heading = (ACCEL,)

    def nearest_velocity(self, velocity: Array, yaw: float, min_speed: float) -> Array:
        heading = np.array([math.cos(yaw), math.sin(yaw), 0.0])
        return np.asarray(heading * max(heading @ velocity, min_speed))


HOLONOMIC = Kind()
KINDS = {kind.name: kind for kind in (HOLONOMIC, Quadrotor(), Unicycle())}
