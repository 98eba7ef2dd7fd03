"""Branch and bound on one Bézier curve, which lies in the hull of its control points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..geometry.distances import surface
from ..geometry.vectors import along, dot, scale, sub, vec
from ..runtime.arrays import Array
from ..runtime.compiled import as_int, inner

DEPTH = 40  # halvings, which bring any piece down to rounding
_MOST_NODES = 200_000  # for one piece, so that a proof ends
PRECISION = 1e-4  # of the size of a violation, once it is certain

Bound = Callable[[Array, Any, Any], float]
Search = Callable[[Array, Array, Any, Any], tuple[float, float]]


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


def branch_and_bound(bound: Bound, share: float = 0.0) -> Search:
    """Compile the search for the largest violation of a rule by the curve `stack[0]`.

    `bound(curve, a, b)` is at least the violation anywhere in a curve's hull, and exactly that for
    one point. The search takes `stack, spans, a, b`, and gives the violation and its s; 0 is a
    proof. The violation is found to within `share` of itself, plus PRECISION.
    """

    def search(stack: Array, spans: Array, a: Any, b: Any) -> tuple[float, float]:
        worst, where, top, nodes = 0.0, 0.0, as_int(0), as_int(0)
        spans[0, 0], spans[0, 1] = 0.0, 1.0
        while top >= 0:
            at_most = bound(stack[top], a, b)
            if at_most <= ((1.0 + share) * worst + PRECISION if worst > 0.0 else 0.0):
                top -= 1
                continue
            for end in range(2):
                k = end * (stack.shape[1] - 1)
                here = bound(stack[top, k : k + 1], a, b)
                if here > worst:
                    worst, where = here, spans[top, 0] + end * spans[top, 1]
            nodes += 1
            if exhausted(spans, top, nodes):
                return (worst, where) if worst > 0.0 else (at_most, spans[top, 0])
            halve(stack, spans, top)
            top += 1
        return worst, where

    # Numba names machine code after this, and cached kernels must not take one search for another.
    search.__qualname__ = f"{bound.__name__}_search"
    return inner(search)


@inner
def _too_near(curve: Array, shape: Array, needed: float) -> float:
    """Distance to a shape is convex, so over the hull a tangent plane lies below it."""
    middle = scale(along(vec(curve[0]), vec(curve[-1]), 1.0), 0.5)
    distance, normal = surface(shape, middle)
    least = np.inf
    for k in range(len(curve)):
        least = min(least, distance + dot(normal, sub(vec(curve[k]), middle)))
    return needed - least


@inner
def _too_far(curve: Array, box: Array, allowed: float) -> float:
    """From a box in x, y, z and yaw. That distance is convex, so largest at a control point."""
    largest = 0.0
    for k in range(len(curve)):
        total = 0.0
        for axis in range(4):
            total += max(curve[k, axis] - box[1, axis], box[0, axis] - curve[k, axis], 0.0) ** 2
        largest = max(largest, total)
    return math.sqrt(largest) - allowed


shortfall = branch_and_bound(_too_near)  # by how much a curve is nearer to a shape than needed
overshoot = branch_and_bound(_too_far)  # by how much it is further from a box than allowed
