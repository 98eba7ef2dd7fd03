"""Proof that drones stay above the floor, and move sideways only above their lift height."""

from __future__ import annotations

import math

import numpy as np

from ..model.limits import Z
from ..model.problem import PAD_RADIUS, TOUCH, Problem
from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .hull import branch_and_bound, copy
from .motion import check_within
from .proof import Curves, Proof, Robots, note
from .violation import KINDS


@inner
def _drag_bound(curve: Array, lift: float, pads: Array) -> float:
    """At most how far, over the hull, the robot is both below `lift` and off every pad."""
    depth, stray = -np.inf, np.inf
    for k in range(len(curve)):
        depth = max(depth, lift - curve[k, Z])
    for pad in range(len(pads)):
        furthest = 0.0
        for k in range(len(curve)):
            x, y = curve[k, 0] - pads[pad, 0], curve[k, 1] - pads[pad, 1]
            furthest = max(furthest, math.sqrt(x * x + y * y))
        stray = min(stray, furthest - PAD_RADIUS)
    return min(depth, stray) - TOUCH


_drag = branch_and_bound(_drag_bound)


@kernel
def _check_lift(
    curves: Curves, robots: Robots, lift: Array, pads: tuple[Array, Array], kind: int, proof: Proof
) -> None:
    """`pads` are the index of each robot's first, and the places of all."""
    stack, spans, findings = proof
    for robot in range(robots[0], robots[1]):
        own = pads[1][pads[0][robot] : pads[0][robot + 1]]
        for piece in range(curves.first[robot], curves.first[robot + 1]):
            copy(curves.points[piece], stack[0])
            amount, s = _drag(stack, spans, lift[robot], own)
            time = curves.times[piece, 0] + s * curves.durations[piece]
            note(findings, kind, robot, robot, time, amount)


def _pads(problem: Problem) -> tuple[Array, Array]:
    pads = np.stack([problem.start, problem.goal], axis=1)
    if not any(problem.via):
        return 2 * np.arange(len(problem) + 1), pads.reshape(-1, 3)
    rows = [np.vstack([own, problem.places_via(robot)]) for robot, own in enumerate(pads)]
    return np.cumsum([0, *map(len, rows)]), np.concatenate(rows)


def check_floor(problem: Problem, curves: Curves, proof: Proof) -> None:
    if problem.floor.max() > -np.inf:
        corners = np.tile([[-np.inf], [np.inf]], (len(problem), 1, 3))
        corners[:, 0, Z] = problem.floor
        check_within(curves, "floor", corners, np.full(len(problem), TOUCH), proof)
    if problem.lift.max() > curves.points[..., Z].min():
        proof.by_robot(
            _check_lift, curves, problem.lift, _pads(problem), KINDS.index("lift_height")
        )
