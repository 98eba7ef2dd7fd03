"""Traffic: robots whose trajectories are settled, and obstacles that move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...certify.proof import Curves
from ...geometry.distances import hull_box, segment_surface, surface
from ...geometry.shapes import shape_extents, shape_rows
from ...geometry.vectors import along, norm, squashed, store, sub, vec
from ...model.margins import Relaxed, required, shape_id
from ...model.pieces import Pieces
from ...model.problem import TOUCH, Problem
from ...runtime.arrays import Array, Vec
from ...runtime.compiled import inlined, inner, kernel

BULGE = 3  # the column of a track, after x, y and z
_BULGE_FACTOR = 1.5  # on the stray at the middle of a step, which is not always the largest
_VISIT_STEPS, _HALVINGS = 16, 20  # of a piece, and then of the step in which a visit ends


class Movers(NamedTuple):
    """Traffic as one robot meets it. A robot's shape is a point."""

    tracks: Array  # (movers, times, 4): the place, and the stray from even motion to the next
    shapes: Array  # about the origin
    extents: Array  # half the size of each shape's box
    squash: Array  # the factor on differences in height
    distance: Array  # to keep from each shape
    relaxed: Array  # less than that, where a start or goal has no more room; otherwise the same

    def beside(self, more: Movers) -> Movers:
        return Movers(*map(np.concatenate, zip(self, more, strict=True)))


class Traffic:
    """`ids` holds robots' indices and obstacles' `shape_id`, in the order of `pieces`."""

    def __init__(self, ids: Array, shapes: Array, pieces: Pieces) -> None:
        self.ids, self.shapes, self.extents = ids, shapes, shape_extents(shapes)
        self._curves = Curves.of(pieces)
        self._boxes = np.empty((len(ids), 2, 3))
        _find_boxes(self._curves, self._boxes)
        self._boxes += self.extents[:, None] * np.array([[-1.0], [1.0]])
        self.end = float(self._curves.times.max(initial=0.0))  # from when all stand still

    @classmethod
    def of_robots(cls, robots: Array, pieces: Pieces) -> Traffic:
        return cls(robots, shape_rows(np.zeros((len(robots), 3))), pieces)

    @classmethod
    def of(cls, problem: Problem, kept: Array, pieces: Pieces) -> Traffic:
        """The kept robots, whose `pieces` these are, and the problem's moving obstacles."""
        moving, first = problem.world.moving, len(problem.world.shapes)
        ids = np.concatenate([kept, shape_id(first + np.arange(len(moving.shapes)))])
        shapes = np.concatenate([shape_rows(np.zeros((len(kept), 3))), moving.shapes])
        return cls(ids, shapes, Pieces.gathered([pieces, moving.pieces]))

    def tracks(self, times: Array, rows: Array | None = None) -> Array:
        rows = np.arange(len(self.ids)) if rows is None else rows
        tracks = np.empty((len(rows), len(times), 4))
        _sample(self._curves, rows, times, tracks)
        return tracks

    def met_by(self, problem: Problem, robot: int, times: Array, box: Array) -> Movers:
        """Those that ever come into a box, given by its low and high corner."""
        rows = np.flatnonzero(
            ((self._boxes[:, 0] <= box[1]) & (self._boxes[:, 1] >= box[0])).all(1)
        )
        rules = _rules(problem, robot, self.ids[rows])
        return Movers(self.tracks(times, rows), self.shapes[rows], self.extents[rows], *rules)

    def last_visit(self, problem: Problem, robot: int) -> tuple[float, int]:
        """When a robot's goal is free for good, which may be never, and who is there till then."""
        squash, _, distance = _rules(problem, robot, self.ids)
        visits, rules = np.zeros(len(self.ids)), (self.shapes, self.extents, squash, distance)
        _find_last_visits(self._curves, rules, problem.goal[robot], visits)
        return (float(visits.max()), int(self.ids[visits.argmax()])) if len(visits) else (0.0, 0)


def _rules(problem: Problem, robot: int, ids: Array) -> tuple[Array, Array, Array]:
    is_robot, others = ids >= 0, np.maximum(ids, 0)
    downwash = np.maximum(problem.downwash[robot], problem.downwash[others])
    distance = problem.safe_radius[robot] + problem.safe_radius[others] * is_robot
    relaxed = distance.copy()
    _relax(problem.relaxed, robot, ids, relaxed)
    return np.where(is_robot, 1 / downwash, 1.0), distance, relaxed


