"""A robot's own watch for what its map lacks. It needs no planner.

The robot stops short of anything on its route. Whatever has moved may come for the robot from any
side, so that must be able to stop before a person could walk up to it.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...model.lidar import Mounting
from ...model.limits import Z
from ...model.problem import Problem
from ...runtime.arrays import Array
from ..protocol import Beacon, Sighting
from ..right_of_way.route import ARC, PHASE, SPEED, rest_of
from ..right_of_way.run_off import Braking
from ..view import PoseLog, View, heights_above_floor, is_between

_OLDEST_SCAN = 0.5  # s
_COMPARED_AFTER = 0.15, 0.45  # s; the first shows who has just come into view, the last who is slow
_SIGHTING_EVERY = 0.4  # s
_MOST_RAYS, _RAY_SPACING = 2000, 0.02  # more rays are thinned to the shortest in so many rad
_ON_MAP = 0.1  # m from a known obstacle, within which a point belongs to it
_ON_ROBOT, _UNFORESEEN = 0.12, 0.5  # m round another robot, and m/s more as its place gets old
_OLDEST_PLACE = 0.6  # s
_STAND_OFF, _GRAZING = 0.3, 0.01  # m short of what is on the route, and m that is no approach
_WALKING, _REACTION = 1.6, 0.1  # m/s, as ISO 13855 has it, and s from a scan until braking begins
_SAME_BODY, _SETTLED_AFTER = 0.5, 10.0  # m between points, and s for which it must not move
_STAND_FOR = 0.6  # s after a walker has been within reach
_LEAST_MOVED = 2  # points; a single one may be an edge


class Seen(NamedTuple):
    time: float
    view: View
    strange: Array  # the points that are neither on the map nor on a robot
    moved_at: Array  # when each was last seen to move


class Lookout:
    def __init__(self, problem: Problem, index: int, mounting: Mounting) -> None:
        assert problem.scenario.sensing_range is not None
        self._world, self._range = problem.world, problem.scenario.sensing_range
        self._radius, self._margin = float(problem.radius[index]), float(problem.margin[index])
        self._mount, self._is_planar = np.array(mounting.pose), bool(problem.planar[index])
        self._heights = heights_above_floor(problem, mounting.floor_clearance)
        self._axes = Z if self._is_planar else 3  # a ground robot gets past nothing that it sees
        self._poses, self.tilt = PoseLog(), (0.0, 0.0)
        self._scan: tuple[float, Array, Array | float] | None = None
        self._seen: deque[Seen] = deque()
        self._robots, self._robots_at = np.empty((0, 7)), -math.inf
        self._hits = self._strange = self._walkers = KDTree(np.empty((0, self._axes)))
        self._sighting: Sighting | None = None
        self._sighted_at = self._reached_at = -math.inf

    def hear_scan(self, time: float, points: Array, delays: Array | None = None) -> None:
        """In the sensor's frame. A ray that ends beyond the range has met nothing."""
        kept = np.flatnonzero(np.isfinite(points).all(1) & points.any(1))
        if len(kept) > _MOST_RAYS:
            lengths = np.linalg.norm(points[kept], axis=1)
            cells = (points[kept] / lengths[:, None] / _RAY_SPACING).round() @ [1, 2**10, 2**20]
            order = lengths.argsort()
            kept = kept[order[np.unique(cells[order], return_index=True)[1]]]
        self._scan = time, points[kept], 0.0 if delays is None else delays[kept]

    def hear_beacon(self, beacon: Beacon, clock_offset: float) -> None:
        rows = np.array(beacon.robots_near[: len(beacon.robots_near) // 7 * 7], float)
        self._robots, self._robots_at = rows.reshape(-1, 7), beacon.time - clock_offset

    def step(self, now: float, position: Array, yaw: float) -> None:
        self._poses.add(now, np.array([*position, *self.tilt, yaw]))
        scan, self._scan = self._scan, None
        if scan is not None and abs(now - scan[0]) <= _OLDEST_SCAN:
            self._look(*scan)

    def trouble(self, now: float) -> str:
        seen = self._seen
        is_fresh = seen and abs(now - seen[-1].time) <= _OLDEST_SCAN
        if is_fresh and seen[-1].time - seen[0].time >= _COMPARED_AFTER[0]:
            return ""
        return f"its sensor gives no scans that are less than {_OLDEST_SCAN:g} s old"

    def take_sighting(self) -> Sighting | None:
        sighting, self._sighting = self._sighting, None
        return sighting

    def _look(self, time: float, points: Array, delays: Array | float) -> None:
        lengths = np.linalg.norm(points, axis=1)
        points = points * np.minimum(self._range / lengths, 1.0)[:, None]
        ends = self._poses.in_world(points, self._mount, time + delays)
        view = View(self._poses.in_world(np.zeros((1, 3)), self._mount, time)[0], ends)
        # A planar scanner that is given no mount would otherwise see nothing but floor.
        is_level = self._is_planar & (np.abs(points[:, Z]) < 1e-6) & (not self._mount[3:5].any())
        hits = ends[(lengths < self._range) & (is_level | is_between(ends, self._heights))]
        if abs(time - self._reached_at) > _STAND_FOR:  # or else it may be the walker
            hits = hits[self._gaps(hits, time) > -_GRAZING]  # the robot sees itself
        strange = hits[self._world.nearest(hits, 2 * _ON_MAP).distance > _ON_MAP]
        is_robot = self._is_on_a_robot(strange, time)
        robots, strange = strange[is_robot], strange[~is_robot]
        moved_at = self._moved_at(time, view, strange)
        strange, moved_at = self._with_hidden(Seen(time, view, strange, moved_at), robots)
        self._seen.append(Seen(time, view, strange, moved_at))
        walks = time - moved_at < _SETTLED_AFTER
        self._hits, self._strange, self._walkers = (
            KDTree(each[:, : self._axes]) for each in (hits, strange, strange[walks])
        )
        if (self._gaps(strange[walks], time) < _STAND_OFF).any():
            self._reached_at = time
        if abs(time - self._sighted_at) >= _SIGHTING_EVERY and not self.trouble(time):
            self._sighted_at, self._sighting = time, Sighting(view.origin, ends, strange[~walks])

    def _gaps(self, points: Array, time: float) -> Array:
        offsets = (points - self._poses.at(time)[:3])[:, : self._axes]
        return np.asarray(np.linalg.norm(offsets, axis=1) - self._radius)

    def _is_on_a_robot(self, points: Array, time: float) -> Array:
        """Without word of where they are, the other robots count as people."""
        if abs(age := time - self._robots_at) > _OLDEST_PLACE:
            return np.zeros(len(points), bool)
        places = self._robots[:, :3] + age * self._robots[:, 3:6]
        reach = self._robots[:, 6] + _ON_ROBOT + _UNFORESEEN * abs(age)
        offsets = (points[:, None] - places)[..., : self._axes]
        return np.asarray((np.linalg.norm(offsets, axis=2) < reach).any(1))

    def _moved_at(self, time: float, view: View, points: Array) -> Array:
        """A body has moved if it is where a ray passed before, or has left a place beside it."""
        seen = self._seen
        if seen and not 0 < time - seen[-1].time < _SETTLED_AFTER:
            seen.clear()
        while len(seen) > 1 and time - seen[1].time >= _COMPARED_AFTER[-1]:
            seen.popleft()
        moved_at = np.full(len(points), -np.inf)
        if not (seen and len(points)):
            return moved_at
        if len((last := seen[-1]).strange):
            gaps, nearest = KDTree(last.strange).query(points)
            moved_at[gaps < _SAME_BODY] = last.moved_at[nearest[gaps < _SAME_BODY]]
            # One who was too near to be seen may come into view on any side.
            is_near, was_near = (self._gaps(it, time) < _STAND_OFF for it in (points, last.strange))
            moved_at[is_near] = moved_at[is_near].clip(last.moved_at[was_near].max(initial=-np.inf))
        for lag in _COMPARED_AFTER:
            old = min(seen, key=lambda each: abs(time - lag - each.time))
            changed = points[old.view.sees_past(points)], old.strange[view.sees_past(old.strange)]
            gaps = KDTree(np.vstack(changed)).query(points, [_LEAST_MOVED])[0][:, 0]
            moved_at[gaps < _SAME_BODY] = time
        return moved_at

    def _with_hidden(self, now: Seen, robots: Array) -> tuple[Array, Array]:
        """A walker who is too near to be seen, or is behind something, has not gone.

        One who may be behind a robot counts as being as near as that is.
        """
        time, view, points, moved_at = now
        if not self._seen:
            return points, moved_at
        last = self._seen[-1]
        is_lost = time - last.moved_at < _SETTLED_AFTER
        is_lost &= KDTree(points).query(last.strange)[0] > _SAME_BODY / 2
        lost, times = last.strange[is_lost], last.moved_at[is_lost]
        is_hidden = ~view.sees_past(lost) & (KDTree(points).query(lost)[0] > _SAME_BODY)
        parts = [(points, moved_at), (lost[is_hidden], times[is_hidden])]
        if len(lost) and len(robots):
            since = np.where(view.shadows(robots, lost), times, -np.inf).max(1)
            parts.append((robots[since > -np.inf], since[since > -np.inf]))
        points, moved_at = map(np.concatenate, zip(*parts, strict=True))
        _, kept = np.unique((points / _GRAZING).round(), axis=0, return_index=True)
        return points[kept], moved_at[kept]

    def phase_limit(self, track: Array, phase: float) -> float:
        """Short of the first thing on the route, and of what is out of range."""
        ahead = rest_of(track, phase)
        view = ahead[0, ARC] + self._range - self._radius
        seen = ahead[ahead[:, ARC] <= view]
        first = view if len(seen) < len(ahead) else math.inf
        for tree, spare in ((self._hits, -_GRAZING), (self._strange, self._margin / 2)):
            reach = self._radius + spare
            gaps = tree.query(seen[:, : self._axes], distance_upper_bound=reach)[0]
            first = seen[gaps < min(reach, gaps[0] - _GRAZING), ARC].min(initial=first)
        if first == math.inf:
            return math.inf
        return float(ahead[max(ahead[:, ARC].searchsorted(first - _STAND_OFF) - 1, 0), PHASE])

    def top_pace(self, now: float, position: Array, track: Array, braking: Braking) -> float:
        """At which it stands before the two could meet, if a walker came straight for it."""
        if abs(now - self._reached_at) < _STAND_FOR:
            return 0.0
        if not self._walkers.n:
            return 1.0
        gap = self._walkers.query(position[: self._axes])[0] - self._radius
        delay = _REACTION + braking.lag + now - self._seen[-1].time
        speed, stopping = float(track[:, SPEED].max()) + 1e-9, 1 / braking.pace_change
        square, linear = speed * stopping / 2, _WALKING * stopping + speed * delay
        room = max(gap - _WALKING * delay, 0.0)
        return min((math.sqrt(linear**2 + 4 * square * room) - linear) / (2 * square), 1.0)
