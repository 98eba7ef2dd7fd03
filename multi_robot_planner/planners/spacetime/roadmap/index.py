"""Where the robots planned so far are at each tick, indexed by place.

Every robot moves in a straight line during a tick. A coarse grid lists, for each cell, the runs of
ticks during which a robot is near enough to matter to a node in that cell or to its edges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....geometry.distances import box_around, segment_surface
from ....geometry.shapes import shape_extents
from ....geometry.vectors import along, dot, nearest_fraction, norm, squashed, sub, vec
from ....model.margins import Relaxed, required
from ....model.problem import TOUCH, Problem
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inlined, inner, kernel

FOREVER = 1 << 30
NEXT, ROBOT, VERSION, BEGIN, END = range(5)  # the columns of a run
_MOST_CELLS, _COARSER = 2e6, 1.5  # and the step by which their size grows
_FIRST_TICKS, _FIRST_RUNS = 64, 1 << 16  # the tables double from there
_FULL = 0.6  # a table of runs that is fuller after a rebuild is doubled


class Index(NamedTuple):
    frame: Array  # low corner, cell size, and cells across, a row each
    heads: Array  # per cell, its latest run, or 0
    runs: Array  # row 0 counts the rows in use
    paths: Array  # (robots, ticks + 1, 3)
    arrivals: Array  # the tick from which each robot stands still
    versions: Array  # runs of any other version are left over from a dropped path
    bodies: Array  # per robot: radius, 1/downwash
    obstacles: Array  # the shapes of those that move, which are listed like robots after them
    extents: Array  # of each robot's point, and each of those shapes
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
    bodies, last = index.bodies, index.arrivals[other]
    obstacle = other - len(bodies)
    squash = min(bodies[robot, 1], bodies[other, 1]) if obstacle < 0 else 1.0
    a = squashed(sub(a, vec(index.paths[other, min(tick, last)])), squash)
    change = sub(squashed(sub(b, vec(index.paths[other, min(tick + 1, last)])), squash), a)
    if obstacle >= 0:
        least = required(index.relaxed, robot, index.first_obstacle - obstacle, bodies[robot, 0])
        b = along(a, change, 1.0)
        return segment_surface(index.obstacles[obstacle], a, b, least)[0] < least - TOUCH / 2
    offset, usual = (
        along(a, change, nearest_fraction(a, change)),
        bodies[robot, 0] + bodies[other, 0],
    )
    if dot(offset, offset) >= usual**2:
        return False
    return norm(offset) < required(index.relaxed, robot, other, usual) - TOUCH / 2


@inlined
def matters(index: Index, run: Array, robot: int) -> bool:
    return bool(run[ROBOT] != robot and run[VERSION] == index.versions[run[ROBOT]])


@kernel
def _enter(index: Index, robot: int, until: int) -> bool:
    """List a robot's path, and its wait at the end of it up to `until`. False if out of room."""
    frame, runs, last = index.frame, index.runs, index.arrivals[robot]
    ranges = np.zeros((3, 2), np.int64)
    for tick in range(last + 1):
        a, b = vec(index.paths[robot, tick]), vec(index.paths[robot, min(tick + 1, last)])
        low, high = box_around(a, b, 0.0)
        for axis in range(3):
            reach = frame[1, axis] + index.extents[robot, axis]
            ranges[axis, 0] = _cell_along(frame, axis, low[axis] - reach)
            ranges[axis, 1] = _cell_along(frame, axis, high[axis] + reach) + 1
        for x in range(ranges[0, 0], ranges[0, 1]):
            for y in range(ranges[1, 0], ranges[1, 1]):
                for z in range(ranges[2, 0], ranges[2, 1]):
                    cell = int((x * frame[2, 1] + y) * frame[2, 2] + z)
                    run = runs[index.heads[cell]]
                    if (
                        run[ROBOT] != robot
                        or run[VERSION] != index.versions[robot]
                        or run[END] != tick
                    ):
                        if runs[0, NEXT] == len(runs):
                            return False
                        run = runs[runs[0, NEXT]]
                        run[NEXT], run[ROBOT] = index.heads[cell], robot
                        run[VERSION], run[BEGIN] = index.versions[robot], tick
                        index.heads[cell] = runs[0, NEXT]
                        runs[0, NEXT] += 1
                    run[END] = tick + 1 if tick < last else until
    return True


