"""What the operator wants of each robot. The fleet moves by itself only to carry that out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...model.limits import Z
from ...model.problem import Problem
from ...model.validation import xyz
from ...runtime.arrays import Array
from ..protocol import TaskRecord
from ..snapshot import ground
from ..states import StateMachine
from .routing.query import Trip
from .task_states import TRANSITIONS, Absence, TaskEvent, TaskState
from .waypoints import Via, WaypointProgress, WaypointSchedule


class OutOfService(NamedTuple):
    """With the goal and the waypoints that the robot goes on to once it is restored."""

    reason: Absence
    goal: Array
    via: Via


class RobotTask(StateMachine[TaskState, TaskEvent]):
    def __init__(self) -> None:
        super().__init__(TRANSITIONS, TaskState.IDLE)
        self.landing_since = 0.0
        self.is_diverted = False  # sent near its goal, which is blocked
        self.stage_method = ""  # that was asked for, if its plan may end short of its goal

    @property
    def is_asked(self) -> bool:
        return self.state in (TaskState.ACTIVE, TaskState.LANDING)

    @property
    def is_landing(self) -> bool:
        return self.state in (TaskState.LANDING, TaskState.LANDING_PAUSED)


class Tasks:
    """A goal of NaN is to stay wherever the robot comes to rest, or at a height above that."""

    def __init__(self, problem: Problem) -> None:
        self._ground = ground(problem)
        self.goals = problem.goal.copy() + (np.nan if problem.scenario.jobs else 0.0)
        self.waypoints = WaypointProgress(problem)
        self.out_of_service: dict[int, OutOfService] = {}
        self._tasks = [RobotTask() for _ in range(len(problem))]

    def __getitem__(self, robot: int) -> RobotTask:
        return self._tasks[robot]

    def on(self, event: TaskEvent, robots: Iterable[int]) -> None:
        for i in robots:
            self[i].on(event)

    @property
    def asked(self) -> set[int]:
        return {i for i, task in enumerate(self._tasks) if task.is_asked}

    @property
    def landing(self) -> set[int]:
        """Without those who are paused."""
        return {i for i, task in enumerate(self._tasks) if task.state is TaskState.LANDING}

    @property
    def suspended(self) -> set[int]:
        return {i for i, task in enumerate(self._tasks) if task.state is TaskState.SUSPENDED}

    @property
    def removed(self) -> set[int]:
        return {i for i, out in self.out_of_service.items() if out.reason is Absence.REMOVED}

    def absence(self, robot: int) -> Absence | None:
        return self.out_of_service[robot].reason if robot in self.out_of_service else None

    def at_height(self, height: float) -> Array:
        return np.array([np.nan, np.nan, self._ground + height])

    def trip(self, robot: int, position: Array, goal: Array | None = None) -> Trip:
        """For a new goal, or else for the one that it has. Any pad will do for a landing."""
        is_own = goal is None
        goal = self.goals[robot] if goal is None else goal
        exact = not np.isnan(goal[0]) and not (is_own and self[robot].is_landing)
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
        task = self[robot]
        task.on(TaskEvent.ASK)
        task.is_diverted = trip.exact and bool((trip.place != target).any() or is_short)
        task.stage_method = ""

    def land(self, robot: int, height: float, now: float) -> None:
        self.goals[robot], self[robot].landing_since = self.at_height(height), now
        self.waypoints.assign(robot, ())
        self[robot].on(TaskEvent.LAND)

    def drop(self, robot: int) -> None:
        self.goals[robot], self[robot].is_diverted = np.nan, False
        self.waypoints.assign(robot, ())
        self[robot].on(TaskEvent.END_LANDING)

    def release(self, robot: int) -> None:
        """It has no task here, since its jobs move it."""
        if self[robot].is_asked or not np.isnan(self.goals[robot, 0]):
            self.drop(robot)
            self[robot].on(TaskEvent.PAUSE)

    def take_out(self, robot: int, reason: Absence, goal: Array) -> None:
        new = OutOfService(reason, goal.copy(), self.waypoints.left(robot))
        self.out_of_service[robot] = self.out_of_service.get(robot, new)._replace(reason=reason)
        self.drop(robot)
        self[robot].on(TaskEvent.PAUSE)

    def bring_back(self, robot: int) -> None:
        self.out_of_service.pop(robot, None)
        self[robot].on(TaskEvent.END_LANDING)

    def record(self, robot: int) -> TaskRecord:
        record = TaskRecord(0, self[robot].state.value, tuple(self.goals[robot].tolist()))
        left, plan_id = self.waypoints.record(robot)
        if (out := self.out_of_service.get(robot)) is None:
            return record._replace(waypoints_left=left, plan_id=plan_id)
        goal, left = tuple(out.goal.tolist()), len(out.via)
        return record._replace(
            absence=out.reason.value, goal_when_restored=goal, waypoints_left=left
        )

    def inherit(self, robot: int, record: TaskRecord, now: float) -> None:
        """Go on from an earlier planner's record."""
        self.waypoints.inherit(robot, record)
        if record.absence:
            self.take_out(robot, Absence(record.absence), np.array(record.goal_when_restored))
        self.goals[robot] = record.goal
        self[robot].state, self[robot].landing_since = TaskState(record.state), now

    def is_down(self, problem: Problem, robot: int, position: Array) -> bool:
        """Whether a drone stands on the floor, or wherever it was told to land."""
        level = self.goals[robot, Z] if self[robot].is_landing else self._ground
        return not problem.planar[robot] and abs(position[Z] - level) < problem.radius[robot] / 2
