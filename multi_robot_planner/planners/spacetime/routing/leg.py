"""One robot's way from rest to rest, through any waypoints between, among the others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.trajectory import Trajectory
from ....runtime.arrays import Array
from ..tracks import FOREVER, LAST, Body, Track, Tracks, without_tracks
from .correction import corrected
from .hop import Hop
from .path import BEGIN, ORIGIN, TANGENT, allowed_speeds, places_along
from .polyline import length_of
from .speed_profile import CELL, NO_GATES, TICK, WHO, Course, Profile, Window, earliest_profile
from .stops import Stop
from .tangents import through
from .trajectories import Route, trajectory_of
from .variation import with_rolling_start, with_wider_bend
from .way import Layout, Way
from .workspace import WORK_PER_CALL, WORK_PER_VERTEX, Workspace

_SLACK, _MORE_SLACK = 12, 4  # ticks that a path may lose at first, and the factor for each next try
_NEARLY = 0.015  # of its time that a route may lose, and still end the search
# Searches round the others, and then small changes of path. Each further hold-up adds one of both.
_DETOURS, _CHANGES, _STEERED_CHANGES = 3, 3, 8  # of changes, those in a row that gain nothing
_MOST_CHANGES = 16  # for each hop with a hold-up, for want of any route
_ENOUGH_WORK, _FOR_ANY_ROUTE = 3e6, 3  # for each such hop, and the factor while there is none
_HOPEFUL = 1.06  # times a tick, up to which an estimate may still meet it
_EASINGS, _EASING = 40, 0.6  # changes of its bends for a hop alone, and their share for a unicycle
_ROLLING = 0.4  # of that share, which is for its first turn; and of that turn, which it may save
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
        self._shortest = tuple(hop.shortest for hop in hops)
        self._passed = stops[1:-1]
        due = np.array([stop.due for stop in self._passed]) / way.tick - 0.5
        self._timed = np.flatnonzero(np.isfinite(due))
        self._due = due[self._timed]  # a place is for the middle of its tick
        self.blockers, self.parked_blockers = set[int](), set[int]()
        self.doubt = 0  # ticks that a path with easier bends might save
        self.flat_out = self._alone(way, self._shortest, None)  # whatever its waypoints' times
        if self.flat_out and self.flat_out.route and len(hops) == 1:
            least = self.flat_out.layout.arrival if way.is_reversed else hops[0].least_ticks
            rolling = _ROLLING * self.flat_out.layout.pauses[0] * bool(way.mobility.turn)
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
        return self._alone(self._facing(yaw), self._shortest, slot)

    def with_easy_bends(self) -> Array:
        """For one hop. The shortest way is not the quickest where its corners are too tight."""
        best, way, random = self.flat_out, self._way, self._shared.random
        for _ in range(_EASINGS):
            if (
                not (best and best.route)
                or best.arrival <= (1 + _NEARLY) * self.hops[0].least_ticks
            ):
                break
            changed = with_wider_bend(best.hops[0], way, random.random(3))
            slot = Slot(0, 0, best.arrival)
            other = self._alone(way, (changed,), slot)
            best = other if other and other.route else best
        return best.hops[0] if best else self._shortest[0]

    def holders(self, yaw: float, slot: Slot) -> list[int]:
        """Who keeps it from its earliest arrival along the shortest path."""
        slot = slot._replace(latest=min(self._least(slot) + self.doubt + 1, slot.latest))
        found = self._among(self._facing(yaw), self._shortest, slot)
        return found.profile.hold_ups[:, WHO].tolist() if found and not found.route else []

    def among_others(self, yaw: float, slot: Slot, current: Passage | None) -> Passage | None:
        """The best that is found. `current` has a path that has done before."""
        way, least = self._facing(yaw), self._least(slot)
        self.blockers, self.parked_blockers = set(), set()
        self._shared.work += 4 * WORK_PER_CALL
        if least > slot.latest + _SLACK:
            return None
        # With one hop, it is clear at once where another path is needed.
        soon = min(least + self.doubt + _SLACK, slot.latest) if len(self.hops) == 1 else slot.latest
        if (best := self._among(way, self._shortest, slot._replace(latest=soon))) is None:
            return None
        self.blockers.update(best.profile.hold_ups[:, WHO].tolist())
        self.parked_blockers = {best.profile.parked} - {-1}
        self._best, self._slot, enough = best, slot, least + _NEARLY * (least - slot.begin)
        proposals = self._proposals(current, soon < slot.latest)
        while best.rank[0] > enough:
            self._best, self._slot = best, slot._replace(latest=int(min(slot.latest, best.rank[0])))
            if (proposal := next(proposals, None)) is None:
                break
            hops, latest = proposal
            if other := self._among(
                way, hops, slot._replace(latest=min(latest, self._slot.latest))
            ):
                # A wider bend is longer, and gains a whole tick only together with others.
                is_as_soon = way.mobility.turn and other.route
                best = other if is_as_soon or other.rank < best.rank else best
        if not best.route:
            self.blockers.update(best.profile.hold_ups[-2:, WHO].tolist())
            self.parked_blockers |= {best.profile.parked} - {-1}
        return best

    def _proposals(self, current: Passage | None, may_wait: bool) -> Iterator[tuple[Hops, int]]:
        """Paths that may better `_best`, each with the latest arrival that is worth timing."""
        held, began = min(len(self.hops), len(self._best.profile.hold_ups)), self._shared.work
        count = max(held, 1) * (not self._way.setting.is_vertical)

        def has_work_left() -> bool:
            share = 1 if self._best.route else _FOR_ANY_ROUTE
            return self._shared.work - began < share * count * _ENOUGH_WORK

        if current and current.hops is not self._shortest:
            yield current.hops, FOREVER
        for done in range(held and held - 1 + _DETOURS):
            if not done or has_work_left():
                yield self._detour(self._best, self._slot, self._slot.begin)
        if held and self._shared.needs_routes and not self._best.route:
            # Once all the others have arrived, only those who are parked can be in the way.
            yield self._detour(
                self._best, self._slot, int(self._shared.tracks.spans[:, LAST].max())
            )
        followed = tuple(hop.followed for hop in self.hops)
        if not (current or all(map(np.array_equal, followed, self._shortest))):
            yield followed, FOREVER
        if may_wait and not self._best.route:
            yield self._shortest, FOREVER
        in_vain, patience = 0, _STEERED_CHANGES if self._way.mobility.turn else _CHANGES
        while count and in_vain < (
            count - 1 + patience if self._best.route else count * _MOST_CHANGES
        ):
            if not has_work_left():
                return
            before = self._best.rank[0]
            yield self._changed(self._best), FOREVER
            in_vain = 0 if self._best.rank[0] < before else in_vain + 1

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
        return max(slot.earliest, self._soonest_at(len(self.hops), slot) - self.doubt)

    def _soonest_at(self, stop: int, slot: Slot) -> int:
        """About the earliest tick at one of the stops."""
        ticks = self._ticks
        lost = [
            due - ticks[k + 1] for k, due in zip(self._timed, self._due, strict=True) if k < stop
        ]
        return int(ticks[stop] + max([slot.begin, *lost]))

    def _alone(self, way: Way, hops: Hops, slot: Slot | None) -> Passage | None:
        if (path := self._lay_out(way, hops)) is None:
            return None
        latest = _SLOWEST * path.layout.arrival + (0 if slot is None else self._least(slot))
        own = slot._replace(latest=min(slot.latest, latest)) if slot else Slot(0, 0, latest)
        return self._soonest(
            way, path, own, without_tracks(self._shared.tracks, latest), bool(slot)
        )

    def _among(self, way: Way, hops: Hops, slot: Slot) -> Passage | None:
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
        least = max(self._least(slot) if on_time else 0, slot.begin + path.layout.arrival)
        slack, furthest = _SLACK, -1
        while True:
            self._shared.budget.spend("routing the robots")
            latest = min(least + slack, slot.latest)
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

    def _held_up_hop(self, best: Passage) -> tuple[int, Body, Array]:
        """One of the hops, the robot as it is there, and a hold-up from that hop's start."""
        hold_ups, k = best.profile.hold_ups, 0
        if len(hold_ups):
            # Where it has no way at all, the last hold-ups are the likeliest cause.
            share = self._shared.random.random() ** (1.0 if best.route else 0.25)
            hold_ups = hold_ups[[int(share * len(hold_ups))]]
            k = int(best.marks.searchsorted(hold_ups[0, CELL]))
            hold_ups[0, CELL] -= int(best.marks[k - 1]) if k else 0
        body = self.body._replace(
            is_tight_at_start=self.body.is_tight_at_start and k == 0,
            is_tight_at_goal=self.body.is_tight_at_goal and k == len(self.hops) - 1,
        )
        return k, body, hold_ups

    def _detour(self, best: Passage, slot: Slot, since: int) -> tuple[Hops, int]:
        """With one hop taken round the others, and the latest arrival that is worth timing."""
        (k, body, hold_up), mobility = self._held_up_hop(best), best.way.mobility
        # The search knows nothing of the ticks for turning, climbing and speeding up.
        length = sum(map(length_of, best.hops))
        lost, pads = max(best.layout.arrival - length / mobility.stride, 0.0), best.way.setting.pads
        after = min(mobility.levels / mobility.change + mobility.window, lost) / 2
        if pads[1]:
            after = lost / 2 if pads[0] else lost - after
        departure = self._soonest_at(k, slot) if k else slot.begin + lost - after
        if k and self.stops[k].due == math.inf and self._shared.random.integers(2):
            departure = max(hold_up[0, TICK] - hold_up[0, CELL] / mobility.levels, departure)
        if since > departure:
            departure, slot = since, slot._replace(latest=slot.latest + since)
        is_last, spare = k == len(self.hops) - 1, (_HOPEFUL - 1) * (slot.latest - slot.begin)
        window = departure, slot.earliest * is_last - after, slot.latest + spare
        is_needed = not best.route and self._shared.needs_routes
        found, arrival = self.hops[k].proposer.whole(body, self._shortest[k], window, is_needed)
        hoped = slot.begin + _HOPEFUL * (arrival - slot.begin) + after + _SLACK
        latest = min(slot.latest, int(hoped)) if is_last and not slot.is_paced else slot.latest
        if len(found) < 3 and len(best.hops[k]) < 3:
            found = found[:0]
        return (*best.hops[:k], found, *best.hops[k + 1 :]), latest

    def _changed(self, best: Passage) -> Hops:
        k, body, hold_up = self._held_up_hop(best)
        proposer, vertices, random = self.hops[k].proposer, best.hops[k], self._shared.random
        kind = random.random() / _EASING if best.route and best.way.mobility.turn else 1.0
        if kind < _ROLLING and k == 0 and best.layout.turns[0]:
            found = with_rolling_start(vertices, best.way, best.layout.turns[0], random.random(2))
        elif kind < 1 and len(vertices) > 2:
            found = with_wider_bend(vertices, best.way, random.random(3))
        else:
            found = proposer.changed(body, vertices, best.layout.cell, hold_up, not best.route)
        return (*best.hops[:k], found, *best.hops[k + 1 :])
