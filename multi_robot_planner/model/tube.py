"""An optimal virtual tube: a few boundary trajectories, of which every robot flies a blend.

A robot's weights come from where it starts within the box round the swarm. The box's corners carry
the boundary trajectories, and it is cut into six simplices, in each of which the blend is affine.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import bernstein
from ..geometry.vectors import dot, sub, vec
from ..runtime.arrays import Array
from ..runtime.compiled import in_place
from .pieces import Pieces

DEGREE = 5  # the least that fixes position, velocity and acceleration at both ends of a segment
CENTER, RADIUS = slice(0, 3), 3  # the columns of a table of spheres
CORNERS = np.array(list(product((0.0, 1.0), repeat=3)))
# Each simplex walks from corner 0 to corner 7, along the axes in one order.
SIMPLICES = np.array([np.cumsum([0, *order]) for order in permutations((4, 2, 1))])

_LEAST_SCALE = 1e-2  # on the times, so that the pieces of a robot that stays still have a duration
_OUTLINE_POINTS = 6  # a segment, which is enough to draw it


class Regions(NamedTuple):
    """The tree of critical regions. The first six are the roots, and children are contiguous."""

    vertices: Array  # (regions, 4, 3) in the unit box
    scales: Array  # (regions, 4): the optimal time scale at each vertex
    children: Array  # (regions, 2): the first child and one past the last

    def time_scales(self, theta: Array) -> Array:
        """Descend to each point's region, and interpolate there."""
        corners = np.concatenate([self.vertices, np.ones((len(self.vertices), 4, 1))], axis=2)
        to_weights = np.linalg.inv(corners)
        points, scales = np.column_stack([theta, np.ones(len(theta))]), np.empty(len(theta))
        pending = [(0, len(SIMPLICES), np.arange(len(theta)))]
        while pending:
            first, end, rows = pending.pop()
            weights = points[rows] @ to_weights[first:end]
            holder = weights.min(2).argmax(0)
            for k in np.unique(holder):
                inside, (low, high) = holder == k, self.children[first + k]
                if low < high:
                    pending.append((low, high, rows[inside]))
                else:
                    scales[rows[inside]] = weights[k, inside] @ self.scales[first + k]
        return scales


def blend_weights(theta: Array) -> Array:
    """The weight of each corner, shape (n, 8), for points in the unit box."""
    order = np.argsort(-theta, axis=1)
    falling = np.take_along_axis(theta, order, axis=1)
    corners = np.cumsum(np.pad(4 >> order, ((0, 0), (1, 0))), axis=1)
    weights = np.zeros((len(theta), 8))
    np.put_along_axis(weights, corners, -np.diff(falling, prepend=1.0, append=0.0), axis=1)
    return weights


@in_place
def _largest_differences(points: Array, squares: Array) -> None:
    """Of the first and the second differences of each piece's control points, squared."""
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            before = sub(vec(points[i, j, 1]), vec(points[i, j, 0]))
            longest, sharpest = dot(before, before), 0.0
            for k in range(2, DEGREE + 1):
                step = sub(vec(points[i, j, k]), vec(points[i, j, k - 1]))
                bend, before = sub(step, before), step
                longest, sharpest = max(longest, dot(step, step)), max(sharpest, dot(bend, bend))
            squares[0, i, j], squares[1, i, j] = longest, sharpest


def needed_scales(
    points: Array, durations: Array, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """Per piece, the factor on time that the speed limit asks, and the square of accel's."""
    squares = np.empty((2, *points.shape[:2]))
    _largest_differences(np.ascontiguousarray(points), squares)
    speed = np.sqrt(squares[0]) * DEGREE / durations
    accel = np.sqrt(squares[1]) * DEGREE * (DEGREE - 1) / durations**2
    return speed / limits[0], accel / limits[1]


@dataclass(frozen=True, eq=False)
class Tube:
    """Its size depends on the length of the way, and not on the number of robots."""

    box: Array  # the low and high corner round the starts
    boundaries: Array  # (8, segments, 6, 3) control points
    durations: Array  # per segment, before a robot's own time scale
    spheres: Array  # per segment: centre and radius of a ball that is free for a robot's centre
    regions: Regions
    limits: tuple[float, float]  # speed and acceleration
    committed: int  # how many segments lie in space that is known to be free
    is_open_ended: bool = False  # whether robots end where their blends do, and not at their goals
    has_formula: bool = False  # whether robots work their times out, and do not look them up

    def derive(self, starts: Array, goals: Array) -> Pieces:
        """Each robot's trajectory: a blend, with its own ends and its own pace."""
        theta = np.clip((starts - self.box[0]) / np.maximum(self.box[1] - self.box[0], 1e-9), 0, 1)
        count, segments = len(starts), len(self.durations)
        boundaries = np.zeros((8, segments, DEGREE + 1, 4))
        origin = np.append(self.box[0], 0.0)  # blending offsets keeps a constant height exact
        boundaries[..., :3] = self.boundaries - self.box[0]
        points = (blend_weights(theta) @ boundaries.reshape(8, -1)).reshape(
            count, *boundaries.shape[1:]
        )
        points += origin
        points[:, 0, :3, :3] = starts[:, None]
        if not self.is_open_ended:
            points[:, -1, 3:, :3] = goals[:, None]
        # Ends off the blend are not covered by the look-up, so their two pieces are checked.
        own: slice | list[int] = slice(None) if self.has_formula else [0, -1]
        speed, accel = needed_scales(points[:, own], self.durations[own], self.limits)
        scales = np.maximum(speed, np.sqrt(accel)).max(1)
        if not self.has_formula:
            scales = np.maximum(scales, self.regions.time_scales(theta))
        durations = np.maximum(scales, _LEAST_SCALE)[:, None] * self.durations
        return Pieces(
            np.arange(count + 1) * segments, durations.ravel(), points.reshape(-1, DEGREE + 1, 4)
        )

    def outline(self) -> Array:
        """Points along each boundary trajectory, shape (8, points, 3)."""
        weights = bernstein(DEGREE, np.linspace(0, 1, _OUTLINE_POINTS))
        return np.asarray(weights @ self.boundaries).reshape(8, -1, 3)

    def slowed(self, factor: float) -> Tube:
        speed, accel = self.limits
        return replace(
            self, durations=self.durations * factor, limits=(speed / factor, accel / factor**2)
        )
