"""Proof that a unicycle's piece moves along its heading, within its limits."""

import math

import numpy as np

from ..model.arrays import Array
from ..model.compiled import as_int, inner, kernel
from ..model.problem import Problem
from .hull import copy, differentiate, exhausted, halve
from .proof import Curves, Proof, note
from .violation import KINDS

SLIP = 0.009  # of max_speed: no polynomial yaw follows a curved polynomial path exactly
_FORWARD_ACCEL_TOLERANCE = 1.001  # the bound on a turning component tightens only linearly
_SHARE_PRECISION, _PRECISION = 1.05, 1e-3  # of the size of a violation, once it is certain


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
def _component_excess(stack: Array, spans: Array, turn: float, limit: float) -> tuple[float, float]:
    """By how much, and at which s, a component exceeds `limit`. Zero means proved.

    `stack[0]` holds a velocity or an acceleration in x and y, with the yaw itself beside it.
    """
    worst, where, top, nodes = 0.0, 0.0, as_int(0), as_int(0)
    spans[0, 0], spans[0, 1] = 0.0, 1.0
    while top >= 0:
        at_most = _largest_component(stack[top], turn) - limit
        if at_most <= (_SHARE_PRECISION * worst + _PRECISION if worst > 0.0 else 0.0):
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


@kernel
def _check_component(
    curves: Curves, order: int, turn: float, limits: Array, kind: int, proof: Proof
) -> None:
    """A derivative's component in the direction yaw + turn must stay below each finite limit."""
    stack, spans, findings = proof
    for robot in range(len(limits)):
        if limits[robot] == np.inf:
            continue
        for piece in range(curves.first[robot], curves.first[robot + 1]):
            duration = curves.durations[piece]
            copy(curves.points[piece], stack[0])
            for _ in range(order):
                differentiate(stack[0], duration)
            for k in range(stack.shape[1]):
                stack[0, k, 3] = curves.points[piece, k, 3]
            amount, s = _component_excess(stack, spans, turn, limits[robot])
            note(findings, kind, robot, robot, curves.times[piece, 0] + s * duration, amount)


def check_unicycles(problem: Problem, curves: Curves, proof: Proof) -> None:
    if not problem.unicycle.any():
        return
    ends = curves.points[:, -1, :2] - curves.points[:, 0, :2]
    fastest = np.maximum.reduceat(np.hypot(*ends.T) / curves.durations, curves.first[:-1])
    stated = problem.stated_speed()
    slip = SLIP * np.where(np.isfinite(stated), stated, fastest) + 1e-9
    max_accel = problem.max_accel * _FORWARD_ACCEL_TOLERANCE
    ahead, left, right, behind = 0.0, math.pi / 2, -math.pi / 2, math.pi
    for kind, order, turn, limits in (
        ("slide", 1, left, slip),
        ("slide", 1, right, slip),
        ("min_speed", 1, behind, slip - problem.min_speed),
        ("max_accel", 2, ahead, max_accel),
        ("max_accel", 2, behind, max_accel),
    ):
        theirs = np.where(problem.unicycle, limits, np.inf)
        _check_component(curves, order, turn, theirs, KINDS.index(kind), proof)