@kernel
def _relax(relaxed: Relaxed, robot: int, ids: Array, distances: Array) -> None:
    for k in range(len(ids)):
        distances[k] = required(relaxed, robot, ids[k], distances[k])


@kernel
def _find_boxes(curves: Curves, boxes: Array) -> None:
    for row in range(len(boxes)):
        own = curves.points[curves.first[row] : curves.first[row + 1]]
        low, high = hull_box(own.reshape(-1, 4), 0.0)
        store(boxes[row, 0], low)
        store(boxes[row, 1], high)


@inlined
def _place(curve: Array, s: float) -> Vec:
    """The Bernstein form, summed from the nearer end."""
    degree, flip = len(curve) - 1, s > 0.5
    s = 1.0 - s if flip else s
    origin = vec(curve[degree if flip else 0])
    total, weight, scale, ratio = (0.0, 0.0, 0.0), 1.0, 1.0, s / (1.0 - s)
    for k in range(1, degree + 1):
        weight *= ratio * (degree - k + 1) / k
        scale *= 1.0 - s
        total = along(total, sub(vec(curve[degree - k if flip else k]), origin), weight)
    return along(origin, total, scale)


@inlined
def _place_at(curves: Curves, row: int, piece: int, time: float) -> tuple[Vec, int]:
    """Where a mover is at a time that is no earlier than `piece`, and in which piece."""
    while piece + 1 < curves.first[row + 1] and curves.times[piece, 1] < time:
        piece += 1
    s = (time - curves.times[piece, 0]) / curves.durations[piece]
    return _place(curves.points[piece], min(max(s, 0.0), 1.0)), piece


@kernel
def _sample(curves: Curves, rows: Array, times: Array, tracks: Array) -> None:
    for k in range(len(rows)):
        row = rows[k]
        here, piece = _place_at(curves, row, curves.first[row], times[0])
        for step in range(len(times)):
            following = times[min(step + 1, len(times) - 1)]
            middle, piece = _place_at(curves, row, piece, (times[step] + following) / 2)
            there, piece = _place_at(curves, row, piece, following)
            store(tracks[k, step], here)
            stray = sub(middle, along(here, sub(there, here), 0.5))
            tracks[k, step, BULGE], here = _BULGE_FACTOR * norm(stray), there


@inlined
def may_meet(a: Vec, b: Vec, extents: Array, distance: float) -> bool:
    """Whether a segment comes within a distance of the box round a shape at the origin."""
    near = True
    for axis in range(3):
        reach = extents[axis] + distance
        near &= (min(a[axis], b[axis]) < reach) & (max(a[axis], b[axis]) > -reach)
    return near


@inner
def _last_visit(
    curves: Curves, row: int, rules: tuple[Array, Array, Array, Array], goal: Vec
) -> float:
    shape = rules[0][row]
    extents = rules[1][row]
    squash = rules[2][row]
    distance = rules[3][row] - TOUCH
    last = curves.first[row + 1] - 1
    b = squashed(sub(goal, vec(curves.points[last, -1])), squash)
    if surface(shape, b)[0] < distance:
        return math.inf
    for piece in range(last, curves.first[row] - 1, -1):
        low, high = hull_box(curves.points[piece], 0.0)
        if not may_meet(
            squashed(sub(goal, low), squash), squashed(sub(goal, high), squash), extents, distance
        ):
            continue
        for step in range(_VISIT_STEPS, 0, -1):
            a = squashed(sub(goal, _place(curves.points[piece], (step - 1) / _VISIT_STEPS)), squash)
            b = squashed(sub(goal, _place(curves.points[piece], step / _VISIT_STEPS)), squash)
            gap, inside, _ = segment_surface(shape, a, b, distance)
            if gap < distance:
                outside = 1.0
                for _ in range(_HALVINGS):
                    s = (inside + outside) / 2
                    is_inside = surface(shape, along(a, sub(b, a), s))[0] < distance
                    inside, outside = (s, outside) if is_inside else (inside, s)
                share = (step - 1 + outside) / _VISIT_STEPS
                return float(curves.times[piece, 0] + share * curves.durations[piece])
    return 0.0


@kernel
def _find_last_visits(
    curves: Curves, rules: tuple[Array, Array, Array, Array], goal: Array, visits: Array
) -> None:
    for row in range(len(visits)):
        visits[row] = _last_visit(curves, row, rules, vec(goal))
