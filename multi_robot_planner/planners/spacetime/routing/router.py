"""One robot's whole mission among the others: its legs, and the times that it stands between."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....model.limits import YAW
from ....model.trajectory import SHORTEST_PIECE, Trajectory, joined, standing
from ....runtime.arrays import Array
from ..tracks import FOREVER, Track, last_visit, visitors
from .itinerary import Itinerary
from .leg import Leg, Passage, Slot
from .path_search import PathSearch
from .stops import Stop
from .workspace import WORK_PER_CALL, Workspace

_MORE_TRIES, _TRIES_PER_LEG = 8, 5  # routings of a leg, in one route
_PATIENCE = 2  # slots that are tried in turn, before the last


class Mission(NamedTuple):
    """A route for each leg."""

    legs: Sequence[Leg]
    passages: Sequence[Passage]
    track: Track

    @property
    def arrival(self) -> int:
        return len(self.track.places) - 1


class Failure(NamedTuple):
    waypoint: int  # the first that was not reached
    blockers: list[int]


class Router:
    """Times are in ticks. `ideal` is its arrival if it were alone, or inf if it has no route.

    `blockers` held it up when it was last routed, and `parked_blockers` then stood still for good.
    """

    def __init__(self, shared: Workspace, itinerary: Itinerary) -> None:
        self._shared, self._tick, self.itinerary, self._care = shared, shared.tick, itinerary, 0
        self._braking, self._is_wary = itinerary.braking, False
        self._at_rest = self._braking.duration if self._braking else 0.0
        self.blockers, self.parked_blockers = set[int](), set[int]()
        self._reached = 0  # waypoints, in this try
        self.failures: list[Failure] = []
        # While it has no route: whether it holds its timed stops, and its start for good.
        self.reserves_times = self.stays = False
        self.legs, self.doubt = itinerary.legs(0, False) or [], 0  # by which `ideal` may be hopeful
        self.ideal = self._ideal()
        if self.ideal > shared.deadlines[0]:
            self.failures.append(Failure(self._reached, []))

    @property
    def priority(self) -> float:
        """Those with times to keep go first."""
        is_timed = any(stop.due < math.inf for leg in self.legs for stop in leg.stops)
        return self.ideal + is_timed * self._shared.deadlines[0]

    def find_blockers(self, current: Mission | None) -> list[int]:
        """Who holds it up on one of its legs. Those on which it loses more are the likelier."""
        k, passages = 0, list(current.passages if current and current.legs is self.legs else [])
        if len(passages) > 1:
            lost = [
                max(p.arrival - p.begin - leg.takes, 1)
                for p, leg in zip(passages, self.legs, strict=True)
            ]
            k = int(self._shared.random.choice(len(lost), p=np.divide(lost, sum(lost))))
        begin = passages[k].begin if k else self._ready(0, self._at_rest)
        self.blockers = set()
        slot = next(self._slots(k, begin, self._shared.deadlines[0]), None)
        if self.blockers or slot is None:
            return sorted(self.blockers)
        return PathSearch(self._shared, self.legs[k], self._yaw(passages[:k]), slot).holders()

    def hemmed_in_by(self) -> list[int]:
        """Who holds it up on its first leg."""
        slot = Slot(self._ready(0, self._at_rest), 0, self._shared.deadlines[0])
        return PathSearch(self._shared, self.legs[0], self._yaw([]), slot).holders()

    def crossing_start(self) -> set[int]:
        """Who comes to its start, if it is to hold that until it has a route."""
        if not self.stays:
            return set()
        leg = self.legs[0]
        body = leg.body._replace(is_tight_at_goal=False)
        who = visitors(self._shared.tracks, body, leg.stops[0].place[None])
        return set(np.unique(who).tolist()) - {-1}

    def leaving(self) -> tuple[Track, int]:
        """What it holds while it has no route, and until when: perhaps its timed stops too."""
        first, prefix = self.legs[0].flat_out, self._prefix()
        assert first is not None
        until = self._ready(0, self._at_rest) + first.layout.pauses[0] + first.way.getting_away()
        until = FOREVER if self.stays else until
        timed = [stop for leg in self.legs for stop in leg.stops[1:] if stop.due < math.inf]
        if self.stays or not (timed and self.reserves_times):
            return Track(prefix, 0.0), until
        passing = first.way.radius / first.way.mobility.stride
        spans = np.array([(stop.due, stop.leaving(0.0)) for stop in timed]) / self._tick
        spans = (spans + np.array([-passing, passing + 1])).clip(0).astype(int)
        places = np.full((max(spans.max(), until, len(prefix)) + 1, 3), np.nan)
        for stop, span in zip(timed, spans.tolist(), strict=True):
            places[slice(*span)] = stop.place
        places[: max(until, len(prefix))], places[: len(prefix)] = prefix[-1], prefix
        is_jump = np.append(
            False, np.linalg.norm(np.diff(places, axis=0), axis=1) > 2 * first.way.mobility.stride
        )
        places[is_jump] = np.nan
        return Track(places, first.way.mobility.stride / 2), len(places) - 1

    def take_more_care(self, touched: bool) -> bool:
        """After a route of its own has failed the proof. False if it can take no more."""
        self._care += self._is_wary or not touched
        self._is_wary |= touched
        if legs := self.itinerary.legs(self._care, self._is_wary):
            self.legs = legs
        return bool(legs)

    def route(self, latest: int, current: Mission | None, wait: float = 0.0) -> Mission | None:
        """The best that is found if it arrives by a tick. It loses at least `wait` ticks.

        Where it cannot go on from a stop, it comes there after the next visitor.
        """
        self.blockers, self.parked_blockers, self._reached, legs = set(), set(), 0, self.legs
        latest = min(latest, self._shared.deadlines[0])
        usual = current.passages if current and current.legs is legs else [None] * len(legs)
        wait *= self.priority == self.ideal
        slots = [list(self._slots(0, self._ready(0, self._at_rest), latest, int(wait)))]
        self._note_reached([] if slots[0] else legs[0].stops[:-1])
        passages, reached, failed = list[Passage](), set[tuple[int, int]](), [0] * len(legs)
        for _ in range(_MORE_TRIES + _TRIES_PER_LEG * len(legs)):
            while slots and not slots[-1]:
                slots.pop()
            if (k := len(slots) - 1) < 0:
                break
            del passages[k:]
            search = PathSearch(self._shared, legs[k], self._yaw(passages), slot := slots[k].pop(0))
            found = search.best(usual[k])
            self.blockers |= search.blockers
            self._note_progress(legs[k], found)
            if not (found and found.route):
                self.parked_blockers |= search.parked_blockers
                # After two failures it may be trapped where it stands, which the last slot shows.
                failed[k] += 1
                del slots[k][: -1 if failed[k] >= _PATIENCE else 0]
                continue
            reached.add((k, slot.latest))
            passages.append(found)
            if len(passages) == len(legs):
                return Mission(legs, passages, self._track(passages))
            if not (onward := list(self._slots(k + 1, self._next_begin(k, found), latest))):
                self._note_reached(legs[k + 1].stops[:-1])  # its last stop is never free
            failed[k + 1] = 0
            slots.append([each for each in onward if (k + 1, each.latest) not in reached])
        self.failures.append(Failure(self._reached, sorted(self.blockers)))
        return None

    def trajectory(self, route: Mission) -> Trajectory:
        parts, now = ([self._braking] if self._braking else []), self._at_rest
        for leg, passage in zip(route.legs, route.passages, strict=True):
            way = leg.trajectory(passage)
            if parts:
                jump = parts[-1].control_points[-1, -1, YAW] - way.control_points[0, 0, YAW]
                way.control_points[..., YAW] += math.tau * round(jump / math.tau)
            if (pause := passage.begin * self._tick - now) > 2 * SHORTEST_PIECE:
                parts.append(standing(way.control_points[0, 0], pause))
                now += pause
            parts.append(way)
            now += way.duration
        arrival = (route.passages[-1].arrival + 1) * self._tick
        if (pause := route.legs[-1].stops[-1].leaving(arrival) - now) > 2 * SHORTEST_PIECE:
            parts.append(standing(parts[-1].control_points[-1, -1], pause))
        elif pause > 0:
            parts[-1].durations[-1] += pause
        return joined(parts)

    def flat_out_times(self) -> dict[int, float]:
        """In s, by index: when it could meet each waypoint, if none had a time."""
        times, now = dict[int, float](), self._at_rest
        for leg in [None, *self.legs]:
            if leg is not None and (flown := leg.flat_out) is not None:
                ticks = flown.profile.cells.searchsorted(flown.marks).tolist()
                for stop, tick in zip(leg.stops[1:-1], ticks, strict=True):
                    times |= dict.fromkeys(stop.waypoints, now + (tick + 1) * self._tick)
                now += (leg.takes + 2) * self._tick
            for k, waypoint in (leg.stops[-1] if leg else self.legs[0].stops[0]).waypoints.items():
                times[k], now = now, now + waypoint.hold
        return times

    def _ideal(self) -> float:
        passages, begin = list[Passage](), self._ready(0, self._at_rest) if self.legs else 0
        if not self.legs or self.legs[0].stops[0].due < self._at_rest - SHORTEST_PIECE:
            return math.inf
        last_timed = -1
        for k, leg in enumerate(self.legs):
            last_timed = k if any(stop.due < math.inf for stop in leg.stops) else last_timed
            slot = self._on_time(k, begin) or Slot(begin, 0, FOREVER)
            found = leg.alone(self._yaw(passages), slot)
            self._note_progress(leg, found)
            if not (found and found.route):
                return math.inf
            passages.append(found)
            begin = self._next_begin(k, found)
        self.doubt = sum(leg.doubt for leg in self.legs[last_timed + 1 :])
        return passages[-1].arrival - self.doubt

    def _note_progress(self, leg: Leg, found: Passage | None) -> None:
        passed = int(found.marks.searchsorted(found.profile.furthest - 1)) if found else 0
        self._note_reached(leg.stops[: None if found and found.route else passed + 1])

    def _note_reached(self, stops: Sequence[Stop]) -> None:
        indices = [k + 1 for stop in stops for k in stop.waypoints]
        self._reached = max([self._reached, *indices])

    def _yaw(self, passages: list[Passage]) -> float:
        assert self.legs[0].flat_out is not None
        return passages[-1].layout.heading if passages else self.legs[0].flat_out.way.yaws[0]

    def _ready(self, leg: int, at_rest: float) -> int:
        """The tick from which it may begin a leg, if it rests at its first stop from a time."""
        return math.ceil(self.legs[leg].stops[0].leaving(at_rest) / self._tick - 1e-9)

    def _next_begin(self, leg: int, passage: Passage) -> int:
        leaving = self.legs[leg].stops[-1].leaving((passage.arrival + 1) * self._tick)
        return math.ceil(leaving / self._tick - 1e-9)

    def _on_time(self, leg: int, begin: int) -> Slot | None:
        """For a leg whose last stop has a time."""
        if (due := self.legs[leg].stops[-1].due) == math.inf:
            return None
        arrival = math.floor(due / self._tick + 1e-9) - 1
        return Slot(begin, arrival, arrival, True)

    def _slots(self, k: int, begin: int, latest: int, wait: int = 0) -> Iterator[Slot]:
        """The times at which a leg may end, so that its last stop is free for long enough."""
        leg, tracks = self.legs[k], self._shared.tracks
        on_time = self._on_time(k, begin)
        stop, body = leg.stops[-1], leg.body._replace(is_tight_at_start=False)
        self._shared.work += WORK_PER_CALL + tracks.boxes[..., 0].size
        if k == 0 and not self._may_stand(leg, begin):
            return
        assert leg.flat_out is not None
        soonest = on_time.latest if on_time else begin + leg.flat_out.arrival
        least = soonest + wait if wait else 0
        if k == len(self.legs) - 1:
            free, visitor = last_visit(tracks, body, stop.place[None])
            self.blockers |= {visitor} if free > soonest else set()
            self.parked_blockers |= {visitor} if free > self._shared.deadlines[1] else set()
            if free <= (on_time.latest if on_time else latest):
                yield on_time or Slot(begin, max(free, least), latest)
            return
        who = visitors(tracks, body, stop.place[None])[: latest + 1]
        edges = np.flatnonzero(np.diff(who < 0, prepend=False, append=False)).reshape(-1, 2)
        hold, onward = math.ceil(stop.leaving(0.0) / self._tick) + 1, self.legs[k + 1].flat_out
        if onward and onward.way.mobility.turn and not on_time:  # it is slow to make way
            hold += onward.layout.pauses[0] + onward.way.getting_away() // 2
        visits = who[soonest : (hold if on_time else soonest + hold) + 1]
        self.blockers.update(visits[visits >= 0].tolist())
        self.parked_blockers |= {int(who[-1])} - {-1}
        for first, end in edges.tolist():
            if on_time and first <= soonest - leg.flat_out.layout.lag and end > hold:
                yield on_time
            elif not on_time and max(first, soonest - leg.flat_out.layout.pauses[0]) < end - hold:
                yield Slot(begin, max(first, least), end - hold - 1)

    def _may_stand(self, leg: Leg, until: int) -> bool:
        """At its start."""
        body = leg.body._replace(is_tight_at_goal=False)
        who = (
            visitors(self._shared.tracks, body, leg.stops[0].place[None]) if until else np.empty(0)
        )
        who = who[len(self._prefix()) - 1 : until]
        self.blockers.update(who[who >= 0].tolist())
        return bool((who < 0).all())

    def _prefix(self) -> Array:
        """Its places until it is at rest."""
        if self._braking is None:
            return self.legs[0].stops[0].place[None].copy()
        ticks = np.arange(math.ceil(self._at_rest / self._tick) + 1)
        return self._braking(self._tick * (ticks + 0.5))[:, :YAW].copy()

    def _track(self, passages: list[Passage]) -> Track:
        places, prefix = np.empty((passages[-1].arrival + 1, 3)), self._prefix()
        places[:], places[: len(prefix)] = prefix[-1], prefix[: len(places)]
        ends = [*(each.begin for each in passages[1:]), None]
        for passage, until in zip(passages, ends, strict=True):
            assert passage.route is not None
            places[passage.begin : passage.arrival + 1] = passage.route.track.places
            places[passage.arrival : until] = passage.route.track.places[-1]
        return Track(places, passages[0].way.mobility.bulge)
