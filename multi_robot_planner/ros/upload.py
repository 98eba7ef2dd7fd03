"""Flies a certified plan on board Crazyflies, through Crazyswarm2's services."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped

from ..fleet.onboard.flight_state import NEAR_GROUND
from ..fleet.snapshot import ground
from ..formats.crazyflie_csv import from_rows
from ..formats.crazyflie_upload import Leg
from ..model.arrays import Array
from ..model.errors import InputError, PlannerError, listed
from ..model.limits import Z
from ..model.names import ros_name
from ..model.problem import Problem
from . import convert, topics
from .base import Inbox, interfaces_of, lossy
from .caller import Caller, network_settings
from .drivers.crazyswarm import CRAZYFLIE_INTERFACES, landing
from .robot_io import TransformInbox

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
        self._poses, self._streams = (
            {name: Inbox(node, kind, topics.of(name, topic), lossy()) for name in self._names}
            for kind, topic in ((PoseStamped, "pose"), (self._messages.FullState, "cmd_full_state"))
        )
        self._frames = {ros_name(name): name for name in self._names}
        self._transforms: Iterable[Any] = ()
        self._heard: dict[str, tuple[float, Array]] = {}  # a stamp and a place
        self._heard_at = time.monotonic()
        self.stray = 0.0  # m, the most so far

    def fly(self, legs: list[Leg]) -> Iterator[str]:
        """Yields a line at each step. Raises InputError if nothing has been started."""
        self._find_drones()
        self._check_starts(legs[0])
        for k, leg in enumerate(legs):
            # A drone goes on reading its last trajectory from the memory that is to be written.
            self._call("go_to", self._airborne(), self._stay)
            self._call(
                "upload_trajectory",
                leg,
                lambda kind, name, leg=leg: self._pieces(kind, leg[name]),
                _UPLOAD * len(leg),
            )
            takes = max(rows[:, 0].sum() for rows in leg.values())
            yield f"leg {k + 1} of {len(legs)}: uploaded; it takes {takes:.1f} s"
            self._fly_leg(leg, takes)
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

    def _fly_leg(self, leg: Leg, takes: float) -> None:
        """The broadcast to all would shift each path to where its drone is, so each is asked."""
        ways = {name: from_rows(rows) for name, rows in leg.items()}
        try:
            self._call("start_trajectory", leg, self._start)
        except FlightError as error:
            self._land(self._names)
            raise FlightError(f"{error}, so all were told to land") from None
        began = self._now() + min(time.monotonic() - self._heard_at, _POSE_AGE)

        def is_over() -> bool:
            if time.monotonic() - self._heard_at > _SILENCE:
                raise FlightError("the poses have stopped; the drones fly this leg to its end")
            strays = {
                name: math.dist(ways[name](max(stamp - began, 0.0))[:3], place)
                for name, (stamp, place) in self._heard.items()
            }
            self.stray = max(self.stray, *strays.values())
            if lost := [name for name, stray in strays.items() if stray > _ASTRAY]:
                self._land(self._names)
                raise FlightError(f"{listed(lost)} left the plan, so all were told to land")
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

    def _airborne(self) -> list[str]:
        return [name for name, (_, at) in self._heard.items() if at[Z] > self._ground + NEAR_GROUND]

    def _hears_all(self) -> bool:
        return len(self._heard) == len(self._names)

    def _now(self) -> float:
        return max(stamp for stamp, _ in self._heard.values())

    def _look(self) -> None:
        poses = [(self._frames[pose.header.frame_id], pose) for pose in self._transforms]
        for name, pose in poses + [(n, each) for n, box in self._poses.items() for each in box]:
            self._heard[name] = convert.seconds(pose.header.stamp), convert.xyz(pose.pose.position)
            self._heard_at = time.monotonic()
