"""One round on the lanes: from what the robots have said to new routes, proved and with conditions.

It runs on the worker's thread, and reads only copies.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ....model.limits import Z
from ....model.problem import Problem
from ....model.scenario import without_jobs
from ....planners.lifelong.planner import Goal, RollingPlanner
from ....runtime.arrays import Array
from ...protocol import Status
from ...right_of_way.conflicts import Passage
from ...right_of_way.route import PHASE, Route, rest_of
from ...right_of_way.timetable import Meeting, Place, Reservation
from ..routing.meetings import meetings_of, reserved
from .extensions import LaneRoute, extended
from .proof import unproved

_CLAIM_EVERY = 8  # samples of a track
_LONG_AGO = 1e3  # s; a route that is not on the lanes goes before all that are


class Target(NamedTuple):
    """Where a robot is to stand next. It stays until it has a target with another `key`."""

    key: object
    goal: Goal
    yaw: float | None


class Report(NamedTuple):
    """What a round starts from. `targets` has every robot that may be on the lanes."""

    now: float
    held: Mapping[int, Reservation | Place]
    statuses: Mapping[int, Status]
    well: Collection[int]
    standing: Collection[int]
    targets: Mapping[int, Target | None]
    problem: Problem  # with the changes to its world
    offered_id: int  # that the routes of the round before were given


class Outcome(NamedTuple):
    routes: dict[int, Reservation]
    ways: dict[int, LaneRoute]
    meetings: list[Meeting]
    members: dict[int, float]  # who is on the lanes, and how far from its target
    unproved: set[int]


class Member:
    def __init__(self, route: LaneRoute) -> None:
        self.route, self.visit = route, 0  # the number of the last that it has come to
        self.offered: LaneRoute | None = None
        self.key: object = ()


class Rounds:
    def __init__(self, problem: Problem, planner: RollingPlanner) -> None:
        self._problem = problem.changed(scenario=without_jobs(problem.scenario), duration=None)
        self._planner = planner
        self._members: dict[int, Member] = {}
        self._claims: dict[int, tuple[int, Array, Array]] = {}  # of others, by what they hold

    def run(self, report: Report) -> Outcome:
        planner, members = self._planner, self._members
        if report.problem.world is not self._problem.world:
            self._change_world(report.problem)
        for i in list(members):
            if not self._follow(i, report):
                self._drop(i)
        self._take_in(report)
        planner.block(
            np.concatenate([planner.lanes.covered, *(each[2] for each in self._claims.values())])
        )
        for i, member in members.items():
            key, goal, _ = report.targets[i] or (None, None, None)
            planner.aim(i, goal, key != member.key, report.now)
            member.key = key
        planner.improve()
        return self._routed(report)

    def _change_world(self, changed: Problem) -> None:
        lanes, before = self._planner.lanes, self._planner.lanes.covered
        self._problem = self._problem.changed(world=changed.world)
        lanes.change_world(changed.world)
        self._planner.cut.cache_clear()
        for member in () if np.array_equal(before, lanes.covered) else self._members.values():
            member.key = ()  # so that the way into its stop is found afresh

    def _drop(self, robot: int) -> None:
        self._planner.leave(robot)
        del self._members[robot]

    def _follow(self, robot: int, report: Report) -> bool:
        """False if it is no longer on the route that it was given."""
        member, held, status = self._members[robot], report.held.get(robot), report.statuses[robot]
        if held is None or robot not in report.targets:
            return False
        if member.offered and held.id == report.offered_id:
            member.route = member.offered._replace(id=held.id)
        member.offered, route, is_over = None, member.route, isinstance(held, Place)
        if held.id != route.id or not (is_over or status.has_plan):
            return False
        marks, phase = (
            route.marks[member.visit - route.first :],
            route.end if is_over else status.phase,
        )
        passed = max(int(marks.searchsorted(np.inf if is_over else status.cleared + 1e-6)) - 1, 0)
        member.visit += passed
        self._planner.advance(robot, passed, marks[passed:] - phase, route.pose[3])
        return True

    def _take_in(self, report: Report) -> None:
        """Those that stand and can get to a node. The rest are in the way."""
        planner, members = self._planner, self._members
        others = {j: held for j, held in report.held.items() if j not in members}
        self._claims = {j: self._claimed(j, held, report) for j, held in others.items()}
        for i in sorted(others.keys() & report.targets.keys() & set(report.standing)):
            near = [points for j, (_, points, _) in self._claims.items() if j != i]
            pose = report.statuses[i].state[:4].copy()
            if planner.join(i, pose, np.vstack([np.empty((0, 2)), *near])):
                pose[:Z], pose[Z] = planner.places(i)[0], planner.lanes.height
                members[i] = Member(LaneRoute(others[i].id, pose, 0, np.zeros(1)))
                del self._claims[i]

    def _claimed(
        self, robot: int, held: Reservation | Place, report: Report
    ) -> tuple[int, Array, Array]:
        """By a robot that is not on the lanes: the id of what it holds, its places, and nodes."""
        problem, lanes = self._problem, self._planner.lanes
        if isinstance(held, Reservation):
            track = rest_of(held.track, report.statuses[robot].cleared)
            place = Place(0, 0, np.vstack([track[::_CLAIM_EVERY, :3], track[-1, :3]]))
        elif (known := self._claims.get(robot)) and known[0] == held.id:
            return known
        else:
            place = held
        radius = float(problem.safe_radius[robot]) + place.spread
        reach = np.inf if place.is_column else (radius + lanes.radius) * problem.downwash.max()
        points = place.points[np.abs(place.points[:, Z] - lanes.height) < reach, :Z]
        spread = max(radius - lanes.radius, 0.0)
        return place.id, points, self._planner.claimed_by(points, spread)

    def _routed(self, report: Report) -> Outcome:
        problem, planner, members, routes = self._problem, self._planner, self._members, {}
        for i, member in members.items():
            held, status, way = report.held[i], report.statuses[i], planner.ways[i]
            target, is_over = report.targets[i], isinstance(held, Place)
            yaw = target.yaw if target and way["stop"] == way["committed"] - 1 else None
            at = member.visit, np.inf if is_over else status.phase, status.round_trip
            if found := extended(planner, i, member.route, at, yaw):
                member.offered, phase = found
                assert member.offered.drive is not None
                goes_on = isinstance(held, Reservation) and status.cleared < phase
                branch = (
                    (held, status.cleared, phase)
                    if isinstance(held, Reservation) and goes_on
                    else None
                )
                route = Route(0, member.offered.drive.way)
                routes[i] = reserved(problem, report.statuses, report.well, i, route, branch)
        distances = {i: np.inf if planner.is_shut_out(i) else planner.distance(i) for i in members}
        if not routes:
            return Outcome({}, {}, [], distances, set())
        ways = {i: way for i in routes if (way := members[i].offered)}
        new = {i: self._passage(i, routes[i], ways[i], routes[i].track) for i in routes}
        old = {
            j: self._passage(j, held, members[j].route if j in members else None, track)
            for j, held in report.held.items()
            if isinstance(held, Reservation)
            for track in [rest_of(held.track, report.statuses[j].cleared)]
        }
        timetable = {i: new.get(i) or old.get(i) or members[i].route.pose[:3] for i in members}
        curves = {i: way.drive.way for i, way in ways.items() if way.drive}
        if failed := unproved(problem, curves, timetable):
            for i in failed:
                self._drop(i)
            return Outcome({}, {}, [], {i: distances[i] for i in members}, failed)
        return Outcome(routes, ways, meetings_of(problem, report.held, old, new), distances, set())

    def _passage(
        self, robot: int, held: Reservation, route: LaneRoute | None, track: Array
    ) -> Passage:
        """At the times of its visits. It waits at each node until it may enter the next."""
        if route is None:
            return Passage(track, track[:, PHASE] - track[-1, PHASE] - _LONG_AGO, held.braking)
        way, marks = (
            self._planner.ways[robot],
            route.marks[self._members[robot].visit - route.first :],
        )
        count = len(marks)
        phases, times = np.repeat(marks, 2), np.empty(2 * count)
        times[::2], times[1:-1:2], times[-1] = (
            way["arrive"][:count],
            way["enter"][1:count],
            way["arrive"][count - 1],
        )
        phases[1::2] += 1e-6
        times = np.interp(track[:, PHASE], phases, np.maximum.accumulate(times))
        return Passage(track, times + 1e-3 * (track[:, PHASE] - track[0, PHASE]), held.braking)
