"""One robot's way from rest to rest, through any waypoints between, and its timing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.trajectory import Trajectory
from ....runtime.arrays import Array
from ..tracks import Body, Track, Tracks, without_tracks
from .correction import corrected
from .hop import Hop
from .path import BEGIN, ORIGIN, TANGENT, allowed_speeds, places_along
from .speed_profile import NO_GATES, Course, Profile, Window, earliest_profile
from .stops import Stop
from .tangents import through
from .trajectories import Route, trajectory_of
from .variation import with_wider_bend
from .way import Layout, Way
from .workspace import WORK_PER_CALL, WORK_PER_VERTEX, Workspace

SLACK, _MORE_SLACK = 12, 4  # ticks that a path may lose at first, and the factor for each next try
NEARLY = 0.015  # of its time that a route may lose, and still end a search
_EASINGS = 40  # changes that are tried on the bends of a hop
_SAVED_TURN = 0.4  # of a unicycle's first turn, which it may save by turning as it speeds up
_WORK_PER_CELL = 30
_SLOWEST = 40  # times its least time, for a path that a lone robot can follow at all

Hops = tuple[Array, ...]  # a polyline for each


class Slot(NamedTuple):
    """In ticks: from when the robot is at the first stop, and when it may arrive at the last."""

    begin: int
    earliest: int
    latest: int
    is_paced: bool = False


class Passage(NamedTuple):
    """A path, and how it is flown. Without a `route`, how far that got."""

    hops: Hops
    way: Way
    layout: Layout
    marks: Array  # the cells of the waypoints between
    begin: int
    profile: Profile
    route: Route | None

    @property
    def arrival(self) -> int:
        assert self.route is not None
        return self.begin + len(self.route.track.places) - 1

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better."""
        left = self.layout.cells - (0 if self.route else self.profile.furthest)
        return self.arrival if self.route else math.inf, left * self.layout.cell


class _Path(NamedTuple):
    hops: Hops
    layout: Layout
    marks: Array
    course: Course


