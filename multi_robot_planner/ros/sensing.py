"""The planner's part in an unknown world: its sensors' parameters, and their point clouds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sensor_msgs.msg import PointCloud2

from ..model.lidar import RAY_SPACING, Lidar
from ..model.sensed_map import usual_voxel_size
from ..model.validation import number, positive
from ..runtime.errors import InputError
from . import convert, topics
from .base import Inbox, lossy
from .fleet_node import FleetNode

if TYPE_CHECKING:
    from ..fleet.station.exploration import Exploration

_LEAST_CLOUDS = 4  # in the queue: a period of one fast sensor
_WARN_EVERY = 5.0  # s, so that a wrong sensor does not flood the log
_WIDEST_SPACING = 0.5  # rad


class Sensing:
    def __init__(self, node: FleetNode, sensing_range: float) -> None:
        self._node, setting, right_angle = node, node.setting, math.pi / 2
        size = setting("voxel_size", usual_voxel_size(node.problem), "m, of the map")
        spacing = setting("ray_spacing", RAY_SPACING, "rad between a sensor's rays, at most")
        lowest = setting("lowest_ray", -right_angle, "rad above the horizon")
        highest = setting("highest_ray", right_angle, "rad above the horizon")
        blind = setting("blind_range", 0.0, "m within which space beyond those counts as seen")
        self.voxel_size = positive("voxel_size", size)
        self.lidar = Lidar(
            sensing_range,
            number("ray_spacing", spacing, 1e-3, _WIDEST_SPACING),
            number("lowest_ray", lowest, -math.pi, 0.0),
            number("highest_ray", highest, 0.0, math.pi),
            number("blind_range", blind, 0.0, sensing_range),
        )
        depth = max(len(node.problem), _LEAST_CLOUDS)
        self._clouds = Inbox(node, PointCloud2, topics.POINTS, lossy(depth))

    def pass_on(self, exploration: Exploration) -> None:
        node = self._node
        for cloud in self._clouds:
            try:
                if cloud.header.frame_id != node.frame:
                    raise InputError(
                        f"a point cloud was ignored: it is not in the frame {node.frame}"
                    )
                exploration.sense(convert.to_points(cloud), convert.seconds(cloud.header.stamp))
            except InputError as error:
                node.get_logger().warning(str(error), throttle_duration_sec=_WARN_EVERY)
