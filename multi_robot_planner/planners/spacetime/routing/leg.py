"""One robot's way from rest to rest, through any waypoints between, among the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ....model.trajectory import Trajectory
from ....runtime.arrays import Array
from ..tracks import FOREVER, LAST, UNTIL, Body, Track, Tracks, without_tracks
from .correction import corrected
from .path import BEGIN, ORIGIN, TANGENT, allowed_speeds, places_along
from .route import Route
from .speed_profile import WHO, Course, Profile, Window, earliest_profile
from .stops import Stop
from .tangents import through
from .trajectories import trajectory_of
from .trip import Router
from .way import Layout, Way
from .workspace import WORK_PER_CALL, Workspace

_SLACK, _MORE_SLACK = 12, 4  # ticks that a path may lose at first, and the factor for each next try
_NEARLY = 0.015  # of its time that a route may lose, and still end the search
_CHANGES, _MOST_CHANGES = 3, 12  # of path, a hop with a hold-up: for a route, and for want of one
_MOST_RETIMED = 500  # hops, for a better route, since each change times the whole leg again
_DETOURS = 0.5  # of those changes are searches round the others
_WORK_PER_CELL, _WORK_PER_VERTEX = 30, 4_000
_SLOWEST = 40  # times its least time, for a path that a lone robot can follow at all


class Slot(NamedTuple):
    """In ticks: from when the robot is at the first stop, and when it may arrive at the last."""

    begin: int
    departure: int
    earliest: int
    latest: int
    is_paced: bool = False


class Passage(NamedTuple):
    """A path, and how it is flown. Without a `route`, how far that got."""

    hops: tuple[Array, ...]
    way: Way
    layout: Layout
    marks: Array  # the cells of the waypoints between
    begin: int
    profile: Profile
    route: Route | None

    @property
    def arrival(self) -> int:
        assert self.route is not None
        return self.begin + self.route.arrival

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better."""
        left = self.layout.cells - (0 if self.route else self.profile.furthest)
        return self.arrival if self.route else math.inf, left * self.layout.cell

    @property
    def heading(self) -> float:
        """Of a unicycle, at the end."""
        x, y = self.layout.path[-1, TANGENT : TANGENT + 2]
        return math.atan2(y, x) if self.layout.cells else self.way.yaws[0]


class _Path(NamedTuple):
    hops: tuple[Array, ...]
    layout: Layout
    marks: Array
    course: Course


