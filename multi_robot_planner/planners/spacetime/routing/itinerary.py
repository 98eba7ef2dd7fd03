"""Dividing one robot's mission into legs, each of which it can fly from rest to rest."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ....model.limits import Z
from ....model.problem import PAD_RADIUS, Problem
from ....runtime.arrays import Array
from ...motion.lift import on_pads
from ..tracks import Body
from .leg import Leg
from .mobility import Mobility
from .stops import Stop
from .trip import Router
from .way import Way, settings_of
from .workspace import Workspace

_LEAST_TURN = 1e-6  # rad; between two legs the heading must not jump
_BESIDE = 0.02  # radii between two stops, that no curve could tell apart


class Itinerary:
    """`own` is a problem of this robot alone. `body` says who it is in the tracks."""

    def __init__(
        self,
        shared: Workspace,
        own: Problem,
        body: Body,
        pace: tuple[Mobility, float],
    ) -> None:
        self._shared, self._own, self._body = shared, own, body
        self._mobility, self._tick = pace
        self._hops: dict[bytes, Router] = {}

    def legs(self, stops: list[Stop]) -> list[Leg] | None:
        """The robot rests wherever it cannot fly through. None if even that does not do."""
        self._rest_where_tight(stops)
        rests = [k for k, stop in enumerate(stops) if stop.is_rest]
        waiting, legs = [stops[a : b + 1] for a, b in pairwise(rests)][::-1], list[Leg]()
        while waiting:
            part = waiting.pop()
            yaw = legs[-1].flat_out.heading if legs and legs[-1].flat_out else None
            leg, hops = self._leg(part, yaw, not waiting)
            if leg.flat_out and leg.flat_out.route:
                legs.append(leg)
            elif len(part) > 2:
                k = _where_to_rest(leg)
                part[k].is_rest = True
                waiting += [part[k:], part[: k + 1]]
            elif len(hops[0].shortest) > 2 and hops[0].ideal < math.inf:
                corners = [part[0], *(Stop(at, True) for at in hops[0].shortest[1:-1]), part[1]]
                waiting += map(list, reversed(list(pairwise(corners))))
            else:
                return None
        return legs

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
        own = self._own.changed(start=start[None], goal=goal[None])
        setting = settings_of(own)[0]
        if cruises:
            setting = setting._replace(pads=on_pads(own)[:, 0], is_vertical=False)
        way = Way(own, 0, self._mobility, setting, self._tick)
        way.least_turn = _LEAST_TURN
        return way

    def _leg(self, stops: list[Stop], yaw: float | None, is_last: bool) -> tuple[Leg, list[Router]]:
        way = self._way(stops[0].place, stops[-1].place, len(stops) > 2)
        way.yaws = way.yaws[0] if yaw is None else yaw, way.yaws[1] if is_last else math.nan
        places = np.array([way.tops[0], *(stop.place for stop in stops[1:-1]), way.tops[1]])
        hops = [self._hop(places[k : k + 2].copy()) for k in range(len(stops) - 1)]
        body = self._body._replace(
            is_tight_at_start=self._body.is_tight_at_start and yaw is None,
            is_tight_at_goal=self._body.is_tight_at_goal and is_last,
        )
        return Leg(self._shared, body, way, stops, hops), hops

    def _hop(self, ends: Array) -> Router:
        """Its router knows the way round the obstacles."""
        if (key := ends.tobytes()) not in self._hops:
            self._hops[key] = Router(self._shared, self._body.robot, self._way(*ends), ends)
            self._hops[key].ease_bends()
        return self._hops[key]


def _where_to_rest(leg: Leg) -> int:
    """At the waypoint nearest to where the robot stuck, or else half way."""
    if leg.flat_out is None:
        return len(leg.stops) // 2
    return 1 + int(np.abs(leg.flat_out.marks - leg.flat_out.profile.furthest).argmin())
