"""The planner's publishers."""

from __future__ import annotations

from typing import Any

import numpy as np
from std_msgs.msg import Empty, Float64
from trajectory_msgs.msg import MultiDOFJointTrajectory

from .. import msg
from ..fleet.snapshot import Flight
from ..fleet.status import Order
from ..model.plan import BY_CONTROLLER
from . import convert, topics
from .base import LATCHED, FleetNode


class RosRadio:
    def __init__(self, node: FleetNode) -> None:
        self._node, names = node, node.problem.names
        self._trajectories = {
            name: node.create_publisher(msg.Trajectory, topics.of(name, "trajectory"), LATCHED)
            for name in names
        }
        self._sampled = {
            name: node.create_publisher(
                MultiDOFJointTrajectory, topics.of(name, "multi_dof_trajectory"), LATCHED
            )
            for name in names
        }
        self._tube = node.create_publisher(msg.Tube, topics.TUBE, LATCHED)
        self._halt = node.create_publisher(Empty, topics.HALT, 10)
        self._epoch = node.create_publisher(Float64, topics.EPOCH, LATCHED)

    def send(self, flight: Flight) -> None:
        node, plan = self._node, flight.plan
        queues = plan.separation == BY_CONTROLLER
        ends = plan.pieces.points[plan.pieces.first[1:] - 1, -1, :3]
        # A tube names no goals, so it serves only for those in the scenario, which robots know.
        if (
            plan.tube is not None
            and not flight.absent
            and np.allclose(ends, node.problem.goal, 0, 1e-6)
        ):
            self.send_tube(Order(flight.plan_id, flight.start_time, plan.tube, True))
            return
        for name, trajectory in plan.items():
            order = Order(flight.plan_id, flight.start_time, trajectory, queues, flight.absent)
            self._trajectories[name].publish(self._message(order, name))

    def send_tube(self, order: Order) -> None:
        self._tube.publish(self._message(order, ""))

    def send_samples(self, flight: Flight) -> None:
        """For other software. There are none for a plan that must not be flown open-loop."""
        if flight.plan.separation != BY_CONTROLLER:
            for name, way in flight.plan.items():
                self._sampled[name].publish(
                    convert.multi_dof(way, flight.start_time, name, self._node.frame)
                )

    def halt(self) -> None:
        self._halt.publish(Empty())

    def announce(self, epoch: float) -> None:
        self._epoch.publish(Float64(data=float(epoch)))

    def _message(self, order: Order, robot: str) -> Any:
        return convert.order_message(order, robot, self._node.problem.names, self._node.frame)
