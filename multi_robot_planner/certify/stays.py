"""When a robot is proved to stay within a ball, by branch and bound in order of time."""

from __future__ import annotations

import numpy as np

from ..geometry.vectors import along, dot, norm, scale, sub, vec
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import as_int, inner, kernel
from .hull import copy, exhausted, halve, split
from .proof import Curves, Proof

CENTRE, RADIUS, DUE, HOLD = slice(0, 3), 3, 4, 5  # of a stay; it is due at NaN if any time will do
_FINEST = 1e-7  # m; a part of a curve this small that straddles the surface counts as outside
_SAME_TIME = 1e-6  # s


@inner
def _bounds(curve: Array, centre: Vec) -> tuple[float, float]:
    """On the distance from a place, over the hull."""
    middle = sub(scale(along(vec(curve[0]), vec(curve[-1]), 1.0), 0.5), centre)
    outward, least, most = scale(middle, 1.0 / (norm(middle) + 1e-300)), np.inf, 0.0
    for k in range(len(curve)):
        offset = sub(vec(curve[k]), centre)
        least, most = min(least, dot(offset, outward)), max(most, norm(offset))
    return least, most


@inner
def _scan(
    stay: Array, window: tuple[float, float], since: float, proof: Proof
) -> tuple[float, bool]:
    """Follow `stack[0]` over its times, with the robot inside `since` a time, or inf.

    Returns the same for when the hold is over or the curve ends, and whether the hold is over.
    """
    (stack, spans, _), (begin, end), top, nodes = proof, window, as_int(0), as_int(0)
    spans[0, 0], spans[0, 1] = 0.0, 1.0
    while top >= 0:
        least, most = _bounds(stack[top], vec(stay))
        if most <= stay[RADIUS]:
            since = min(since, begin + (end - begin) * spans[top, 0])
            if begin + (end - begin) * (spans[top, 0] + spans[top, 1]) >= since + stay[HOLD]:
                return since, True
        elif least > stay[RADIUS] or most - least < _FINEST or exhausted(spans, top, nodes):
            since = np.inf
        else:
            halve(stack, spans, top)
            top, nodes = top + 2, nodes + 1
        top -= 1
    return since, False


@inner
def _first_stay(curves: Curves, robot: int, stay: Array, after: float, proof: Proof) -> float:
    """The first time, from `after` on, at which the stay begins; or inf."""
    since, stack, last = np.inf, proof.stack, curves.first[robot + 1] - 1
    for piece in range(curves.first[robot], last + 1):
        begin, end = curves.times[piece, 0], curves.times[piece, 1]
        if end > after:
            copy(curves.points[piece], stack[0])
            if begin < after:
                split(stack[0], (after - begin) / (end - begin), stack[1])
            since, is_over = _scan(stay, (max(begin, after), end), since, proof)
            if is_over:
                return since
    if norm(sub(vec(curves.points[last, -1]), vec(stay))) > stay[RADIUS]:
        return np.inf
    return min(since, max(curves.times[last, 1], after))


@kernel
def find_stays(curves: Curves, robots: Array, stays: Array, proof: Proof) -> Array:
    """When each begins. Those of one robot follow each other; from one that is missed on, inf.

    The earliest time for each leaves the most for the rest, so no order is overlooked.
    """
    times, free = np.empty(len(stays)), 0.0
    for k in range(len(stays)):
        free = free if k and robots[k] == robots[k - 1] else 0.0
        due, times[k] = stays[k, DUE], np.inf
        if due != due and free < np.inf:
            times[k] = _first_stay(curves, robots[k], stays[k], free, proof)
        elif (
            free <= due + _SAME_TIME and _first_stay(curves, robots[k], stays[k], due, proof) <= due
        ):
            times[k] = due
        free = times[k] + stays[k, HOLD]
    return times
