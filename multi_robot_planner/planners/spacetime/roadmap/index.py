"""The tracks, indexed by place.

Every body moves in a straight line during a tick. A coarse grid lists, for each cell, the runs of
ticks during which a body is near enough to matter to a node in that cell or to its edges.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....geometry.distances import box_around, segment_surface
from ....geometry.vectors import along, dot, nearest_fraction, norm, squashed, sub, vec
from ....model.margins import Relaxed, required
from ....model.problem import TOUCH, Problem
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inlined, inner, kernel
from ..tracks import (
    EXTENTS,
    FOREVER,
    LAST,
    RADIUS,
    SQUASH,
    UNTIL,
    VERSION,
    Tracks,
    enter,
    make_tracks,
    place_of,
)

NEXT, ROBOT, LISTED, BEGIN, END = range(5)  # the columns of a run
_MOST_CELLS, _COARSER = 2e6, 1.5  # and the step by which their size grows
_FIRST_TICKS, _FIRST_RUNS = 64, 1 << 16  # the tables double from there
_FULL = 0.6  # a table of runs that is fuller after a rebuild is doubled


class Index(NamedTuple):
    frame: Array  # low corner, cell size, and cells across, a row each
    heads: Array  # per cell, its latest run, or 0
    runs: Array  # row 0 counts the rows in use
    tracks: Tracks
    berth: float  # m to keep beyond the margins...
    enough: Array  # ...but from each body no more than this
    relaxed: Relaxed
    first_obstacle: int  # its `shape_id`; the others count down from it


@inner
def _cell_along(frame: Array, axis: int, value: float) -> int:
    return int(min(max((value - frame[0, axis]) / frame[1, axis], 0.0), frame[2, axis] - 1.0))


@inlined
def first_run(index: Index, position: Vec) -> int:
    cell = 0
    for axis in range(3):
        cell = cell * int(index.frame[2, axis]) + _cell_along(index.frame, axis, position[axis])
    return int(index.heads[cell])


@inlined
def too_close(index: Index, robot: int, a: Vec, b: Vec, other: int, tick: int) -> bool:
    """Whether `robot`, going from a to b during a tick, would meet `other`."""
    tracks, bodies = index.tracks, index.tracks.bodies
    obstacle = other + len(tracks.shapes) - len(bodies)
    squash = min(bodies[robot, SQUASH], bodies[other, SQUASH]) if obstacle < 0 else 1.0
    a = squashed(sub(a, place_of(tracks, other, tick)), squash)
    change = sub(squashed(sub(b, place_of(tracks, other, tick + 1)), squash), a)
    usual = bodies[robot, RADIUS] + bodies[other, RADIUS]
    roomy = min(usual + index.berth, index.enough[other])
    if obstacle >= 0:
        least = max(required(index.relaxed, robot, index.first_obstacle - obstacle, usual), roomy)
        b = along(a, change, 1.0)
        return segment_surface(tracks.shapes[obstacle], a, b, least)[0] < least - TOUCH / 2
    offset = along(a, change, nearest_fraction(a, change))
    if not dot(offset, offset) < (usual + index.berth) ** 2:  # also where the other is nowhere
        return False
    return norm(offset) < max(required(index.relaxed, robot, other, usual), roomy) - TOUCH / 2


@inlined
def matters(index: Index, run: Array, robot: int) -> bool:
    return bool(run[ROBOT] != robot and run[LISTED] == index.tracks.spans[run[ROBOT], VERSION])


@kernel
def _list(index: Index, robot: int) -> bool:
    """A body's track, and its wait at the end of that. False if out of room."""
    frame, runs, tracks = index.frame, index.runs, index.tracks
    last, until, version = tracks.spans[robot]
    ranges = np.zeros((3, 2), np.int64)
    for tick in range(min(last + 1, until)):
        a, b = place_of(tracks, robot, tick), place_of(tracks, robot, tick + 1)
        if math.isnan(a[0] + b[0]):
            continue
        low, high = box_around(a, b, 0.0)
        for axis in range(3):
            reach = frame[1, axis] + tracks.bodies[robot, EXTENTS + axis]
            ranges[axis, 0] = _cell_along(frame, axis, low[axis] - reach)
            ranges[axis, 1] = _cell_along(frame, axis, high[axis] + reach) + 1
        for x in range(ranges[0, 0], ranges[0, 1]):
            for y in range(ranges[1, 0], ranges[1, 1]):
                for z in range(ranges[2, 0], ranges[2, 1]):
                    cell = int((x * frame[2, 1] + y) * frame[2, 2] + z)
                    run = runs[index.heads[cell]]
                    if run[ROBOT] != robot or run[LISTED] != version or run[END] != tick:
                        if runs[0, NEXT] == len(runs):
                            return False
                        run = runs[runs[0, NEXT]]
                        run[NEXT], run[ROBOT] = index.heads[cell], robot
                        run[LISTED], run[BEGIN] = version, tick
                        index.heads[cell] = runs[0, NEXT]
                        runs[0, NEXT] += 1
                    run[END] = tick + 1 if tick < last else until
    return True


