"""A map that grows from point clouds: what was hit, and from where the robots have looked."""

from __future__ import annotations

import numpy as np

from ..geometry.shapes import shape_rows
from ..runtime.arrays import Array
from ..runtime.compiled import in_place
from .known_space import KnownSpace
from .lidar import Lidar
from .limits import Z
from .obstacles import ShapeSet
from .problem import Problem
from .world import World

_BITS = 21  # for a voxel's index along each axis, so that three fit one integer
_VOXEL_RADII = 0.5  # the usual size, of the smallest robot
_REACH_RADII = 2.0  # above and below where robots may be, within which points are kept
_MOST_VIEWPOINTS, _VIEWPOINTS_PER_ROBOT = 256, 2


def usual_voxel_size(problem: Problem) -> float:
    return _VOXEL_RADII * float(problem.radius.min())


def heights_of_interest(problem: Problem) -> tuple[float, float]:
    """Between which an obstacle could touch a robot. A drone may land below the bounds."""
    box, reach = problem.workspace(), _REACH_RADII * float(problem.safe_radius.max())
    lowest = np.where(np.isfinite(problem.floor), problem.floor, box[:, Z])
    return float(lowest.min()) - reach, float(box[:, 3 + Z].max()) + reach


class SensedMap:
    """Each voxel in which a point was ever seen holds the box round its points."""

    def __init__(self, problem: Problem, lidar: Lidar, voxel_size: float | None = None) -> None:
        self._lidar, self._size = lidar, voxel_size or usual_voxel_size(problem)
        self._origin, self._heights = problem.start[0], heights_of_interest(problem)
        self._radius = float(problem.radius.min())
        self._keys, self._boxes = np.empty(0, np.int64), np.empty((0, 6))
        self.viewpoints = np.empty((0, 3))
        self._known: KnownSpace | None = None

    def add(self, points: Array, viewpoints: Array) -> None:
        """All that was hit from the viewpoints. Points that are not finite mark a miss."""
        middle = 1 << (_BITS - 1)
        cells = np.floor((points - self._origin) / self._size)
        wanted = (np.abs(cells) < middle).all(1)
        wanted &= (self._heights[0] <= points[:, Z]) & (points[:, Z] <= self._heights[1])
        x, y, z = (cells[wanted].astype(np.int64) + middle).T
        keys = x << 2 * _BITS | y << _BITS | z
        order = np.argsort(keys)
        room = len(self._keys) + len(keys)
        merged = np.empty(room, np.int64), np.empty((room, 6))
        count = _merge(self._keys, self._boxes, keys[order], points[wanted][order], *merged)
        self._keys, self._boxes = merged[0][:count], merged[1][:count]
        self._remember(viewpoints)
        self._known = None

    def _remember(self, viewpoints: Array) -> None:
        """A new viewpoint replaces those next to it, and the oldest are forgotten."""
        old = self.viewpoints
        for each in viewpoints:
            old = old[((old - each) ** 2).sum(1) > self._radius**2]
        most = max(_MOST_VIEWPOINTS, _VIEWPOINTS_PER_ROBOT * len(viewpoints))
        self.viewpoints = np.vstack([old, viewpoints])[-most:]

    @property
    def known(self) -> KnownSpace:
        """As of now. Later clouds do not change it."""
        if self._known is None:
            columns = np.empty_like(self._boxes)
            columns = columns[: _join_upright(self._keys, self._boxes, 2 * self._radius, columns)]
            low, high = columns[:, :3], columns[:, 3:]
            shapes = ShapeSet("a sensed obstacle", shape_rows((low + high) / 2, (high - low) / 2))
            self._known = KnownSpace(World([shapes]), self.viewpoints, self._lidar, self._size)
        return self._known


@in_place
def _merge(
    old_keys: Array, old_boxes: Array, new_keys: Array, points: Array, keys: Array, boxes: Array
) -> int:
    """Both lists of keys are sorted, and so is the result. Returns its length."""
    old = new = count = 0
    while old < len(old_keys) or new < len(new_keys):
        is_old = new == len(new_keys) or (old < len(old_keys) and old_keys[old] <= new_keys[new])
        keys[count] = old_keys[old] if is_old else new_keys[new]
        for axis in range(3):
            boxes[count, axis] = old_boxes[old, axis] if is_old else np.inf
            boxes[count, axis + 3] = old_boxes[old, axis + 3] if is_old else -np.inf
        old += is_old
        while new < len(new_keys) and new_keys[new] == keys[count]:
            for axis in range(3):
                boxes[count, axis] = min(boxes[count, axis], points[new, axis])
                boxes[count, axis + 3] = max(boxes[count, axis + 3], points[new, axis])
            new += 1
        count += 1
    return count


@in_place
def _join_upright(keys: Array, boxes: Array, widest_gap: float, columns: Array) -> int:
    """Boxes above each other become one, unless a robot could pass between. Returns how many."""
    count = 0
    for k in range(len(keys)):
        is_above = k > 0 and keys[k] >> _BITS == keys[k - 1] >> _BITS
        is_new = not is_above or boxes[k, Z] - boxes[k - 1, 3 + Z] >= widest_gap
        count += is_new
        for axis in range(3):
            low, high = boxes[k, axis], boxes[k, axis + 3]
            columns[count - 1, axis] = low if is_new else min(low, columns[count - 1, axis])
            columns[count - 1, axis + 3] = (
                high if is_new else max(high, columns[count - 1, axis + 3])
            )
    return count
