"""Prioritised planning: one robot after another, in an order that changes when one is shut in."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...model.arrays import Array
from ...model.errors import listed
from ...model.problem import TOUCH, Problem
from ..budget import Budget
from .reservations import ReservationTable, find_met
from .router import Router

_MOST_TICKS = 500  # for the longest lone trip; beyond it, fast robots are slowed instead
_GRACE = 8  # ticks for which a robot with no path yet is sure of its start


class PrioritisedPlanner:
    """A robot that finds no way goes first instead, and those in its way are planned again.

    If that keeps happening it sets off later, and then by way of some place nearby, which is how
    it comes to back into an alcove or to leave room for another to reach one.
    """

    def __init__(
        self, problem: Problem, router: Router, distances: Array, speeds: Array, buffer: float
    ) -> None:
        self._problem, self._router = problem, router
        self._times = distances / speeds
        tick = max((router.spacing / 2 / speeds).min(), self._times.max() / _MOST_TICKS)
        self._strides = speeds * min(tick, (router.spacing / 2 / speeds).max())
        radius = problem.inflated(buffer).robot_radius - TOUCH / 4
        bodies = np.column_stack([radius, 1 / problem.downwash])
        layout = problem.start, bodies, router.region, 2 * router.spacing.max()
        self._table, self._empty = ReservationTable(*layout), ReservationTable(*layout)
        self._failures = np.zeros(len(problem), int)

    def solve(self, budget: Budget, random: np.random.Generator, patience: int) -> Array | None:
        """Positions (robots, ticks + 1, 3), or None after `patience` changes of order."""
        count, table = len(self._problem), self._table
        for robot in range(count):
            table.hold(robot, self._grace(robot))
        waiting = deque(np.argsort(-self._times * random.uniform(0.9, 1.1, count)).tolist())
        while waiting:
            budget.spend(f"finding turns for the robots, {len(waiting)} to go")
            robot = waiting.popleft()
            path = self._route(robot)
            if path is None:
                self._failures[robot] += 1
                path = self._go_first(robot, random)
                if path is None or self._failures.sum() > patience:
                    return None
                waiting.extendleft(self._evict(robot, path, budget, random))
            table.put(robot, path)
        return table.waypoints()

    def shorten(self, budget: Budget) -> Array:
        """Let each robot take any earlier way that the others' reservations leave."""
        arrivals = self._table.index.arrivals
        for robot in np.argsort(arrivals).tolist():
            budget.spend("shortening the turns")
            path = self._route(robot)
            if path is not None and len(path) - 1 <= arrivals[robot]:
                self._table.put(robot, path)
        return self._table.waypoints()

    def _route(self, robot: int) -> Array | None:
        ends = self._problem.start[robot], self._problem.goal[robot]
        return self._router.route(robot, self._table, self._strides[robot], ends)

    def _ticks_per_radius(self, robot: int) -> float:
        return float(self._problem.robot_radius[robot] / self._strides[robot])

    def _grace(self, robot: int) -> int:
        return min(int(_GRACE * self._ticks_per_radius(robot)) + 1, 1000)

    def _go_first(self, robot: int, random: np.random.Generator) -> Array | None:
        """A path that ignores the other robots."""
        start, goal = self._problem.start[robot], self._problem.goal[robot]
        failures, router, stride = self._failures[robot], self._router, self._strides[robot]
        span = 3.0 * min(failures - 1, 30)  # in radii
        via = start
        if failures > 2 and random.random() < 0.5:
            via = router.place_near(robot, start, span * self._problem.robot_radius[robot], random)
        legs = [
            router.route(robot, self._empty, stride, ends) for ends in ((start, via), (via, goal))
        ]
        if legs[0] is None or legs[1] is None:
            return router.route(robot, self._empty, stride, (start, goal))
        most_wait = min(int(span * self._ticks_per_radius(robot)), 2000)
        waits = random.integers(0, [most_wait // 2 + 1, most_wait + 1]) * [random.random() < 0.5, 1]
        return np.concatenate(
            [np.tile(start, (waits[0], 1)), legs[0], np.tile(via, (waits[1], 1)), legs[1]]
        )

    def _evict(
        self, robot: int, path: Array, budget: Budget, random: np.random.Generator
    ) -> list[int]:
        met = np.zeros(len(self._problem), bool)
        find_met(self._table.index, robot, path, met)
        evicted: list[int] = random.permutation(np.flatnonzero(met & self._table.planned)).tolist()
        for other in evicted:
            self._table.hold(other, self._grace(other))
        failures, names = self._failures, self._problem.names
        worst = np.argsort(-failures, kind="stable")[
            : (2 * failures > failures.max()).sum()
        ].tolist()
        stuck = dict.fromkeys(names[i] for i in (*worst, robot, *evicted))
        budget.obstruction = f"these robots block each other: {listed(list(stuck))}"
        return evicted
