"""Which of its waypoints each robot has yet to meet."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...model.mission import Waypoint
from ...model.problem import Problem
from ...runtime.arrays import Array
from ..protocol import Status, TaskRecord
from ..references import mission_of

Via = Sequence[Waypoint]


class WaypointSchedule(NamedTuple):
    """A route that is meant to meet some waypoints, and the phases at which it does."""

    plan_id: int
    start_time: float
    phases: Array
    is_in_step: bool  # whether it is flown by the clock
    done_at: tuple[float, ...]  # those phases, plus the holds


class WaypointProgress:
    """The mission's clock is that of each robot's route, so it stands while the robot does."""

    def __init__(self, problem: Problem) -> None:
        self.mission = mission_of(problem)
        self._via = list[Via](self.mission)
        self._inherited: dict[int, int] = {}  # plans of an earlier planner, which robots may fly
        self._routes: dict[int, WaypointSchedule] = {}
        self._phases = [0.0] * len(problem)

    def assign(self, robot: int, via: Via, route: WaypointSchedule | None = None) -> None:
        """The route meets as many of the first as it has phases."""
        self._via[robot], self._phases[robot] = via, 0.0
        self._routes.pop(robot, None)
        self._inherited.pop(robot, None)
        if via and route is not None:
            self._routes[robot] = route

    def inherit(self, robot: int, record: TaskRecord) -> None:
        """The mission's clock is set back to the last timed waypoint that was met."""
        via = self.mission[robot]
        met = max(len(via) - record.waypoints_left, 0)
        since = max((w.time + w.hold for w in via[:met] if w.time is not None), default=0.0)
        left = [replace(w, time=w.time and max(w.time - since, 0.0)) for w in via[met:]]
        self.assign(robot, left)
        self._inherited[robot] = record.plan_id

    def record(self, robot: int) -> tuple[int, int]:
        """How many are left, and the plan that is to meet them."""
        via, route = self._via[robot], self._routes.get(robot)
        if route is None:
            return len(via), self._inherited.get(robot, 0)
        met = bisect_right(route.done_at, self._phases[robot]) if self._phases[robot] else 0
        return len(via) - met, route.plan_id

    def hear(self, status: Status) -> None:
        i, phase = status.robot, 0.0
        is_inherited = self._inherited.get(i) == status.task.plan_id
        if is_inherited and status.task.mission and status.task.waypoints_left < len(self._via[i]):
            self.inherit(i, status.task)
        if (route := self._routes.get(i)) is None:
            return
        if route.is_in_step and status.plan_id == route.plan_id and not status.stop_reason:
            phase = status.fleet_time - route.start_time
        elif not route.is_in_step and status.route_id == route.plan_id:
            phase = status.cleared
        self._phases[i] = max(self._phases[i], phase)

    def left(self, robot: int) -> Via:
        """With their times counted from now, and what is left of a hold that has begun."""
        via, phase, route = self._via[robot], self._phases[robot], self._routes.get(robot)
        if route is None or not phase:
            return via
        left, free = [], 0.0
        for k, waypoint in enumerate(via):
            is_routed = k < len(route.phases)
            met = float(route.phases[k]) if is_routed else float("inf")
            if met + waypoint.hold <= phase:
                continue
            if met <= phase:
                waypoint = replace(waypoint, time=None, hold=met + waypoint.hold - phase)
            elif waypoint.time is not None:
                waypoint = replace(
                    waypoint, time=max((met if is_routed else waypoint.time) - phase, free)
                )
            left.append(waypoint)
            free = max(free, waypoint.time or 0.0) + waypoint.hold
        return left

    def is_under_way(self, status: Status) -> bool:
        """Whether the plan that a robot holds takes it to all the waypoints that it has left."""
        route = self._routes.get(status.robot)
        if status.robot in self._inherited:
            return self._inherited[status.robot] == status.plan_id and not status.finished
        if route is None or len(route.phases) < len(self._via[status.robot]):
            return False
        return route.plan_id in (status.plan_id, status.ready_id)
