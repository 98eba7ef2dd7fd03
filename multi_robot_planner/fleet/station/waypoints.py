"""Which of its waypoints each robot has yet to meet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...model.arrays import Array
from ...model.mission import Waypoint
from ...model.problem import Problem
from ..protocol import Status

Via = Sequence[Waypoint]


class WaypointSchedule(NamedTuple):
    """A route that is meant to meet some waypoints, and the phases at which it does."""

    plan_id: int
    start_time: float
    phases: Array
    is_in_step: bool  # whether it is flown by the clock


class WaypointProgress:
    """The mission's clock is that of each robot's route, so it stands while the robot does."""

    def __init__(self, problem: Problem) -> None:
        self._via: list[Via] = list(problem.via)
        self._routes: dict[int, WaypointSchedule] = {}
        self._phases = [0.0] * len(problem)

    def assign(self, robot: int, via: Via, route: WaypointSchedule | None = None) -> None:
        """The route meets as many of the first as it has phases."""
        self._via[robot], self._phases[robot] = via, 0.0
        self._routes.pop(robot, None)
        if via and route is not None:
            self._routes[robot] = route

    def hear(self, status: Status) -> None:
        i, phase = status.robot, 0.0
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
        if route is None or len(route.phases) < len(self._via[status.robot]):
            return False
        return route.plan_id in (status.plan_id, status.ready_id)
