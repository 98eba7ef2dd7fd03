"""Where the frame of a robot's odometry lies in the world: by TF, or by latitude and longitude."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import InputError
from .frames import attitude_of

_LEVEL = math.cos(0.05)  # of the tilt, in rad, that is put down to a rough floor


class FrameTree:
    """Transforms go by when they arrived, since localisation dates them ahead."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._parents: dict[str, tuple[str, Array, float | None]] = {}

    def hear(self, parent: str, child: str, pose: Array, now: float | None) -> None:
        """`pose` is a position and a quaternion. `now` is None for a static transform."""
        self._parents[child.lstrip("/")] = parent.lstrip("/"), pose, now

    def origin_of(self, frame: str, world: str, now: float) -> Array:
        """Its x, y, z and yaw. Raises InputError if it cannot be placed."""
        position, attitude, child = np.zeros(3), np.eye(3), frame
        for _ in range(len(self._parents) + 1):  # the transforms may form a loop
            if child == world or child not in self._parents:
                break
            parent, pose, heard = self._parents[child]
            if heard is not None and abs(now - heard) > self._timeout:
                raise InputError(f"the transform from {parent} to {child} has stopped coming")
            if (turn := attitude_of(pose)) is None:
                raise InputError(f"the transform from {parent} to {child} is not a number")
            position, attitude, child = pose[:3] + turn @ position, turn @ attitude, parent
        if child != world:
            raise InputError(f"no transform leads from {world} to {child}")
        if attitude[2, 2] < _LEVEL:
            raise InputError(f"the frame {frame} is not level in {world}")
        return np.append(position, math.atan2(attitude[1, 0], attitude[0, 0]))


def east_north_up(place: Sequence[float], origin: Sequence[float], earth_radius: float) -> Array:
    """From latitudes and longitudes in degrees, and altitudes. Autopilots take a sphere."""
    north, east = (math.radians((place[k] - origin[k] + 180) % 360 - 180) for k in (0, 1))
    east *= math.cos(math.radians(place[0] + origin[0]) / 2)
    return np.array([earth_radius * east, earth_radius * north, place[2] - origin[2]])
