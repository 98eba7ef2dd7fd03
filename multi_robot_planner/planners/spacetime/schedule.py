"""The fleet's routes, and the step that replans a few of them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ...certify.certificate import Certificate
from ...model.arrivals import arrival_times
from ...model.limits import ACCEL, JERK, SPEED, Limits
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ..core.budget import Budget
from ..motion.yaw import with_yaw
from .routing.itinerary import Errand, Itinerary
from .routing.mobility import tick_for, usable_limits
from .routing.roadmaps import Roadmaps
from .routing.router import Mission, Router
from .routing.times import way_lengths, with_ample_limits
from .routing.way import settings_of
from .routing.workspace import Workspace
from .tracks import FOREVER, Track, enter, make_tracks
from .traffic import BULGE, Traffic

_SAMPLES_AT_ONCE = 20_000
_CONTACTS = "robot", "obstacle", "bounds"
_TRIP_TICKS, _MISSION_TICKS = 4000, 200_000  # at most, in a plan
_FOR_JERK = 0.75  # of max_jerk; the rest is for the correction that meets a waypoint exactly
_HURRIED = {SPEED: 0.985, ACCEL: 0.96}  # of the limits, where a time needs it


class Task(NamedTuple):
    errands: Mapping[int, Errand]  # of the robots to be routed
    latest: tuple[float, float]  # s by which all must have arrived, and their turns be over
    is_planned: bool  # whether the first pieces are a plan; otherwise any route is better
    is_hurried: bool = False


class Schedule:
    """Each robot flies its route if it has one, and otherwise its part of the `first` pieces."""

    def __init__(
        self,
        problem: Problem,
        first: Pieces,
        task: Task,
        roadmaps: Roadmaps,
        budget: Budget,
        seed: int,
    ) -> None:
        self._problem, self._first, self._task = problem, first, task
        horizon = min(task.latest[1], problem.duration or math.inf)
        self._limits, self.tick, self.flat_out = self._pace(horizon)
        tick, random = self.tick, np.random.default_rng(seed)
        deadlines = int(task.latest[0] / tick) - 1, int(horizon / tick) - 1
        tracks = make_tracks(problem, ticks := math.ceil(horizon / tick) + 2)
        self.shared = Workspace(tracks, tick, deadlines, roadmaps, budget, random)
        self._first_tracks = self._sampled(ticks)
        self._first_arrivals = (arrival_times(first) / tick - 1).clip(0)
        if not task.is_planned:
            self._first_arrivals[list(task.errands)] = FOREVER
        self._settings = settings_of(problem)
        self._routers: dict[int, Router] = {}
        self._flown: dict[int, tuple[Mission, Trajectory]] = {}  # as they were last proved
        # Replaced whole, so that an interrupt splits nothing.
        self.routes: Mapping[int, Mission] = {}
        for index, track in enumerate(self._first_tracks):
            enter(tracks, index, *track, FOREVER)

    def _sampled(self, ticks: int) -> list[Track]:
        problem, tracks = self._problem, []
        traffic = Traffic.of(problem, np.arange(len(problem)), self._first)
        ends = np.append(self._first.arrivals(), problem.world.moving.pieces.arrivals())
        times = self.tick * (np.arange(ticks) + 0.5)
        counts, batch = times.searchsorted(ends) + 1, max(_SAMPLES_AT_ONCE // ticks, 1)
        for rows in np.split(np.arange(len(ends)), range(batch, len(ends), batch)):
            samples = traffic.tracks(times[: counts[rows].max()], rows)
            places, bulges = samples[..., :BULGE].copy(), samples[..., BULGE].max(1).tolist()
            tracks += [
                Track(places[k, : counts[i]], bulges[k]) for k, i in enumerate(rows.tolist())
            ]
        return tracks

    def _pace(self, horizon: float) -> tuple[Limits, float, Array]:
        """The limits to use, the tick, and the ticks in which each could fly its first way."""
        problem, first, task, most_ticks = self._problem, self._first, self._task, _TRIP_TICKS
        hulls = np.linalg.norm(np.diff(first.points[..., :3], axis=1), axis=2).sum(1)
        lengths = flown = np.add.reduceat(hulls, first.first[:-1])
        if any(problem.via) or not task.is_planned:
            problem, most_ticks = with_ample_limits(problem, task.is_hurried), _MISSION_TICKS
            lengths = np.maximum(flown, way_lengths(problem))
        if len(problem.world.shapes):  # the way round them may be as long as anybody's
            lengths = np.full(len(lengths), lengths.max())
        limits = usable_limits(problem, lengths)
        if task.is_hurried:
            limits |= {
                limit: np.where(np.isfinite(bounds), share * bounds, 2 * limits[limit])
                for limit, share in _HURRIED.items()
                for bounds in [problem.limits[limit]]
            }
        if JERK in limits:
            share = np.where(np.isfinite(limits[JERK]) & list(map(bool, problem.via)), _FOR_JERK, 1)
            limits |= {JERK: share * limits[JERK], ACCEL: share ** (2 / 3) * limits[ACCEL]}
        tick = tick_for(problem, limits, list(task.errands), horizon, most_ticks)
        return limits, tick, flown / limits[SPEED] / tick

    def router(self, robot: int) -> Router:
        if robot not in self._routers:
            self.shared.budget.spend("routing the robots")
            whose, errand = (self._problem, robot, self._settings[robot]), self._task.errands[robot]
            flown = self._first_tracks[robot].places if self._task.is_planned else None
            itinerary = Itinerary(self.shared, whose, self._limits, errand, flown)
            self._routers[robot] = Router(self.shared, itinerary)
        return self._routers[robot]

    def tighten(self, latest: float, budget: Budget) -> None:
        """From now on all arrive by a time, or as the last does now, and within another budget."""
        shared, last = self.shared, max(latest / self.tick, *map(self.arrival, self.routes))
        shared.deadlines = min(int(last), shared.deadlines[0]), shared.deadlines[1]
        shared.budget = budget

    def arrival(self, robot: int) -> float:
        """In ticks."""
        route = self.routes.get(robot)
        return route.arrival if route else float(self._first_arrivals[robot])

    def delay(self, robot: int) -> float:
        return max(self.arrival(robot) - self.router(robot).ideal, 0.0)

    def with_blockers(self, late: int, size: int, movable: Collection[int]) -> list[int]:
        """A robot and those who hold it up, who are taken out until the group is replanned."""
        group = [late]
        for robot in group:
            while len(group) < size:
                blockers = self.router(robot).find_blockers(self.routes.get(robot))
                if not (blockers := [j for j in blockers if j in movable and j not in group]):
                    break
                group.append(blockers[self.shared.random.integers(len(blockers))])
                self.hold(group[-1])
        return group

    def replan(self, group: list[int]) -> float:
        """Route the robots in turn, and keep that if it is no worse. Returns the ticks gained."""
        routers, found = {robot: self.router(robot) for robot in group}, {}
        spare = sum(self.arrival(robot) - router.ideal for robot, router in routers.items())
        for robot, router in routers.items():
            ideal = router.ideal
            if spare < 0 or not (route := router.route(int(ideal + spare), self.routes.get(robot))):
                break
            found[robot], spare = route, spare - (route.arrival - ideal)
            self.try_out(robot, route)
        return self.adopt(found, group)

    def adopt(self, found: Mapping[int, Mission], robots: Collection[int]) -> float:
        """Keep new routes for the robots, if all have one and they are no worse together.

        Returns the ticks gained.
        """
        gain = sum(self.arrival(robot) - route.arrival for robot, route in found.items())
        if len(found) < len(robots) or gain < 0:
            self._enter(robots)
            return 0.0
        self.routes = {**self.routes, **found}
        return gain

    def try_out(self, robot: int, route: Mission) -> None:
        """The others are planned round it, until `adopt` decides."""
        enter(self.shared.tracks, robot, *route.track, FOREVER)

    def restore(self, routes: Mapping[int, Mission]) -> None:
        changed = [robot for robot, route in self.routes.items() if routes.get(robot) is not route]
        self.routes = routes
        self._enter(changed)

    def blamed(self, verdict: Certificate) -> dict[int, bool]:
        """The robots with routes that a verdict names, and whether each touched something."""
        rows = {self._problem.names[robot]: robot for robot in self.routes}
        blamed = dict[int, bool]()
        for each in verdict.violations:
            for robot in (rows[name] for name in (each.robot, each.other) if name in rows):
                blamed[robot] = blamed.get(robot, False) or each.kind in _CONTACTS
        return blamed

    def pieces(self) -> Pieces:
        problem, routes = self._problem, self.routes
        pieces = self._first.replaced({robot: self._trajectory(robot) for robot in routes})
        turning = [robot for robot in routes if not self._routers[robot].itinerary.sets_yaw]
        return with_yaw(problem, pieces, np.isin(range(len(problem)), turning))

    def _trajectory(self, robot: int) -> Trajectory:
        if (route := self.routes[robot]) is not self._flown.get(robot, (None,))[0]:
            self._flown[robot] = route, self._routers[robot].trajectory(route)
        return self._flown[robot][1]

    def hold(self, robot: int) -> None:
        """Take its route out. It stands at its start for as long as it needs to get away."""
        track, until = self.router(robot).leaving()
        enter(self.shared.tracks, robot, *track, until)

    def _enter(self, robots: Collection[int]) -> None:
        for robot in robots:
            route = self.routes.get(robot)
            track = route.track if route else self._first_tracks[robot]
            enter(self.shared.tracks, robot, *track, FOREVER)
