"""A robot that takes a velocity."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
from contextlib import suppress

import numpy as np

from ...control.controller import Command
from ...fleet.onboard.flight_state import Airframe, AutopilotReport
from ...fleet.onboard.frames import Locator
from ...fleet.onboard.pilot import Pilot
from ...model.validation import number
from ...runtime.arrays import Array
from ...runtime.errors import listed
from .. import convert
from ..fleet_node import FleetNode
from ..robot_io import FRAMES
from .interface import Driver, Wiring
from .velocity_topic import WATCHDOG, VelocityTopic, command_form

_OVER_A_STEP = 1.001  # so that a driver which truncates arrives at the step that was meant
_WATCHDOG_ENDS = 3.0  # s


class VelocityDriver(Driver):
    def __init__(self, node: FleetNode, locator: Locator, wiring: Wiring) -> None:
        self.airframe, self._locator, setting = Airframe(), locator, node.setting
        self._frame = setting("command_frame", "body", "world is the odometry's frame", FRAMES)
        step = setting("command_step", 0.0, "m/s and rad/s to which the driver cuts a command")
        self._step = number("command_step", step, 0.0, 1.0)
        self._wheeled, self._own_name = bool(node.problem.unicycle[wiring.robot]), node.get_name()
        form = command_form(node)
        self._topic = VelocityTopic(node, wiring.topic, form)
        self.command_topic, self._report = self._topic.name, AutopilotReport()
        self._watchdog: _Watchdog | None = None
        if setting("watchdog", False, "start one, for a driver that has no timeout"):
            self._watchdog = _Watchdog(node, self._topic.name, wiring.timeout, form)
        self.review()

    def review(self) -> None:
        self.subscribers, publishers = self._topic.review(), self._topic.publishers()
        complaint = ""
        if rivals := sorted(publishers - {WATCHDOG, self._own_name}):
            complaint = f"{listed(rivals)} also publishes on {self._topic.name}"
        elif self._watchdog and not self._watchdog.is_guarding():
            complaint = "its watchdog is not running, or has not found the driver"
        self._report = AutopilotReport(not_ready=complaint)

    def listen(self, pilot: Pilot) -> None:
        pilot.flight.report = self._report

    def send(self, now: float, pilot: Pilot, command: Command) -> None:
        self._publish(command.velocity, command.yaw_rate)

    def stand(self, now: float) -> None:
        self._publish(np.zeros(3), 0.0)

    def close(self) -> None:
        if self._watchdog is not None:
            self._watchdog.close()

    def _publish(self, velocity: Array, yaw_rate: float) -> None:
        command = np.append(self._locator.command_in(self._frame, velocity), yaw_rate)
        if self._wheeled and self._frame == "body":
            command[1:3] = 0.0
        if self._step:
            command = np.round(command / self._step) * self._step * _OVER_A_STEP
        self._topic.publish(convert.twist(command, command[3]))


class _Watchdog:
    """A process in a session of its own, so that it outlives whatever ends the controller's."""

    def __init__(self, node: FleetNode, topic: str, timeout: float, form: tuple[bool, str]) -> None:
        parameters = {
            "command_topics": [topic],
            "driver_timeout": timeout,
            "stamped_command": form[0],
            "command_frame_id": form[1],
            "use_sim_time": node.is_simulated,
            "ends_with_stdin": True,
        }
        command = [sys.executable, "-m", f"multi_robot_planner.ros.{WATCHDOG}", "--ros-args"]
        command += ["-r", f"__ns:={node.get_namespace()}"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value)}"]
        self._link, other_end = socket.socketpair()
        self._link.setblocking(False)
        with other_end:
            self._process = subprocess.Popen(
                command, stdin=other_end.fileno(), start_new_session=True
            )
        self._said = False

    def is_guarding(self) -> bool:
        """Whether it hears the commands and knows the driver. It sends a byte at each change."""
        with suppress(BlockingIOError, ConnectionError):
            while said := self._link.recv(1):
                self._said = bool(said[0])
        return self._said and self._process.poll() is None

    def close(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):  # then it ends with the link
            self._process.wait(_WATCHDOG_ENDS)
        self._link.close()
