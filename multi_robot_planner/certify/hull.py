"""Branch and bound on one Bézier curve, which lies in the hull of its control points."""

import math

import numpy as np

from ..model.arrays import Array
from ..model.compiled import as_int, inner
from ..model.distances import surface
from ..model.vectors import along, dot, scale, sub, vec

DEPTH = 40  # halvings, which bring any piece down to rounding
_MOST_NODES = 200_000  # for one piece, so that a proof ends
PRECISION = 1e-4  # of the size of a violation, once it is certain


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
def differentiate(curve: Array, duration: float) -> None:
    """Replace a curve by its time derivative, raised to the same degree."""
    degree = len(curve) - 1
    for axis in range(4):
        before = 0.0
        for k in range(degree + 1):
            after = curve[min(k + 1, degree), axis] - curve[k, axis]
            curve[k, axis] = (k * before + (degree - k) * after) / duration
            before = after


@inner
def _least_distance(curve: Array, shape: Array) -> float:
    """A lower bound over the hull. Distance to a shape is convex, so tangent planes lie below."""
    middle = scale(along(vec(curve[0]), vec(curve[-1]), 1.0), 0.5)
    distance, normal = surface(shape, middle)
    least = np.inf
    for k in range(len(curve)):
        least = min(least, distance + dot(normal, sub(vec(curve[k]), middle)))
    return least


@inner
def _outside(point: Array, box: Array) -> float:
    """The distance to a box in x, y, z and yaw, given by its low and high corner."""
    total = 0.0
    for axis in range(4):
        total += max(point[axis] - box[1, axis], box[0, axis] - point[axis], 0.0) ** 2
    return math.sqrt(total)


@inner
def shortfall(stack: Array, spans: Array, shape: Array, needed: float) -> tuple[float, float]:
    """By how much, and at which s, `stack[0]` is nearer to a shape than `needed`. 0 is a proof."""
    worst, where, top, nodes = 0.0, 0.0, as_int(0), as_int(0)
    spans[0, 0], spans[0, 1] = 0.0, 1.0
    while top >= 0:
        at_most = needed - _least_distance(stack[top], shape)
        if at_most <= (worst + PRECISION if worst > 0.0 else 0.0):
            top -= 1
            continue
        for end in range(2):
            miss = needed - surface(shape, vec(stack[top, -end]))[0]
            if miss > worst:
                worst, where = miss, spans[top, 0] + end * spans[top, 1]
        nodes += 1
        if exhausted(spans, top, nodes):
            return (worst, where) if worst > 0.0 else (at_most, spans[top, 0])
        halve(stack, spans, top)
        top += 1
    return worst, where


@inner
def overshoot(stack: Array, spans: Array, box: Array, allowed: float) -> tuple[float, float]:
    """By how much, and at which s, `stack[0]` is further from a box than `allowed`. 0 is a proof.

    That distance is convex, so over the hull it is largest at a control point.
    """
    worst, where, top, nodes = 0.0, 0.0, as_int(0), as_int(0)
    spans[0, 0], spans[0, 1] = 0.0, 1.0
    while top >= 0:
        at_most = -np.inf
        for k in range(stack.shape[1]):
            at_most = max(at_most, _outside(stack[top, k], box) - allowed)
        if at_most <= (worst + PRECISION if worst > 0.0 else 0.0):
            top -= 1
            continue
        for end in range(2):
            excess = _outside(stack[top, -end], box) - allowed
            if excess > worst:
                worst, where = excess, spans[top, 0] + end * spans[top, 1]
        nodes += 1
        if exhausted(spans, top, nodes):
            return (worst, where) if worst > 0.0 else (at_most, spans[top, 0])
        halve(stack, spans, top)
        top += 1
    return worst, where
