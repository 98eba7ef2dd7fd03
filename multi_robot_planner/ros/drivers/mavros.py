"""PX4 or ArduCopter, through MAVROS."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from rcl_interfaces.srv import GetParameters

from ...control.controller import Command
from ...control.setpoint import Setpoint
from ...fleet.onboard.autopilot import AUTOPILOT, Autopilot, Instruction
from ...fleet.onboard.autopilot_failsafes import PARAMETERS, ROVER_TIMEOUT
from ...fleet.onboard.localisation import east_north_up
from ...fleet.onboard.pilot import Pilot
from ...model.validation import number, positive
from ...runtime.arrays import Array
from ...runtime.errors import InputError
from .. import convert
from ..base import LATCHED, Inbox, interfaces_of, lossy
from ..fleet_node import FleetNode
from ..robot_io import RobotIo
from .interface import Driver, Wiring

_STATE_DEPTH = 10
_LOST_AFTER = 6.0  # s; MAVROS itself waits 5 s for the autopilot


class MavrosDriver(Driver):
    """MAVROS's namespace is that of the velocity topic."""

    def __init__(self, node: FleetNode, io: RobotIo, wiring: Wiring) -> None:
        messages, services = interfaces_of("mavros_msgs", "an autopilot")
        accel = node.setting("autopilot_accel", AUTOPILOT.max_accel, "m/s^2 that it can follow")
        self.airframe = AUTOPILOT._replace(max_accel=positive("autopilot_accel", accel))
        checks = node.setting("check_failsafes", True, "that none would fly it through the fleet")
        self._autopilot = Autopilot(wiring.period, wiring.timeout if checks else None)
        self._locator, self._wheeled = io.locator, bool(node.problem.unicycle[wiring.robot])
        self.least_timeout = ROVER_TIMEOUT * self._wheeled
        mavros = wiring.topic.rpartition("/setpoint_")[0] or "mavros"
        self._states, self._landed_states = (
            Inbox(node, kind, f"{mavros}/{name}", lossy(_STATE_DEPTH))
            for kind, name in (
                (messages.State, "state"),
                (messages.ExtendedState, "extended_state"),
            )
        )
        self._target, self._frame = messages.PositionTarget, node.frame
        self._publisher = node.quiet_publisher(self._target, f"{mavros}/setpoint_raw/local", 1)
        self.command_topic, self.subscribers = self._publisher.topic_name, 0
        self._takeoff = _Service(node, services.CommandTOL, f"{mavros}/cmd/takeoff", self._took_off)
        self._parameters = _Service(
            node, GetParameters, f"{mavros}/param/get_parameters", self._hear_parameters
        )
        self._warn = node.get_logger().warning
        meaning = "latitude, longitude and altitude of the scenario's origin; zeros for none"
        if any(origin := node.setting("geodetic_origin", [0.0] * 3, meaning)):
            io.place_by(_GeodeticOrigin(node, mavros, origin, self._autopilot).origin_of)

    def review(self) -> None:
        self.subscribers = self._publisher.get_subscription_count()
        self._parameters.ask(names=list(PARAMETERS))

    def _hear_parameters(self, reply: Any) -> None:
        """MAVROS gives no type to one that the autopilot lacks, or that it has yet to fetch."""
        given = zip(PARAMETERS, reply.values, strict=False)
        values = {name: v.integer_value + v.double_value for name, v in given if v.type}
        self._autopilot.hear_parameters(values)

    def _took_off(self, reply: Any) -> None:
        if not reply.success:
            self._warn(f"The autopilot refused to take off, with the MAV_RESULT {reply.result}")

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
            if not self._takeoff.ask(altitude=float(instruction.takeoff_altitude)):
                self._warn(f"Cannot take off: nothing offers {self._takeoff.name}")
        elif instruction.velocity is not None:
            kind, velocity = self._target, self._locator.command_in("world", instruction.velocity)
            target = self._message(now, velocity, instruction.yaw_rate)
            target.type_mask = kind.IGNORE_PX | kind.IGNORE_PY | kind.IGNORE_PZ | kind.IGNORE_YAW
            target.type_mask |= kind.IGNORE_AFX | kind.IGNORE_AFY | kind.IGNORE_AFZ
            if self._wheeled:  # an ArduPilot rover takes the sign of x for forwards, in any frame
                forward = self._locator.command_in("body", instruction.velocity)[0]
                target.coordinate_frame, target.velocity = (
                    kind.FRAME_BODY_NED,
                    Vector3(x=float(forward)),
                )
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


class _Service:
    """One request is open at a time, or they would queue in MAVROS before the operator's."""

    def __init__(self, node: FleetNode, kind: Any, name: str, hear: Callable[[Any], None]) -> None:
        self._client, self._hear = node.create_client(kind, name), hear
        self.name, self._asked_at = name, -math.inf
        self._open: Any = None

    def ask(self, **fields: Any) -> bool:
        """Whether anything offers it."""
        if self._open is not None and not self._open.done():
            if time.monotonic() - self._asked_at < _LOST_AFTER:
                return True
            self._client.remove_pending_request(self._open)
        self._open = None
        if is_offered := self._client.service_is_ready():
            self._open = self._client.call_async(self._client.srv_type.Request(**fields))
            self._open.add_done_callback(lambda reply: self._hear(reply.result()))
            self._asked_at = time.monotonic()
        return bool(is_offered)


class _GeodeticOrigin:
    """Outdoors each autopilot chooses its own origin, and says where on earth that is."""

    def __init__(
        self, node: FleetNode, mavros: str, world: list[float], autopilot: Autopilot
    ) -> None:
        if len(world) != 3:
            raise InputError(
                "the parameter geodetic_origin must be [latitude, longitude, altitude]"
            )
        ranges = zip(world, (90.0, 180.0, math.inf), strict=True)
        self._world = [number("geodetic_origin", value, -most, most) for value, most in ranges]
        (messages,) = interfaces_of("geographic_msgs", "a geodetic_origin", ["msg"])
        topic = f"{mavros}/global_position/gp_origin"
        self._inbox, self._autopilot = (
            Inbox(node, messages.GeoPointStamped, topic, LATCHED),
            autopilot,
        )
        self._own: list[float] = []

    def origin_of(self, frame: str, now: float) -> Array:
        for at in (message.position for message in self._inbox):
            self._own = [at.latitude, at.longitude, at.altitude]
        if not self._own or not math.isfinite(sum(self._own)):
            raise InputError(f"the autopilot has not given its origin on {self._inbox.topic}")
        return np.append(east_north_up(self._own, self._world, self._autopilot.earth_radius), 0.0)
