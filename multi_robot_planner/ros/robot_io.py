"""A real robot's measurements, on topics and in frames that parameters choose."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import BatteryState

from ..control.estimator import Measurement
from ..fleet.onboard.frames import Locator
from ..model.arrays import Array
from ..model.errors import InputError
from ..model.names import ros_name
from ..model.validation import number
from . import convert
from .base import FleetNode, Inbox, interfaces_of, lossy

ROBOT_IN_TOPIC = "{robot} stands for the robot's name"
FRAMES = ("body", "world")
_POSE_TYPES = ("odometry", "pose", "tf")
_POSE_DEPTH = 8  # messages: a control period of fast motion capture
_RATE_WINDOW = 20  # measurements


class TransformInbox(Inbox):
    """The transforms on /tf to some frames, as poses whose `frame_id` is that frame."""

    def __init__(self, node: Node, frames: Iterable[str], depth: int) -> None:
        (messages,) = interfaces_of("tf2_msgs", "taking poses from /tf", ["msg"])
        super().__init__(node, messages.TFMessage, "/tf", lossy(depth))
        self._frames = set(frames)

    def __iter__(self) -> Iterator[Any]:
        for message in super().__iter__():
            for each in (t for t in message.transforms if t.child_frame_id in self._frames):
                place, turn = convert.xyz(each.transform.translation), each.transform.rotation
                each.header.frame_id = each.child_frame_id
                pose = Pose(position=convert.point(place), orientation=turn)
                yield PoseStamped(header=each.header, pose=pose)


class PoseSource:
    """The parameters that say where robots publish their poses, and in which frames."""

    def __init__(self, node: FleetNode, usual_topic: str, usual_type: str = "odometry") -> None:
        self._node, setting = node, node.setting
        meaning = "nav_msgs/Odometry, geometry_msgs/PoseStamped, or the robot's frame on /tf"
        self._type = setting("pose_type", usual_type, meaning, _POSE_TYPES)
        self.has_twist = self._type == "odometry"
        is_lossy = setting("best_effort", True, "also hears reliable publishers")
        self._qos = lossy(_POSE_DEPTH) if is_lossy else QoSProfile(depth=_POSE_DEPTH)
        self._topic = setting("pose_topic", usual_topic, ROBOT_IN_TOPIC)
        origin = setting("origin", [0.0] * 4, "x, y, z and yaw of the odometry frame in the world")
        if len(origin) != 4:
            raise InputError("the parameter origin must be [x, y, z, yaw]")
        self._offset = np.array([number("origin", value) for value in origin])
        shares = {"world": (0, 0, 0, 0), "start": (1, 1, 1, 1), "below_start": (1, 1, 0, 0)}
        at = setting("origin_at", "world", "where `origin` is measured from", tuple(shares))
        self._shares = shares[at]

    def inbox(self, robot: int) -> Inbox:
        names = self._node.problem.names
        if self._type == "tf":
            return TransformInbox(
                self._node, [ros_name(names[robot])], _POSE_DEPTH + 2 * len(names)
            )
        kind = Odometry if self.has_twist else PoseStamped
        return Inbox(self._node, kind, topic_of(self._node, self._topic, robot), self._qos)

    def origin(self, robot: int) -> Array:
        problem = self._node.problem
        start = np.append(problem.start[robot], np.nan_to_num(problem.start_yaw[robot]))
        return np.asarray(self._offset + start * self._shares)

    def pose(self, message: Any) -> Array:
        """A position and a quaternion."""
        pose = message.pose.pose if self.has_twist else message.pose
        at, turn = pose.position, pose.orientation
        return np.array([at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w])


def topic_of(node: FleetNode, pattern: str, robot: int) -> str:
    return pattern.replace("{robot}", ros_name(node.problem.names[robot]))


class RobotIo:
    def __init__(self, node: FleetNode, index: int, usual_type: str) -> None:
        self._node, problem, setting = node, node.problem, node.setting
        self._source = source = PoseSource(node, "odom", usual_type)
        self._twist_in_body = (
            setting("twist_frame", "body", "of the odometry's twist", FRAMES) == "body"
        )
        self.inbox = source.inbox(index)
        timeout = number("odometry_timeout", setting("odometry_timeout", 0.3, "s"), 0.01, 10.0)
        height = float(problem.start[index, 2]) if problem.planar[index] else None
        self.locator = Locator(
            source.origin(index), float(problem.max_speed[index]), height, timeout
        )
        self._arrivals: deque[float] = deque(maxlen=_RATE_WINDOW)

    def battery(self, index: int, is_wanted: bool) -> Iterable[Any]:
        pattern = self._node.setting("battery_topic", "battery_state", ROBOT_IN_TOPIC)
        topic = topic_of(self._node, pattern, index)
        return Inbox(self._node, BatteryState, topic, lossy()) if is_wanted else ()

    def latest(self, now: float) -> Measurement | None:
        for message in self.inbox:
            twist = convert.xyz(message.twist.twist.linear) if self._source.has_twist else None
            values = self._source.pose(message)
            self.locator.measure(
                (convert.seconds(message.header.stamp), now), values, twist, self._twist_in_body
            )
            self._arrivals.append(now)
        return self.locator.latest(now)

    def rate(self, now: float) -> float:
        """Of the messages that have lately arrived, in Hz, whether they were usable or not."""
        later = [each for each in self._arrivals if each > self._arrivals[0]]
        return len(later) / (now - self._arrivals[0]) if later and now > self._arrivals[0] else 0.0
