"""Proof that a unicycle's piece moves along its heading, within its limits."""

import math

import numpy as np

from ..model.arrays import Array
from ..model.compiled import as_int, inner
from .hull import exhausted, halve


@inner
def _component(point: Array, turn: float) -> float:
    return float(point[0] * math.cos(point[3] + turn) + point[1] * math.sin(point[3] + turn))


@inner
def _largest_component(curve: Array, turn: float) -> float:
    """An upper bound on the component of (x, y) in the direction yaw + turn, over the curve.

    With the yaw d away from its middle value, the component is a cos d + b sin d, in which a and
    b are linear in the control points.
    """
    low, high = np.inf, -np.inf
    for k in range(len(curve)):
        low, high = min(low, curve[k, 3]), max(high, curve[k, 3])
    cos, sin = math.cos((low + high) / 2 + turn), math.sin((low + high) / 2 + turn)
    swing = min((high - low) / 2, math.pi)
    largest = -np.inf
    for k in range(len(curve)):
        a, b = curve[k, 0] * cos + curve[k, 1] * sin, curve[k, 1] * cos - curve[k, 0] * sin
        largest = max(largest, max(a, a * math.cos(swing)) + abs(b) * min(swing, 1.0))
    return largest


@inner
def component_excess(stack: Array, spans: Array, turn: float, limit: float) -> tuple[float, float]:
    """By how much, and at which s, a component exceeds `limit`. Zero means proved.

    `stack[0]` holds a velocity or an acceleration in x and y, with the yaw itself beside it.
    """
    worst, where, top, nodes = 0.0, 0.0, as_int(0), as_int(0)
    spans[0, 0], spans[0, 1] = 0.0, 1.0
    while top >= 0:
        at_most = _largest_component(stack[top], turn) - limit
        if at_most <= (1.05 * worst + 1e-3 if worst > 0.0 else 0.0):
            top -= 1
            continue
        for end in range(2):
            excess = _component(stack[top, -end], turn) - limit
            if excess > worst:
                worst, where = excess, spans[top, 0] + end * spans[top, 1]
        nodes += 1
        if exhausted(spans, top, nodes):
            return (worst, where) if worst > 0.0 else (at_most, spans[top, 0])
        halve(stack, spans, top)
        top += 1
    return worst, where
