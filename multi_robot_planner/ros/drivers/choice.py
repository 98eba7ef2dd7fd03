"""The driver that a controller's parameters ask for."""

from __future__ import annotations

from ..fleet_node import FleetNode
from ..robot_io import ROBOT_IN_TOPIC, RobotIo, topic_of
from .crazyswarm import CrazyswarmDriver
from .interface import Driver, Wiring
from .mavros import MavrosDriver
from .velocity import VelocityDriver

VELOCITY, MAVROS, CRAZYSWARM = DRIVERS = ("velocity", "mavros", "crazyswarm2")


def connect(
    node: FleetNode, index: int, period: float, timeout: float, land_height: float
) -> tuple[RobotIo, Driver]:
    kind = node.setting("driver", VELOCITY, "what takes the commands", DRIVERS)
    # Crazyswarm2's simulator publishes transforms, and no poses.
    usual_type = ("tf" if node.is_simulated else "pose") if kind == CRAZYSWARM else "odometry"
    io = RobotIo(node, index, usual_type)
    topic = topic_of(node, node.setting("command_topic", "cmd_vel", ROBOT_IN_TOPIC), index)
    wiring = Wiring(index, topic, period, timeout, land_height)
    if kind == CRAZYSWARM:
        return io, CrazyswarmDriver(node, io.locator, wiring)
    if kind == MAVROS:
        return io, MavrosDriver(node, io, wiring)
    return io, VelocityDriver(node, io.locator, wiring)
