"""A route on the lanes, and its extension by the visits that have been committed since."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....planners.lifelong.drive import Drive, Setting, drive
from ....planners.lifelong.planner import RollingPlanner
from ....runtime.arrays import Array

_NOTICE = 0.6  # s from a status until the robot holds its new route, beside two round trips
_SAME_YAW = 0.01  # rad
_SHORTEST = 0.01  # s of a straight, that are worth branching on


class LaneRoute(NamedTuple):
    """Visits are counted from when the robot joined. It has those from `first` to the last mark."""

    id: int
    pose: Array  # at its end
    first: int
    marks: Array  # the phase of each
    onward: int = 0  # the visit that `drive` makes first
    drive: Drive | None = None

    @property
    def end(self) -> float:
        return self.drive.way.duration if self.drive else 0.0


def extended(
    planner: RollingPlanner,
    robot: int,
    route: LaneRoute,
    at: tuple[int, float, float],
    yaw: float | None,
) -> tuple[LaneRoute, float] | None:
    """The new route, and the phase of the old at which it begins; None if there is nothing new.

    `at` is the number of the robot's first visit, its phase, and the round trip of its radio.
    """
    (first, phase, round_trip), way, last = (
        at,
        planner.ways[robot],
        route.first + len(route.marks) - 1,
    )
    driver = planner.drivers[robot]
    turns = yaw is not None and abs(math.remainder(yaw - route.pose[3], math.tau)) > _SAME_YAW
    if last == first + way["committed"] - 1 and not turns:
        return None
    places = planner.places(robot).view(complex)[:, 0].tolist()
    cuts = [0.0, *map(planner.cut, places, places[1:], places[2:]), 0.0]
    # As late as leaves the old route's last corner and its braking to be changed.
    late = route.end - driver.speed / driver.accel - planner.lanes.pitch / driver.speed
    branch, start, onward = _branch(route, max(phase + _NOTICE + 2 * round_trip, late))
    k, height = onward - first, planner.lanes.height
    found = drive(driver, start, places[k:], cuts[k:], yaw, height)
    if found is None:  # it can still stop where it was going to
        cuts[last - first] = 0.0
        found = drive(driver, start, places[k:], cuts[k:], yaw, height)
    if found is None:
        return None
    marks = np.append(route.marks[first - route.first : onward - route.first] - branch, found.marks)
    return LaneRoute(0, found.way.control_points[-1, -1], first, marks, onward, found), branch


def _branch(route: LaneRoute, phase: float) -> tuple[float, Setting, int]:
    """The first phase from this one on a straight, the motion there, and the visit ahead."""
    if (own := route.drive) is not None:
        ahead = np.flatnonzero(own.is_straight & (own.way.knots[1:] > phase + _SHORTEST))
        for k in ahead[:1].tolist():
            phase = float(own.way.knots[k] if phase < own.way.knots[k] + _SHORTEST else phase)
            (x, y, _, yaw), speed = own.way(phase), math.hypot(*own.way(phase, 1)[:2])
            return (
                phase,
                Setting(complex(x, y), own.headings[k], yaw, speed),
                route.onward + own.passed[k],
            )
    x, y, _, yaw = route.pose.tolist()
    return route.end, Setting(complex(x, y), yaw, yaw, 0.0), route.first + len(route.marks)
