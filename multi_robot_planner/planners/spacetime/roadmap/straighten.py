"""From a way on the lattice to a polyline that passes everybody on the same side."""

from __future__ import annotations

import math

import numpy as np

from ....geometry.vectors import along, dot, norm, scale, store, sub, vec
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import as_int, inner, kernel
from ..sight import Sight, is_clear
from .index import Index
from .intervals import edge_is_free

_SHORTENING = 10  # a line that does not fit is shortened by one part in so many
_SHRINKS, _SMALLER = 5, 0.6  # tries to round a corner, and the factor after each
_MOST_CUT = 0.499  # of a line, so that both of its corners have room


@inner
def _is_free(index: Index, robot: int, a: Vec, b: Vec, first: int, last: int) -> bool:
    """At an even speed, between two ticks."""
    step = scale(sub(b, a), 1.0 / max(last - first, 1))
    for tick in range(first, max(last, first + 1)):
        if not edge_is_free(index, robot, a, along(a, step, 1.0), tick, as_int(1)):
            return False
        a = along(a, step, 1.0)
    return True


@kernel
def corner_ticks(index: Index, robot: int, sight: Sight, path: Array) -> Array:
    """Of a path with a place for each tick: when it reaches and leaves each of a few vertices."""
    ticks, first, count = np.zeros((len(path), 2), np.int64), 0, 1
    while first < len(path) - 1:
        here, last = vec(path[first]), first + 1
        if norm(sub(vec(path[last]), here)) > 0.0:
            last = len(path) - 1
            while last > first + 1 and not (
                is_clear(sight, here, vec(path[last]), 0.0, first >= 0)
                and _is_free(index, robot, here, vec(path[last]), first, last)
            ):
                last -= (last - first) // _SHORTENING + 1
        if norm(sub(vec(path[last]), here)) > 0.0:
            ticks[count, 0], count = last, count + 1
        ticks[count - 1, 1] = first = last
    return ticks[:count]


@kernel
def with_room_to_turn(index: Index, robot: int, path: Array, ticks: Array, radius: float) -> Array:
    """The vertices. One on each side of a corner keeps its arc small, if somebody is inside it."""
    vertices, count = np.empty((3 * len(ticks), 3)), 1
    store(vertices[0], vec(path[0]))
    for k in range(1, len(ticks) - 1):
        (reaches, leaves), corner = ticks[k], vec(path[ticks[k, 0]])
        back, on = sub(vec(path[ticks[k - 1, 0]]), corner), sub(vec(path[ticks[k + 1, 0]]), corner)
        before = (reaches - ticks[k - 1, 1]) / norm(back)
        after = (ticks[k + 1, 0] - leaves) / norm(on)
        most = _MOST_CUT * min(norm(back), norm(on))
        back, on = scale(back, 1.0 / norm(back)), scale(on, 1.0 / norm(on))
        angle, inward = math.acos(min(max(-dot(back, on), -1.0), 1.0)), along(back, on, 1.0)
        cut, shrinks = min(radius * math.tan(angle / 2), 2 * most), 0
        while shrinks < _SHRINKS:
            middle = along(corner, inward, cut * math.tan(angle / 4) / (norm(inward) + 1e-30))
            a, b = along(corner, back, cut), along(corner, on, cut)
            if _is_free(index, robot, a, middle, reaches - int(cut * before), reaches) and _is_free(
                index, robot, middle, b, leaves, leaves + int(cut * after)
            ):
                break
            cut, shrinks = min(_SMALLER * cut, most), shrinks + 1
        store(vertices[count], along(corner, back, cut))
        count += shrinks > 0
        store(vertices[count], corner)
        store(vertices[count + 1], along(corner, on, cut))
        count += 1 + (shrinks > 0)
    store(vertices[count], vec(path[-1]))
    return vertices[: count + 1]
