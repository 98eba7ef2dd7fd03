"""What has been seen of an unknown world: its obstacles, and which space is surely free.

A place has been seen if the line to it from some viewpoint is in range, and passes every sensed
obstacle by more than the gaps between rays. So space in shadow is not known.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..geometry.distances import nearest_shape
from ..geometry.vectors import along, norm, sub, vec
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner, kernel
from .lidar import Lidar
from .world import World

_HOLE = 0.75  # of the spacing of rays: the radius of the largest hole between them
_GRAZE = 0.2  # of a cone's radius; an obstacle that comes nearer is taken to touch it
_NEAREST = 6  # viewpoints that are tried for each cell
_DEEPEST = 8  # halvings of a ball's box


class KnownSpace(NamedTuple):
    world: World
    viewpoints: Array
    lidar: Lidar
    voxel_size: float

    def seen(self, balls: Array, region: Array) -> int:
        """How many of the balls, from the first on, are seen to be free within a box.

        `balls` has rows of centre and radius, and `region` is the low and the high corner.
        """
        if not len(self.viewpoints):
            return 0
        world = self.world.shapes, self.world.tree
        balls, region = np.array(balls, float, order="C"), np.array(region, float, order="C")
        return _count_seen(world, self.viewpoints, self.lidar, balls, region)


@inner
def _sees(world: tuple[Array, Array], lidar: Lidar, eye: Vec, centre: Vec, radius: float) -> bool:
    """Whether the cone from the eye round a ball is within the field of view, and clear."""
    offset = sub(centre, eye)
    distance = norm(offset) + 1e-12
    radius = max(radius, _HOLE * lidar.ray_spacing * distance)
    if distance + radius > lidar.range:
        return False
    if distance + radius > lidar.blind_range:
        elevation = math.asin(offset[2] / distance)
        spread = math.asin(radius / distance) if radius < distance else math.pi
        if max(elevation - spread, -math.pi / 2) < lidar.lowest:
            return False
        if min(elevation + spread, math.pi / 2) > lidar.highest:
            return False
    share = 0.0
    while True:
        reach = radius + (1.0 - share) * distance
        room = nearest_shape(world[0], world[1], along(eye, offset, share), 2 * reach)[0]
        room -= share * radius
        if room <= _GRAZE * max(share, 0.01) * radius and room < (1 - share) * (distance + radius):
            return False
        share += room / (distance + radius)
        if share >= 1.0:
            return True


@inner
def _nearest_first(viewpoints: Array, place: Vec, distances: Array, rows: Array) -> None:
    distances[:] = np.inf
    for row in range(len(viewpoints)):
        distance, k = norm(sub(vec(viewpoints[row]), place)), len(rows) - 1
        if distance < distances[k]:
            while k and distance < distances[k - 1]:
                distances[k], rows[k] = distances[k - 1], rows[k - 1]
                k -= 1
            distances[k], rows[k] = distance, row


@inner
def _cover(cell: Array, ball: Array) -> tuple[Vec, float]:
    """A ball round the part of a cell within another ball. Its radius is negative for none."""
    centre, radius = vec(ball), ball[3]
    middle = (cell[0] + cell[3]) / 2, (cell[1] + cell[4]) / 2, (cell[2] + cell[5]) / 2
    nearest = (
        min(max(centre[0], cell[0]), cell[3]),
        min(max(centre[1], cell[1]), cell[4]),
        min(max(centre[2], cell[2]), cell[5]),
    )
    size, offset = norm(sub(middle, vec(cell))), sub(middle, centre)
    if norm(sub(nearest, centre)) > radius:
        return centre, -1.0
    if size >= radius:
        return centre, radius
    return along(centre, offset, min(radius / (norm(offset) + 1e-30), 1.0)), size


@kernel
def _count_seen(
    world: tuple[Array, Array], viewpoints: Array, lidar: Lidar, balls: Array, region: Array
) -> int:
    """A cell that no one viewpoint sees whole is cut in eight, down to the gaps between rays."""
    cells = np.empty((8 * _DEEPEST + 1, 7))  # a stack of two corners and the depth
    distances, rows = np.empty(_NEAREST), np.empty(_NEAREST, np.int64)
    for k in range(len(balls)):
        ball, waiting = balls[k], 1
        for axis in range(3):
            cells[0, axis] = max(ball[axis] - ball[3], region[0, axis])
            cells[0, axis + 3] = min(ball[axis] + ball[3], region[1, axis])
        cells[0, 6] = 0.0
        while waiting:
            waiting -= 1
            centre, radius = _cover(cells[waiting], ball)
            if radius < 0.0:
                continue
            _nearest_first(viewpoints, centre, distances, rows)
            is_seen = False
            for j in range(min(_NEAREST, len(viewpoints))):
                is_seen = is_seen or _sees(world, lidar, vec(viewpoints[rows[j]]), centre, radius)
            if is_seen:
                continue
            is_fine = radius <= _HOLE * lidar.ray_spacing * distances[0]
            if is_fine or cells[waiting, 6] == _DEEPEST or distances[0] > lidar.range:
                return k
            for child in range(7, -1, -1):
                for axis in range(3):
                    low, high = cells[waiting, axis], cells[waiting, axis + 3]
                    is_upper = child >> axis & 1
                    cells[waiting + child, axis] = (low + high) / 2 if is_upper else low
                    cells[waiting + child, axis + 3] = high if is_upper else (low + high) / 2
                cells[waiting + child, 6] = cells[waiting, 6] + 1
            waiting += 8
    return len(balls)
