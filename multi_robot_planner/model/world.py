"""All obstacles of a scenario in one bounding-box tree, so that cost follows the nearby ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .distances import find_nearest, mark_within
from .obstacles import CENTER, SHAPE_COLUMNS, Obstacle, ShapeSet, shape_extents

# Entry k is the ten bits of k, each followed by two zeros: one axis of a Morton code.
_SPREAD = sum(((np.arange(1024) >> bit) & 1) << (3 * bit) for bit in range(10))


class Nearest(NamedTuple):
    distance: Array  # signed, capped at the reach of the query
    shape: Array  # row in `World.shapes`, or -1
    normal: Array


class World:
    """`shapes` in tree order, and `tree`: node k's box holds those of nodes 2k and 2k + 1."""

    def __init__(self, obstacles: Sequence[Obstacle]) -> None:
        self._obstacles = obstacles
        tables = [np.asarray(obstacle.shapes()) for obstacle in obstacles]
        shapes = np.concatenate([np.empty((0, SHAPE_COLUMNS)), *tables])
        order = _spatial_order(shapes[:, CENTER])
        self._owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])[order]
        self.shapes: Array = shapes[order]
        self.tree = _box_tree(self.shapes)

    def nearest(self, points: Array, reach: float) -> Nearest:
        """The nearest shape within `reach` of each of the points, shape (n, 3)."""
        found = np.zeros((len(points), 5))
        find_nearest(
            self.shapes, self.tree, np.array(points, float, order="C"), float(reach), found
        )
        return Nearest(found[:, 0], found[:, 1].astype(int), found[:, 2:])

    def within(self, points: Array, reach: float) -> Array:
        """For each shape, whether it is within `reach` of any of the points."""
        marks = np.zeros(len(self.shapes), bool)
        mark_within(self.shapes, self.tree, np.array(points, float, order="C"), float(reach), marks)
        return marks

    def owner(self, shape: int) -> int:
        """The index in the scenario of the obstacle that a shape belongs to."""
        return int(self._owners[shape])

    def describe(self, shape: int) -> str:
        obstacle = self._obstacles[self.owner(shape)]
        if isinstance(obstacle, ShapeSet):
            return obstacle.label
        kind = type(obstacle).__name__.lower()
        return f"obstacles[{self.owner(shape)}] (the {kind} at {list(obstacle.center)})"


def _spatial_order(centers: Array) -> Array:
    if len(centers) < 3:
        return np.arange(len(centers))
    offset = centers - centers.min(0)
    codes = np.asarray(_SPREAD)[(offset * (1023 / (offset.max() + 1e-9))).astype(int)]
    return np.argsort(codes[:, 0] << 2 | codes[:, 1] << 1 | codes[:, 2], kind="stable")


def _box_tree(shapes: Array) -> Array:
    leaves = 1 << max(len(shapes) - 1, 0).bit_length()
    tree = np.empty((2 * leaves, 6))
    tree[:, :3], tree[:, 3:] = np.inf, -np.inf
    extents = shape_extents(shapes)
    tree[leaves : leaves + len(shapes), :3] = shapes[:, CENTER] - extents
    tree[leaves : leaves + len(shapes), 3:] = shapes[:, CENTER] + extents
    while leaves > 1:
        left, right = tree[leaves : 2 * leaves : 2], tree[leaves + 1 : 2 * leaves : 2]
        parents = tree[leaves // 2 : leaves]
        np.minimum(left[:, :3], right[:, :3], out=parents[:, :3])
        np.maximum(left[:, 3:], right[:, 3:], out=parents[:, 3:])
        leaves //= 2
    return tree
