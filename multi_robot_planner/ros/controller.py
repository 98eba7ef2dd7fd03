"""The node on each robot: trajectory and odometry in, commands out."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from std_msgs.msg import Empty, Float64

from .. import msg, srv
from ..control.controller import Tuning
from ..fleet.onboard.local_landing import Failsafe
from ..fleet.onboard.pilot import Pilot, PilotSettings
from ..fleet.protocol import TIMEOUT, Status
from ..fleet.warm_up import compile_pilot
from ..model.scenario import watches
from ..model.settings import DRIVER_TIMEOUT
from ..model.validation import number
from ..runtime.errors import InputError
from . import convert, fleet_messages, topics
from .base import HALTS, LATCHED, Inbox, lossy, ros_distro, run, status_qos
from .drivers.choice import connect
from .fleet_node import FleetNode
from .listening import Listening
from .lookout import OwnSensor

_CLOCK_WATCH, _REVIEW_PERIOD = 0.25, 1.0  # s on the steady clock
_LONGEST_PAUSE = 4 * _CLOCK_WATCH  # s without a step, after which the last command must not stand


class ControllerNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("controller", lean=True, **options)
        index, fleet = self.own_robot()
        self._name = self.problem.names[index]
        period = 1 / number("rate", self.setting("rate", 20.0, "Hz"), 5.0, 1000.0)
        tuning = Tuning(
            period,
            self.setting("response_time", 0.15, "s for the robot to reach 63% of a velocity step"),
            dead_time=self.setting("dead_time", 0.0, "s before that begins"),
        )
        settings, self._sensor = self._settings(index), None
        if watches(self.problem.scenario):
            self._sensor = OwnSensor(self)
            settings = settings._replace(mounting=self._sensor.mounting)
        failsafe = settings.failsafe or Failsafe()
        compile_pilot()
        if self._sensor is not None:
            self.problem.world.nearest(self.problem.start, 1.0)  # compiles
        self._io, self._driver = io, driver = connect(
            self, index, period, settings.driver_timeout, failsafe.land_height
        )
        settings = settings._replace(
            driver_timeout=max(settings.driver_timeout, driver.least_timeout),
            measures_from_start=io.measures_from_start,
            airframe=driver.airframe,
        )
        self.pilot = Pilot(self.problem, index, tuning, settings)
        may_have_jobs = self.problem.planar[index] or self.problem.scenario.jobs
        self._battery = io.battery(
            bool(failsafe.low_charge or failsafe.low_voltage or may_have_jobs)
        )
        self._neighbours = Listening(self, fleet)
        self._to_neighbours = self.quiet_publisher(msg.Status, topics.OWN_STATUS, lossy())
        self._to_planner = self.quiet_publisher(msg.Status, fleet + topics.STATUS, lossy())
        self._beacons = Inbox(self, msg.Beacon, topics.BEACON, status_qos(1))
        self._orders = [
            Inbox(self, msg.RightOfWay, topics.RIGHT_OF_WAY, LATCHED),
            Inbox(self, msg.Trajectory, topics.TRAJECTORY, LATCHED),
            Inbox(self, msg.Tube, fleet + topics.TUBE, LATCHED),
        ]
        self._epochs: Iterable[Any] = ()
        self._echoed = repr(None)
        if len(self.problem.as_first_known().world.moving.shapes):
            self._epochs = Inbox(self, Float64, fleet + topics.EPOCH, LATCHED)
            self._echo = self.create_publisher(Float64, topics.EPOCH_ECHO, LATCHED)
        self._halts, self._clearances = (
            Inbox(self, Empty, fleet + topic, HALTS) for topic in (topics.HALT, topics.CLEAR_HALT)
        )
        self.create_service(srv.Probe, topics.PROBE, self._answer_probe)
        self._last: Status | None = None
        self._stepped = -np.inf
        self.create_timer(period, self._step)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_CLOCK_WATCH, self._watch, clock=steady)
        self.create_timer(_REVIEW_PERIOD, driver.review, clock=steady)
        # A node's first line of log takes longer than a control period, so it must not come later.
        self.get_logger().info(f"Ready to control {self._name}.")

    def _settings(self, index: int) -> PilotSettings:
        usual, setting = Failsafe.usual(self.problem, index), self.setting
        timeout = setting("timeout", TIMEOUT, "s until a silent robot is lost")
        hold = setting("driver_timeout", DRIVER_TIMEOUT, "s for which the last command is held")
        margin = setting("least_margin", 0.0, "m that its driver and its positioning need")
        failsafe = Failsafe(
            setting("land_after", usual.land_after, "s without the planner; 0 for never"),
            setting("low_charge", usual.low_charge, "share of a full battery below which it lands"),
            setting("low_voltage", usual.low_voltage, "V below which it lands"),
            setting("land_height", usual.land_height, "m above the floor"),
        )
        return PilotSettings(
            number("timeout", timeout, 0.1, 60.0),
            number("driver_timeout", hold, 0.0, 10.0),
            number("least_margin", margin, 0.0),
            failsafe=failsafe,
        )

    def _listen(self) -> None:
        pilot = self.pilot
        for _ in self._clearances:
            pilot.clear_halt()
        for stamp in self._halts.source_times():
            pilot.halt(stamp)
        for heard in self._neighbours:
            pilot.hear(heard)
        for message in filter(self._obeys, self._beacons):
            pilot.hear_beacon(fleet_messages.to_beacon(message))
        for reading in self._battery():
            pilot.landing.hear_battery(*reading)
        for message in self._epochs:
            pilot.hear_epoch(message.data)
        for inbox in self._orders:
            for message in filter(self._obeys, inbox):
                self._take(message)
        if self._sensor is not None and pilot.lookout is not None:
            pilot.lookout.tilt = self._io.locator.tilt
            self._sensor.pass_on(pilot.lookout, self._io.frame)
        self._driver.listen(pilot)

    def _obeys(self, message: Any) -> bool:
        return self.is_simulated or not message.is_simulated

    def _step(self) -> None:
        now, self._stepped, io = self.now(), time.monotonic(), self._io
        self._listen()
        measured, self.pilot.odometry_trouble = io.latest(now), io.trouble
        if io.is_real_in_a_simulation:
            measured, self.pilot.odometry_trouble = None, f"a real robot is on {io.inbox.topic}"
        command, status = self.pilot.step(now, measured)
        if not io.is_real_in_a_simulation:
            self._driver.send(now, self.pilot, command)
        self._neighbours.tune(self.pilot.listens_to())
        self._report(status, self.pilot.speaks)
        if (epoch := repr(self.pilot.epoch.value)) != self._echoed:  # as text, NaN equals itself
            self._echoed = epoch
            self._echo.publish(Float64(data=self.pilot.epoch.value))
        if status.stop_reason and (
            self._last is None or status.stop_reason != self._last.stop_reason
        ):
            self.get_logger().warning(f"Stopping: {status.stop_reason}")
        self._last = status

    def _report(self, status: Status, is_due: bool) -> None:
        publishers = [self._to_neighbours, *[self._to_planner] * is_due]
        if publishers := [each for each in publishers if each.get_subscription_count()]:
            message = self.marked(fleet_messages.status_message(status, self.problem.names))
            message.tilt, message.odometry_frame = np.array(self._io.locator.tilt), self._io.frame
            for publisher in publishers:
                publisher.publish(message)

    def _take(self, message: Any) -> None:
        try:
            if isinstance(message, msg.RightOfWay):
                self.pilot.take_rules(fleet_messages.to_rules(message, self.indices))
                return
            if (
                getattr(message, "robot", self._name) != self._name
                or message.header.frame_id != self.frame
            ):
                raise InputError("a plan for another robot or frame was ignored")
            self._driver.check(order := convert.to_order(message, self.indices))
            self.pilot.offer(order)
        except InputError as error:
            self.get_logger().error(str(error))

    def _answer_probe(self, request: Any, response: Any) -> Any:
        now = self.now()
        response.stamp, response.pieces = convert.stamp(now), len(request.trajectory.pieces)
        response.pose_topic, response.pose_rate = self._io.inbox.topic, self._io.rate(now)
        response.control_rate = 1 / self.pilot.controller.period
        response.command_topic = self._driver.command_topic
        response.command_subscribers, response.ros_distro = self._driver.subscribers, ros_distro()
        return response

    def _watch(self) -> None:
        """The control timer runs on the ROS clock, which may not have started, or may halt."""
        if time.monotonic() - self._stepped > _LONGEST_PAUSE:
            self._stand()

    def _stand(self) -> None:
        if not self._io.is_real_in_a_simulation:
            self._driver.stand(self.now())

    def farewell(self) -> None:
        self._stand()
        if self._last is not None:
            self._report(self.pilot.leaving(self.now()), is_due=True)
        self._driver.close()


def main() -> int:
    return run(ControllerNode, "controller")


if __name__ == "__main__":
    raise SystemExit(main())
