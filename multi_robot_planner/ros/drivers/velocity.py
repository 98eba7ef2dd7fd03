"""A robot that takes a velocity, as `Twist` or `TwistStamped`."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped

from ...control.controller import Command
from ...fleet.onboard.flight_state import Airframe
from ...fleet.onboard.frames import Locator
from ...fleet.onboard.pilot import Pilot
from ...model.arrays import Array
from .. import convert
from ..base import FleetNode
from ..robot_io import FRAMES
from .interface import Driver


class VelocityDriver(Driver):
    def __init__(self, node: FleetNode, index: int, locator: Locator, topic: str) -> None:
        self.airframe, self._locator, setting = Airframe(), locator, node.setting
        self._stamped = setting("stamped_command", False, "TwistStamped, not Twist")
        self._frame = setting("command_frame", "body", "world is the odometry's frame", FRAMES)
        self._frame_id = setting("command_frame_id", "base_link", "for a stamped command")
        self._wheeled = bool(node.problem.unicycle[index])
        self._publisher = node.create_publisher(TwistStamped if self._stamped else Twist, topic, 1)

    def send(self, now: float, pilot: Pilot, command: Command) -> None:
        self._publish(now, command.velocity, command.yaw_rate)

    def stand(self, now: float) -> None:
        self._publish(now, np.zeros(3), 0.0)

    def _publish(self, now: float, velocity: Array, yaw_rate: float) -> None:
        linear = self._locator.command_in(self._frame, velocity)
        if self._wheeled and self._frame == "body":
            linear[1:] = 0.0
        twist = convert.twist(linear, yaw_rate)
        self._publisher.publish(
            TwistStamped(header=convert.header(now, self._frame_id), twist=twist)
            if self._stamped
            else twist
        )
