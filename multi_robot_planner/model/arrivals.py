"""When robots arrive, which is once they stay within a centimetre of where they end."""

from __future__ import annotations

import numpy as np

from ..geometry.bezier import bernstein
from ..geometry.vectors import along, norm, sub, vec
from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .pieces import Pieces

ARRIVED = 0.01  # m
_STEPS = 64  # of a piece, at which it is looked at


@inner
def _last_step_away(curve: Array, end: Array, weights: Array) -> int:
    for step in range(_STEPS, -1, -1):
        offset = (0.0, 0.0, 0.0)
        for k in range(len(curve)):
            offset = along(offset, sub(vec(curve[k]), vec(end)), weights[step, k])
        if norm(offset) > ARRIVED:
            return step
    return -1


@kernel
def _find_arrivals(pieces: Pieces, weights: Array, times: Array) -> None:
    first, durations, points = pieces
    for robot in range(len(times)):
        last, step = first[robot + 1] - 1, -1
        for piece in range(last, first[robot] - 1, -1):
            if step >= 0:
                times[robot] += durations[piece]
            else:
                step = _last_step_away(points[piece], points[last, -1], weights)
                times[robot] = durations[piece] * min((step + 1) / _STEPS, 1.0)


def arrival_times(pieces: Pieces) -> Array:
    """In s, and late by up to 1/64 of a piece."""
    times = np.zeros(len(pieces.first) - 1)
    weights = bernstein(pieces.points.shape[1] - 1, np.arange(_STEPS + 1) / _STEPS)
    _find_arrivals(pieces, weights, times)
    return times
