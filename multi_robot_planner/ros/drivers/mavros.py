"""PX4 or ArduCopter, through MAVROS."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Vector3

from ...control.controller import Command
from ...control.setpoint import Setpoint
from ...fleet.onboard.autopilot import AUTOPILOT, Autopilot, Instruction
from ...fleet.onboard.frames import Locator
from ...fleet.onboard.pilot import Pilot
from ...model.validation import positive
from .. import convert
from ..base import FleetNode, Inbox, interfaces_of, lossy
from .interface import Driver

_STATE_DEPTH = 10


class MavrosDriver(Driver):
    """MAVROS's namespace is that of the velocity `topic`."""

    def __init__(self, node: FleetNode, locator: Locator, topic: str, period: float) -> None:
        messages, services = interfaces_of("mavros_msgs", "an autopilot")
        accel = node.setting("autopilot_accel", AUTOPILOT.max_accel, "m/s^2 that it can follow")
        self.airframe = AUTOPILOT._replace(max_accel=positive("autopilot_accel", accel))
        self._locator, self._autopilot = locator, Autopilot(period)
        mavros = topic.rpartition("/setpoint_")[0] or "mavros"
        self._states, self._landed_states = (
            Inbox(node, kind, f"{mavros}/{name}", lossy(_STATE_DEPTH))
            for kind, name in (
                (messages.State, "state"),
                (messages.ExtendedState, "extended_state"),
            )
        )
        self._target, self._frame = messages.PositionTarget, node.frame
        self._publisher = node.quiet_publisher(self._target, f"{mavros}/setpoint_raw/local", 1)
        self._takeoff = node.create_client(services.CommandTOL, f"{mavros}/cmd/takeoff")
        self._asked: Any = None
        self._warn = node.get_logger().warning

    def listen(self, pilot: Pilot) -> None:
        for state in self._states:
            self._autopilot.hear_state(
                state.connected, state.armed, state.mode, state.system_status
            )
        for state in self._landed_states:
            self._autopilot.hear_landed_state(state.landed_state)
        pilot.flight.report = self._autopilot.report

    def send(self, now: float, pilot: Pilot, command: Command) -> None:
        instruction = self._autopilot.instruction(pilot.flight, command, pilot.height)
        if pilot.flight.setpoint is None:
            self._carry_out(now, instruction)
        else:
            self._follow(self._locator.setpoint_in_odometry(pilot.flight.setpoint))

    def stand(self, now: float) -> None:
        self._carry_out(now, self._autopilot.at_rest())

    def _carry_out(self, now: float, instruction: Instruction) -> None:
        if instruction.takeoff_altitude is not None:
            self._ask_for_takeoff(instruction.takeoff_altitude)
        elif instruction.velocity is not None:
            kind, velocity = self._target, self._locator.command_in("world", instruction.velocity)
            target = self._message(now, velocity, instruction.yaw_rate)
            target.type_mask = kind.IGNORE_PX | kind.IGNORE_PY | kind.IGNORE_PZ | kind.IGNORE_YAW
            target.type_mask |= kind.IGNORE_AFX | kind.IGNORE_AFY | kind.IGNORE_AFZ
            self._publisher.publish(target)

    def _follow(self, setpoint: Setpoint) -> None:
        target = self._message(setpoint.time, setpoint.velocity, setpoint.yaw_rate)
        target.position, target.yaw = convert.point(setpoint.position), float(setpoint.yaw)
        target.acceleration_or_force = convert.point(setpoint.acceleration, Vector3)
        self._publisher.publish(target)

    def _message(self, now: float, velocity: Any, yaw_rate: float) -> Any:
        return self._target(
            header=convert.header(now, self._frame),
            coordinate_frame=self._target.FRAME_LOCAL_NED,  # MAVROS takes it as east, north, up
            velocity=convert.point(velocity, Vector3),
            yaw_rate=float(yaw_rate),
        )

    def _ask_for_takeoff(self, altitude: float) -> None:
        if self._asked is not None and not self._asked.done():
            self._takeoff.remove_pending_request(self._asked)
        if not self._takeoff.service_is_ready():
            self._warn(f"Cannot take off: nothing offers {self._takeoff.srv_name}")
        self._asked = self._takeoff.call_async(
            self._takeoff.srv_type.Request(altitude=float(altitude))
        )
