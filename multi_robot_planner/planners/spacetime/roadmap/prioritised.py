"""Prioritised planning: one robot after another, in an order that changes when one is shut in."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ....model.limits import Limits
from ....runtime.arrays import Array
from ....runtime.errors import listed
from ...core.budget import Budget
from ...motion.timing import FORWARD, UP, limits_along
from ..traffic import Traffic
from .index import ReservationTable, find_met
from .intervals import Times
from .roadmap import Roadmap

_MOST_TICKS = 500  # for the longest lone trip; beyond it, fast robots are slowed instead
_MOST_TRAFFIC_TICKS = 4000  # until the last goal is free; likewise
_TRAFFIC_HORIZON = 4.0  # times both of those together, for which traffic is listed
_GRACE, _MOST_GRACE = 8, 1000  # radii of travel, and ticks, for which a start stays reserved
_SHUFFLE = 0.1  # the spread of the noise on the first order, which is longest trip first
# A robot that is shut in waits and strays up to so many more radii with each failure.
_RADII_PER_FAILURE, _MOST_FAILURES, _FAILURES_BEFORE_DETOUR, _LONGEST_WAIT = 3.0, 30, 2, 2000


class Timed(NamedTuple):
    """What a search on the real clock needs besides. Times are in s, with a value per robot."""

    traffic: Traffic
    goal_free: Array  # from when traffic leaves its goal alone
    delays: Array  # by which the real robot falls behind one that is at full speed at once


class PrioritisedPlanner:
    """A robot that finds no way goes first instead, and those in its way are planned again.

    If that keeps happening it sets off later, and then by way of some place nearby, which is how
    it comes to back into an alcove or to leave room for another to reach one.

    `distances` has the length of the way of each robot that is to be planned. `tick` is in s.
    """

    def __init__(
        self, roadmap: Roadmap, distances: dict[int, float], limits: Limits, timed: Timed | None
    ) -> None:
        self._problem = problem = roadmap.problem
        self._roadmap, self._robots = roadmap, np.array(list(distances))
        directions = np.array([FORWARD, UP, -UP])[:, None].repeat(len(problem), axis=1)
        speeds = limits_along(limits, directions)[0]
        self._times = np.array(list(distances.values())) / speeds[0, self._robots]
        half_cells = (roadmap.spacing / 2 / speeds[0])[self._robots]
        self.tick = float(
            min(max(half_cells.min(), self._times.max() / _MOST_TICKS), half_cells.max())
        )
        self._table, self._alone = (
            ReservationTable(problem, roadmap.region, roadmap.longest_edge) for _ in range(2)
        )
        self._failures, self._delays = np.zeros((2, len(problem)), int)
        if timed is not None:
            self._add_traffic(timed)
        self._strides = [tuple(each) for each in (speeds.T * self.tick).tolist()]

    def _add_traffic(self, timed: Timed) -> None:
        traffic, waits = timed.traffic, float(timed.goal_free.max())
        self.tick = max(self.tick, waits / _MOST_TRAFFIC_TICKS)
        self._delays = np.rint(timed.delays / self.tick).astype(int)
        horizon = min(
            traffic.end, _TRAFFIC_HORIZON * max(_MOST_TICKS * self.tick, self._times.max()) + waits
        )
        paths = traffic.tracks(self.tick * np.arange(horizon // self.tick + 2))[..., :3]
        for table in (self._table, self._alone):
            table.put_traffic(traffic.ids, paths, horizon == traffic.end)

    def solve(self, budget: Budget, random: np.random.Generator, patience: int) -> bool:
        """Whether all have a path after at most `patience` changes of order."""
        table, robots = self._table, self._robots
        for robot in robots.tolist():
            table.hold(robot, self._grace(robot))
        noise = random.uniform(1 - _SHUFFLE, 1 + _SHUFFLE, len(robots))
        waiting = deque(robots[np.argsort(-self._times * noise)].tolist())
        while waiting:
            budget.note_progress(1 - len(waiting) / len(robots))
            budget.spend(f"finding turns for the robots, {len(waiting)} to go")
            robot = waiting.popleft()
            path = self._route(robot, table)
            if path is None:
                self._failures[robot] += 1
                path = self._go_first(robot, random)
                if path is None:
                    name = self._problem.names[robot]
                    budget.obstruction = f"{name} finds no way past what moves on a fixed path"
                if path is None or self._failures.sum() > patience:
                    return False
                waiting.extendleft(self._evict(robot, path, budget, random))
            table.put(robot, path)
        return True

    def shorten(self, budget: Budget) -> None:
        """Let each robot take any earlier way that the others' reservations leave."""
        arrivals = self._table.arrivals
        for robot in self._robots[np.argsort(arrivals[self._robots])].tolist():
            budget.spend("shortening the turns")
            path = self._route(robot, self._table)
            if path is not None and len(path) - 1 <= arrivals[robot]:
                self._table.put(robot, path)

    def paths(self) -> list[Array]:
        """Each planned robot's position at every tick up to its arrival."""
        return [self._table.path(robot) for robot in self._robots.tolist()]

    def _route(self, robot: int, table: ReservationTable) -> Array | None:
        ends = self._problem.start[robot], self._problem.goal[robot]
        for delay in sorted({int(self._delays[robot]), 0}, reverse=True):
            path = self._roadmap.route(
                robot, table.index, self._strides[robot], ends, Times(0, delay)
            )
            if path is not None:
                return path
        return None

    def _ticks_per_radius(self, robot: int) -> float:
        return float(self._problem.safe_radius[robot] / self._strides[robot][0])

    def _grace(self, robot: int) -> int:
        ticks = min(int(_GRACE * self._ticks_per_radius(robot)) + 1, _MOST_GRACE)
        return ticks + int(self._delays[robot])

    def _go_first(self, robot: int, random: np.random.Generator) -> Array | None:
        """A path that ignores the other robots that are being planned."""
        start, goal = self._problem.start[robot], self._problem.goal[robot]
        failures, roadmap, strides = self._failures[robot], self._roadmap, self._strides[robot]
        radii = _RADII_PER_FAILURE * min(failures - 1, _MOST_FAILURES)
        via = start
        if failures > _FAILURES_BEFORE_DETOUR and random.random() < 0.5:
            via = roadmap.place_near(robot, start, radii * self._problem.safe_radius[robot], random)
        most_wait = min(int(radii * self._ticks_per_radius(robot)), _LONGEST_WAIT)
        waits = random.integers(0, [most_wait // 2 + 1, most_wait + 1]) * [random.random() < 0.5, 1]
        first = roadmap.route(
            robot, self._alone.index, strides, (start, via), Times(0, int(waits[0]))
        )
        if first is not None:
            onward = roadmap.route(
                robot,
                self._alone.index,
                strides,
                (via, goal),
                Times(len(first), int(len(first) + waits[1])),
            )
            if onward is not None:
                return np.concatenate([first, onward[len(first) :]])
        return self._route(robot, self._alone)

    def _evict(
        self, robot: int, path: Array, budget: Budget, random: np.random.Generator
    ) -> list[int]:
        met = np.zeros(len(self._problem), bool)
        find_met(self._table.index, robot, path, met)
        in_the_way = np.intersect1d(np.flatnonzero(met & self._table.planned), self._robots)
        evicted: list[int] = random.permutation(in_the_way).tolist()
        for other in evicted:
            self._table.hold(other, self._grace(other))
        failures, names = self._failures, self._problem.names
        worst = np.argsort(-failures, kind="stable")[: (2 * failures > failures.max()).sum()]
        stuck = dict.fromkeys(names[i] for i in (*worst.tolist(), robot, *evicted))
        budget.obstruction = f"these robots block each other: {listed(list(stuck))}"
        return evicted
