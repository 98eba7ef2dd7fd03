"""Obstacles and bounds, and the one table of shapes that compiled code reads."""

from __future__ import annotations

import hashlib
import math
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..geometry.shapes import (
    ENDLESS,
    TALL,
)
from ..runtime.arrays import Array, Point, Vec
from ..runtime.errors import InputError
from .validation import number, point, positive, settle, timed_points, xyz

_Self = TypeVar("_Self", bound="_Primitive")
REQUIRED: Any = None  # the default of a field that follows `center`, and must be given all the same


class _Primitive:
    """What has a `center`, or else a `path`: rows of t in s, then x, y and perhaps z in m.

    It moves straight from row to row, and stands still before the first and after the last.
    """

    center: Point | None
    path: tuple[Point, ...] | None

    @property
    def place(self) -> Point:
        """The centre, or the first place on the path."""
        return self.center or (self.path or ((),))[0][1:]

    def after(self: _Self, time: float) -> _Self:
        """The same obstacle, on a clock that starts at `time`."""
        if self.path is None:
            return self
        later = copy(self)
        settle(later, path=tuple((when - time, *place) for when, *place in self.path))
        return later

    def _settle_place(self) -> None:
        if self.path is None:
            if self.center is None:
                raise InputError("center is missing; or give a path", "center")
            settle(self, center=point("center", self.center))
        elif self.center is None:
            settle(self, path=timed_points("path", self.path))
        else:
            raise InputError("path replaces center; give only one of them", "path")

    def _row(self, half: Point, disc: float = 0.0, ball: float = 0.0) -> list[Point]:
        """The shape of one that moves lies about the origin."""
        half_height = half[2] if len(self.place) == 3 else TALL
        center = xyz(self.center or (0.0, 0.0))
        return [(*center, half[0], half[1], half_height, disc, ball, 1.0, 0.0)]


@dataclass(frozen=True)
class Sphere(_Primitive):
    """An obstacle: a ball or, with two coordinates, an infinitely tall disc.

    Args:
        center: In m.
        radius: In m. Required.
        path: In place of `center`, for one that moves: rows of t in s, then x, y and perhaps z in
            m. It goes straight from row to row, and stands still before and after them.
    """

    center: Point | None = None
    radius: float = REQUIRED
    path: tuple[Point, ...] | None = None

    def __post_init__(self) -> None:
        self._settle_place()
        settle(self, radius=number("radius", self.radius, 0))

    def shapes(self) -> list[Point]:
        if len(self.place) == 2:
            return self._row((0.0, 0.0), disc=self.radius)
        return self._row((0.0, 0.0, 0.0), ball=self.radius)


@dataclass(frozen=True)
class Box(_Primitive):
    """An obstacle: a box along the axes. With two coordinates it is infinitely tall.

    Args:
        center: In m.
        size: Its full extent along each axis, in m. Required.
        path: In place of `center`, for one that moves: rows of t in s, then x, y and perhaps z in
            m. It goes straight from row to row, and stands still before and after them.
    """

    center: Point | None = None
    size: Point = REQUIRED
    path: tuple[Point, ...] | None = None

    def __post_init__(self) -> None:
        self._settle_place()
        settle(self, size=point("size", self.size, 0.0))
        if len(self.place) != len(self.size):
            place = "center" if self.path is None else "the places on path"
            raise InputError(f"size and {place} must have the same number of coordinates", "size")

    def shapes(self) -> list[Point]:
        return self._row(tuple(side / 2 for side in self.size))


@dataclass(frozen=True)
class Cylinder(_Primitive):
    """An obstacle: an upright cylinder. With two coordinates it is infinitely tall.

    Args:
        center: In m, half way up.
        radius: In m. Required.
        height: In m. Required with three coordinates.
        path: In place of `center`, for one that moves: rows of t in s, then x, y and perhaps z in
            m. It goes straight from row to row, and stands still before and after them.
    """

    center: Point | None = None
    radius: float = REQUIRED
    height: float | None = None
    path: tuple[Point, ...] | None = None

    def __post_init__(self) -> None:
        self._settle_place()
        settle(self, radius=number("radius", self.radius, 0))
        if self.height is not None:
            settle(self, height=positive("height", self.height))
        elif len(self.place) == 3:
            key = "center" if self.path is None else "path"
            raise InputError(f"a cylinder with a three-number {key} needs a height", key)

    def shapes(self) -> list[Point]:
        return self._row((0.0, 0.0, (self.height or 0.0) / 2), disc=self.radius)


@dataclass(frozen=True, eq=False)
class ShapeSet:
    """Many shapes that count as one obstacle: an occupancy map or a point cloud."""

    label: str
    rows: Array = field(repr=False)
    file: Path | None = None
    point_radius: float | None = None  # of a point cloud
    digest: str = ""  # of what the file says
    path: ClassVar[None] = None

    def after(self, time: float) -> ShapeSet:
        return self

    def shapes(self) -> Array:
        return self.rows


def digest_of(*arrays: Array) -> str:
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:16]


Obstacle = Sphere | Box | Cylinder | ShapeSet


@dataclass(frozen=True)
class Bounds:
    """A box that holds every robot's centre. With two coordinates it is infinitely tall.

    Args:
        min: The low corner, in m.
        max: The high corner, in m.
    """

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
