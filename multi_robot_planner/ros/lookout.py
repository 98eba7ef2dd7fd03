"""A controller's own sensor, and the planner's topics and services for changes to the map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sensor_msgs.msg import LaserScan, PointCloud2

from .. import msg, srv
from ..fleet.protocol import Sighting
from ..model.lidar import USUAL_MOUNTING, Mounting
from ..model.scenario import watches
from ..model.validation import number
from ..runtime.errors import InputError
from . import convert, topics
from .base import Inbox, lossy
from .fleet_node import FleetNode

if TYPE_CHECKING:
    from ..fleet.onboard.lookout import Lookout
    from ..fleet.station.dispatcher import Dispatcher

_WARN_EVERY = 5.0  # s


class OwnSensor:
    def __init__(self, node: FleetNode) -> None:
        self._node, setting, usual = node, node.setting, USUAL_MOUNTING
        meaning = "x, y, z, roll, pitch and yaw of the sensor on its robot"
        if len(pose := setting("mount", list(usual.pose), meaning)) != len(usual.pose):
            raise InputError(f"the parameter mount must be the {meaning}")
        clearance = setting("floor_clearance", usual.floor_clearance, "m; lower points are floor")
        self.mounting = Mounting(
            tuple(number("mount", each) for each in pose), number("floor_clearance", clearance)
        )
        self._inboxes = [
            Inbox(node, LaserScan, setting("scan_topic", topics.OWN_SCAN, "a LaserScan"), lossy()),
            Inbox(node, PointCloud2, setting("cloud_topic", topics.OWN_POINTS, "a cloud"), lossy()),
        ]
        self._sightings = node.quiet_publisher(msg.Sighting, topics.SIGHTING, lossy())

    def pass_on(self, lookout: Lookout, odometry_frame: str) -> None:
        node = self._node
        miss = 2 * (node.problem.scenario.sensing_range or 0.0)
        for message in (each for inbox in self._inboxes for each in inbox):
            time, frame = convert.seconds(message.header.stamp), message.header.frame_id
            try:
                if frame and frame.lstrip("/") in (node.frame, odometry_frame):
                    raise InputError(f"a scan was ignored: {frame} is not its sensor's frame")
                if isinstance(message, LaserScan):
                    lookout.hear_scan(time or node.now(), *convert.scan_points(message, miss))
                else:
                    lookout.hear_scan(time or node.now(), convert.to_points(message))
            except InputError as error:
                node.get_logger().warning(str(error), throttle_duration_sec=_WARN_EVERY)
        if (sighting := lookout.take_sighting()) is not None:
            fields = {k: v.astype(np.float32).ravel() for k, v in sighting._asdict().items()}
            lists = {key: fields[key].tolist() for key in ("ends", "unmapped")}
            self._sightings.publish(msg.Sighting(origin=fields["origin"], **lists))


class ChangeServer:
    """Call `tick` before the dispatcher's."""

    def __init__(self, node: FleetNode, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._inboxes = [
            Inbox(node, msg.Sighting, topics.of(name, topics.SIGHTING), lossy())
            for name in node.problem.names * watches(node.problem.scenario)
        ]
        node.create_service(srv.CloseArea, topics.CLOSE_AREA, self._serve)
        node.create_service(srv.OpenArea, topics.OPEN_AREA, self._serve)

    def tick(self) -> None:
        dispatcher = self._dispatcher
        for message in (each for inbox in self._inboxes for each in inbox):
            parts = [np.array(getattr(message, key), float) for key in Sighting._fields]
            if all(len(each) % 3 == 0 and np.isfinite(each).all() for each in parts):
                sighting = Sighting(parts[0], parts[1].reshape(-1, 3), parts[2].reshape(-1, 3))
                dispatcher.changes.hear(sighting, dispatcher.monitor.now)

    def _serve(self, call: Any, response: Any) -> Any:
        dispatcher = self._dispatcher
        try:
            if isinstance(call, srv.OpenArea.Request):
                dispatcher.changes.open(call.name)
            else:
                dispatcher.close(call.name, *map(convert.xyz, (call.corner, call.opposite_corner)))
            response.success = True
            response.message = f"closed: {', '.join(dispatcher.changes.areas) or 'nothing'}"
        except (InputError, OSError) as error:
            response.message = str(error)
        return response
