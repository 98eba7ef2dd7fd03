"""Large neighbourhood search: replan a few robots at a time, and keep what is proved and sooner."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...certify.certificate import Certificate
from ...model.arrivals import arrival_times
from ...model.plan import Plan
from ...model.problem import Problem
from ..core.gate import Gate, also_by
from .prioritised import rebuild
from .routing.router import Mission
from .schedule import Schedule

METHOD = "route"
# The work at an effort of 1: for each robot, for each of the first few besides, and for any fleet.
_WORK, _MORE_WORK, _FEW, _LEAST_WORK = 3e6, 6e6, 40, 7e7
_FIRST_WORK = 5e6  # for each robot of a plan that dawdles, at any effort
_BRISK = 0.8  # a plan dawdles if its ways could be flown in less than this share of the time
_WASTEFUL = 1.2  # times the ideal cost, from which all robots may be routed afresh
_GOOD_ENOUGH = 0.02  # of the cost, that the delays may add up to at an effort of 1
_FAR, _WHILE_FAR = 0.2, 2.5  # the same, above which routed robots get so many times the work
_NEAR = 0.2  # times the work, at least, for routed robots
_WORTH_A_SWEEP, _PATIENCE = 0.003, 3  # of the cost, and the sweeps in a row that may gain less
_GROUP_SIZES, _SHORTEST_SWEEP = (1, 2, 2, 3, 3, 4, 5, 6), 8  # robots, and groups
_SMALL_GROUPS = 1, 2, 2, 2, 3  # while far from the ideal, where many cheap changes gain most
_FADING = 0.6  # the factor on a late robot's chance of being chosen, after a try in vain
_FIRST_PASSES = 3  # at most, if their proofs fail
_PROOF_EVERY = 3  # times the work so far, so that a failed proof loses only a part


class Improvement:
    """`best` is always certified, and is at first what the schedule holds.

    Only the `robots` are replanned.
    """

    def __init__(
        self, problem: Problem, first: Plan, robots: list[int], schedule: Schedule
    ) -> None:
        self._problem, self.best, self._budget = problem, first, schedule.shared.budget
        self._robots, self._schedule = list(robots), schedule
        self._cost = float(arrival_times(first.pieces).sum())  # s, of `best`
        self._gained = 0.0  # s, since then
        self._proved: Mapping[int, Mission] = schedule.routes
        self._allowed = 0.0  # work
        self._hopes = np.ones(len(problem))  # less after each try in vain
        self.unroutable: list[int] = []

    def run(self, effort: float, is_whole: bool = True) -> None:
        """Call `prove` afterwards, also if this is cut short.

        Unless the robots are the whole of those that could move, they cannot all be routed afresh.
        """
        schedule, count = self._schedule, len(self._robots)
        self._allowed = effort * (_WORK * count + _MORE_WORK * min(count, _FEW) + _LEAST_WORK)
        began, is_routed = schedule.shared.work, bool(schedule.routes)
        usual, self._allowed = self._allowed, began + self._allowed
        for robot in list(self._robots):
            self._spend()
            if schedule.router(robot).ideal == np.inf:
                self._give_up(robot)
        for _ in range(_FIRST_PASSES * (is_whole and not is_routed)):
            self._first_pass()
            if self.prove():
                break
        idle, proved_at, keenness = 0, schedule.shared.work, max(effort, 1.0)
        polish = np.inf
        while idle < _PATIENCE * keenness:
            delay = schedule.tick * sum(map(schedule.delay, self._robots))
            doubt = schedule.tick * sum(schedule.router(robot).doubt for robot in self._robots)
            share = (delay - doubt) / max(self._cost - self._gained, schedule.tick)
            is_far = is_routed and share > _FAR
            enough = _GOOD_ENOUGH * self._cost / keenness
            if delay - doubt <= enough:  # only the robots' own paths are left to polish
                polish = min(polish, schedule.shared.work + effort * _LEAST_WORK)
            # Routes that were made in turn have had their first pass, and may have little to gain.
            factor = min(max(_WHILE_FAR * (share / _FAR) ** 2, _NEAR), _WHILE_FAR)
            self._allowed = min(began + usual * (factor if is_routed else 1.0), polish)
            if schedule.shared.work >= self._allowed or delay <= enough:
                break
            gained = self._sweep(self._groups(_SMALL_GROUPS if is_far else _GROUP_SIZES))
            idle = 0 if gained > _WORTH_A_SWEEP * self._cost / keenness else idle + 1
            if schedule.shared.work > _PROOF_EVERY * proved_at:
                proved_at = schedule.shared.work
                self.prove()

    def prove(self) -> bool:
        """Have the routes certified. If they fail, go back to the last that passed."""
        problem, routes = self._problem, self._schedule.routes
        if routes is self._proved:
            return True
        gate, pieces = Gate(problem), self._schedule.pieces()
        gate.submit_whole(Plan(problem.names, pieces, also_by(self.best, METHOD)))
        self._gained = 0.0
        if gate.best is None:
            assert gate.verdict is not None
            self._go_back(gate.verdict)
            return False
        self._proved = routes
        if (cost := float(arrival_times(pieces).sum())) < self._cost:
            self.best, self._cost = gate.best, cost
        return True

    def _go_back(self, verdict: Certificate) -> None:
        """A robot whose new route failed is more cautious from now on, and then is left alone."""
        schedule = self._schedule
        for robot, touched in schedule.blamed(verdict).items():
            is_new = schedule.routes[robot] is not self._proved.get(robot)
            if is_new and not schedule.router(robot).take_more_care(touched):
                self._give_up(robot)
        schedule.restore(self._proved)

    def _give_up(self, robot: int) -> None:
        self._robots.remove(robot)
        self.unroutable.append(robot)

    def _first_pass(self) -> None:
        """Offer every robot a route."""
        schedule, robots = self._schedule, self._robots
        taken = sum(map(schedule.arrival, robots))
        is_wasteful = taken > _WASTEFUL * sum(schedule.router(robot).ideal for robot in robots)
        dawdles = schedule.flat_out[robots].sum() < _BRISK * taken
        if len(robots) > 1 and is_wasteful and (dawdles or len(robots) <= _FEW):
            gain = rebuild(schedule, robots, (schedule.shared.work + self._allowed) / 2)
            self._gained += schedule.tick * gain
        allowed = max(self._allowed, schedule.shared.work + dawdles * _FIRST_WORK * len(robots))
        self._sweep(
            [robot]
            for robot in sorted(robots, key=schedule.arrival)
            if robot not in schedule.routes and schedule.shared.work < allowed
        )

    def _spend(self) -> None:
        self._budget.spend(f"improving: the arrivals add up to {self._cost - self._gained:.1f} s")

    def _sweep(self, groups: Iterable[list[int]]) -> float:
        before, self._schedule.shared.needs_routes = self._gained, False
        for group in groups:
            self._spend()
            gain = self._schedule.replan(group)
            self._gained += self._schedule.tick * gain
            self._hopes[group[0]] = 1.0 if gain else _FADING * self._hopes[group[0]]
        return self._gained - before

    def _groups(self, sizes: tuple[int, ...]) -> Iterator[list[int]]:
        """Robots by how late they are, each with some of those who hold it up."""
        schedule, random, movable = self._schedule, self._schedule.shared.random, set(self._robots)
        delays = np.array([schedule.delay(robot) for robot in self._robots], float)
        count = max(int(np.count_nonzero(delays)), _SHORTEST_SWEEP)
        for _ in range(count):
            weights = np.cumsum(delays * self._hopes[self._robots])
            if schedule.shared.work >= self._allowed or not weights[-1]:
                return
            k = int(weights.searchsorted(random.random() * weights[-1], side="right"))
            if schedule.delay(late := self._robots[k]):
                yield schedule.with_blockers(late, sizes[random.integers(len(sizes))], movable)
            delays[k] = schedule.delay(late)
