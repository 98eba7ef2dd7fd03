"""Simulated robots behind the topics that real ones have, and the clock."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Float64

from .. import srv
from ..fleet.onboard.frames import about_z
from ..model.scenario import watches
from ..model.settings import DRIVER_TIMEOUT, PHYSICS
from ..model.validation import number, point, xyz
from ..runtime.errors import InputError, unknown
from ..sim.floor import FloorMonitor
from ..sim.physics import make_physics
from ..sim.run import Run
from ..sim.sensor import Sensor
from . import convert, topics
from .base import LATCHED, Inbox, lossy, run
from .fleet_node import FleetNode

STEP = 0.05  # s: one control period
_CLOCK_START = 100.0  # s; a clock at zero means none, and it must have room to jump back
_MOST_AHEAD, _PATIENCE = 0.075, 0.7  # simulated s ahead of a controller, and real s to wait for one
_ROLL_CALL = 5.0  # real s without another robot being commanded, after which time starts anyway
_LIFTED = 0.01  # m above the floor
_STRENGTHS = {"stall": 0.0, "lag": 0.4}  # the share of its command that the robot achieves
_PLANAR_SENSOR, _SPATIAL_SENSOR = (LaserScan, topics.OWN_SCAN), (PointCloud2, topics.OWN_POINTS)
_FAULTS = (*_STRENGTHS, "no_odometry", "nan_odometry", "clear", "clock_jump")


class SimulatorNode(FleetNode):
    """Time starts once every robot is commanded, and waits for controllers that lag a little."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", **options)
        problem, count = self.problem, len(self.problem)
        physics = self.setting("physics", "kinematic", "the kind of world", PHYSICS)
        seed = abs(self.setting("seed", 0, "for the gusts and the rays"))
        self._world = make_physics(physics, problem, seed)
        self._world.obstacle_epoch = self._told = math.inf
        wind = self.setting("wind", [0.0] * 3, "m/s by which robots in the air drift")
        self._wind = np.array(xyz(point("wind", wind)))
        self._epochs = Inbox(self, Float64, topics.EPOCH, LATCHED)
        self._floor = FloorMonitor(problem)
        self._floor.observe(0.0, self._world.position)
        self._log = self.setting("log", "", "a file to write the run to at the end")
        speed = number(
            "real_time_factor", self.setting("real_time_factor", 1.0, "at most"), 0.01, 100.0
        )
        self._clock_out = self.create_publisher(Clock, "/clock", 1)
        self._odometry = [
            self.quiet_publisher(Odometry, topics.of(name, "odom"), QoSProfile(depth=1))
            for name in problem.names
        ]
        commands = self.setting("command_topic", "cmd_vel", "in each robot's namespace")
        self._inboxes = [
            Inbox(self, Twist, topics.of(name, commands), QoSProfile(depth=1))
            for name in problem.names
        ]
        self._sensor = Sensor(problem, seed) if problem.scenario.sensing_range else None
        self._watches = watches(problem.scenario)
        if self._watches:
            self._world.obstacle_epoch = 0.0  # nobody tells unknown obstacles when to set off
            self._scans = [
                self.quiet_publisher(kind, topics.of(name, topic), lossy())
                for name, is_planar in zip(problem.names, problem.planar, strict=True)
                for kind, topic in [_PLANAR_SENSOR if is_planar else _SPATIAL_SENSOR]
            ]
        if self._sensor is not None:
            self._points = self.create_publisher(PointCloud2, topics.POINTS, lossy())
            Sensor(problem).scan(problem.start)  # compiles
        self._commands, self._faults = np.zeros((count, 4)), [""] * count
        self._heard_at, self._heard_really = np.full((2, count), -np.inf)
        self._commanded, self._joined = 0, math.inf  # robots, and when the last of them was
        self._steps, self._offset, self._poses = 0, _CLOCK_START, [self._pose()]
        self.create_service(srv.InjectFault, topics.INJECT_FAULT, self._inject)
        self.create_timer(
            STEP / speed, self._tick, clock=RosClock(clock_type=ClockType.STEADY_TIME)
        )

    def _pose(self) -> Any:
        return np.column_stack([self._world.position, self._world.yaw])

    def _is_airborne(self) -> Any:
        return ~self.problem.planar & (self._world.position[:, 2] > self.problem.ground + _LIFTED)

    def _tick(self) -> None:
        elapsed, really = self._steps * STEP, time.monotonic()
        for i, inbox in enumerate(self._inboxes):
            for twist in inbox:
                command = np.append(convert.xyz(twist.linear), twist.angular.z)
                self._commands[i] = command if np.isfinite(command).all() else 0.0
                self._heard_at[i], self._heard_really[i] = elapsed, really
        lagging = (elapsed - self._heard_at > _MOST_AHEAD) & (
            really - self._heard_really < _PATIENCE
        )
        if (commanded := int(np.isfinite(self._heard_at).sum())) > self._commanded:
            self._commanded, self._joined = commanded, really
        gathering = commanded < len(self.problem) and really - self._joined < _ROLL_CALL
        if (gathering and not self._steps) or lagging.any():
            return
        strengths = np.array([_STRENGTHS.get(fault, 1.0) for fault in self._faults])
        commands = (
            self._commands * (strengths * (elapsed - self._heard_at <= DRIVER_TIMEOUT))[:, None]
        )
        for command, yaw in zip(commands, self._world.yaw, strict=True):
            command[:3] = about_z(yaw) @ command[:3]
        commands[:, :3] += self._wind * self._is_airborne()[:, None]
        for message in () if self._watches else self._epochs:
            # The obstacles keep to the world's own time, whatever the clock has done since.
            if message.data != self._told and not math.isnan(message.data):
                self._told, self._world.obstacle_epoch = message.data, message.data - self._offset
        self._world.advance(commands, STEP)
        self._steps += 1
        self._floor.observe(self._steps * STEP, self._world.position)
        self._publish(self._steps * STEP + self._offset)
        if self._log:
            self._poses.append(self._pose())

    def _publish(self, now: float) -> None:
        world, head = self._world, convert.header(now, self.frame)
        for i, (publisher, fault) in enumerate(zip(self._odometry, self._faults, strict=True)):
            if fault != "no_odometry":
                message = Odometry(
                    header=head, child_frame_id=topics.of(self.problem.names[i], "base_link")
                )
                message.pose.pose.position = convert.point(
                    world.position[i] * (np.nan if fault == "nan_odometry" else 1)
                )
                message.pose.pose.orientation = convert.quaternion(world.yaw[i])
                message.twist.twist = convert.twist(
                    about_z(world.yaw[i]).T @ world.velocity[i], world.yaw_rate[i]
                )
                publisher.publish(message)
        self._clock_out.publish(Clock(clock=head.stamp))
        if self._sensor is None or self._steps % round(self._sensor.period / STEP):
            return
        if self._watches:
            self._publish_scans(self._sensor, now)
        else:
            misses = [[np.nan] * 3, [np.inf, 0.0, 0.0]]  # as a lidar marks rays that hit nothing
            points = np.vstack([self._sensor.scan(world.position), misses])
            self._points.publish(convert.cloud_message(points, now, self.frame))

    def _publish_scans(self, sensor: Sensor, now: float) -> None:
        world, reach = self._world, self.problem.scenario.sensing_range
        for i, publisher in enumerate(self._scans):
            points = sensor.own_scan(i, world.position, world.yaw[i], self._steps * STEP)
            frame = topics.of(self.problem.names[i], "base_link")
            if self.problem.planar[i]:
                scan = LaserScan(header=convert.header(now, frame), range_max=reach)
                scan.angle_increment = math.tau / len(points)
                scan.angle_max = math.tau - scan.angle_increment
                scan.ranges = np.linalg.norm(points, axis=1).tolist()
                publisher.publish(scan)
            else:
                publisher.publish(convert.cloud_message(points, now, frame))

    def _inject(self, request: Any, response: Any) -> Any:
        try:
            if request.fault not in _FAULTS:
                raise InputError(unknown("fault", request.fault, _FAULTS))
            if request.fault == "clock_jump":
                self._offset += number(
                    "seconds", request.seconds, 1 - self._offset - self._steps * STEP, 1e6
                )
            else:
                self._faults[self.index_of(request.robot)] = (
                    "" if request.fault == "clear" else request.fault
                )
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def farewell(self) -> None:
        for contact in (*self._world.contacts, *self._floor.contacts):
            self.get_logger().error(str(contact))
        if self._log:
            times = np.arange(len(self._poses)) * STEP
            if len(self.problem.world.moving.shapes):  # then the log keeps the time of the paths
                times -= min(self._world.obstacle_epoch, times[-1])
            Run(self.problem, times, np.array(self._poses)).save(self._log)


def main() -> int:
    return run(SimulatorNode, "simulator")


if __name__ == "__main__":
    raise SystemExit(main())