@kernel
def find_met(index: Index, robot: int, path: Array, met: Array) -> None:
    """Mark the robots that a path would meet, on the way or while it waits at its end."""
    last = len(path) - 1
    for other in range(len(met)):
        for tick in range(max(last, index.tracks.spans[other, LAST]) + 1):
            a, b = vec(path[min(tick, last)]), vec(path[min(tick + 1, last)])
            if other != robot and too_close(index, robot, a, b, other, tick):
                met[other] = True
                break


class TrackIndex:
    """It lists a track only when a search needs it, so whoever owns the tracks may change them."""

    def __init__(self, problem: Problem, tracks: Tracks, region: Array, reach: float) -> None:
        """`reach` is the longest edge, plus the widest berth."""
        size = (2 * problem.safe_radius.max()) * np.array([1, 1, problem.downwash.max()]) + reach
        while (across := np.floor((region[1] - region[0]) / size) + 1).prod() > _MOST_CELLS:
            size *= _COARSER
        self._index = Index(
            np.array([region[0], size, across]),
            np.zeros(int(across.prod()), np.int32),
            np.ones((1, END + 1), np.int32),
            tracks,
            0.0,
            np.zeros(len(tracks.bodies)),
            problem.relaxed,
            -1 - len(problem.world.shapes),
        )
        self._listed = np.zeros(len(tracks.bodies), np.int64)

    @property
    def index(self) -> Index:
        versions = self._index.tracks.spans[:, VERSION]
        changed = np.flatnonzero(versions != self._listed).tolist()
        if not all(_list(self._index, body) for body in changed):
            self._rebuild()
        self._listed[:] = versions
        return self._index

    def _rebuild(self) -> None:
        """List every track afresh, in a table with room to spare."""
        rows = max(len(self._index.runs), _FIRST_RUNS)
        while True:
            self._index = index = self._index._replace(runs=np.zeros((rows, 5), np.int32))
            index.runs[0, NEXT] = 1
            index.heads.fill(0)
            listed = all(_list(index, body) for body in range(len(self._listed)))
            if listed and index.runs[0, NEXT] < _FULL * rows:
                return
            rows *= 2


class ReservationTable(TrackIndex):
    """With tracks of its own, which grow as they need to."""

    def __init__(self, problem: Problem, region: Array, reach: float) -> None:
        super().__init__(problem, make_tracks(problem, _FIRST_TICKS), region, reach)
        self._problem = problem

    @property
    def arrivals(self) -> Array:
        return self._index.tracks.spans[:, LAST]

    @property
    def planned(self) -> Array:
        """Which robots have a path."""
        return np.asarray(self._index.tracks.spans[: len(self._problem), UNTIL] == FOREVER)

    def put_traffic(self, ids: Array, paths: Array, whole: bool) -> None:
        """Paths that are not `whole` are forgotten at their end."""
        rows = np.where(ids >= 0, ids, len(self._problem) + self._index.first_obstacle - ids)
        lasts = ((paths != paths[:, -1:]).any(2) * np.arange(1, paths.shape[1] + 1)).max(1)
        for row, path, last in zip(rows.tolist(), paths, lasts.tolist(), strict=True):
            self.put(row, path[: last + 1].copy(), FOREVER if whole else len(path))

    def put(self, body: int, path: Array, until: int = FOREVER) -> None:
        if len(path) > (tracks := self._index.tracks).places.shape[1]:
            tracks = tracks._replace(places=np.pad(tracks.places, ((0, 0), (0, len(path)), (0, 0))))
            self._index = self._index._replace(tracks=tracks)
        enter(tracks, body, np.ascontiguousarray(path), 0.0, until)

    def hold(self, robot: int, ticks: int) -> None:
        """A robot with no path yet holds its start for a few ticks, and is then ignored."""
        self.put(robot, self._problem.start[robot : robot + 1].copy(), ticks)

    def path(self, robot: int) -> Array:
        """A robot's position at every tick up to its arrival."""
        return np.array(self._index.tracks.places[robot, : self.arrivals[robot] + 1])