class Leg:
    """`stops` include both ends, and each of the `hops` leads from one of them to the next."""

    def __init__(
        self, shared: Workspace, body: Body, way: Way, stops: Sequence[Stop], hops: Sequence[Hop]
    ) -> None:
        self._shared, self.body, self._way, self.stops, self.hops = shared, body, way, stops, hops
        self.shortest = tuple(hop.shortest for hop in hops)
        self._passed = stops[1:-1]
        due = np.array([stop.due for stop in self._passed]) / way.tick - 0.5
        self._timed = np.flatnonzero(np.isfinite(due))
        self._due = due[self._timed]  # a place is for the middle of its tick
        self.doubt = 0  # ticks that a path with easier bends might save
        self.flat_out = self._alone(way, self.shortest, None)  # whatever its waypoints' times
        if self.flat_out and self.flat_out.route and len(hops) == 1:
            least = self.flat_out.layout.arrival if way.is_reversed else hops[0].least_ticks
            rolling = _SAVED_TURN * self.flat_out.layout.pauses[0] * bool(way.mobility.turn)
            self.doubt = int(max(self.flat_out.arrival - least + rolling, 0))

    @cached_property
    def _ticks(self) -> list[int]:
        """At which it passes each stop, flat out."""
        flown = self.flat_out
        assert flown is not None
        passing = flown.profile.cells.searchsorted(flown.marks).tolist()
        return [flown.layout.pauses[0], *passing, flown.arrival]

    @property
    def takes(self) -> float:
        """The ticks until its last turn is over, if it is alone."""
        if not ((flown := self.flat_out) and flown.route):
            return math.inf
        return flown.arrival + flown.layout.pauses[1] - flown.layout.lag

    def alone(self, yaw: float, slot: Slot) -> Passage | None:
        """On its shortest path, with nobody else about."""
        if self.flat_out and not (slot.is_paced or len(self._timed)):
            return self.flat_out._replace(begin=slot.begin)
        return self._alone(self.facing(yaw), self.shortest, slot)

    def with_easy_bends(self) -> Array:
        """For one hop. The shortest way is not the quickest where its corners are too tight."""
        best, way, random = self.flat_out, self._way, self._shared.random
        enough = (1 + NEARLY) * self.hops[0].least_ticks
        for _ in range(_EASINGS):
            if not (best and best.route) or best.arrival <= enough:
                break
            changed = with_wider_bend(best.hops[0], way, random.random(3))
            other = self._alone(way, (changed,), Slot(0, 0, best.arrival))
            best = other if other and other.route else best
        return best.hops[0] if best else self.shortest[0]

    def trajectory(self, passage: Passage) -> Trajectory:
        assert passage.route is not None
        route = corrected(passage.route, passage.way, self._passed, passage.marks, passage.begin)
        return trajectory_of(route, passage.way)

    def facing(self, yaw: float) -> Way:
        way = copy(self._way)
        way.yaws = yaw, way.yaws[1]
        return way

    def least(self, slot: Slot) -> int:
        """About the earliest arrival, if the way is free."""
        return max(slot.earliest, self.soonest_at(len(self.hops), slot) - self.doubt)

    def soonest_at(self, stop: int, slot: Slot) -> int:
        """About the earliest tick at one of the stops."""
        ticks = self._ticks
        lost = [
            due - ticks[k + 1] for k, due in zip(self._timed, self._due, strict=True) if k < stop
        ]
        return int(ticks[stop] + max([slot.begin, *lost]))

    def _alone(self, way: Way, hops: Hops, slot: Slot | None) -> Passage | None:
        if (path := self._lay_out(way, hops)) is None:
            return None
        latest = _SLOWEST * path.layout.arrival + (0 if slot is None else self.least(slot))
        own = slot._replace(latest=min(slot.latest, latest)) if slot else Slot(0, 0, latest)
        nobody = without_tracks(self._shared.tracks, latest)
        return self._soonest(way, path, own, nobody, bool(slot))

    def among_others(self, way: Way, hops: Hops, slot: Slot) -> Passage | None:
        path = self._lay_out(way, hops)
        return path and self._soonest(way, path, slot, self._shared.tracks, True)

    def _lay_out(self, way: Way, hops: Hops) -> _Path | None:
        if min(map(len, hops)) < 2:
            return None
        vertices, cuts, lines = through(way, hops) if self._passed else (hops[0], None, None)
        self._shared.work += WORK_PER_CALL + WORK_PER_VERTEX * len(vertices)
        if (layout := way.lay_out(vertices, cuts)) is None:
            return None
        marks = np.empty(0)
        if lines is not None:
            rows = layout.path[2 * (lines + way.setting.pads[0])]
            offsets = np.array([stop.place for stop in self._passed]) - rows[:, ORIGIN:TANGENT]
            marks = rows[:, BEGIN] + (offsets * rows[:, TANGENT : TANGENT + 3]).sum(1)
            self._shared.work += 2 * WORK_PER_CALL + WORK_PER_VERTEX * len(vertices)
        places = places_along(layout.path, layout.cell * np.arange(layout.cells + 1))
        places[-1] = way.ends[1]
        self._shared.work += _WORK_PER_CELL * layout.cells
        course = Course(places, layout.cell, *allowed_speeds(layout.path, places, way.mobility))
        return _Path(hops, layout, marks / layout.cell, course)

    def _soonest(self, way: Way, path: _Path, slot: Slot, tracks: Tracks, on_time: bool) -> Passage:
        """A search costs more the more time there is to lose, so it is given little at first."""
        least = max(self.least(slot) if on_time else 0, slot.begin + path.layout.arrival)
        slack, furthest = SLACK, -1
        while True:
            self._shared.budget.spend("routing the robots")
            latest = least + slack if least + _MORE_SLACK * slack < slot.latest else slot.latest
            found = self._timed_along(way, path, slot._replace(latest=latest), tracks, on_time)
            is_shut_in = found.profile.furthest == furthest and len(found.profile.hold_ups) == 0
            is_shut_in = (is_shut_in and furthest > 0) or found.profile.parked >= 0
            if found.route or latest == slot.latest or is_shut_in:
                return found
            slack, furthest = _MORE_SLACK * slack, found.profile.furthest

    def _timed_along(
        self, way: Way, path: _Path, slot: Slot, tracks: Tracks, on_time: bool
    ) -> Passage:
        shared, (hops, layout, marks, course) = self._shared, path
        (before, after), last, gates = layout.pauses, slot.latest - layout.lag, NO_GATES
        if on_time:
            last = min(last, shared.deadlines[1] - after)
        if on_time and len(self._timed):
            ticks = np.floor(self._due) + 1
            gates = np.column_stack([ticks, marks[self._timed], ticks - self._due])
        first = min(slot.earliest, last) if slot.is_paced else slot.earliest
        window = Window(slot.begin + before, first, last, slot.begin, slot.is_paced, gates)
        profile = earliest_profile(tracks, self.body, course, window, shared.sets, len(hops))
        shared.work += WORK_PER_CALL + profile.work
        route, cells = None, profile.cells
        if len(cells):
            settled = np.append(cells, [layout.cells] * layout.lag) if layout.lag else cells
            route = Route(layout, cells, Track(course.places[settled], way.mobility.bulge))
        return Passage(hops, way, layout, marks, slot.begin, profile, route)
