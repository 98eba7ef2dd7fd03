"""A real robot's measurements, on topics and in frames that parameters choose."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from sensor_msgs.msg import BatteryState

from ..control.estimator import Measurement
from ..fleet.onboard.frames import Locator
from ..model.names import ros_name
from ..model.validation import number, positive
from ..runtime.arrays import Array
from ..runtime.errors import InputError
from . import convert
from .base import ANOTHER_CLOCK, Inbox, lossy
from .fleet_node import FleetNode
from .transforms import TfLocalisation, TransformInbox

ROBOT_IN_TOPIC = "{robot} stands for the robot's name"
FRAMES = ("body", "world")
_POSE_TYPES = ("odometry", "pose", "tf")
_BY_FRAME = "frame"
# The shares of the start's x, y, z and yaw that are added to `origin`.
_ORIGINS = {_BY_FRAME: (0,) * 4, "world": (0,) * 4, "start": (1,) * 4, "below_start": (1, 1, 0, 0)}
_POSE_DEPTH = 8  # messages: a control period of fast motion capture
_RATE_WINDOW = 20  # measurements

Placing = Callable[[str, float], Array]  # a frame's origin at a time; it raises InputError


def topic_of(node: FleetNode, pattern: str, robot: int) -> str:
    return pattern.replace("{robot}", ros_name(node.problem.names[robot]))


class RobotIo:
    """`trouble` says why the odometry's frame cannot be placed in the world, while it cannot."""

    def __init__(self, node: FleetNode, index: int, usual_type: str) -> None:
        self._node, self._index, problem, setting = node, index, node.problem, node.setting
        self.inbox = self._subscribe(usual_type)
        twist_frame = setting("twist_frame", "body", "of the odometry's twist", FRAMES)
        self._twist_in_body = twist_frame == "body"
        origin = setting("origin", [0.0] * 4, "x, y, z and yaw of the odometry frame in the world")
        if len(origin) != 4:
            raise InputError("the parameter origin must be [x, y, z, yaw]")
        offset = np.array([number("origin", value) for value in origin])
        at = setting("origin_at", _BY_FRAME, "where `origin` is measured from", tuple(_ORIGINS))
        start = np.append(problem.start[index], np.nan_to_num(problem.start_yaw[index]))
        self._timeout = number(
            "odometry_timeout", setting("odometry_timeout", 0.3, "s"), 0.01, 10.0
        )
        self.locator = Locator.of(problem, index, offset + start * _ORIGINS[at], self._timeout)
        self.measures_from_start = any(_ORIGINS[at])
        self._placing: Placing | None = None
        if at == _BY_FRAME and not offset.any():
            self._placing = TfLocalisation(node).origin_of
        self.frame, self.trouble, self.is_real_in_a_simulation = "", "", False
        self._arrivals: deque[float] = deque(maxlen=_RATE_WINDOW)

    def _subscribe(self, usual_type: str) -> Inbox:
        node, names, setting = self._node, self._node.problem.names, self._node.setting
        meaning = "nav_msgs/Odometry, geometry_msgs/PoseStamped, or the robot's frame on /tf"
        kind = setting("pose_type", usual_type, meaning, _POSE_TYPES)
        self._has_twist = kind == "odometry"
        is_lossy = setting("best_effort", True, "also hears reliable publishers")
        qos = lossy(_POSE_DEPTH) if is_lossy else QoSProfile(depth=_POSE_DEPTH)
        topic = topic_of(node, setting("pose_topic", "odom", ROBOT_IN_TOPIC), self._index)
        if kind == "tf":
            return TransformInbox(
                node, [ros_name(names[self._index])], _POSE_DEPTH + 2 * len(names)
            )
        return Inbox(node, Odometry if self._has_twist else PoseStamped, topic, qos)

    def place_by(self, placing: Placing) -> None:
        self._placing, self.measures_from_start = placing, False

    def battery(self, is_wanted: bool) -> Callable[[], Iterator[tuple[float, float]]]:
        """What yields the new readings, as a share of a full battery and volts."""
        node = self._node
        topic = topic_of(
            node, node.setting("battery_topic", "battery_state", ROBOT_IN_TOPIC), self._index
        )
        full = positive("full_charge", node.setting("full_charge", 1.0, "what a full one reads"))
        inbox: Iterable[Any] = Inbox(node, BatteryState, topic, lossy()) if is_wanted else ()
        return lambda: ((each.percentage / full, each.voltage) for each in inbox)

    def latest(self, now: float) -> Measurement | None:
        for message in self.inbox:
            self._arrivals.append(now)
            stamp = convert.seconds(message.header.stamp)
            if not stamp or abs(now - stamp) <= self._timeout:
                self._measure(message, stamp, now)
            elif self._node.is_simulated and abs(time.time() - stamp) < ANOTHER_CLOCK < abs(
                now - stamp
            ):
                self.is_real_in_a_simulation = True
        return None if self.trouble else self.locator.latest(now)

    def _measure(self, message: Any, stamp: float, now: float) -> None:
        self.frame, self.trouble = message.header.frame_id.lstrip("/"), ""
        try:
            if self._placing is not None:
                self.locator.relocate(self._placing(self.frame, now))
        except InputError as error:
            self.trouble = str(error)
            return
        pose = getattr(message.pose, "pose", message.pose)
        twist = convert.xyz(message.twist.twist.linear) if self._has_twist else None
        values = convert.pose_values(pose.position, pose.orientation)
        self.locator.measure((stamp, now), values, twist, self._twist_in_body)

    def rate(self, now: float) -> float:
        """Of the messages that have lately arrived, in Hz, whether they were usable or not."""
        later = [each for each in self._arrivals if each > self._arrivals[0]]
        return len(later) / (now - self._arrivals[0]) if later and now > self._arrivals[0] else 0.0
