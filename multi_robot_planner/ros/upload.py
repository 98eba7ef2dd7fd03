"""Flies a certified plan on board Crazyflies, through Crazyswarm2's services."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped

from ..fleet.onboard.flight_state import NEAR_GROUND
from ..fleet.snapshot import ground
from ..formats.crazyflie_csv import from_rows
from ..formats.crazyflie_upload import Leg
from ..model.limits import Z
from ..model.names import ros_name
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.errors import InputError, PlannerError, listed
from . import convert, topics
from .base import Inbox, interfaces_of, lossy
from .caller import Caller, network_settings
from .drivers.crazyswarm import CRAZYFLIE_INTERFACES, IS_FLYING, landing, refusal_in
from .transforms import TransformInbox

_DISCOVERY, _LISTENING, _ANSWER = 10.0, 0.5, 2.0  # s
_UPLOAD = 10.0  # s for each drone, since they share a radio
_SILENCE = 3.0  # s without a pose from any drone
_AT_START = 0.15  # m from its start
_ASTRAY = 0.5  # m from where it should be, at which all land
_POSE_AGE = 0.1  # s, at Crazyswarm2's usual rate
_SETTLING = 1.0  # s after a leg
_TRAJECTORY_ID, _TF_DEPTH = 0, 4  # and messages for each drone


class FlightError(PlannerError):
    """Something went wrong once the drones may have been in the air."""


class Upload(Caller):
    """Time is read off the poses, so that a simulator's clock serves as well as a real one."""

    def __init__(self, problem: Problem, namespace: str) -> None:
        self._messages, services = interfaces_of(CRAZYFLIE_INTERFACES, "mrp upload")
        super().__init__("upload", namespace)
        self._names, self._ground, node = problem.names, ground(problem), self.node
        self._clients = {
            service: {
                name: node.create_client(kind, topics.of(name, service)) for name in self._names
            }
            for service, kind in (
                ("upload_trajectory", services.UploadTrajectory),
                ("start_trajectory", services.StartTrajectory),
                ("go_to", services.GoTo),
                ("land", services.Land),
            )
        }
        self._poses, self._streams, self._statuses = (
            {name: Inbox(node, kind, topics.of(name, topic), lossy()) for name in self._names}
            for kind, topic in (
                (PoseStamped, "pose"),
                (self._messages.FullState, "cmd_full_state"),
                (self._messages.Status, "status"),
            )
        )
        self._supervisors: dict[str, int] = {}  # of those whose status is logged
        self._started: set[str] = set()
        self._frames = {ros_name(name): name for name in self._names}
        self._transforms: Iterable[Any] = ()
        self._heard: dict[str, tuple[float, Array]] = {}  # a stamp and a place
        self._heard_at = time.monotonic()
        self.stray = 0.0  # m, the most so far

    def fly(self, legs: list[Leg]) -> Iterator[str]:
        """Yields a line at each step. Raises InputError if nothing has been started."""
        self._find_drones()
        self._check_starts(legs[0])
        if refusals := self._refusals():
            raise InputError(f"not every drone can fly: {refusals}")
        try:
            for k, leg in enumerate(legs):
                takes = self._upload(leg)
                yield f"leg {k + 1} of {len(legs)}: uploaded; it takes {takes:.1f} s"
                self._fly_leg(leg, takes)
        except FlightError as error:
            if not (flying := sorted(self._started.union(self._flying()))):
                raise
            with suppress(FlightError):  # the first cause is the one to tell
                self._land(flying)
            raise FlightError(f"{error}, so all were told to land") from None
        ends = {name: from_rows(rows).control_points[-1, -1] for name, rows in legs[-1].items()}
        down = [name for name, end in ends.items() if end[Z] < self._ground + NEAR_GROUND]
        self._land(down)
        yield f"flown; the drones strayed up to {self.stray:.2f} m from the plan"
        if hovering := [name for name in ends if name not in down]:
            yield f"still hovering, until you call Crazyswarm2's land: {listed(hovering)}"

    def _find_drones(self) -> None:
        def missing() -> list[str]:
            clients = (client for each in self._clients.values() for client in each.values())
            return [client.srv_name for client in clients if not client.service_is_ready()]

        if not self.spin_until(lambda: not missing(), _DISCOVERY):
            raise InputError(
                f"nothing offers {listed(missing(), 4)}. Start Crazyswarm2's server with these "
                f"drones enabled; {network_settings()}"
            )
        if not self.spin_until(self._hears_all, _ANSWER) and find_spec("tf2_msgs"):
            self._transforms = TransformInbox(
                self.node, self._frames, _TF_DEPTH * len(self._frames)
            )
        if not self.spin_until(self._hears_all, _DISCOVERY):
            unheard = listed([name for name in self._names if name not in self._heard])
            raise InputError(f"no pose comes from {unheard}; enable it under firmware_logging")
        self.spin_until(lambda: False, _LISTENING)
        self.spin_until(lambda: len(self._supervisors) == len(self._names), _ANSWER)
        if streamed := [name for name, inbox in self._streams.items() if list(inbox)]:
            raise InputError(f"setpoints are being streamed to {listed(streamed)}; land them first")

    def _check_starts(self, leg: Leg) -> None:
        starts = {name: from_rows(rows).control_points[0, 0, :3] for name, rows in leg.items()}
        misses = {name: math.dist(start, self._heard[name][1]) for name, start in starts.items()}
        if far := [
            f"{name} is {miss:.2f} m" for name, miss in misses.items() if not miss <= _AT_START
        ]:
            raise InputError(
                f"{listed(far)} from its start; put each there, or plan from where the drones are"
            )

    def _upload(self, leg: Leg) -> float:
        """Returns the seconds that it takes."""
        # A drone goes on reading its last trajectory from the memory that is to be written.
        self._call("go_to", self._flying(), self._stay)
        patience = _UPLOAD * len(leg)
        self._call(
            "upload_trajectory", leg, lambda kind, name: self._pieces(kind, leg[name]), patience
        )
        return float(max(rows[:, 0].sum() for rows in leg.values()))

    def _fly_leg(self, leg: Leg, takes: float) -> None:
        """The broadcast to all would shift each path to where its drone is, so each is asked."""
        ways = {name: from_rows(rows) for name, rows in leg.items()}
        if refusals := self._refusals():  # a brushless drone disarms while it waits
            raise FlightError(f"not every drone can still fly: {refusals}")
        self._started.update(leg)
        self._call("start_trajectory", leg, self._start)
        began = self._now() + min(time.monotonic() - self._heard_at, _POSE_AGE)

        def is_over() -> bool:
            if time.monotonic() - self._heard_at > _SILENCE:
                raise FlightError("the poses have stopped")
            strays = {
                name: math.dist(ways[name](max(stamp - began, 0.0))[:3], place)
                for name, (stamp, place) in self._heard.items()
            }
            self.stray = max(self.stray, *strays.values())
            if lost := [name for name, stray in strays.items() if stray > _ASTRAY]:
                raise FlightError(f"{listed(lost)} left the plan")
            return self._now() > began + takes + _SETTLING

        self.spin_until(is_over, math.inf)

    def _call(
        self,
        service: str,
        names: Iterable[str],
        request: Callable[..., Any],
        patience: float = _ANSWER,
    ) -> None:
        clients = {name: self._clients[service][name] for name in names}
        requests = {name: request(each.srv_type, name) for name, each in clients.items()}
        futures = {name: each.call_async(requests[name]) for name, each in clients.items()}
        if silent := sorted(futures.keys() - self.answers(futures, patience).keys()):
            raise FlightError(f"no answer to {service} came for {listed(silent)}")

    def _land(self, names: Iterable[str]) -> None:
        self._call(
            "land",
            names,
            lambda kind, name: landing(kind, self._ground, self._heard[name][1][Z] - self._ground),
        )

    def _pieces(self, kind: Any, rows: Array) -> Any:
        axes = ("poly_x", "poly_y", "poly_z", "poly_yaw")
        pieces = [
            self._messages.TrajectoryPolynomialPiece(
                duration=convert.stamp(row[0], Duration),
                **dict(zip(axes, np.reshape(row[1:], (4, 8)).tolist(), strict=True)),
            )
            for row in rows
        ]
        return kind.Request(trajectory_id=_TRAJECTORY_ID, piece_offset=0, pieces=pieces)

    @staticmethod
    def _start(kind: Any, _: str) -> Any:
        return kind.Request(trajectory_id=_TRAJECTORY_ID, timescale=1.0, relative=False)

    @staticmethod
    def _stay(kind: Any, _: str) -> Any:
        return kind.Request(relative=True, duration=convert.stamp(_SETTLING, Duration))

    def _flying(self) -> list[str]:
        """`go_to` would start any other. A height shows it only for one that was started here."""

        def flies(name: str) -> bool:
            if flags := self._supervisors.get(name):
                return bool(flags & IS_FLYING)
            return name in self._started and self._heard[name][1][Z] > self._ground + NEAR_GROUND

        return list(filter(flies, self._names))

    def _refusals(self) -> str:
        found = ((name, refusal_in(flags)) for name, flags in sorted(self._supervisors.items()))
        return listed([f"{name} ({why})" for name, why in found if why])

    def _hears_all(self) -> bool:
        return len(self._heard) == len(self._names)

    def _now(self) -> float:
        return max(stamp for stamp, _ in self._heard.values())

    def _look(self) -> None:
        for name, inbox in self._statuses.items():
            self._supervisors.update((name, each.supervisor_info) for each in inbox)
        poses = [(self._frames[e.child_frame_id], e.header, e.pose.pose) for e in self._transforms]
        poses += [(name, e.header, e.pose) for name, inbox in self._poses.items() for e in inbox]
        for name, head, pose in poses:
            self._heard[name] = convert.seconds(head.stamp), convert.xyz(pose.position)
            self._heard_at = time.monotonic()
