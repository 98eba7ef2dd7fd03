"""What the operator wants of each robot. The fleet moves by itself only to carry that out."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.limits import Z
from ...model.problem import Problem
from ...model.validation import xyz
from ..snapshot import ground
from .routing.query import Trip
from .waypoints import Via, WaypointProgress, WaypointSchedule

MISSED_TAKE_OFF, LANDED, REMOVED = "it missed the take-off", "it was landed", "it was removed"


class Tasks:
    """A goal of NaN is to stay wherever the robot comes to rest, or at a height above that."""

    def __init__(self, problem: Problem) -> None:
        self._ground = ground(problem)
        self.goals = problem.goal.copy()
        self.waypoints = WaypointProgress(problem)
        self.resume_via: dict[int, Via] = {}  # the waypoints of those that are out of service
        self.asked: set[int] = set()  # to go to their goals
        self.left_behind: set[int] = set()  # whom another robot's new goal must not set off
        self.landing: dict[int, float] = {}  # since when
        self.out_of_service: dict[int, str] = {}  # and why
        self.diverted: set[int] = set()  # sent near their goals, which are blocked
        self.in_stages: dict[int, str] = {}  # whose plan may end short, and the method asked for
        self.resume_at: dict[int, Array] = {}  # the goals of those that are out of service

    @property
    def removed(self) -> set[int]:
        return {i for i, why in self.out_of_service.items() if why == REMOVED}

    def at_height(self, height: float) -> Array:
        return np.array([np.nan, np.nan, self._ground + height])

    def trip(self, robot: int, position: Array, goal: Array | None = None) -> Trip:
        """For a new goal, or else for the one that it has. Any pad will do for a landing."""
        is_own = goal is None
        goal = self.goals[robot] if goal is None else goal
        exact = not np.isnan(goal[0]) and not (is_own and robot in self.landing)
        return Trip(np.where(np.isnan(goal), position, goal), exact, not is_own)

    def next_place(self, robot: int) -> Array:
        """Its next waypoint, or else its goal."""
        via = self.waypoints.left(robot)
        return np.array(xyz(via[0].at)) if via else np.asarray(self.goals[robot])

    def assign(self, robot: int, trip: Trip, target: Array, route: WaypointSchedule) -> None:
        """The robot has taken up a route to the target."""
        self.waypoints.assign(robot, trip.via, route)
        is_short = len(route.phases) < len(trip.via)
        self.goals[robot] = trip.place if trip.exact else target
        self.asked.add(robot)
        self.left_behind.discard(robot)
        self.in_stages.pop(robot, None)
        self.diverted.discard(robot)
        if trip.exact and ((trip.place != target).any() or is_short):
            self.diverted.add(robot)

    def land(self, robot: int, height: float, now: float) -> None:
        self.goals[robot], self.landing[robot] = self.at_height(height), now
        self.waypoints.assign(robot, ())
        self.asked.add(robot)

    def drop(self, robot: int) -> None:
        self.goals[robot] = np.nan
        self.waypoints.assign(robot, ())
        self.landing.pop(robot, None)
        self.diverted.discard(robot)

    def suspend(self, robot: int) -> None:
        """It holds its place until it is asked again."""
        self.asked.discard(robot)
        self.left_behind.add(robot)
        self.landing.pop(robot, None)

    def take_out(self, robot: int, why: str, resume_at: Array) -> None:
        if robot not in self.out_of_service:
            self.resume_at[robot], self.resume_via[robot] = (
                resume_at.copy(),
                self.waypoints.left(robot),
            )
        self.out_of_service[robot] = why
        self.drop(robot)
        self.asked.discard(robot)

    def bring_back(self, robot: int) -> None:
        self.out_of_service.pop(robot, None)
        self.landing.pop(robot, None)

    def is_down(self, problem: Problem, robot: int, position: Array) -> bool:
        """Whether a drone stands on the floor, or wherever it was told to land."""
        level = self.goals[robot, Z] if robot in self.landing else self._ground
        return not problem.planar[robot] and abs(position[Z] - level) < problem.radius[robot] / 2
