"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inner


@inner
def vec(row: Array) -> Vec:
    return row[0], row[1], row[2]


@inner
def store(row: Array, a: Vec) -> None:
    row[0], row[1], row[2] = a


@inner
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def scale(a: Vec, factor: float) -> Vec:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inner
def along(a: Vec, direction: Vec, amount: float) -> Vec:
    """a + amount * direction"""
    return a[0] + amount * direction[0], a[1] + amount * direction[1], a[2] + amount * direction[2]


@inner
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def norm(a: Vec) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@inner
def capped(a: Vec, most: float) -> Vec:
    """No longer than `most`."""
    return scale(a, min(most / (norm(a) + 1e-30), 1.0))


@inner
def masked(a: Vec, factors: Vec) -> Vec:
    return a[0] * factors[0], a[1] * factors[1], a[2] * factors[2]


@inner
def squashed(a: Vec, squash: float) -> Vec:
    """Scale z by 1/downwash, which turns the keep-out spheroid into a sphere."""
    return a[0], a[1], a[2] * squash


@inner
def nearest_fraction(a: Vec, step: Vec) -> float:
    """The s in [0, 1] at which a + s * step is closest to the origin."""
    return min(max(-dot(a, step) / (dot(step, step) + 1e-30), 0.0), 1.0)


@inner
def sideways(travel: Vec) -> Vec:
    """A unit vector to the right of `travel`; opposite directions get opposite answers."""
    flat = math.sqrt(travel[0] * travel[0] + travel[1] * travel[1])
    if flat > 1e-12:
        return travel[1] / flat, -travel[0] / flat, 0.0
    return math.copysign(1.0, travel[2]), 0.0, 0.0


@inner
def direction(offset: Vec, travel: Vec) -> Vec:
    """The offset as a unit vector. Dead centre has no direction, so there keep to the right."""
    length = norm(offset)
    return scale(offset, 1.0 / length) if length > 1e-9 else sideways(travel)
