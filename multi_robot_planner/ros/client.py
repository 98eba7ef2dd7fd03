"""A blocking client for a running fleet, for the demo and the tests."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.action import ActionClient
from std_msgs.msg import String

from .. import action, msg
from ..model.problem import Problem
from ..runtime.errors import PlannerError
from ..sim.run import ARRIVED
from . import convert, topics
from .base import LATCHED, Inbox, status_qos
from .caller import Caller
from .processes import Processes

_START_UP = 480.0  # s, with time to compile
_WELL_WITHIN = 0.7 * ARRIVED  # m, so that a robot which drifts a little still counts as arrived


class Client(Caller):
    """Every wait ends early, with the node's own words, if one of the processes ends."""

    def __init__(self, problem: Problem, processes: Processes, namespace: str = "") -> None:
        self._problem, self._processes = problem, processes
        super().__init__("client", namespace)
        self._inbox = Inbox(self.node, msg.Status, topics.STATUS, status_qos(len(problem)))
        self._action = ActionClient(self.node, action.Plan, topics.PLAN)
        self._missions = Inbox(self.node, String, topics.MISSION, LATCHED)
        self.statuses: dict[str, Any] = {}
        self.mission_left: str | None = None

    def __exit__(self, *_: object) -> None:
        self._action.destroy()
        super().__exit__()

    def wait(self, what: str, done: Callable[[], object], seconds: float = 60.0) -> None:
        if not self.spin_until(done, seconds):
            raise PlannerError(f"gave up after {seconds:g} s waiting for {what}")

    def _look(self) -> None:
        if ended := self._processes.ended():
            raise PlannerError(f"{ended[0]} has ended:\n{self._processes.output(ended[0])}")
        self.statuses.update((message.robot, message) for message in self._inbox)
        for message in self._missions:
            self.mission_left = message.data

    def result_of(self, future: Any, seconds: float = 60.0) -> Any:
        self.wait("an answer", future.done, seconds)
        return future.result()

    def wait_until_ready(self, planner: bool = True, robots: int | None = None) -> None:
        """Until so many robots, or all, are well and have been heard by any planner."""

        def all_well() -> bool:
            well = (
                not (s.fault or (planner and s.echo_age == np.inf)) for s in self.statuses.values()
            )
            return sum(well) >= (len(self._problem) if robots is None else robots)

        self.wait("the planner", lambda: not planner or self._action.server_is_ready(), _START_UP)
        self.wait("the robots", all_well, _START_UP)

    def ask(self, goals: dict[str, Any] | None = None, feedback: Any = None, **fields: Any) -> Any:
        """Send a goal to the Plan action, and return its handle."""
        places = [convert.point(place) for place in (goals or {}).values()]
        goal = action.Plan.Goal(robots=list(goals or {}), goals=places, **fields)
        return self.result_of(self._action.send_goal_async(goal, feedback))

    def plan(self, goals: dict[str, Any] | None = None, **fields: Any) -> Any:
        return self.result_of(self.ask(goals, **fields).get_result_async()).result

    def has_arrived(self, goals: dict[str, Any] | None = None) -> bool:
        """Whether the robots stand at these goals, or all have flown the scenario's mission."""
        if not goals:
            problem = self._problem
            if (problem.is_mission or problem.follows.any()) and self.mission_left != "":
                return False
            ends = zip(problem.scenario.robots, problem.goal, strict=True)
            goals = {robot.name: goal for robot, goal in ends if robot.goal is not None}
        return all(
            (status := self.statuses.get(name)) is not None
            and status.finished
            and np.linalg.norm(status.state[:3] - goal) < _WELL_WITHIN
            for name, goal in goals.items()
        )
