"""Merges each robot's point cloud, in its sensor's frame, into `fleet/points`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2

from .. import msg
from ..fleet.onboard.frames import about_z, attitude_of
from ..fleet.station.scans import Scans
from ..model.errors import InputError, listed
from ..model.validation import number
from . import convert, topics
from .base import FleetNode, Inbox, lossy, run, status_qos
from .robot_io import ROBOT_IN_TOPIC, PoseSource, topic_of

_POLL, _SHORTEST_PERIOD = 0.025, 0.15  # s
_WARN_AFTER, _WARN_EVERY = 2.0, 5.0  # s


class LidarNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("lidar", **options)
        robots, setting = range(len(self.problem)), self.setting
        mount = setting("mount", [0.0] * 6, "x, y, z, roll, pitch and yaw of a sensor on its robot")
        if len(mount) != 6:
            raise InputError("the parameter mount must be [x, y, z, roll, pitch, yaw]")
        pose = np.array([number("mount", value) for value in mount])
        clearance = setting("floor_clearance", 0.05, "m above the floor; lower points are dropped")
        turn = Rotation.from_euler("xyz", pose[3:]).as_matrix()
        self._scans = Scans(self.problem, (pose[:3], turn), number("floor_clearance", clearance))
        self._source = PoseSource(self, "{robot}/odom")
        self._poses = list(map(self._source.inbox, robots))
        pattern = setting("cloud_topic", "{robot}/" + topics.OWN_POINTS, ROBOT_IN_TOPIC)
        self._clouds = [
            Inbox(self, PointCloud2, topic_of(self, pattern, i), lossy()) for i in robots
        ]
        self._points = self.create_publisher(PointCloud2, topics.POINTS, lossy())
        self._statuses = Inbox(self, msg.Status, topics.STATUS, status_qos(len(robots)))
        self._published = -np.inf
        self.create_timer(_POLL, self._tick)

    def _tick(self) -> None:
        now = self.now()
        for status in self._statuses:
            if status.robot in self.indices and not status.fault:
                self._scans.expect(self.indices[status.robot], now)
        for i in range(len(self.problem)):
            self._hear(i, now)
        if abs(now - self._published) < _SHORTEST_PERIOD:
            return
        if merged := self._scans.merged(now):
            self._published = now
            self._points.publish(convert.cloud_message(merged[1], merged[0], self.frame))
        elif abs(now - self._published) > _WARN_AFTER and (missing := self._scans.missing(now)):
            names = listed([self.problem.names[i] for i in missing])
            self._warn(f"Nothing is passed on without a fresh scan and pose from {names}.")

    def _hear(self, robot: int, now: float) -> None:
        origin = self._source.origin(robot)
        for message in self._poses[robot]:
            pose, turn = self._source.pose(message), about_z(float(origin[3]))
            if (attitude := attitude_of(pose)) is not None:
                time = convert.seconds(message.header.stamp) or now
                self._scans.hear_pose(robot, time, origin[:3] + turn @ pose[:3], turn @ attitude)
        for cloud in self._clouds[robot]:
            try:
                time = convert.seconds(cloud.header.stamp) or now
                self._scans.hear_scan(robot, time, convert.to_points(cloud))
            except InputError as error:
                self._warn(f"{self.problem.names[robot]}: {error}")

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text, throttle_duration_sec=_WARN_EVERY)


def main() -> int:
    return run(LidarNode, "lidar")


if __name__ == "__main__":
    raise SystemExit(main())
