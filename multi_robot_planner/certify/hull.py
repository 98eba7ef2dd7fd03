"""Branch and bound on one Bézier curve, which lies in the hull of its control points."""

import numpy as np

from ..model.arrays import Array
from ..model.compiled import as_int, inner
from ..model.distances import surface
from ..model.vectors import along, dot, scale, sub, vec

DEPTH = 40
_MOST_NODES = 200_000
_PRECISION = 1e-4  # of the size of a violation, once it is certain


@inner
def split(curve: Array, s: float, left: Array) -> None:
    """Cut at s by de Casteljau's rule: `left` gets the first part and `curve` keeps the rest."""
    count = len(curve)
    for level in range(count):
        for axis in range(4):
            left[level, axis] = curve[0, axis]
            for k in range(count - 1 - level):
                curve[k, axis] += s * (curve[k + 1, axis] - curve[k, axis])


@inner
def copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        for axis in range(4):
            target[k, axis] = source[k, axis]


@inner
def halve(stack: Array, spans: Array, top: int) -> None:
    """Replace the curve on top of the stack by its two halves; `spans` holds start and width."""
    split(stack[top], 0.5, stack[top + 1])
    width = spans[top, 1] / 2
    spans[top + 1, 0], spans[top + 1, 1] = spans[top, 0], width
    spans[top, 0], spans[top, 1] = spans[top, 0] + width, width


@inner
def exhausted(spans: Array, top: int, nodes: int) -> bool:
    """Whether to give up, which counts as a violation."""
    return bool(spans[top, 1] < 0.5 ** (DEPTH - 2) or nodes > _MOST_NODES)


@inner
def _least_distance(curve: Array, shape: Array, side: float) -> float:
    """A lower bound on side * distance over the hull. Distance to a shape is convex."""
    least = np.inf
    if side < 0.0:  # so its largest value is at a corner
        for k in range(len(curve)):
            least = min(least, -surface(shape, vec(curve[k]))[0])
        return least
    middle = scale(along(vec(curve[0]), vec(curve[-1]), 1.0), 0.5)
    distance, normal = surface(shape, middle)
    for k in range(len(curve)):  # and any tangent plane lies below it
        least = min(least, distance + dot(normal, sub(vec(curve[k]), middle)))
    return least


@inner
def shortfall(
    stack: Array, spans: Array, shape: Array, side: float, needed: float
) -> tuple[float, float]:
    """By how much, and at which s, the curve `stack[0]` fails side * distance >= needed.

    `side` is 1 to stay outside the shape and -1 to stay inside. Zero means proved.
    """
    worst, where, top, nodes = 0.0, 0.0, as_int(0), as_int(0)
    spans[0, 0], spans[0, 1] = 0.0, 1.0
    while top >= 0:
        at_most = needed - _least_distance(stack[top], shape, side)
        if at_most <= (worst + _PRECISION if worst > 0.0 else 0.0):
            top -= 1
            continue
        for end in range(2):
            miss = needed - side * surface(shape, vec(stack[top, -end]))[0]
            if miss > worst:
                worst, where = miss, spans[top, 0] + end * spans[top, 1]
        nodes += 1
        if exhausted(spans, top, nodes):
            return (worst, where) if worst > 0.0 else (at_most, spans[top, 0])
        halve(stack, spans, top)
        top += 1
    return worst, where


@inner
def note(
    found: Array, count: int, kind: int, robot: int, other: int, time: float, amount: float
) -> int:
    """Record a violation, if `amount` is one and there is room. Returns the new count."""
    if amount <= 0.0 or count == len(found):
        return count
    row = found[count]
    row[0], row[1], row[2], row[3], row[4] = kind, robot, other, time, amount
    return count + 1
