"""Small changes to a polyline, for a search that keeps those by which a robot arrives sooner."""

from __future__ import annotations

import numpy as np

from ....geometry.vectors import along, dot, norm, scale, sideways, store, sub, vec
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inner, kernel
from ..sight import Sight, is_clear
from .way import Way

DRAWS = 6  # uniform random numbers that a change needs
_BERTH, _WIDER = 1.03, 0.9  # times the distance to keep, for a step aside: at least, and more
_SHORTEST_LEAD, _LEAD_RANGE = 1.2, 10.0  # times that distance before a step aside, and the factor
_OVERSHOOT, _LEAST_ROLL = 3.0, 0.05  # radii: the most that a corner moves, and a first line
_HALVINGS = 3  # of a step that does not fit


@inner
def _locate(vertices: Array, way: float) -> tuple[int, Vec, Vec]:
    """The segment that lies so far along, the place, and the direction there."""
    for k in range(len(vertices) - 1):
        step = sub(vec(vertices[k + 1]), vec(vertices[k]))
        length = norm(step)
        if way <= length or k == len(vertices) - 2:
            heading = scale(step, 1.0 / length) if length > 0.0 else (1.0, 0.0, 0.0)
            return k, along(vec(vertices[k]), heading, min(max(way, 0.0), length)), heading
        way -= length
    return 0, vec(vertices[0]), (1.0, 0.0, 0.0)


@inner
def _splice(vertices: Array, ways: tuple[float, float], via: Vec, out: Array) -> int:
    """Replace the part between two distances along a polyline by a way through a place."""
    (first, a, _), (last, b, _) = _locate(vertices, ways[0]), _locate(vertices, ways[1])
    for k in range(first + 1):
        store(out[k], vec(vertices[k]))
    store(out[first + 1], a)
    store(out[first + 2], via)
    store(out[first + 3], b)
    for k in range(last + 1, len(vertices)):
        store(out[first + 3 + k - last], vec(vertices[k]))
    return first + 3 + len(vertices) - last


@inner
def _without_needless(vertices: Array, least: float) -> int:
    """Drop the vertices that are hardly off the line between their neighbours."""
    count = 1
    for k in range(1, len(vertices)):
        before, here = vec(vertices[count - 1]), vec(vertices[k])
        after = vec(vertices[min(k + 1, len(vertices) - 1)])
        detour = norm(sub(here, before)) + norm(sub(after, here)) - norm(sub(after, before))
        if k == len(vertices) - 1 or detour > least:
            store(vertices[count], here)
            count += 1
    return count


@kernel
def varied(
    sight: Sight, vertices: Array, box: Array, aim: tuple[float, float], other: Array, draws: Array
) -> Array:
    """The polyline with a step aside, or no rows if that does not fit between the obstacles.

    `aim` says how far along it that is, and how far from the place `other`. Without such a place,
    the step is up to that long, and from the middle of a short cut.
    """
    (way, reach), out = aim, np.empty((len(vertices) + 3, 3))
    _, place, heading = _locate(vertices, way)
    right = sideways(heading)
    up = (
        right[1] * heading[2] - right[2] * heading[1],
        right[2] * heading[0] - right[0] * heading[2],
        right[0] * heading[1] - right[1] * heading[0],
    )
    has_height = box[1, 2] - box[0, 2] > reach / 2
    side = along(scale(right, 2 * draws[0] - 1), up, (2 * draws[1] - 1) * has_height)
    side = scale(side, 1.0 / max(norm(side), 1e-300))
    leads = (
        reach * _SHORTEST_LEAD * _LEAD_RANGE ** draws[2],
        reach * _SHORTEST_LEAD * _LEAD_RANGE ** draws[3],
    )
    for _ in range(_HALVINGS):
        ways = way - leads[0], way + leads[1]
        a, b = _locate(vertices, ways[0])[1], _locate(vertices, ways[1])[1]
        if len(other):
            aside = dot(sub(vec(other), place), side) + reach * (_BERTH + _WIDER * draws[4] ** 3)
            x, y, z = along(place, side, aside)
        else:
            middle = along(a, sub(b, a), leads[0] / (leads[0] + leads[1]))
            x, y, z = along(middle, side, reach * max(2 * draws[4] - 1, 0.0))
        via = (
            min(max(x, box[0, 0]), box[1, 0]),
            min(max(y, box[0, 1]), box[1, 1]),
            min(max(z, box[0, 2]), box[1, 2]),
        )
        if is_clear(sight, a, via, 0.0, True) and is_clear(sight, via, b, 0.0, True):
            count = _splice(vertices, ways, via, out)
            return out[: _without_needless(out[:count], 1e-6 * sight.clearance)]
        leads = leads[0] / 2, leads[1] / 2
    return out[:0]


def with_wider_bend(vertices: Array, way: Way, draws: Array) -> Array:
    """A corner is moved on along one of its lines, and those that it then passes are dropped."""
    flip = slice(None, None, 1 if draws[0] < 0.5 else -1)
    vertices, radius = vertices[flip], way.radius
    k = 1 + int(draws[1] * (len(vertices) - 2))
    line, reach = vertices[k] - vertices[k - 1], radius * _OVERSHOOT * draws[2] ** 2
    corner = vertices[k] + line * (reach / (np.linalg.norm(line) + 1e-30))
    passed = (np.linalg.norm(vertices[k:-1] - vertices[k], axis=1) < radius + 2 * reach).cumprod()
    return (
        np.vstack([vertices[:k], corner, vertices[k + passed.sum() :]])[flip]
        .clip(*way.setting.box)
        .copy()
    )


def with_rolling_start(vertices: Array, way: Way, turn: float, draws: Array) -> Array:
    """A unicycle makes only a part of its first turn on the spot, and the rest as it speeds up."""
    heading = way.yaws[0] + turn * draws[0] + np.pi * way.is_reversed
    reach = (_OVERSHOOT * draws[1] ** 2 + _LEAST_ROLL) * way.radius
    corner = vertices[0] + reach * np.array([np.cos(heading), np.sin(heading), 0.0])
    passed = (np.linalg.norm(vertices[1:-1] - vertices[0], axis=1) < 2 * reach).cumprod().sum()
    return np.vstack([vertices[0], corner.clip(*way.setting.box), vertices[1 + passed :]])
