"""When a robot is proved to stay in a ball and at a heading, by branch and bound in time."""

from __future__ import annotations

import numpy as np

from ..geometry.vectors import along, dot, norm, scale, sub, vec
from ..model.limits import YAW
from ..runtime.arrays import Array
from ..runtime.compiled import as_int, inner, kernel
from .hull import copy, exhausted, halve, split
from .proof import Curves, Proof

# The columns of a stay. Its time and its heading are NaN if any will do.
CENTRE, RADIUS, DUE, HOLD, HEADING, HEADING_TOLERANCE = slice(0, 3), 3, 4, 5, 6, 7
_FINEST = 1e-7  # m; a part of a curve this small that straddles the surface counts as outside
_SAME_TIME = 1e-6  # s


@inner
def _bounds(curve: Array, stay: Array) -> tuple[float, float]:
    """On the m or rad by which a robot is outside a stay, over the hull."""
    middle = sub(scale(along(vec(curve[0]), vec(curve[-1]), 1.0), 0.5), vec(stay))
    outward, least, most = scale(middle, 1.0 / (norm(middle) + 1e-300)), np.inf, 0.0
    for k in range(len(curve)):
        offset = sub(vec(curve[k]), vec(stay))
        least, most = min(least, dot(offset, outward)), max(most, norm(offset))
    least, most = least - stay[RADIUS], most - stay[RADIUS]
    if stay[HEADING] != stay[HEADING]:
        return least, most
    low, high = np.inf, -np.inf
    for k in range(len(curve)):
        low, high = min(low, curve[k, YAW]), max(high, curve[k, YAW])
    off = abs(((low + high) / 2 - stay[HEADING] + np.pi) % (2 * np.pi) - np.pi)
    off -= stay[HEADING_TOLERANCE]
    return max(least, off - (high - low) / 2), max(most, off + (high - low) / 2)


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
        least, most = _bounds(stack[top], stay)
        if most <= 0.0:
            since = min(since, begin + (end - begin) * spans[top, 0])
            if begin + (end - begin) * (spans[top, 0] + spans[top, 1]) >= since + stay[HOLD]:
                return since, True
        elif least > 0.0 or most - least < _FINEST or exhausted(spans, top, nodes):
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
    if _bounds(curves.points[last, -1:], stay)[1] > 0.0:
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
