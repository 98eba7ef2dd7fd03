"""The planner's publishers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from std_msgs.msg import Empty, Float64
from trajectory_msgs.msg import MultiDOFJointTrajectory

from .. import msg
from ..fleet.protocol import Beacon, Order, RightOfWay
from ..fleet.station.request import Flight
from ..model.plan import BY_CONTROLLER
from ..model.tube import Tube
from . import convert, topics
from .base import LATCHED, lossy
from .fleet_messages import beacon_message, rules_message
from .fleet_node import FleetNode


class RosRadio:
    def __init__(self, node: FleetNode) -> None:
        self._node, names = node, node.problem.names
        self._trajectories, self._rules, self._beacons, self._sampled = (
            [node.quiet_publisher(kind, topics.of(name, topic), qos) for name in names]
            for kind, topic, qos in (
                (msg.Trajectory, topics.TRAJECTORY, LATCHED),
                (msg.RightOfWay, topics.RIGHT_OF_WAY, LATCHED),
                (msg.Beacon, topics.BEACON, lossy()),
                (MultiDOFJointTrajectory, "multi_dof_trajectory", LATCHED),
            )
        )
        self._tube = node.create_publisher(msg.Tube, topics.TUBE, LATCHED)
        self._halt = node.create_publisher(Empty, topics.HALT, 10)
        self._epoch = node.create_publisher(Float64, topics.EPOCH, LATCHED)

    def send(self, flight: Flight, orders: Mapping[int, Order]) -> None:
        self.send_routes(orders)

    def send_routes(self, orders: Mapping[int, Order]) -> None:
        for i, order in orders.items():
            if isinstance(order.way, Tube):  # one message serves all
                self.send_tube(order)
                return
            self._trajectories[i].publish(self._message(order, self._node.problem.names[i]))

    def send_rules(self, robot: int, rules: RightOfWay) -> None:
        self._rules[robot].publish(
            self._node.marked(rules_message(rules, self._node.problem.names))
        )

    def send_beacon(self, robot: int, beacon: Beacon) -> None:
        self._beacons[robot].publish(self._node.marked(beacon_message(beacon)))

    def send_tube(self, order: Order) -> None:
        self._tube.publish(self._message(order, ""))

    def send_samples(self, flight: Flight) -> None:
        """For other software. There are none for a plan that must not be flown open-loop."""
        if flight.plan.separation != BY_CONTROLLER:
            for name, way in flight.plan.items():
                self._sampled[self._node.indices[name]].publish(
                    convert.multi_dof(way, flight.start_time, name, self._node.frame)
                )

    def halt(self) -> None:
        self._halt.publish(Empty())

    def announce(self, epoch: float) -> None:
        self._epoch.publish(Float64(data=float(epoch)))

    def _message(self, order: Order, robot: str) -> Any:
        node = self._node
        return node.marked(convert.order_message(order, robot, node.problem.names, node.frame))
