"""Whether a robot can go straight from one place to another, among obstacles that stand still."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...geometry.distances import box_around, next_shape, segment_surface, surface
from ...geometry.vectors import along, norm, sub, vec
from ...model.problem import TOUCH
from ...runtime.arrays import Array, Vec
from ...runtime.compiled import as_int, inner, kernel

_STRETCH = 12.0  # clearances; the box round a longer line would catch many far shapes
_MOST_STRETCHES = 200


class Sight(NamedTuple):
    """A line keeps the clearance, or from a shape that is nearer to one of the `ends`, as much."""

    shapes: Array
    tree: Array
    clearance: float
    ends: Array


@inner
def is_clear(sight: Sight, a: Vec, b: Vec, extra: float, uses_ends: bool) -> bool:
    shapes, tree, clearance, ends = sight
    way, clearance = sub(b, a), clearance + extra
    count = int(min(norm(way) / (_STRETCH * clearance), _MOST_STRETCHES)) + 1
    for k in range(count if len(shapes) else 0):
        a, b = along(a, way, 1.0 / count if k else 0.0), along(a, way, (2.0 if k else 1.0) / count)
        low, high = box_around(a, b, clearance)
        row = next_shape(tree, as_int(-1), low, high)
        while row >= 0:
            distance, needed = segment_surface(shapes[row], a, b, clearance)[0], clearance
            for end in range(len(ends) if distance < needed and uses_ends else 0):
                needed = min(needed, surface(shapes[row], vec(ends[end]))[0] - TOUCH / 4)
            if distance < needed:
                return False
            row = next_shape(tree, row, low, high)
    return True


@kernel
def are_clear(sight: Sight, starts: Array, ends: Array, from_tight: bool) -> Array:
    """For each line. `from_tight` lets it keep no more from a shape than its start does."""
    clear = np.empty(len(starts), np.bool_)
    for k in range(len(starts)):
        own = Sight(sight.shapes, sight.tree, sight.clearance, starts[k : k + 1])
        clear[k] = is_clear(own, vec(starts[k]), vec(ends[k]), 0.0, from_tight)
    return clear
