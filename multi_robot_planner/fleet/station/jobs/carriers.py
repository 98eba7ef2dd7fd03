"""Getting each robot to its next stop: on the lanes, or else by a request of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....model.limits import Z
from ....model.mission import Waypoint
from ....planners.lifelong.lanes import BLOCKED, UNREACHABLE
from ....planners.lifelong.planner import Goal
from ....runtime.arrays import Array, Point
from ...snapshot import ASTRAY
from ..request import Request, RequestKind
from ..request_queue import RequestQueue
from ..station import Station
from .rounds import Target
from .stops import is_at, place_of
from .traffic import LaneTraffic, planner_for, suits_lanes

_LONGEST_DWELL, _ANSWER = 60.0, 0.3  # s that a stay is planned for, and until a robot goes on
_QUEUE_GAP = 7.0  # safe radii between those who wait for one stop
_AT_STOP = 6.0  # safe radii from a stop, within which a failed robot may be what blocks it
_MOST_AT_ONCE = 2  # robots that make for one stop, if it has no hold
_OFF_LANES_AFTER, _ASK_AGAIN, _GIVE_UP_AFTER = 20.0, 2.0, 120.0  # s
_WAIT_FOR_CHANGE = 600.0  # s
_MOST_DOUBLINGS = 3  # of the pause between requests that are refused
_TIME_LIMIT = 2.0  # s for a request, for which the lanes wait
_TABLES_KEPT = 256


class Errand(NamedTuple):
    """A stop, and the s for which the robot has yet to stay there."""

    key: object
    stop: Waypoint
    stay: float


class Trip:
    """What has been tried for one errand."""

    def __init__(self, key: object, now: float, due: float) -> None:
        self.key, self.hopeful_at, self.asked_at, self.due = key, now, -math.inf, due
        self.request: Request | None = None
        self.is_off_lanes, self.refusals = False, 0


class Carriers:
    def __init__(self, station: Station, requests: RequestQueue, worker: Executor) -> None:
        self._station, self._requests, self._problem = station, requests, station.problem
        self._suits = suits_lanes(self._problem) & (not station.monitor.in_step)
        self._planner = planner_for(self._problem) if self._suits.any() else None
        self._traffic = LaneTraffic(station, worker, self._planner) if self._planner else None
        self._trips: dict[int, Trip] = {}
        self._lost_at: dict[int, float] = {}
        self._world, self._closed_at = station.changes.problem.world, -math.inf
        self._distances = lru_cache(_TABLES_KEPT)(self._find_distances)

    def _find_distances(self, at: Point, within: float) -> Array:
        assert self._planner is not None
        place, _, links = self._planner.entrances(Goal((at[0], at[1]), within, 0.0))
        return self._planner.lanes.distances(links, place) % BLOCKED

    def time_to(self, robot: int, start: Waypoint | None, stop: Waypoint) -> float:
        """Roughly, from a stop or from where the robot is."""
        problem = self._problem
        here = (
            place_of(problem, robot, start)
            if start
            else self._station.monitor.statuses[robot].state[:3]
        )
        way = math.dist(here, place_of(problem, robot, stop))
        if self._planner is not None and self._suits[robot]:
            nodes = self._planner.lanes.corners(here[:Z], here[:Z])
            way = max(
                way, self._distances(stop.at, stop.within)[nodes].min(initial=BLOCKED) % BLOCKED
            )
        return float(way / min(problem.max_speed[robot], BLOCKED))

    def tick(self, errands: Mapping[int, Errand | None], is_over: bool = False) -> dict[int, str]:
        """For the robots that can work. Returns why any of them will not get to its stop.

        Once the work `is_over`, those that have goals go there.
        """
        station, now, failures, on_lanes = self._station, self._station.monitor.now, {}, {}
        self._trips = {i: trip for i, trip in self._trips.items() if i in errands}
        self._lost_at = {j: self._lost_at.get(j, now) for j in station.monitor.troubles}
        self._closed_at = now if station.changes.areas else self._closed_at  # they will open
        if self._world is not (world := station.changes.problem.world):
            self._world = world
            for each in self._trips.values():
                each.refusals = 0
        for i, errand in errands.items():
            key, trip = errand.key if errand else is_over, self._trips.get(i)
            if trip is None or trip.key != key:
                due = now + self.time_to(i, None, errand.stop) if errand else now
                trip = self._trips[i] = Trip(key, now, due)
                trip.is_off_lanes = is_over and self._problem.scenario.robots[i].goal is not None
            if self._is_on_request(i, trip):
                continue
            may_ask = abs(now - trip.asked_at) > _ASK_AGAIN * 2**trip.refusals
            # Until it may ask again, it waits on the lanes, where it makes way for others.
            waits = errand and trip.request and trip.request.error and not may_ask
            if self._suits[i] and (waits or not trip.is_off_lanes):
                on_lanes[i] = errand
                self._watch_lanes(i, trip, errand)
            elif may_ask:
                self._ask(i, trip, errand)
            if errand and (why := self._why_given_up(i, trip, errand)):
                failures[i] = why
        if self._traffic:
            for i in on_lanes:
                station.tasks.release(i)
            self._traffic.tick(self._targets(on_lanes), not self._requests.busy, not is_over)
        return failures

    @property
    def _patience(self) -> float:
        """What has been sensed may well be taken away."""
        return _WAIT_FOR_CHANGE if self._station.changes.has_sensed else _GIVE_UP_AFTER

    def _wreck_at(self, robot: int, stop: Waypoint) -> str:
        """A robot that has blocked a stop for long is not waited for by each job afresh."""
        monitor, problem = self._station.monitor, self._problem
        for j in self._lost_at.keys() & monitor.statuses.keys():
            gap = math.dist(monitor.statuses[j].state[:3], place_of(problem, robot, stop))
            is_old = abs(monitor.now - self._lost_at[j]) > _GIVE_UP_AFTER
            if is_old and gap < _AT_STOP * problem.safe_radius[j]:
                return f"{monitor.described({j: monitor.trouble_in_words(j)})} blocks its stop"
        return ""

    def _why_given_up(self, robot: int, trip: Trip, errand: Errand) -> str:
        """Empty while there is hope."""
        waited = abs(self._station.monitor.now - max(trip.hopeful_at, self._closed_at))
        if waited <= self._patience:
            return self._wreck_at(robot, errand.stop) if waited > 3 * _ASK_AGAIN else ""
        cause = trip.request.error if trip.request else ""
        if self._misses(robot, errand):
            cause = "it cannot park so exactly"
        cause = cause or "its way or its stop is blocked"
        return f"{self._problem.names[robot]} has tried for {self._patience:g} s: {cause}"

    def _is_on_request(self, robot: int, trip: Trip) -> bool:
        """Whether the planner is taking it somewhere, for the operator or for this errand."""
        station = self._station
        if trip.request is not None and not trip.request.done:
            return True
        is_sent = station.tasks[robot].is_asked and not np.isnan(station.tasks.goals[robot, 0])
        if is_sent and not station.selection.stands(robot):
            trip.hopeful_at = station.monitor.now
            return True
        is_waiting = is_sent and trip.request is None and station.recovery.is_astray(robot)
        trip.hopeful_at = station.monitor.now if is_waiting else trip.hopeful_at
        return bool(is_waiting)

    def _watch_lanes(self, robot: int, trip: Trip, errand: Errand | None) -> None:
        assert self._traffic is not None
        now, distance = self._station.monitor.now, self._traffic.members.get(robot)
        if errand is None or (
            distance is not None and distance < BLOCKED and not self._misses(robot, errand)
        ):
            trip.hopeful_at = now
        is_lost = distance is None or distance >= UNREACHABLE
        patience = _OFF_LANES_AFTER if distance is None else _ASK_AGAIN
        trip.is_off_lanes = is_lost and abs(now - trip.hopeful_at) > patience

    def _misses(self, robot: int, errand: Errand) -> bool:
        """Whether it has parked at its stop, but not as exactly as that asks for."""
        status, stop = self._station.monitor.statuses[robot], errand.stop
        is_parked = status.finished and math.dist(status.destination[:Z], stop.at[:Z]) < stop.within
        return is_parked and not is_at(self._problem, robot, stop, status.state)

    def _ask(self, robot: int, trip: Trip, errand: Errand | None) -> None:
        """An idle robot goes to its goal or back to its start, so that it leaves the stops free."""
        station, problem = self._station, self._problem
        state = station.monitor.statuses[robot].state
        place = place_of(problem, robot, errand.stop) if errand else problem.goal[robot]
        if errand and is_at(problem, robot, errand.stop, state):
            trip.hopeful_at = station.monitor.now
        elif errand or math.dist(place, state[:3]) > ASTRAY:
            request = Request(
                {robot: place}, RequestKind.JOB, frozenset([robot]), time_limit=_TIME_LIMIT
            )
            yaw = errand.stop.yaw if errand else None
            request.via[robot] = () if yaw is None else (Waypoint(place.tolist(), yaw=yaw),)
            is_refused = bool(trip.request and trip.request.error)
            trip.refusals = min(trip.refusals + 1, _MOST_DOUBLINGS) * is_refused
            trip.request, trip.asked_at = self._requests.submit(request), station.monitor.now

    def _targets(self, errands: Mapping[int, Errand | None]) -> dict[int, Target | None]:
        """Robots take turns at a stop, in the order in which they were first due there."""
        assert self._planner is not None
        targets: dict[int, Target | None] = dict.fromkeys(errands)
        ahead: dict[Point, list[float]] = {}
        for _, i in sorted((self._trips[i].due, i) for i, each in errands.items() if each):
            errand = errands[i]
            assert errand is not None
            key, stop, stay = errand
            holds = ahead.setdefault(stop.at[:Z], [])
            turn = len(holds) + 1 - _MOST_AT_ONCE
            holds.append(stay)
            keep_off = max(turn, 0) * _QUEUE_GAP * self._planner.lanes.radius
            goal = Goal(
                (stop.at[0], stop.at[1]),
                stop.within,
                min(max(stay, 0.0), _LONGEST_DWELL) + _ANSWER,
                keep_off,
            )
            targets[i] = Target(key, goal, stop.yaw)
        return targets
