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
from ..fleet.onboard.pilot import Pilot
from ..fleet.protocol import TIMEOUT, Status
from ..fleet.right_of_way.run_off import DRIVER_TIMEOUT
from ..fleet.warm_up import compile_pilot
from ..model.errors import InputError
from ..model.validation import number
from . import convert, fleet_messages, topics
from .base import LATCHED, FleetNode, Inbox, lossy, run, status_qos
from .drivers.choice import connect
from .listening import Listening

_WATCHDOG = 0.25  # s on the steady clock
_LONGEST_PAUSE = 4 * _WATCHDOG  # s without a step, after which the last command must not stand


class ControllerNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("controller", **options)
        index, fleet = self.own_robot()
        self._name = self.problem.names[index]
        period = 1 / number("rate", self.setting("rate", 20.0, "Hz"), 5.0, 1000.0)
        tuning = Tuning(
            period,
            self.setting("response_time", 0.15, "s for the robot to reach 63% of a velocity step"),
        )
        timeout = number(
            "timeout", self.setting("timeout", TIMEOUT, "s until a silent robot is lost"), 0.1, 60.0
        )
        driver_timeout = number(
            "driver_timeout",
            self.setting("driver_timeout", DRIVER_TIMEOUT, "s for which the last command is held"),
            0.0,
            10.0,
        )
        failsafe = Failsafe(
            self.setting("land_after", 0.0, "s without the planner until it lands; 0 for never"),
            self.setting("low_charge", 0.0, "share of a full battery below which it lands"),
            self.setting("low_voltage", 0.0, "V below which it lands"),
            self.setting("land_height", 0.0, "m above the floor"),
        )
        compile_pilot()
        self._io, self._driver = connect(self, index, period, failsafe.land_height)
        self.pilot = Pilot(
            self.problem, index, tuning, timeout, driver_timeout, failsafe, self._driver.airframe
        )
        self._battery = self._io.battery(index, bool(failsafe.low_charge or failsafe.low_voltage))
        self._neighbours = Listening(self, fleet)
        self._status = [
            self.quiet_publisher(msg.Status, topic, lossy())
            for topic in (topics.OWN_STATUS, fleet + topics.STATUS)
        ]
        self._beacons = Inbox(self, msg.Beacon, topics.BEACON, status_qos(1))
        self._orders = [
            Inbox(self, msg.RightOfWay, topics.RIGHT_OF_WAY, LATCHED),
            Inbox(self, msg.Trajectory, topics.TRAJECTORY, LATCHED),
            Inbox(self, msg.Tube, fleet + topics.TUBE, LATCHED),
        ]
        self._epochs: Iterable[Any] = ()
        self._echoed = repr(None)
        if len(self.problem.world.moving.shapes):
            self._epochs = Inbox(self, Float64, fleet + topics.EPOCH, LATCHED)
            self._echo = self.create_publisher(Float64, topics.EPOCH_ECHO, LATCHED)
        self.create_subscription(Empty, fleet + topics.HALT, lambda _: self.pilot.halt(), 10)
        self.create_subscription(
            Empty, fleet + topics.CLEAR_HALT, lambda _: self.pilot.clear_halt(), 10
        )
        self._digest = self.problem.digest()
        self.create_service(srv.Probe, topics.PROBE, self._answer_probe)
        self._last: Status | None = None
        self._stepped = -np.inf
        self.create_timer(period, self._step)
        self.create_timer(_WATCHDOG, self._watch, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _step(self) -> None:
        now, self._stepped = self.now(), time.monotonic()
        for heard in self._neighbours:
            self.pilot.hear(heard)
        for message in self._beacons:
            self.pilot.hear_beacon(fleet_messages.to_beacon(message))
        for message in self._battery:
            self.pilot.landing.hear_battery(message.percentage, message.voltage)
        for message in self._epochs:
            self.pilot.hear_epoch(message.data)
        for inbox in self._orders:
            for message in inbox:
                self._take(message)
        self._driver.listen(self.pilot)
        command, status = self.pilot.step(now, self._io.latest(now))
        self._driver.send(now, self.pilot, command)
        self._neighbours.tune(self.pilot.listens_to())
        self._report(status)
        if (epoch := repr(self.pilot.epoch.value)) != self._echoed:  # as text, NaN equals itself
            self._echoed = epoch
            self._echo.publish(Float64(data=self.pilot.epoch.value))
        if status.stop_reason and (
            self._last is None or status.stop_reason != self._last.stop_reason
        ):
            self.get_logger().warning(f"Stopping: {status.stop_reason}")
        self._last = status

    def _report(self, status: Status) -> None:
        message = fleet_messages.status_message(status, self.problem.names)
        for publisher in self._status:
            if publisher.get_subscription_count():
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
        response.fleet_digest, response.control_rate = (
            self._digest,
            1 / self.pilot.controller.period,
        )
        return response

    def _watch(self) -> None:
        """The control timer runs on the ROS clock, which may not have started, or may halt."""
        if time.monotonic() - self._stepped > _LONGEST_PAUSE:
            self._driver.stand(self.now())

    def farewell(self) -> None:
        self._driver.stand(self.now())
        if self._last is not None:
            self._report(self.pilot.leaving(self.now()))
        self._driver.close()


def main() -> int:
    return run(ControllerNode, "controller")


if __name__ == "__main__":
    raise SystemExit(main())
