"""Dividing one robot's mission into legs, each of which it can fly from rest to rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....model.limits import SPEED, Limits, Z
from ....model.mission import Waypoint
from ....model.problem import PAD_RADIUS, Problem
from ....runtime.arrays import Array
from ...motion.braking import Braking
from ...motion.lift import on_pads
from ...motion.timing import HEADROOM
from ..tracks import Body
from .hop import Hop
from .leg import Leg
from .mobility import mobility_of
from .stops import Stop, stops_of
from .way import Setting, Way, settings_of
from .workspace import Workspace

_BESIDE = 0.02  # radii between two stops, that no curve could tell apart
_LEAST_CORRIDOR = 0.7  # the share that a path may use, however far the robot may stray from that
_PACED_LEVELS = 18  # of speed, at least, so that a robot with times to keep can go evenly
# By level of care: factors on the speed and on higher limits. At the last it rests at every stop.
CARE = ((1.0, 1.0), (0.95, 0.8), (0.7, 0.45), (0.45, 0.2), (1.0, 1.0))
_SLOW = 2  # the first level that is of no use with times to keep, or with no waypoints
_PASSING, _WARY = 1.5, 2.5  # times the allowance for straying: with waypoints, and after a contact


class Errand(NamedTuple):
    """What one robot is to do. With no waypoints, it is a trip."""

    via: Sequence[Waypoint]  # it ends at the goal where that has a time
    places: Array  # at which they are met


class Itinerary:
    """`flown` has places along a certified trip, if there is one. Any `braking` comes first."""

    def __init__(
        self,
        shared: Workspace,
        whose: tuple[Problem, int, Setting],
        limits: Limits,
        errand: Errand,
        flown: Array | None,
    ) -> None:
        self._shared, self._limits, self._errand = shared, limits, errand
        self._problem, self._robot, self._setting = problem, robot, _ = whose
        self._start, self.braking = problem.start[robot], None
        if problem.starts_moving[robot]:
            stop = Braking(self._own)
            self._start, self.braking = stop.problem_at_rest.start[0], stop.trajectory(0)
        self._flown = None if errand.via or self.braking else flown
        # Otherwise a robot that need not steer is given its yaw afterwards.
        self.sets_yaw = problem.unicycle[robot] or any(w.yaw is not None for w in errand.via)

    @cached_property
    def _own(self) -> Problem:
        own = self._problem.only([self._robot])
        return own.changed(world=own.world.standing_still(), duration=None)

    def legs(self, care: int, is_wary: bool) -> list[Leg] | None:
        """The robot rests wherever it cannot fly through. None if even that does not do."""
        via = self._errand.via
        if care >= _SLOW and (not via or any(each.time is not None for each in via)):
            care += len(CARE) - 1 - _SLOW
        if care >= len(CARE):
            return None
        problem, robot = self._problem, self._robot
        stops = stops_of((self._start, problem.goal[robot]), problem.lift[robot], *self._errand)
        # A unicycle's averaged path cuts its bends, and cannot be moved aside to meet a waypoint.
        is_averaged = bool(problem.unicycle[robot] and problem.smoothness[robot] > 1)
        for stop in stops:
            stop.is_rest |= is_averaged or care == len(CARE) - 1
        self._set_pace(stops, care, is_wary)
        if len(stops) > 2:
            self._rest_where_tight(stops)
        rests = [k for k, stop in enumerate(stops) if stop.is_rest]
        waiting, legs = [stops[a : b + 1] for a, b in pairwise(rests)][::-1], list[Leg]()
        while waiting:
            part = waiting.pop()
            yaw = legs[-1].flat_out.layout.heading if legs and legs[-1].flat_out else None
            leg = self._leg(part, yaw, not waiting)
            if leg.flat_out and leg.flat_out.route:
                legs.append(leg)
            elif len(part) > 2:
                k = _where_to_rest(leg)
                part[k].is_rest = True
                waiting += [part[k:], part[: k + 1]]
            elif len((hop := leg.hops[0]).shortest) > 2 and hop.least_ticks < math.inf:
                corners = [part[0], *(Stop(at, True) for at in hop.shortest[1:-1]), part[1]]
                waiting += map(list, reversed(list(pairwise(corners))))
            else:
                return None
        return legs

    def _set_pace(self, stops: list[Stop], care: int, is_wary: bool) -> None:
        problem, robot, (speed, higher) = self._problem, self._robot, CARE[care]
        limits = {
            limit: float(bounds[robot]) * (speed if limit.order == 1 else higher)
            for limit, bounds in self._limits.items()
        }
        levels = _PACED_LEVELS * any(stop.due < math.inf for stop in stops)
        ahead = mobility_of(problem, limits, robot, self._shared.tick, levels)
        passed = [stop for stop in stops if not stop.is_rest]
        bulge = ahead.bulge * (_WARY if is_wary else _PASSING if passed else 1.0)
        bulge += ahead.stride / ahead.levels / 2 * any(s.due < math.inf for s in passed)
        self._ahead, self._astern = ahead._replace(bulge=bulge), None
        if ahead.turn and (most := -HEADROOM * speed * float(problem.min_speed[robot])) > 0:
            limits[SPEED] = min(limits[SPEED], most)
            astern = mobility_of(problem, limits, robot, self._shared.tick, levels)
            self._astern = astern._replace(bulge=bulge)
        self._body = Body(robot, ahead.stride, bulge, *[not is_wary] * 3)
        self._hops: dict[bytes, Hop] = {}

    def _rest_where_tight(self, stops: list[Stop]) -> None:
        """Close to an obstacle or another stop, or just above a pad, a curve has no room."""
        way = self._way(stops[0].place, stops[-1].place)
        reach, places = way.roomy.clearance, np.array([stop.place for stop in stops])
        is_tight = self._own.world.nearest(places, 2 * reach).distance < reach
        is_beside = np.linalg.norm(np.diff(places, axis=0), axis=1) < _BESIDE * way.radius
        is_tight |= np.append(is_beside, False) | np.append(False, is_beside)
        for k in np.flatnonzero(places[:, Z] < self._own.lift[0]).tolist():
            top = self._way(places[k], places[k], True).tops[0, Z] + way.radius
            beside = slice(max(k - 1, 0), k + 2)
            is_above = np.linalg.norm((places[beside] - places[k])[:, :Z], axis=1) <= PAD_RADIUS
            is_tight[beside] |= is_above & (places[beside, Z] < top)
        for stop, rests in zip(stops, is_tight.tolist(), strict=True):
            stop.is_rest |= rests

    def _way(self, start: Array, goal: Array, cruises: bool = False) -> Way:
        problem, robot, ends = self._problem, self._robot, np.array([start, goal])
        setting = self._setting
        if cruises or (ends != (problem.start[robot], problem.goal[robot])).any():
            own = self._own.changed(start=ends[:1], goal=ends[1:])
            setting = settings_of(own)[0]
            if cruises:
                setting = setting._replace(pads=on_pads(own)[:, 0], is_vertical=False)
        radius = float(problem.safe_radius[robot])
        way = Way(problem.world, ends, radius, self._ahead, setting, self._shared.tick)
        if (corridor := float(problem.corridor[robot])) < math.inf:
            way.corridor = max(corridor - self._ahead.bulge, _LEAST_CORRIDOR * corridor)
            way.corners = self._corners
        return way

    @cached_property
    def _corners(self) -> Array:
        return self._problem.corners(self._robot)

    def _leg(self, stops: list[Stop], yaw: float | None, is_last: bool) -> Leg:
        """Backwards, if that is quicker."""
        problem, robot = self._problem, self._robot
        way = self._way(stops[0].place, stops[-1].place, len(stops) > 2)
        if self.sets_yaw:
            first = np.nan_to_num(problem.start_yaw[robot]) if yaw is None else yaw
            way.yaws = float(first), float(problem.goal_yaw[robot]) if is_last else stops[-1].yaw
            way.is_first = yaw is None and self.braking is None
            way.arrives_turned = not (is_last and way.mobility.turn)
        places = np.array([way.tops[0], *(stop.place for stop in stops[1:-1]), way.tops[1]])
        hops = [self._hop(places[k : k + 2], way, len(stops) == 2) for k in range(len(stops) - 1)]
        body = self._body._replace(
            is_tight_at_start=self._body.is_tight_at_start and yaw is None,
            is_tight_at_goal=self._body.is_tight_at_goal and is_last,
        )
        leg = Leg(self._shared, body, way, stops, hops)
        if self._astern is None or not (leg.flat_out and leg.flat_out.route):
            return leg
        way = copy(way)
        way.mobility, way.is_reversed, layout = self._astern, True, leg.flat_out.layout
        if layout.cells * layout.cell / way.mobility.stride > leg.takes:
            return leg
        return min(leg, Leg(self._shared, body, way, stops, hops), key=lambda each: each.takes)

    def _hop(self, ends: Array, of_leg: Way, is_whole_leg: bool) -> Hop:
        if (key := ends.tobytes()) not in self._hops:
            way = of_leg if is_whole_leg else self._way(*ends)
            flown, self._flown = self._flown, None
            hop = Hop(self._shared, self._body, way, ends.copy() if flown is None else flown)
            if len(hop.shortest) > 2 and flown is None:
                stops = [Stop(end, True) for end in way.ends]
                hop.shortest = Leg(self._shared, self._body, way, stops, [hop]).with_easy_bends()
            self._hops[key] = hop
        return self._hops[key]


def _where_to_rest(leg: Leg) -> int:
    """At the waypoint nearest to where the robot stuck, or else half way."""
    if leg.flat_out is None:
        return len(leg.stops) // 2
    return 1 + int(np.abs(leg.flat_out.marks - leg.flat_out.profile.furthest).argmin())
