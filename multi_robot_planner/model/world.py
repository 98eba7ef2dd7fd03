"""All obstacles of a scenario in one bounding-box tree, so that cost follows the nearby ones."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..geometry.box_tree import box_tree, spatial_order
from ..geometry.distances import find_close, find_least, find_nearest
from ..geometry.shapes import BALL, CENTER, SHAPE_COLUMNS, shape_extents
from ..runtime.arrays import Array
from .obstacles import Obstacle, ShapeSet
from .pieces import NO_PIECES, Pieces
from .trajectory import SHORTEST_PIECE, between

_CENTRES_AT_ONCE = 200_000  # which bounds the memory


class Nearest(NamedTuple):
    distance: Array  # signed, capped at the reach of the query
    shape: Array  # row in `World.shapes`, or -1
    normal: Array


class Moving(NamedTuple):
    """The obstacles that have a path."""

    shapes: Array  # each about the origin
    pieces: Pieces  # of their centres, from t = 0

    def centres(self, times: Array) -> Array:
        """Shape (times, obstacles, 3)."""
        if not len(self.shapes):
            return np.empty((len(times), 0, 3))
        return self.pieces.sample(times)[..., :3]

    def at(self, time: float) -> Array:
        """The shapes, where they are at a time."""
        shapes = self.shapes.copy()
        shapes[:, CENTER] = self.centres(np.array([time]))[0]
        return shapes

    def nearest(self, points: Array, times: Array) -> Array:
        """The distance of points, shape (times, n, 3), to the nearest obstacle at their time."""
        least, shapes = np.full(points.shape[:2], np.inf), self.shapes
        step = _CENTRES_AT_ONCE // max(len(shapes), 1) + 1
        for first in range(0, len(times) * bool(len(shapes)), step):
            some = slice(first, first + step)
            centres, places = (
                self.centres(times[some]).copy(),
                np.array(points[some], float, order="C"),
            )
            find_least(shapes, shape_extents(shapes), centres, places, least[some])
        return least

    @property
    def end(self) -> float:
        """The time from which all stand still."""
        return float(self.pieces.arrivals().max()) if len(self.shapes) else 0.0


class World:
    """`shapes` in tree order, and `tree`: node k's box holds those of nodes 2k and 2k + 1.

    Those hold what stands still. Where shapes are numbered, the `moving` ones follow them.
    """

    def __init__(self, obstacles: Sequence[Obstacle]) -> None:
        self._obstacles = obstacles
        fixed = [k for k, each in enumerate(obstacles) if each.path is None]
        moving = [k for k, each in enumerate(obstacles) if each.path is not None]
        tables = [np.asarray(obstacles[k].shapes()) for k in fixed]
        shapes = (
            tables[0]
            if len(tables) == 1
            else np.concatenate([np.empty((0, SHAPE_COLUMNS)), *tables])
        )
        order = spatial_order(shapes)
        owners = np.repeat(np.array(fixed, int), [len(table) for table in tables])[order]
        self._owners = np.concatenate([owners, np.array(moving, int)])
        self.shapes: Array = shapes.take(order, axis=0)
        self.tree = box_tree(self.shapes)
        self.moving = _moving([obstacles[k] for k in moving])

    def after(self, time: float) -> World:
        """The same world, on a clock that starts at `time`."""
        later = copy(self)
        later._obstacles = [each.after(time) for each in self._obstacles]
        later.moving = _moving([each for each in later._obstacles if each.path is not None])
        return later

    def until(self, time: float) -> World:
        """The same world, in which all obstacles stop at `time`."""
        if time >= self.moving.end:
            return self
        earlier, ways = (
            copy(self),
            map(self.moving.pieces.trajectory, range(len(self.moving.shapes))),
        )
        pieces = Pieces.of([between(way, 0.0, time) for way in ways])
        earlier.moving = self.moving._replace(pieces=pieces)
        return earlier

    def standing_still(self) -> World:
        """The same world without the obstacles that move."""
        still = copy(self)
        still.moving = _moving([])
        return still

    def with_larger_movers(self, extra: float) -> World:
        larger, shapes = copy(self), self.moving.shapes.copy()
        shapes[:, BALL] += extra
        larger.moving = self.moving._replace(shapes=shapes)
        return larger

    def close(self, points: Array, reach: Array, time: float) -> tuple[Array, Array, Array]:
        """Each point and shape that are nearer than the point's reach at a time, and how near."""
        found = [_close(self.shapes, self.tree, points, reach)]
        if len(self.moving.shapes):
            shapes = self.moving.at(min(time, self.moving.end))
            found.append(_close(shapes, box_tree(shapes), points, reach))
            found[1][:, 1] += len(self.shapes)
        point, shape, distance = np.concatenate(found).T
        return point.astype(int), shape.astype(int), distance

    def nearest(self, points: Array, reach: float) -> Nearest:
        """The nearest shape within `reach` of each of the points, shape (n, 3)."""
        found = np.zeros((len(points), 5))
        find_nearest(
            self.shapes, self.tree, np.array(points, float, order="C"), float(reach), found
        )
        return Nearest(found[:, 0], found[:, 1].astype(int), found[:, 2:])

    def owner(self, shape: int) -> int:
        """The index in the scenario of the obstacle that a shape belongs to."""
        return int(self._owners[shape])

    def describe(self, shape: int) -> str:
        obstacle = self._obstacles[self.owner(shape)]
        if isinstance(obstacle, ShapeSet):
            return obstacle.label
        place = f"at {list(obstacle.place)}" if obstacle.path is None else "that moves"
        return f"obstacles[{self.owner(shape)}] (the {type(obstacle).__name__.lower()} {place})"


def _moving(obstacles: Sequence[Obstacle]) -> Moving:
    paths = [_path_pieces(np.array(each.path)) for each in obstacles]
    shapes = np.array([each.shapes()[0] for each in obstacles]).reshape(-1, SHAPE_COLUMNS)
    return Moving(shapes, Pieces.gathered(paths) if paths else NO_PIECES)


def _path_pieces(rows: Array) -> Pieces:
    """Straight pieces from t = 0. A path that is over by then becomes a moment of standing."""
    knots = np.append(0.0, rows[rows[:, 0] > 0, 0] if rows[-1, 0] > 0 else SHORTEST_PIECE)
    places = np.zeros((len(knots), 4))
    for axis in range(rows.shape[1] - 1):
        places[:, axis] = np.interp(knots, rows[:, 0], rows[:, 1 + axis])
    return Pieces.in_step(np.diff(knots), np.stack([places[:-1], places[1:]], axis=1)[None])


def _close(shapes: Array, tree: Array, points: Array, reach: Array) -> Array:
    found = np.empty((len(points), 3))
    if not len(shapes):
        return found[:0]
    points, reach = np.array(points, float, order="C"), np.array(reach, float)
    while (count := find_close(shapes, tree, points, reach, found)) > len(found):
        found = np.empty((count, 3))
    return found[:count]
