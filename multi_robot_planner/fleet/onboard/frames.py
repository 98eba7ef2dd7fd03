"""Between a robot's own frames and the world's."""

from __future__ import annotations

import math

import numpy as np

from ...control.estimator import Measurement, allowed_error
from ...control.setpoint import Setpoint
from ...geometry.angles import shortest_turn
from ...model.problem import Problem
from ...runtime.arrays import Array

_FASTEST = 100.0  # m/s, for a robot with no max_speed
_SHORTEST_STEP = 0.05  # s over which a speed is found from poses, so that noise does not count
# A measured speed is believed up to a multiple of max_speed plus a margin: a robot may be pushed.
_OVERSPEED, _SPEED_MARGIN = 3, 2.0  # a factor, and m/s
_SMOOTHING = 2.0  # s over which a small correction by localisation passes
_QUATERNION_SQUARES = 0.5, 2.0  # its squared length; outside this it was never meant as a unit one


def rotation(x: float, y: float, z: float, w: float) -> Array:
    """The matrix of a quaternion, which need not be a unit one."""
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def attitude_of(pose: Array) -> Array | None:
    """The rotation of a position and a quaternion, or None if they cannot be true."""
    is_unit = _QUATERNION_SQUARES[0] < pose[3:] @ pose[3:] < _QUATERNION_SQUARES[1]
    return rotation(*pose[3:].tolist()) if is_unit and np.isfinite(pose).all() else None


def about_z(yaw: float) -> Array:
    return rotation(0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


class Locator:
    """Turns measurements in a robot's odometry frame into ones in the world.

    `origin` is that frame's x, y, z and yaw in the world. A planar robot gets a fixed `height`.
    """

    def __init__(
        self, origin: Array, max_speed: float, height: float | None, timeout: float
    ) -> None:
        self._offset, self._yaw = origin[:3], float(origin[3])
        self._turn = about_z(self._yaw)
        self._fastest = min(_OVERSPEED * max_speed + _SPEED_MARGIN, _FASTEST)
        self._height, self._timeout = height, timeout
        self._measured: Measurement | None = None
        self._stamp = self._received = -math.inf
        self._attitude = np.eye(3)
        self._corrected: Array | None = None  # the origin, as localisation last gave it
        self._applied = origin  # as it was at the last measurement
        self._smooths_within, self._radius, self._jump = 0.0, 0.0, 0.0

    @classmethod
    def of(cls, problem: Problem, index: int, origin: Array, timeout: float) -> Locator:
        height = float(problem.start[index, 2]) if problem.planar[index] else None
        locator = cls(origin, float(problem.max_speed[index]), height, timeout)
        locator._smooths_within = allowed_error(problem, index)
        locator._radius = float(problem.radius[index])
        return locator

    @property
    def tilt(self) -> tuple[float, float]:
        """Roll and pitch."""
        x, y, z = self._attitude[2].tolist()
        return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))

    def relocate(self, origin: Array) -> None:
        """A correction within the robot's margin passes smoothly, and a larger one is a jump."""
        self._corrected = origin

    def _size(self, shift: Array, turn: float) -> float:
        return math.hypot(
            *shift[: 3 if self._height is None else 2], self._radius * shortest_turn(turn)
        )

    def _correct(self, origin: Array, place: Array, step: float) -> None:
        """About the robot's place, since a small turn of a far origin moves it a long way."""
        position = self._offset + self._turn @ place
        believed = origin[:3] + about_z(origin[3]) @ place
        shift, turn = believed - position, shortest_turn(float(origin[3]) - self._yaw)
        size, share = self._size(shift, turn), 1.0
        before, self._applied = self._applied, origin
        change = believed - before[:3] - about_z(before[3]) @ place, origin[3] - before[3]
        if self._size(*change) <= self._smooths_within:
            # It is never further behind localisation than the margin.
            excess = 1 - self._smooths_within / (size + 1e-30)
            share = max(-math.expm1(-abs(step) / _SMOOTHING), excess)
        elif self._measured is not None:
            self._jump = max(self._jump, self._size(*change))
        self._yaw += share * turn
        self._turn = about_z(self._yaw)
        self._offset = position + share * shift - self._turn @ place

    def measure(
        self, times: tuple[float, float], pose: Array, twist: Array | None, in_body: bool
    ) -> None:
        """`times` are the stamp and now; `pose` is a position and a quaternion.

        What cannot be true is dropped, and so is a stamp seen before, which means that the source
        is stuck.
        """
        stamp = times[0] or times[1]
        if (attitude := attitude_of(pose)) is None or stamp == self._stamp:
            return
        if self._corrected is not None:
            self._correct(self._corrected, pose[:3], stamp - self._stamp)
        attitude, position = self._turn @ attitude, self._offset + self._turn @ pose[:3]
        if self._height is not None:
            position[2] = self._height
        velocity, speed = np.full(3, np.nan), 0.0
        if twist is not None:
            velocity = (attitude if in_body else self._turn) @ twist
            velocity[2] *= self._height is None
            speed = math.hypot(*velocity)
        elif (
            self._measured and not self._jump and 0 < (step := stamp - self._stamp) < self._timeout
        ):
            speed = math.dist(position, self._measured.position) / max(step, _SHORTEST_STEP)
        if speed <= self._fastest:  # false for NaN
            yaw = math.atan2(attitude[1, 0], attitude[0, 0])
            self._measured = Measurement(stamp, position, velocity, yaw, self._jump)
            self._stamp, self._received, self._attitude = stamp, times[1], attitude

    def latest(self, now: float) -> Measurement | None:
        """The last measurement, or None if it is too old by arrival or by stamp."""
        self._jump = 0.0
        age = max(abs(now - self._received), abs(now - self._stamp))
        return self._measured if age <= self._timeout else None

    def setpoint_in_odometry(self, setpoint: Setpoint) -> Setpoint:
        back = self._turn.T
        return setpoint._replace(
            position=self.places_in_odometry(setpoint.position),
            velocity=back @ setpoint.velocity,
            acceleration=back @ setpoint.acceleration,
            yaw=shortest_turn(setpoint.yaw - self._yaw),
        )

    def places_in_odometry(self, places: Array) -> Array:
        return np.asarray((places - self._offset) @ self._turn)

    def height_in_odometry(self, height: float) -> float:
        return height - float(self._offset[2])

    def command_in(self, frame: str, velocity: Array) -> Array:
        """A world velocity in the robot's `body` frame, tilt included, or in its odometry's."""
        return np.asarray((self._attitude if frame == "body" else self._turn).T @ velocity)
