"""The routes of a fleet whose robots have waypoints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.limits import ACCEL, JERK, SPEED, Limits
from ...model.mission import Waypoint
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ..core.budget import Budget
from ..motion.braking import Braking
from .routing.itinerary import Itinerary
from .routing.leg import Leg
from .routing.mobility import mobility_of, tick_for, usable_limits
from .routing.roadmaps import Roadmaps
from .routing.router import MissionRouter
from .routing.stops import stops_of
from .routing.times import way_lengths, with_ample_limits
from .schedule import Schedule
from .tracks import FOREVER, Body

_MOST_TICKS, _MOST_WORDS = 200_000, 1 << 26  # in a plan, and in the sets of one search
_PACED_LEVELS = 18  # of speed, at least, so that a robot with times to keep can go evenly
_FOR_JERK = 0.75  # of max_jerk; the rest is for the correction that meets a waypoint exactly
_HURRIED = {SPEED: 0.985, ACCEL: 0.96}  # of the limits, where a time needs it
# By level of care: factors on the speed, on higher limits and on the allowance for straying.
_CARE = ((1.0, 1.0, 1.5), (0.95, 0.8, 2.5), (1.0, 1.0, 1.0))
_RESTS_AT_ALL = len(_CARE) - 1


class Mission(NamedTuple):
    """For the robots to be routed. `via` ends at the goal where that has a time."""

    via: dict[int, Sequence[Waypoint]]
    places: dict[int, Array]  # at which they are met
    roadmaps: Roadmaps
    is_hurried: bool = False


class MissionSchedule(Schedule):
    """Unless the `first` pieces are a plan, any route is better than they are."""

    def __init__(
        self,
        problem: Problem,
        mission: Mission,
        first: tuple[Pieces, bool],
        horizon: float,
        budget: Budget,
        seed: int,
    ) -> None:
        self._mission, self._budget = mission, budget
        super().__init__(
            problem, first[0], list(mission.via), (horizon, horizon), seed, mission.roadmaps
        )
        self.shared.sets = np.empty(_MOST_WORDS, np.uint64)
        if not first[1]:
            self._first_arrivals[list(mission.via)] = FOREVER

    def _pace(self, robots: list[int], horizon: float) -> tuple[Limits, float, Array]:
        ample = with_ample_limits(self._problem, self._mission.is_hurried)
        limits = usable_limits(ample, way_lengths(ample))
        if self._mission.is_hurried:
            limits |= {
                limit: np.where(np.isfinite(bounds), share * bounds, 2 * limits[limit])
                for limit, share in _HURRIED.items()
                for bounds in [ample.limits[limit]]
            }
        if JERK in limits:
            limits[JERK] = _FOR_JERK * limits[JERK]
            limits[ACCEL] = limits[ACCEL] * np.where(
                np.isfinite(limits[JERK]), _FOR_JERK ** (2 / 3), 1
            )
        tick = tick_for(ample, limits, robots, horizon, _MOST_TICKS)
        return limits, tick, np.full(len(ample), math.inf)

    def router(self, robot: int) -> MissionRouter:
        router = super().router(robot)
        assert isinstance(router, MissionRouter)
        return router

    def _new_router(self, robot: int) -> MissionRouter:
        own = self._problem.only([robot])
        own = own.changed(world=own.world.standing_still(), duration=None)
        braking: Trajectory | None = None
        if own.moving:
            stop = Braking(own)
            own, braking = stop.problem_at_rest, stop.trajectory(0)
        spend = partial(self._budget.spend, f"routing {own.names[0]} by its waypoints")
        spend()
        return MissionRouter(
            self.shared, self.tick, partial(self._legs, own, robot), braking, spend
        )

    def _legs(self, own: Problem, robot: int, care: int) -> list[Leg] | None:
        if care >= len(_CARE):
            return None
        mission, (speed, higher, allowance) = self._mission, _CARE[care]
        stops = stops_of(own, mission.via[robot], mission.places[robot])
        for stop in stops:
            stop.is_rest |= care == _RESTS_AT_ALL
        passed = [stop for stop in stops if not stop.is_rest]
        limits = {
            limit: bounds[[robot]] * (speed if limit.order == 1 else higher)
            for limit, bounds in self._limits.items()
        }
        mobility = mobility_of(own, limits, 0, self.tick)
        if any(stop.due < math.inf for stop in stops):
            mobility = mobility_of(own, limits, 0, self.tick, _PACED_LEVELS)
        bulge = mobility.bulge * (allowance if passed or care else 1.0)
        bulge += mobility.stride / mobility.levels / 2 * any(s.due < math.inf for s in passed)
        mobility, may_be_tight = mobility._replace(bulge=bulge), care == 0
        body = Body(robot, mobility.stride, bulge, may_be_tight, may_be_tight, may_be_tight)
        return Itinerary(self.shared, own, body, (mobility, self.tick)).legs(stops)
