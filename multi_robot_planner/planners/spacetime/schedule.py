"""The fleet's routes, and the step that replans a few of them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from ...model.arrivals import arrival_times
from ...model.limits import SPEED, Limits
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...runtime.arrays import Array
from ..motion.yaw import with_yaw
from .routing.mobility import mobility_of, tick_for, usable_limits
from .routing.roadmaps import Roadmaps
from .routing.route import AnyRoute, AnyRouter
from .routing.trip import Router
from .routing.way import Way, settings_of
from .routing.workspace import Workspace
from .tracks import FOREVER, Track, enter, make_tracks
from .traffic import BULGE, Traffic

_SAMPLES_AT_ONCE = 20_000


class Schedule:
    """Each robot flies its route if it has one, and otherwise its part of the `first` pieces.

    `latest` is the time by which all must have arrived, and that by which their turns must be over.
    """

    def __init__(
        self,
        problem: Problem,
        first: Pieces,
        robots: list[int],
        latest: tuple[float, float],
        seed: int,
        roadmaps: Roadmaps,
    ) -> None:
        self._problem, self._first = problem, first
        arrivals = arrival_times(first)
        horizon = min(latest[1], problem.duration or math.inf)
        self._limits, self.tick, self.flat_out = self._pace(robots, horizon)
        tick = self.tick
        deadlines = int(latest[0] / tick) - 1, int(horizon / tick) - 1
        ticks = math.ceil(horizon / tick) + 2
        self.shared = Workspace(make_tracks(problem, ticks), roadmaps, deadlines, seed)
        self._first_tracks = self._sampled(ticks)
        self._first_arrivals = (arrivals / tick - 1).clip(0)
        self._settings = settings_of(problem)
        self._routers: dict[int, AnyRouter] = {}
        # Replaced whole, so that an interrupt splits nothing.
        self.routes: Mapping[int, AnyRoute] = {}
        for index, track in enumerate(self._first_tracks):
            enter(self.shared.tracks, index, *track, FOREVER)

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

    def _pace(self, robots: list[int], horizon: float) -> tuple[Limits, float, Array]:
        """The limits to use, the tick, and the ticks in which each could fly its first way."""
        problem, first = self._problem, self._first
        hulls = np.linalg.norm(np.diff(first.points[..., :3], axis=1), axis=2).sum(1)
        lengths = np.add.reduceat(hulls, first.first[:-1])
        limits = usable_limits(problem, lengths)
        tick = tick_for(problem, limits, robots, horizon)
        return limits, tick, lengths / limits[SPEED] / tick

    def router(self, robot: int) -> AnyRouter:
        if robot not in self._routers:
            self._routers[robot] = self._new_router(robot)
        return self._routers[robot]

    def _new_router(self, robot: int) -> AnyRouter:
        mobility = mobility_of(self._problem, self._limits, robot, self.tick)
        way = Way(self._problem, robot, mobility, self._settings[robot], self.tick)
        return Router(self.shared, robot, way, self._first_tracks[robot].places)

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
                blockers = [j for j in self.router(robot).find_blockers() if j not in group]
                if not (blockers := [j for j in blockers if j in movable]):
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

    def adopt(self, found: Mapping[int, AnyRoute], robots: Collection[int]) -> float:
        """Keep new routes for the robots, if all have one and they are no worse together.

        Returns the ticks gained.
        """
        gain = sum(self.arrival(robot) - route.arrival for robot, route in found.items())
        if len(found) < len(robots) or gain < 0:
            self._enter(robots)
            return 0.0
        self.routes = {**self.routes, **found}
        return gain

    def try_out(self, robot: int, route: AnyRoute) -> None:
        """The others are planned round it, until `adopt` decides."""
        enter(self.shared.tracks, robot, *route.track, FOREVER)

    def restore(self, routes: Mapping[int, AnyRoute]) -> None:
        changed = [robot for robot, route in self.routes.items() if routes.get(robot) is not route]
        self.routes = routes
        self._enter(changed)

    def pieces(self) -> Pieces:
        problem, routes = self._problem, self.routes
        pieces = self._first.replaced(
            {robot: self._routers[robot].trajectory(each) for robot, each in routes.items()}
        )
        return with_yaw(
            problem, pieces, np.isin(range(len(problem)), list(routes)) & ~problem.unicycle
        )

    def hold(self, robot: int) -> None:
        """Take its route out. It stands at its start for as long as it needs to get away."""
        track, until = self.router(robot).leaving()
        enter(self.shared.tracks, robot, *track, until)

    def _enter(self, robots: Collection[int]) -> None:
        for robot in robots:
            route = self.routes.get(robot)
            track = route.track if route else self._first_tracks[robot]
            enter(self.shared.tracks, robot, *track, FOREVER)
