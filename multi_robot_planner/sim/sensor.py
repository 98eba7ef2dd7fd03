"""A range sensor on every robot, which sees all that is in range and nothing else."""

from __future__ import annotations

import numpy as np

from ..model.arrays import Array
from ..model.obstacles import CENTER, ShapeSet, shape_extents
from ..model.world import World

_ANY_DISTANCE = 1e9  # m, a reach within which every point finds its shape
_ON_SURFACE = 1e-6  # m of rounding; a point further inside is where the view cuts the shape


class Sensor:
    """`world` holds the shapes that some robot has come within range of."""

    def __init__(self, truth: World, sensing_range: float) -> None:
        self._truth, self.range = truth, sensing_range
        self._seen = np.zeros(len(truth.shapes), bool)
        self.world = World([])

    def look(self, positions: Array) -> None:
        seen = self._seen | self._truth.within(positions, self.range)
        if (seen != self._seen).any():
            self._seen = seen
            self.world = World([ShapeSet("a sensed obstacle", self._truth.shapes[seen])])

    def points(self, positions: Array, spacing: float, heights: tuple[float, float]) -> Array:
        """Points about `spacing` apart on the surfaces in range, between two heights."""
        shapes = self._truth.shapes[self._truth.within(positions, self.range)]
        view = np.array([positions.min(0) - self.range, positions.max(0) + self.range])
        view[:, 2] = np.clip(view[:, 2], *heights)
        points = np.concatenate(
            [np.empty((0, 3)), *(_surface(row, view, spacing) for row in shapes)]
        )
        near = np.zeros(len(points), bool)
        for position in positions:
            near |= ((points - position) ** 2).sum(1) <= self.range**2
        return points[near]


def _surface(shape: Array, view: Array, spacing: float) -> Array:
    """Grid points on the faces of the shape's box within view, dropped on to the shape itself."""
    extent = shape_extents(shape[None])[0]
    low, high = np.clip([shape[CENTER] - extent, shape[CENTER] + extent], view[0], view[1])
    axes = [np.linspace(a, b, int((b - a) / spacing) + 2) for a, b in zip(low, high, strict=True)]
    faces = [
        np.stack(
            np.meshgrid(
                *(values[[0, -1]] if k == axis else values for k, values in enumerate(axes))
            ),
            -1,
        )
        for axis in range(3)
    ]
    points = np.concatenate([face.reshape(-1, 3) for face in faces])
    nearest = World([ShapeSet("", shape[None])]).nearest(points, _ANY_DISTANCE)
    on_it = points - nearest.distance[:, None] * nearest.normal
    return np.asarray(on_it[nearest.distance > -_ON_SURFACE])
