"""One robot's quickest route among the others: a search over paths, each of them timed exactly."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....model.limits import Z
from ....model.trajectory import Trajectory
from ....runtime.arrays import Array
from ..tracks import Body, Track, Tracks, last_visit, without_tracks
from .path import allowed_speeds, places_along
from .polyline import length_of, simplified, taut
from .proposals import Proposer
from .route import Route
from .speed_profile import WHO, Course, Window, earliest_profile
from .trajectories import trajectory_of
from .variation import with_wider_bend
from .way import Layout, Way
from .workspace import WORK_PER_CALL, Workspace

_FAITHFUL = 0.15  # radii by which a polyline may stray from the trajectory that it stands for
_ROUNDABOUT = 1.05  # times the straight line, from which another way round obstacles is sought
_SLACK = 12  # ticks that a path may lose before others are tried
_NEARLY = 0.015  # of its ideal time that a route may lose, and still end the search
_DETOURS = 3  # searches round the others
_HOPEFUL = 1.06  # times a tick, up to which an estimate may still meet it
_CHANGES, _MOST_CHANGES = 3, 16  # small changes of path: for a route, and for want of one
_EASINGS, _SLOWEST = 40, 3  # changes tried alone, and times its ideal time that bends may take
_WORK_PER_CELL, _WORK_PER_VERTEX = 30, 2_500
_ENOUGH_WORK = 3e6  # on one route, after which it takes what it has


class _Trial(NamedTuple):
    """Of two, the one with the lower `rank` is the better."""

    rank: tuple[float, float]
    vertices: Array
    layout: Layout
    route: Route | None
    hold_ups: Array


class Router:
    """It begins with the way round obstacles that the `samples` of a certified trajectory take."""

    def __init__(self, shared: Workspace, robot: int, way: Way, samples: Array) -> None:
        self._shared, self.way = shared, way
        self.body = Body(robot, way.mobility.stride, way.mobility.bulge)
        self.ideal = math.inf
        self.blockers, self.parked_blockers = set[int](), set[int]()
        self._free = self._latest = 0  # ticks: from when its goal is free, and for arriving
        self._best: _Trial | None = None
        self.proposer = Proposer(shared, way)
        self.shortest = self._followed = way.tops
        if way.setting.is_vertical:
            self._lay_out(way.tops)
        elif (way.tops[:, Z] <= way.setting.box[1, Z]).all():
            self._learn_way(samples)

    def _learn_way(self, samples: Array) -> None:
        way, box = self.way, self.way.setting.box
        cruise = samples[samples[:, Z] >= box[0, Z]] if way.setting.pads.any() else samples
        samples = np.vstack([way.tops[0], cruise.clip(*box), way.tops[1]])
        self._followed = simplified(way.sight, samples, box, _FAITHFUL * way.radius)
        self._shared.work += _WORK_PER_VERTEX * len(samples) // 4
        self.shortest = self._pulled_taut(self._followed)
        if self._lay_out(self.shortest) is None:
            self._lay_out(self._followed)
        is_direct = length_of(self.shortest) <= _ROUNDABOUT * length_of(way.tops)
        if is_direct and self.ideal < math.inf:
            return
        if len(found := self.proposer.alone(self.body, self.shortest, self.ideal < math.inf)):
            self._lay_out(self._pulled_taut(found))

    def ease_bends(self) -> None:
        """The shortest way is not the quickest where its corners are too tight for full speed."""
        latest = _SLOWEST * int(min(self.ideal, self._shared.deadlines[0]))
        nobody = without_tracks(self._shared.tracks, latest)
        best = self._try(self.shortest, latest, nobody) if len(self.shortest) > 2 else None
        for _ in range(_EASINGS if best else 0):
            assert best is not None
            if not best.route or best.route.arrival <= (1 + _NEARLY) * self.ideal:
                break
            changed = with_wider_bend(best.vertices, self.way.radius, self._shared.random.random(3))
            changed = changed.clip(*self.way.setting.box)
            if (trial := self._try(changed, best.route.arrival, nobody)) and trial.rank[
                0
            ] <= best.rank[0]:
                best = trial
        self.shortest = best.vertices if best else self.shortest

    def _pulled_taut(self, vertices: Array) -> Array:
        way = self.way
        vertices = taut(way.roomy, simplified(way.sight, vertices, way.setting.box, np.inf))
        self._shared.work += WORK_PER_CALL + 20 * _WORK_PER_VERTEX * (len(vertices) - 2)
        return vertices

    @property
    def priority(self) -> float:
        return self.ideal

    def crossing_start(self) -> set[int]:
        return set()

    def leaving(self) -> tuple[Track, int]:
        return Track(self.way.ends[:1], 0.0), self.way.getting_away()

    def take_more_care(self) -> bool:
        can = self.body.is_tight_at_start
        self.body = Body(*self.body[:3], False, False, False)
        return can

    def trajectory(self, route: Route) -> Trajectory:
        return trajectory_of(route, self.way)

    def find_blockers(self) -> list[int]:
        if visitor := self._last_visitor():
            return visitor
        trial = self._try(self.shortest, int(self.ideal) + 1)
        return trial.hold_ups[:, WHO].tolist() if trial and not trial.route else []

    def route(self, latest: int, current: Route | None, wait: float = 0.0) -> Route | None:
        self.blockers, began = set(self._last_visitor()), self._shared.work
        self._free = max(self._free, int(self.ideal + wait) * bool(wait))
        self._latest, least = min(latest, self._shared.deadlines[0]), max(self._free, self.ideal)
        if least > self._latest:
            return None
        self._best = self._try(self.shortest, min(self._latest, int(least) + _SLACK))
        self.blockers.update(self._best.hold_ups[:, WHO].tolist() if self._best else ())
        for attempt in self._attempts(current):
            if route := self._route:
                self._latest, work = route.arrival, self._shared.work - began
                if route.arrival <= least + _NEARLY * self.ideal or work > _ENOUGH_WORK:
                    break
            if (trial := attempt()) and (self._best is None or trial.rank < self._best.rank):
                self._best = trial
        if self._best and not self._route:
            self.blockers.update(self._best.hold_ups[-2:, WHO].tolist())
        return self._route

    @property
    def _route(self) -> Route | None:
        return self._best.route if self._best else None

    def _attempts(self, current: Route | None) -> Iterator[Callable[[], _Trial | None]]:
        usual, began = current.vertices if current else self._followed, self._shared.work
        may_stray = not self.way.setting.is_vertical
        for _ in range(_DETOURS * may_stray):
            if self._shared.work - began < _ENOUGH_WORK:
                yield self._detour
        if usual is not self.shortest:
            yield lambda: self._try(usual, self._latest)
        if not self._route:
            yield lambda: self._try(self.shortest, self._latest)
        for count in range(_MOST_CHANGES * may_stray):
            if (self._route and count >= _CHANGES) or self._shared.work - began > 3 * _ENOUGH_WORK:
                return
            yield self._change

    def _last_visitor(self) -> list[int]:
        """Whoever is at its goal after it could be. That also sets from when the goal is free."""
        tracks = self._shared.tracks
        self._free, visitor = last_visit(tracks, self.body, self.way.ends[1:])
        self._shared.work += WORK_PER_CALL + tracks.boxes[..., 0].size
        return [visitor] if self._free > self.ideal else []

    def _detour(self) -> _Trial | None:
        """Round the others, all the way."""
        mobility, pads = self.way.mobility, self.way.setting.pads
        # The search knows nothing of the ticks for turning, climbing and speeding up.
        lost = max(self.ideal - length_of(self.shortest) / mobility.stride, 0.0)
        after = min(mobility.levels / mobility.change + mobility.window, lost) / 2
        if pads[1]:
            after = lost / 2 if pads[0] else lost - after
        window = lost - after, self._free - after, _HOPEFUL * self._latest
        found, arrival = self.proposer.whole(self.body, self.shortest, window)
        if len(found) < 3:
            return None
        return self._try(found, min(self._latest, int(_HOPEFUL * arrival + after) + _SLACK))

    def _change(self) -> _Trial | None:
        if (best := self._best) is None:
            return None
        changed = self.proposer.changed(
            self.body, best.vertices, best.layout, best.hold_ups, not best.route
        )
        return self._try(changed, self._latest)

    def _lay_out(self, vertices: Array) -> Layout | None:
        self._shared.work += WORK_PER_CALL + _WORK_PER_VERTEX * len(vertices)
        layout = self.way.lay_out(vertices) if len(vertices) else None
        if layout and layout.arrival < self.ideal:
            self.shortest, self.ideal = vertices, layout.arrival
        return layout

    def _try(self, vertices: Array, latest: int, tracks: Tracks | None = None) -> _Trial | None:
        shared, mobility, lag = self._shared, self.way.mobility, self.way.mobility.window // 2
        if (layout := self._lay_out(vertices)) is None:
            return None
        path, count, cell, _, (before, after), least = layout
        if least > (latest := min(latest, shared.deadlines[1] - after + lag)):
            return None
        places = places_along(path, cell * np.arange(count + 1))
        places[-1] = self.way.ends[1]
        course = Course(places, cell, *allowed_speeds(path, places, mobility))
        window = Window(before, self._free, latest - lag)
        cells, hold_ups, furthest, work = earliest_profile(
            tracks or shared.tracks, self.body, course, window, shared.sets
        )
        shared.work += WORK_PER_CALL + _WORK_PER_CELL * count + work
        if not len(cells):
            return _Trial((math.inf, (count - furthest) * cell), vertices, layout, None, hold_ups)
        track = Track(places[np.append(cells, [count] * lag) if lag else cells], mobility.bulge)
        route = Route(vertices, layout, cells, track)
        return _Trial((route.arrival, count * cell), vertices, layout, route, hold_ups)
