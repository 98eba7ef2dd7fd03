"""What the planner has heard of each robot."""

from __future__ import annotations

import math

import numpy as np

from ....model.problem import Problem
from ....runtime.errors import listed
from ...protocol import GIVE_UP, Fault, Status
from ...right_of_way.reports import Reports

# A robot is at rest below a share of its max_speed or a speed, plus what odometry's noise adds.
_CALM_SHARE, _CALM_SPEED, _SPEED_NOISE = 0.05, 0.05, 0.02  # of max_speed, m/s and m/s
_SETTLING, _SETTLING_LAGS = 1.0, 3.0  # s and response times after which it counts as so anyway


class Monitor:
    """Freshness goes by when a status arrived, so that it needs no common clock."""

    def __init__(self, problem: Problem, timeout: float, in_step: bool = False) -> None:
        """`in_step` is the operator's word that right of way is off."""
        self._names, self.timeout, self.in_step = problem.names, timeout, in_step
        self._calm = np.minimum(_CALM_SHARE * problem.max_speed, _CALM_SPEED) + _SPEED_NOISE
        self.statuses: dict[int, Status] = {}
        self.heard_at: dict[int, float] = {}
        self.reports = Reports(len(problem))
        self.troubles = dict.fromkeys(range(len(problem)), Fault.NEVER_HEARD)
        self.now = 0.0
        self._new: dict[int, Status] = {}
        self._finished_at: dict[int, float] = {}
        self._last_id = 0

    def hear(self, status: Status) -> None:
        if status.is_sound:
            self._new[status.robot] = status

    def tick(self, now: float, jump: float = 0.0) -> list[tuple[Status | None, Status]]:
        """Returns each new status, after the robot's one before."""
        self.now, news = now, []
        for times in (self.heard_at, self._finished_at) if jump else ():
            times.update({i: time + jump for i, time in times.items()})
        for i, status in self._new.items():
            news.append((self.statuses.get(i), status))
            self.statuses[i], self.heard_at[i] = status, now
            self.reports.hear(status)
            self._last_id = max(
                self._last_id, status.route_id, status.held_revision, status.declined_id
            )
            if status.finished:
                self._finished_at.setdefault(i, now)
            else:
                self._finished_at.pop(i, None)
        self._new.clear()
        found = ((i, self._trouble(i)) for i in range(len(self._names)))
        self.troubles = {i: trouble for i, trouble in found if trouble}
        return news

    def _trouble(self, robot: int) -> Fault | None:
        if (status := self.statuses.get(robot)) is None:
            return Fault.NEVER_HEARD
        if self.silence(robot) > self.timeout:
            return Fault.SILENT
        if not (status.response_time or self.in_step):
            return Fault.NO_RIGHT_OF_WAY
        is_deaf = status.echo_age > GIVE_UP * self.timeout
        return status.fault_kind or (Fault.DEAF if is_deaf else None)

    def trouble_in_words(self, robot: int) -> str:
        """With the robot's own detail; empty if it can take part."""
        trouble, status = self.troubles.get(robot), self.statuses.get(robot)
        return status.fault if status and status.fault_kind is trouble else str(trouble or "")

    def silence(self, robot: int) -> float:
        return self.now - self.heard_at.get(robot, -math.inf)

    def may_be_back(self, robot: int) -> bool:
        """Whether it is silent, but has not yet given its route up."""
        return self.timeout < self.silence(robot) <= GIVE_UP * self.timeout

    def is_at_rest(self, robot: int) -> bool:
        if robot not in self._finished_at:
            return False
        status, since = self.statuses[robot], self.heard_at[robot] - self._finished_at[robot]
        is_calm = math.hypot(*status.state[4:].tolist()) < self._calm[robot]
        return bool(is_calm or since > _SETTLING + _SETTLING_LAGS * status.response_time)

    def next_id(self) -> int:
        """Routes, places and revisions share one series. It outlives restarts and clock jumps."""
        self._last_id = max(self._last_id + 1, round(self.now * 1e6))
        return self._last_id

    def described(self, reasons: dict[int, str]) -> str:
        return listed([f"{self._names[i]} ({reasons[i]})" for i in sorted(reasons)], len(reasons))
