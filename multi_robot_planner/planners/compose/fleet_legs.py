"""A mission as legs that the whole fleet flies from rest to rest, one after another."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...model.limits import YAW, Limits
from ...model.pieces import Pieces
from ...model.plan import Plan
from ...model.problem import Problem
from ...model.trajectory import SHORTEST_PIECE
from ...runtime.arrays import Array
from ...runtime.errors import CancelledError, PlannerError
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Options
from ..motion.timing import pacing_limits, straight_time, turns
from .stages import straight

_SAME_PLACE = 1e-9  # m
_LEAST_TIME = 0.01  # s of a plan in which nothing happens
_FORESIGHT = 2.0, 5.0  # times a leg's least time, and s, for which obstacles are first heeded


def _straight(task: Problem, options: Options) -> Plan | None:
    """Flat out along straight lines, if those happen to be clear."""
    gate = Gate(task)
    if (
        gate.scalable
        and options.keep is None
        and options.method == "auto"
        and not task.unicycle.any()
        and np.abs(task.goal - task.start).max() > _SAME_PLACE
    ):
        gate.submit(straight(task, task.start, task.goal), "straight")
    return gate.best


class FleetLegs:
    """The robots that `options.keep` holds must be the problem's last rows, and its traffic."""

    def __init__(self, problem: Problem, budget: Budget, options: Options) -> None:
        self._problem, self._budget = problem, budget
        self._options = replace(options, warm_start=None, tries_straight=False)
        own = problem.without_traffic
        self.now, self.method = 0.0, "stay"
        self.poses = np.column_stack([own.start, np.nan_to_num(own.start_yaw)])
        self._parts: list[tuple[Array, Pieces]] = []  # with the robots that each is for
        self._ends = np.zeros(len(own))  # of each robot's last piece

    def plan(
        self,
        targets: Array,
        duration: float | None,
        hold: float = math.inf,
        limits: Limits | None = None,
        yaws: Array | None = None,
    ) -> Plan | None:
        """The next leg, or None if it would be empty. The last has an endless `hold`."""
        task, options = self._task(targets, duration, hold == math.inf)
        task = task.changed(stated_limits=limits or task.stated_limits)
        if yaws is not None:
            task.goal_yaw[: len(yaws)] = yaws
        is_done = np.abs(targets - self.poses[:, :YAW]).max() < _SAME_PLACE
        is_still = not (
            task.moving or turns(task)[1].any() or task.world.moving.end or options.keep
        )
        if is_done and is_still and duration is None:
            return None
        if (found := _straight(task, options)) is not None:
            return found
        least = straight_time(pacing_limits(task), task.goal - task.start).max()
        until = (duration or _FORESIGHT[0] * least + _FORESIGHT[1]) + hold
        if until < task.world.moving.end:
            # What passes after the fleet has left again is no reason to wait.
            try:
                brief = task.changed(world=task.world.until(until))
                found = options.engine.plan_leg(
                    brief, self._budget.part(self._budget.left / 2), options
                )
                if found.duration + hold <= until + SHORTEST_PIECE:
                    return found
            except PlannerError as error:
                if duration or isinstance(error, CancelledError):
                    raise
        return options.engine.plan_leg(task, self._budget, options)

    def fly(self, leg: Plan | None, slowdown: float = 1.0) -> None:
        if leg is None:
            return
        self._catch_up()
        robots = np.arange(len(self.poses))
        pieces = leg.pieces.only(robots).stretched(slowdown)
        laps = np.round((self.poses[:, YAW] - pieces.points[pieces.first[:-1], 0, YAW]) / math.tau)
        pieces.points[..., YAW] += math.tau * laps[pieces.owners(), None]
        pieces.points[pieces.first[:-1], 0] = self.poses  # a leg may skip a turn of a few mrad
        self._parts.append((robots, pieces))
        self._ends += pieces.arrivals()
        self.poses, self.now = pieces.last_poses(), float(self._ends.max())
        self.method = leg.method if self.method == "stay" else self.method

    def wait_until(self, time: float) -> None:
        self.now = max(self.now, time)

    def pieces(self) -> Pieces:
        """Of all the robots but the traffic."""
        self.now = self.now or _LEAST_TIME
        if self._ends.max() < self.now:
            self._catch_up()
        return Pieces.chained(self._parts)

    def _catch_up(self) -> None:
        """Those who have arrived stand until now."""
        robots, pauses = Pieces.pauses(self.poses, self.now - self._ends)
        self._parts += [(robots, pauses)] if len(robots) else []
        self._ends[robots] = self.now

    def _task(
        self, targets: Array, duration: float | None, is_last: bool
    ) -> tuple[Problem, Options]:
        problem, keep, own = self._problem, self._options.keep, slice(len(self.poses))
        start, goal, yaw = problem.start.copy(), problem.goal.copy(), problem.start_yaw.copy()
        start[own], goal[own] = self.poses[:, :YAW], targets
        yaw[own] = np.where(
            np.isnan(yaw[own]) & (self.poses[:, YAW] == 0), np.nan, self.poses[:, YAW]
        )
        if keep is not None and self.now:
            keep = keep.after(self.now)
            start[own.stop :] = [keep[name](0.0)[:YAW] for name in problem.names[own.stop :]]
        is_first = not (self.now or self._parts)
        task = problem.changed(
            start=start,
            goal=goal,
            start_yaw=yaw,
            goal_yaw=np.where(is_last, problem.goal_yaw, np.nan),
            start_velocity=problem.start_velocity * is_first,
            start_acceleration=problem.start_acceleration * is_first,
            world=problem.world.after(self.now),
            duration=duration,
            via=[()] * len(problem),
            formations=(),
        )
        return task, replace(self._options, keep=keep)
