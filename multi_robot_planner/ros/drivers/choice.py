"""The driver that a controller's parameters ask for."""

from __future__ import annotations

from ..base import FleetNode
from ..robot_io import ROBOT_IN_TOPIC, RobotIo, topic_of
from .crazyswarm import CrazyswarmDriver
from .interface import Driver
from .mavros import MavrosDriver
from .velocity import VelocityDriver

VELOCITY, MAVROS, CRAZYSWARM = DRIVERS = ("velocity", "mavros", "crazyswarm2")


def connect(
    node: FleetNode, index: int, period: float, land_height: float
) -> tuple[RobotIo, Driver]:
    kind = node.setting("driver", VELOCITY, "what takes the commands", DRIVERS)
    # Crazyswarm2's simulator publishes transforms, and no poses.
    is_simulated = node.get_parameter("use_sim_time").value
    io = RobotIo(
        node, index, ("tf" if is_simulated else "pose") if kind == CRAZYSWARM else "odometry"
    )
    topic = topic_of(node, node.setting("command_topic", "cmd_vel", ROBOT_IN_TOPIC), index)
    if kind == CRAZYSWARM:
        return io, CrazyswarmDriver(node, index, io.locator, topic, land_height)
    if kind == MAVROS:
        return io, MavrosDriver(node, io.locator, topic, period)
    return io, VelocityDriver(node, index, io.locator, topic)