class Leg:
    """`stops` include both ends, and each of the `hops` leads from one of them to the next."""

    def __init__(
        self, shared: Workspace, body: Body, way: Way, stops: Sequence[Stop], hops: Sequence[Router]
    ) -> None:
        self._shared, self.body, self._way, self.stops, self._hops = shared, body, way, stops, hops
        self._shortest = tuple(hop.shortest for hop in hops)
        self._passed = stops[1:-1]
        due = np.array([stop.due for stop in self._passed]) / way.tick - 0.5
        self._timed = np.flatnonzero(np.isfinite(due))
        self._due = due[self._timed]  # a place is for the middle of its tick
        self.blockers, self.parked_blockers = set[int](), set[int]()
        self.flat_out = self.alone(way.yaws[0], None)  # whatever the times of its waypoints

    def alone(self, yaw: float, slot: Slot | None) -> Passage | None:
        """On its shortest path, if that can be laid out, with nobody else about."""
        if (path := self._lay_out(way := self._facing(yaw), self._shortest)) is None:
            return None
        latest = _SLOWEST * path.layout.arrival + (0 if slot is None else self._least(slot))
        tracks = without_tracks(self._shared.tracks, latest)
        own = (
            Slot(0, 0, 0, latest)
            if slot is None
            else slot._replace(latest=min(slot.latest, latest))
        )
        return self._soonest(way, path, own, tracks, slot is not None)

    def among_others(self, yaw: float, slot: Slot, current: Passage | None) -> Passage | None:
        """The best that is found. `current` has a path that has done before."""
        way, tracks, least = self._facing(yaw), self._shared.tracks, self._least(slot)
        self.blockers, self.parked_blockers = set(), set()
        if least > slot.latest + _SLACK or not (path := self._lay_out(way, self._shortest)):
            return None
        best = self._soonest(way, path, slot, tracks, True)
        self.blockers.update(best.profile.hold_ups[:, WHO].tolist())
        for tick, _, who in best.profile.hold_ups[-1:].tolist():
            if tick > tracks.spans[who, LAST] and tracks.spans[who, UNTIL] == FOREVER:
                self.parked_blockers.add(who)
        hops = current.hops if current and current.hops is not self._shortest else None
        count = min(len(self._hops), len(best.profile.hold_ups)) * (not way.setting.is_vertical)
        enough = min(_CHANGES * count, _MOST_RETIMED // len(self._hops))
        for change in range(_MOST_CHANGES * count):
            if best.route and (
                change >= enough or best.arrival <= least + _NEARLY * (least - slot.begin)
            ):
                break
            if not len(best.profile.hold_ups):
                break
            slot = slot._replace(latest=best.arrival) if best.route else slot
            if path := self._lay_out(way, hops or self._changed(best, slot, not change)):
                other = self._soonest(way, path, slot, tracks, True)
                best = min(best, other, key=lambda each: each.rank)
            hops = None
        if not best.route:
            self.blockers.update(best.profile.hold_ups[-2:, WHO].tolist())
        return best

    def trajectory(self, passage: Passage) -> Trajectory:
        assert passage.route is not None
        route = corrected(passage.route, passage.way, self._passed, passage.marks, passage.begin)
        return trajectory_of(route, passage.way)

    def _facing(self, yaw: float) -> Way:
        way = copy(self._way)
        way.yaws = yaw, way.yaws[1]
        return way

    def _least(self, slot: Slot) -> int:
        """About the earliest arrival, if the way is free."""
        return max(slot.earliest, self._soonest_at(len(self._hops), slot))

    def _soonest_at(self, stop: int, slot: Slot) -> int:
        """About the earliest tick at one of the stops."""
        assert self.flat_out is not None and self.flat_out.route is not None
        flown = self.flat_out
        ticks = [
            flown.layout.pauses[0],
            *flown.profile.cells.searchsorted(flown.marks),
            flown.arrival,
        ]
        lost = [
            due - ticks[k + 1] for k, due in zip(self._timed, self._due, strict=True) if k < stop
        ]
        return int(ticks[stop] + max([slot.departure, *lost]))

    def _lay_out(self, way: Way, hops: tuple[Array, ...]) -> _Path | None:
        if min(map(len, hops)) < 2:
            return None
        vertices, cuts, lines = through(way, hops)
        self._shared.work += 3 * WORK_PER_CALL + _WORK_PER_VERTEX * len(vertices)
        if (layout := way.lay_out(vertices, cuts)) is None:
            return None
        rows = layout.path[2 * (lines + way.setting.pads[0])]
        offsets = (
            np.reshape([stop.place for stop in self._passed], (-1, 3)) - rows[:, ORIGIN:TANGENT]
        )
        marks = rows[:, BEGIN] + (offsets * rows[:, TANGENT : TANGENT + 3]).sum(1)
        places = places_along(layout.path, layout.cell * np.arange(layout.cells + 1))
        places[-1] = way.ends[1]
        self._shared.work += _WORK_PER_CELL * layout.cells
        course = Course(places, layout.cell, *allowed_speeds(layout.path, places, way.mobility))
        return _Path(hops, layout, marks / layout.cell, course)

    def _soonest(self, way: Way, path: _Path, slot: Slot, tracks: Tracks, on_time: bool) -> Passage:
        """A search costs more the more time there is to lose, so it is given little at first."""
        least = self._least(slot) if on_time else path.layout.arrival
        slack, furthest = _SLACK, -1
        while True:
            self._shared.roadmaps.budget.spend("routing the robots")
            latest = min(least + slack, slot.latest)
            found = self._timed_along(way, path, slot._replace(latest=latest), tracks, on_time)
            is_shut_in = found.profile.furthest == furthest and len(found.profile.hold_ups) == 0
            if found.route or latest == slot.latest or (is_shut_in and furthest > 0):
                return found
            slack, furthest = _MORE_SLACK * slack, found.profile.furthest

    def _timed_along(
        self, way: Way, path: _Path, slot: Slot, tracks: Tracks, on_time: bool
    ) -> Passage:
        shared, (hops, layout, marks, course), lag = self._shared, path, way.mobility.window // 2
        (before, after), latest = layout.pauses, slot.latest
        if on_time:
            latest = min(latest, shared.deadlines[1] - after + lag)
        earliest = min(slot.earliest, latest) if slot.is_paced else slot.earliest
        ticks = np.floor(self._due) + 1
        gates = np.column_stack([ticks, marks[self._timed], ticks - self._due])[
            : None if on_time else 0
        ]
        window = Window(
            slot.departure + before, earliest - lag, latest - lag, slot.begin, slot.is_paced, gates
        )
        profile = earliest_profile(tracks, self.body, course, window, shared.sets, len(hops))
        shared.work += WORK_PER_CALL + profile.work
        route, cells = None, profile.cells
        if len(cells):
            track = Track(course.places[np.pad(cells, (0, lag), mode="edge")], way.mobility.bulge)
            route = Route(hops[0], layout, cells, track)
        return Passage(hops, way, layout, marks, slot.begin, profile, route)

    def _changed(self, best: Passage, slot: Slot, is_first: bool) -> tuple[Array, ...]:
        """With another polyline for one of the hops on which the robot is held up."""
        random, hold_ups, mobility = self._shared.random, best.profile.hold_ups, self._way.mobility
        # Where it has no way at all, the last hold-ups are the likeliest cause.
        share = random.random() ** (1.0 if best.route else 0.25)
        tick, cell, who = hold_ups[int(share * len(hold_ups))].tolist()
        k = int(best.marks.searchsorted(cell))
        first, last = np.concatenate([[0], best.marks, [best.layout.cells]])[k : k + 2].astype(int)
        proposer, hops = self._hops[k].proposer, list(best.hops)
        body = self.body._replace(
            is_tight_at_start=self.body.is_tight_at_start and k == 0,
            is_tight_at_goal=self.body.is_tight_at_goal and k == len(hops) - 1,
        )
        if is_first or random.random() < _DETOURS:
            departure: float = self._soonest_at(k, slot)
            if k and self.stops[k].due == math.inf and random.random() < _DETOURS:
                departure = max(tick - (cell - first) / mobility.levels, departure)
            earliest = slot.earliest * (k == len(hops) - 1) - mobility.levels / mobility.change / 2
            window = departure, earliest, slot.latest + _SLACK
            hops[k] = proposer.whole(body, self._shortest[k], window, body.is_tight_at_goal)[0]
        else:
            layout, hold_up = best.layout._replace(cells=last - first), [[tick, cell - first, who]]
            hops[k] = proposer.changed(body, hops[k], layout, np.array(hold_up), not best.route)
        return tuple(hops)
