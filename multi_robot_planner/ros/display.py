"""Markers, paths, TF and diagnostics. The planner has these built in; alone, they are a node."""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Transform, TransformStamped, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import Float64
from visualization_msgs.msg import Marker, MarkerArray

from .. import msg
from ..fleet.protocol import TIMEOUT, FlightState, Status
from ..fleet.station.preflight import LARGEST_CLOCK_OFFSET
from ..model.tube import Tube
from ..runtime.errors import InputError
from . import convert, topics
from .base import LATCHED, Inbox, run, status_qos
from .fleet_node import FleetNode
from .markers import Painter, path_message

_PERIOD = 0.1  # s
_DIAGNOSE_EVERY = 10  # periods


class Display:
    def __init__(self, node: FleetNode, timeout: float) -> None:
        self._node, self._timeout, names = node, timeout, node.problem.names
        self._painter = Painter(node.problem, node.frame)
        self.statuses: dict[int, Status] = {}
        self.summary = ""  # a line on the planner, for the diagnostics
        self.notes: dict[int, str] = {}  # on robots, from the planner
        self._orders = [
            Inbox(node, msg.Trajectory, topics.of(name, topics.TRAJECTORY), LATCHED)
            for name in names
        ]
        self._tubes = Inbox(node, msg.Tube, topics.TUBE, LATCHED)
        self._epochs, self._epoch = Inbox(node, Float64, topics.EPOCH, LATCHED), math.inf
        self._paths = [
            node.quiet_publisher(Path, topics.of(name, "path"), LATCHED) for name in names
        ]
        self._scene = node.create_publisher(MarkerArray, topics.MARKERS, LATCHED)
        self._robots = node.create_publisher(MarkerArray, topics.ROBOT_MARKERS, 1)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tf = None
        if find_spec("tf2_msgs") is not None:
            from tf2_msgs.msg import TFMessage

            self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._drawn: dict[object, list[Any]] = {"world": self._painter.world()}
        self._ticks = 0
        self._redraw()
        node.create_timer(_PERIOD, self._tick)

    def _tick(self) -> None:
        now, self._ticks = self._node.now(), self._ticks + 1
        changed = [
            self._draw(key, message)
            for key, inbox in (*enumerate(self._orders), ("tube", self._tubes))
            for message in inbox
        ]
        if any(changed):
            self._redraw()
        for message in self._epochs:
            self._epoch = message.data
        if self._robots.get_subscription_count():
            markers = [
                marker
                for status in self.statuses.values()
                for marker in self._painter.robot(status, *self._state(status, now))
            ]
            markers += self._painter.moving_obstacles(now - self._epoch)
            self._robots.publish(MarkerArray(markers=markers))
        if self._tf is not None:
            self._tf.publish(
                self._tf.msg_type(
                    transforms=[
                        self._transform(each)
                        for each in self.statuses.values()
                        if each.is_fresh(now, self._timeout)
                    ]
                )
            )
        if self._ticks % _DIAGNOSE_EVERY == 1:
            self._diagnose(now)

    def _draw(self, key: Any, message: Any) -> bool:
        try:
            way = convert.to_order(message, self._node.indices).way
        except InputError:
            return False  # the controller says why
        if isinstance(way, Tube):
            self._drawn[key] = self._painter.tube(way)
        else:
            self._drawn[key] = [self._painter.path(key, way)]
            self._drawn.pop("tube", None)
            self._paths[key].publish(path_message(way, self._node.frame))
        return True

    def _redraw(self) -> None:
        clear = Marker(header=convert.header(0.0, self._node.frame), action=Marker.DELETEALL)
        self._scene.publish(
            MarkerArray(
                markers=[clear, *(each for group in self._drawn.values() for each in group)]
            )
        )

    def _state(self, status: Status | None, now: float) -> tuple[str, bool]:
        """A few words on a robot, and whether it is in trouble."""
        if status is None or not status.is_fresh(now, self._timeout):
            return "silent", True
        if status.fault:
            return status.fault, True
        if status.waits_for >= 0:
            return f"waiting for {self._node.problem.names[status.waits_for]}", False
        if status.flight_state == FlightState.TAKING_OFF:
            return status.flight_state, False
        if status.stop_reason:
            return f"stopped ({status.stop_reason})", False
        return (
            "moving" if not status.finished else "arrived" if status.plan_id else "waiting"
        ), False

    def _transform(self, status: Status) -> Any:
        return TransformStamped(
            header=convert.header(status.fleet_time, self._node.frame),
            child_frame_id=topics.of(self._node.problem.names[status.robot], "body"),
            transform=Transform(
                translation=convert.point(status.state, Vector3),
                rotation=convert.quaternion(status.state[3]),
            ),
        )

    def _diagnose(self, now: float) -> None:
        entries = (
            [DiagnosticStatus(name="fleet: planner", message=self.summary)] if self.summary else []
        )
        for i, name in enumerate(self._node.problem.names):
            status = self.statuses.get(i)
            state, troubled = self._state(status, now)
            level = DiagnosticStatus.WARN if status and status.stop_reason else DiagnosticStatus.OK
            values = (
                [KeyValue(key=k, value=v) for k, v in _figures(status).items()] if status else []
            )
            if status and abs(status.clock_offset) > LARGEST_CLOCK_OFFSET:
                level, state = (
                    DiagnosticStatus.WARN,
                    f"{state}; its clock is off by {-status.clock_offset:+.2f} s",
                )
            if note := self.notes.get(i):
                state = f"{state}; {note}"
            entries.append(
                DiagnosticStatus(
                    level=DiagnosticStatus.ERROR if troubled else level,
                    name=f"fleet: {name}",
                    hardware_id=name,
                    message=state,
                    values=values,
                )
            )
        self._diagnostics.publish(DiagnosticArray(header=convert.header(now, ""), status=entries))


def _figures(status: Status) -> dict[str, str]:
    """In s and m/s. The clock offset is how far the robot's clock is ahead of the planner's."""
    return {
        "plan_id": str(status.plan_id),
        "flight_state": status.flight_state,
        "halted": str(bool(status.halted_at)).lower(),
        "clock_offset": f"{0.0 - status.clock_offset:.3f}",
        "response_time": f"{status.response_time:.3f}",
        "round_trip": f"{status.round_trip:.3f}",
        "wind": f"{math.hypot(*status.wind):.3f}",
    }


class DisplayNode(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("display", **options)
        self._display = Display(
            self, self.setting("timeout", TIMEOUT, "s until a silent robot is lost")
        )
        self._statuses = Inbox(self, msg.Status, topics.STATUS, status_qos(len(self.problem)))
        self.create_timer(_PERIOD, self._listen)

    def _listen(self) -> None:
        self._display.statuses.update((s.robot, s) for s in self.statuses_in(self._statuses))


def main() -> int:
    return run(DisplayNode, "display")


if __name__ == "__main__":
    raise SystemExit(main())
