"""A map that grows from point clouds."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.obstacles import ShapeSet, shape_rows
from ..model.world import World

_REACH = 1 << 20  # voxels from the origin along each axis, so that three indices fit one integer


class VoxelMap:
    """Every voxel in which a point was ever seen is an obstacle."""

    def __init__(self, size: float, origin: Array) -> None:
        self._size, self._origin = size, origin
        self._keys = np.empty(0, np.int64)
        self._world: World | None = None

    def add(self, points: Array) -> None:
        """NaN and infinite points, which is how sensors mark a miss, are left out."""
        cells = np.floor((points[np.isfinite(points).all(1)] - self._origin) / self._size)
        cells = cells[np.abs(cells).max(1, initial=0) < _REACH].astype(np.int64) + _REACH
        keys = np.union1d(self._keys, cells[:, 0] << 42 | cells[:, 1] << 21 | cells[:, 2])
        if len(keys) > len(self._keys):
            self._keys, self._world = keys, None

    @property
    def world(self) -> World:
        if self._world is None:
            cells = (self._keys[:, None] >> np.array([42, 21, 0]) & (2 * _REACH - 1)) - _REACH
            shapes = shape_rows(self._origin + (cells + 0.5) * self._size, self._size / 2)
            self._world = World([ShapeSet("a sensed obstacle", shapes)])
        return self._world
