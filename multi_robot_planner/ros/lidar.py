"""Merges each robot's point cloud or planar scan, in its sensor's frame, into `fleet/points`."""

from __future__ import annotations

from typing import Any

import numpy as np
from sensor_msgs.msg import LaserScan, PointCloud2

from .. import msg
from ..fleet.protocol import Fault
from ..fleet.station.scans import Scans
from ..model.validation import number
from ..runtime.errors import InputError, listed
from . import convert, topics
from .base import Inbox, lossy, run, status_qos
from .fleet_node import FleetNode
from .robot_io import ROBOT_IN_TOPIC, topic_of

_POLL, _SHORTEST_PERIOD = 0.025, 0.15  # s
_WARN_AFTER, _WARN_EVERY = 2.0, 5.0  # s


class LidarNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("lidar", **options)
        robots, setting = range(len(self.problem)), self.setting
        meaning = "x, y, z, roll, pitch and yaw of a sensor on its robot; or six for each robot"
        if len(mount := setting("mount", [0.0] * 6, meaning)) not in (6, 6 * len(robots)):
            raise InputError(f"the parameter mount must be the {meaning}")
        mounts = np.resize([number("mount", value) for value in mount], (len(robots), 6))
        clearance = setting("floor_clearance", 0.05, "m above the floor; lower points are dropped")
        self._scans = Scans(self.problem, mounts, number("floor_clearance", clearance))
        patterns = (
            (PointCloud2, setting("cloud_topic", "{robot}/" + topics.OWN_POINTS, ROBOT_IN_TOPIC)),
            (LaserScan, setting("scan_topic", "{robot}/" + topics.OWN_SCAN, ROBOT_IN_TOPIC)),
        )
        self._sensors = [
            (i, Inbox(self, kind, topic_of(self, pattern, i), lossy()))
            for i in robots
            for kind, pattern in patterns
        ]
        self._odometry_frames = [""] * len(robots)
        self._points = self.create_publisher(PointCloud2, topics.POINTS, lossy())
        self._statuses = Inbox(self, msg.Status, topics.STATUS, status_qos(len(robots)))
        self._published = -np.inf
        self.create_timer(_POLL, self._tick)

    def _tick(self) -> None:
        now = self.now()
        for message in self._statuses:
            self._hear_status(message, now)
        for i, inbox in self._sensors:
            for message in inbox:
                self._hear_scan(i, message, now)
        if abs(now - self._published) < _SHORTEST_PERIOD:
            return
        if merged := self._scans.merged(now):
            self._published = now
            self._points.publish(convert.cloud_message(merged[1], merged[0], self.frame))
        elif abs(now - self._published) > _WARN_AFTER and (missing := self._scans.missing(now)):
            names = listed([f"{self.problem.names[i]} ({why})" for i, why in missing.items()])
            self._warn(f"Nothing is passed on without a scan from {names}.")

    def _hear_status(self, message: Any, now: float) -> None:
        """Scans are placed by the controllers' own poses, so the two cannot disagree."""
        for status in self.statuses_in([message]):
            self._odometry_frames[status.robot] = message.odometry_frame
            if status.is_sound and status.fault_kind is not Fault.NO_ODOMETRY:
                pose = np.array([*status.state[:3], *message.tilt, status.state[3]])
                self._scans.hear_pose(status.robot, status.time, pose, now)

    def _hear_scan(self, robot: int, message: Any, now: float) -> None:
        time, frame = convert.seconds(message.header.stamp) or now, message.header.frame_id
        try:
            if frame and frame.lstrip("/") in (self.frame, self._odometry_frames[robot]):
                raise InputError(
                    f"a scan was ignored: it is in {frame}, and not its sensor's frame"
                )
            if isinstance(message, LaserScan):
                self._scans.hear_scan(robot, time, *convert.scan_points(message))
            else:
                self._scans.hear_scan(robot, time, convert.to_points(message))
        except InputError as error:
            self._warn(f"{self.problem.names[robot]}: {error}")

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text, throttle_duration_sec=_WARN_EVERY)


def main() -> int:
    return run(LidarNode, "lidar")


if __name__ == "__main__":
    raise SystemExit(main())
