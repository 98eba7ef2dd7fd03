"""The planner's part in an unknown world: point clouds in, tubes out."""

from __future__ import annotations

from collections.abc import Mapping

from sensor_msgs.msg import PointCloud2

from ..fleet.exploration import Exploration
from ..fleet.status import Status
from ..model.errors import InputError, PlannerError
from ..model.validation import positive
from . import convert, topics
from .base import FleetNode, Inbox, lossy
from .radio import RosRadio

_PERIOD = 0.2  # s
_LEAST_CLOUDS = 4  # in the queue: a period of one fast sensor
_WARN_EVERY = 5.0  # s, so that a wrong sensor does not flood the log


class Sensing:
    def __init__(
        self, node: FleetNode, radio: RosRadio, statuses: Mapping[int, Status], timeout: float
    ) -> None:
        self._node, self._statuses = node, statuses
        size = node.setting(
            "voxel_size", float(node.problem.radius.min()), "m, of the map made from point clouds"
        )
        self.exploration = Exploration(
            node.problem, positive("voxel_size", size), radio.send_tube, timeout
        )
        self._clouds = Inbox(
            node, PointCloud2, topics.POINTS, lossy(max(len(node.problem), _LEAST_CLOUDS))
        )
        node.create_timer(_PERIOD, self._tick)

    def _tick(self) -> None:
        node = self._node
        for cloud in self._clouds:
            try:
                if cloud.header.frame_id != node.frame:
                    raise InputError(
                        f"a point cloud was ignored: it is not in the frame {node.frame}"
                    )
                self.exploration.sense(
                    convert.to_points(cloud), convert.seconds(cloud.header.stamp), self._statuses
                )
            except InputError as error:
                node.get_logger().warning(str(error), throttle_duration_sec=_WARN_EVERY)
        try:
            self.exploration.tick(node.now(), self._statuses)
        except PlannerError as error:
            self.exploration.pause()
            node.get_logger().error(f"The swarm waits: {error}")
