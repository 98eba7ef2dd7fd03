"""A Crazyflie through Crazyswarm2: a stream of setpoints, and the firmware's own landing."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Pose, Vector3

from ...control.controller import Command
from ...control.setpoint import Setpoint
from ...fleet.onboard.flight_state import Airframe, AutopilotReport
from ...fleet.onboard.frames import Locator
from ...fleet.onboard.local_landing import DESCENT_SPEED, SHORTEST_DESCENT
from ...fleet.onboard.pilot import Pilot
from ...fleet.protocol import Order
from ...fleet.snapshot import ground
from ...model.limits import Z
from ...model.tube import Tube
from ...model.validation import number
from ...runtime.arrays import Array
from ...runtime.errors import InputError
from .. import convert
from ..base import Inbox, interfaces_of, lossy
from ..fleet_node import FleetNode
from .interface import Driver, Wiring

CRAZYFLIE_INTERFACES = "crazyflie_interfaces"
# The supervisor's bits. Crazyswarm2 passes on more than it names.
_CAN_BE_ARMED, _IS_ARMED, _ARMS_ITSELF, _CAN_FLY, IS_FLYING = 0x1, 0x2, 0x4, 0x8, 0x10
_TROUBLES = {
    0x40: "locked; reboot it",
    0x20: "tumbled",
    0x80: "crashed",
    0x800: "a deck is at fault",
}
_LEAST_MARGIN = 0.12  # m; see docs/crazyflies.md
_RADIO_RANGE = 32.767  # m; it packs positions as 16-bit millimetres
_REACH = 32.0  # m for a plan, which leaves room to swerve
_LONGEST_GAP = 0.1  # s of real time between setpoints, also if the ROS clock stands
_DRAIN = 0.1  # s for the last setpoint to arrive; a later one would cancel the landing
_REPLY = 0.02  # s; the motors are off from `notify_setpoints_stop` until `land`
_LONGEST_BRAKING = 2.0  # s of real time, at shutdown


def landing(kind: Any, height: float, drop: float) -> Any:
    """A request to land at a height, from so far above it."""
    takes = max(drop / DESCENT_SPEED, SHORTEST_DESCENT)
    return kind.Request(height=float(height), duration=convert.stamp(takes, Duration))


class CrazyswarmDriver(Driver):
    """The firmware gives up after 0.5 s of silence, so the stream has a thread of its own."""

    airframe = Airframe(
        takes_setpoints=True, needs_stream=True, sags=True, least_margin=_LEAST_MARGIN
    )

    def __init__(self, node: FleetNode, locator: Locator, wiring: Wiring) -> None:
        index, topic, land_height = wiring.robot, wiring.topic, wiring.land_height
        messages, services = interfaces_of(CRAZYFLIE_INTERFACES, "a Crazyflie")
        if node.problem.planar[index]:
            raise InputError("a Crazyflie needs a start and a goal with three coordinates")
        self._node, self._locator, self._kind = node, locator, messages.FullState
        self._check_reach("its start", node.problem.start[index])
        rate = node.setting("setpoint_rate", 50.0, "Hz, of the stream to a Crazyflie")
        self._period = 1 / number("setpoint_rate", rate, 1 / _LONGEST_GAP, 500.0)
        self._ground = locator.height_in_odometry(ground(node.problem) + land_height)
        drone = topic[: topic.rfind("/") + 1]
        self._publisher = node.quiet_publisher(self._kind, topic, 1)
        self.command_topic, self.subscribers = self._publisher.topic_name, 0
        self._statuses = Inbox(node, messages.Status, f"{drone}status", lossy())
        self._notify = node.create_client(
            services.NotifySetpointsStop, f"{drone}notify_setpoints_stop"
        )
        self._land = node.create_client(services.Land, f"{drone}land")
        self._setpoint: Setpoint | None = None
        self._is_open = True
        self._thread = threading.Thread(target=self._stream, name="setpoints", daemon=True)
        self._thread.start()

    def review(self) -> None:
        self.subscribers = self._publisher.get_subscription_count()

    def check(self, order: Order) -> None:
        way = order.way
        places = way.boundaries if isinstance(way, Tube) else way.control_points[..., :3]
        self._check_reach("a plan was ignored, since it", places)

    def listen(self, pilot: Pilot) -> None:
        for status in self._statuses:
            pilot.flight.report = AutopilotReport(refusal_in(status.supervisor_info))
            pilot.landing.hear_battery(math.nan, status.battery_voltage)

    def send(self, now: float, pilot: Pilot, command: Command) -> None:
        setpoint = pilot.flight.setpoint
        self._setpoint = setpoint and self._locator.setpoint_in_odometry(setpoint)

    def stand(self, now: float) -> None:
        """The stream brakes by itself."""

    def close(self) -> None:
        """It brakes and lands, since a Crazyflie that is left in the air would fall."""
        deadline = time.monotonic() + _LONGEST_BRAKING
        while self._setpoint is not None and time.monotonic() < deadline:
            ahead = self._setpoint.at(self._node.now())
            if ahead.lasts == 0.0 and not ahead.acceleration.any():
                break
            time.sleep(self._period)
        self._setpoint, self._is_open = None, False
        self._thread.join()

    def _check_reach(self, what: str, places: Array) -> None:
        if (farthest := abs(self._locator.places_in_odometry(places)).max()) > _REACH:
            raise InputError(
                f"{what} lies up to {farthest:.1f} m from the drone's origin along an axis, and "
                f"the radio carries no position beyond {_REACH:g} m"
            )

    def _stream(self) -> None:
        sent: Setpoint | None = None
        sent_at = 0.0
        while self._is_open or sent is not None:
            time.sleep(self._period)
            setpoint, now, silence = self._setpoint, self._node.now(), time.monotonic() - sent_at
            if setpoint is None:
                if sent is not None and silence > _DRAIN:
                    self._hand_over(sent)
                    sent = None
            elif sent is None or silence > _LONGEST_GAP or now - sent.time > self._period / 2:
                sent, sent_at = setpoint.at(now), time.monotonic()
                self._publish(sent)

    def _publish(self, setpoint: Setpoint) -> None:
        place = convert.point(setpoint.position.clip(-_RADIO_RANGE, _RADIO_RANGE))  # or it wraps
        message = self._kind(
            header=convert.header(setpoint.time, self._node.frame),
            pose=Pose(position=place, orientation=convert.quaternion(setpoint.yaw)),
            twist=convert.twist(setpoint.velocity, setpoint.yaw_rate),
            acc=convert.point(setpoint.acceleration, Vector3),
        )
        self._publisher.publish(message)

    def _hand_over(self, last: Setpoint) -> None:
        """Without this the firmware takes the silence for a fault, and locks until a reboot."""
        answered = threading.Event()
        reply = self._notify.call_async(self._notify.srv_type.Request())
        reply.add_done_callback(lambda _: answered.set())
        answered.wait(_REPLY)
        drop = float(last.position[Z]) - self._ground
        self._land.call_async(landing(self._land.srv_type, self._ground, drop))


def refusal_in(flags: int) -> str:
    """What the firmware's supervisor says. One that says nothing is taken to fly."""
    if words := [word for bit, word in _TROUBLES.items() if flags & bit]:
        return words[0]
    if flags & _CAN_BE_ARMED and not flags & (_IS_ARMED | _ARMS_ITSELF):
        return "disarmed"
    return "its supervisor does not let it fly" if flags and not flags & _CAN_FLY else ""
