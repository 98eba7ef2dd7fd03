"""Obstacles and bounds, and the one table of shapes that compiled code reads."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .arrays import Array, Point, Vec
from .errors import InputError
from .validation import number, point, positive, settle, xyz

TALL = 1e9  # half height of what is infinitely tall
ENDLESS = 1e5  # half width of what lies beyond a map

# A shape is a rectangle, turned about z, grown by a disc, extruded along z, then grown by a ball.
# That covers every obstacle, and is convex.
CENTER, HALF, DISC, BALL, COS, SIN = slice(0, 3), slice(3, 6), 6, 7, 8, 9
SHAPE_COLUMNS = 10


def shape_rows(centers: Array, half: Array | float = 0.0, ball: float = 0.0) -> Array:
    """Shapes for many upright boxes or spheres at once."""
    rows = np.zeros((len(centers), SHAPE_COLUMNS))
    rows[:, CENTER], rows[:, HALF], rows[:, BALL], rows[:, COS] = centers, half, ball, 1.0
    return rows


def shape_extents(shapes: Array) -> Array:
    """Half sizes of the shapes' bounding boxes."""
    half = shapes[:, HALF]
    cos, sin = np.abs(shapes[:, COS]), np.abs(shapes[:, SIN])
    x = half[:, 0] * cos + half[:, 1] * sin + shapes[:, DISC]
    y = half[:, 0] * sin + half[:, 1] * cos + shapes[:, DISC]
    return np.column_stack([x, y, half[:, 2]]) + shapes[:, BALL, None]


def _row(center: Point, half: Point, disc: float = 0.0, ball: float = 0.0) -> list[Point]:
    half_height = half[2] if len(center) == 3 else TALL
    return [(*xyz(center), half[0], half[1], half_height, disc, ball, 1.0, 0.0)]


@dataclass(frozen=True)
class Sphere:
    """A ball or, with a two-number centre, an infinitely tall disc."""

    center: Point
    radius: float

    def __post_init__(self) -> None:
        settle(self, center=point("center", self.center), radius=number("radius", self.radius, 0))

    def shapes(self) -> list[Point]:
        if len(self.center) == 2:
            return _row(self.center, (0.0, 0.0), disc=self.radius)
        return _row(self.center, (0.0, 0.0, 0.0), ball=self.radius)


@dataclass(frozen=True)
class Box:
    """An axis-aligned box; `size` is its full extent."""

    center: Point
    size: Point

    def __post_init__(self) -> None:
        settle(self, center=point("center", self.center), size=point("size", self.size, 0.0))
        if len(self.center) != len(self.size):
            raise InputError("size and center must have the same number of coordinates", "size")

    def shapes(self) -> list[Point]:
        return _row(self.center, tuple(side / 2 for side in self.size))


@dataclass(frozen=True)
class Cylinder:
    """An upright cylinder about its centre."""

    center: Point
    radius: float
    height: float | None = None

    def __post_init__(self) -> None:
        settle(self, center=point("center", self.center), radius=number("radius", self.radius, 0))
        if self.height is not None:
            settle(self, height=positive("height", self.height))
        elif len(self.center) == 3:
            raise InputError("a cylinder with a three-number center needs a height", "center")

    def shapes(self) -> list[Point]:
        return _row(self.center, (0.0, 0.0, (self.height or 0.0) / 2), disc=self.radius)


@dataclass(frozen=True, eq=False)
class ShapeSet:
    """Many shapes that count as one obstacle: an occupancy map or a point cloud."""

    label: str
    rows: Array = field(repr=False)
    file: Path | None = None
    point_radius: float | None = None  # of a point cloud

    def shapes(self) -> Array:
        return self.rows


Obstacle = Sphere | Box | Cylinder | ShapeSet


@dataclass(frozen=True)
class Bounds:
    """A box that holds every robot's centre."""

    min: Point
    max: Point

    def __post_init__(self) -> None:
        settle(self, min=point("min", self.min), max=point("max", self.max))
        if len(self.min) != len(self.max):
            raise InputError("min and max must have the same number of coordinates", "max")
        for axis, low, high in zip("xyz", self.min, self.max, strict=False):
            if low > high:
                raise InputError(f"min is above max in {axis}: {low:g} > {high:g}", "min")


def corners(bounds: Bounds | None) -> Array:
    """The low and the high corner, with what is unbounded set very far away."""
    box = np.array([[-TALL] * 3, [TALL] * 3])
    if bounds is not None:
        box[:, : len(bounds.min)] = bounds.min, bounds.max
    return box


class Solid(NamedTuple):
    """A shape as drawing and physics programs want it; `half` is half its size along each axis."""

    kind: str  # sphere, cylinder or box
    center: Vec
    half: Vec
    yaw: float


def solids(shapes: Array, view: Array) -> list[Solid]:
    """The shapes, with what is endless cut to the low and high corner `view`."""
    found = []
    for x, y, z, *half, disc, ball, cos, sin in shapes.tolist():
        if max(half[:2]) >= ENDLESS:
            continue
        if half[2] >= TALL:
            z, half[2] = float(view[:, 2].mean()), float(view[1, 2] - view[0, 2]) / 2
        kind = "sphere" if ball else "cylinder" if disc else "box"
        size = [
            max(value, 1e-3)
            for value in (half[0] + disc + ball, half[1] + disc + ball, half[2] + ball)
        ]
        found.append(Solid(kind, (x, y, z), (size[0], size[1], size[2]), math.atan2(sin, cos)))
    return found