@kernel
def find_met(index: Index, robot: int, path: Array, met: Array) -> None:
    """Mark the robots that a path would meet, on the way or while it waits at its end."""
    last = len(path) - 1
    for other in range(len(met)):
        for tick in range(max(last, index.arrivals[other]) + 1):
            a, b = vec(path[min(tick, last)]), vec(path[min(tick + 1, last)])
            if other != robot and too_close(index, robot, a, b, other, tick):
                met[other] = True
                break


class ReservationTable:
    """A robot with no path yet holds its start for a few ticks, and is then ignored."""

    def __init__(self, problem: Problem, region: Array, longest_edge: float) -> None:
        tallest = np.array([1, 1, problem.downwash.max()])
        size = 2 * problem.safe_radius.max() * tallest + longest_edge
        while (across := np.floor((region[1] - region[0]) / size) + 1).prod() > _MOST_CELLS:
            size *= _COARSER
        obstacles = problem.world.moving.shapes
        count = len(problem) + len(obstacles)
        starts = np.concatenate([problem.start, np.zeros((len(obstacles), 3))])
        self.index = Index(
            np.array([region[0], size, across]),
            np.zeros(int(across.prod()), np.int32),
            np.zeros((1, END + 1), np.int32),
            np.repeat(starts[:, None], _FIRST_TICKS, axis=1),
            np.zeros(count, np.int64),
            np.ones(count, np.int64),
            np.column_stack([problem.safe_radius, 1 / problem.downwash]),
            obstacles,
            np.concatenate([np.zeros_like(problem.start), shape_extents(obstacles)]),
            problem.relaxed,
            -1 - len(problem.world.shapes),
        )
        self._until = np.zeros(count, np.int64)

    @property
    def planned(self) -> Array:
        """Which robots have a path."""
        return np.asarray(self._until[: len(self.index.bodies)] == FOREVER)

    def put_traffic(self, ids: Array, paths: Array, whole: bool) -> None:
        """List traffic in a new table. Paths that are not `whole` are forgotten at their end."""
        index = self.index
        rows = np.where(ids >= 0, ids, len(index.bodies) + index.first_obstacle - ids)
        grown = np.pad(index.paths, ((0, 0), (0, paths.shape[1]), (0, 0)))
        grown[rows, : paths.shape[1]] = paths
        moved = (paths != paths[:, -1:]).any(2) * np.arange(1, paths.shape[1] + 1)
        index.arrivals[rows] = moved.max(1)
        self._until[rows] = FOREVER if whole else paths.shape[1]
        self.index = index._replace(paths=grown)
        self._rebuild()

    def put(self, robot: int, path: Array, until: int = FOREVER) -> None:
        index = self.index
        if len(path) > index.paths.shape[1]:
            grown = np.pad(index.paths, ((0, 0), (0, len(path)), (0, 0)))
            self.index = index = index._replace(paths=grown)
        index.paths[robot, : len(path)] = path
        index.arrivals[robot], self._until[robot] = len(path) - 1, until
        index.versions[robot] += 1
        if len(index.runs) == 1 or not _enter(index, robot, until):
            self._rebuild()

    def hold(self, robot: int, ticks: int) -> None:
        self.put(robot, self.index.paths[robot, :1], ticks)

    def path(self, robot: int) -> Array:
        """A robot's position at every tick up to its arrival."""
        return np.array(self.index.paths[robot, : self.index.arrivals[robot] + 1])

    def _rebuild(self) -> None:
        """List every path afresh, in a table with room to spare."""
        rows = max(len(self.index.runs), _FIRST_RUNS)
        while True:
            self.index = index = self.index._replace(runs=np.zeros((rows, 5), np.int32))
            index.runs[0, NEXT] = 1
            index.heads.fill(0)
            listed = all(
                _enter(index, robot, until) for robot, until in enumerate(self._until.tolist())
            )
            if listed and index.runs[0, NEXT] < _FULL * rows:
                return
            rows *= 2
