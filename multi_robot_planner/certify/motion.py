"""Proofs that each robot stays within its workspace and its limits."""

from __future__ import annotations

import numpy as np

from ..model.limits import Limit, Z
from ..model.problem import TOUCH, Problem
from ..runtime.arrays import Array
from ..runtime.compiled import in_place
from .hull import copy, differentiate, overshoot
from .proof import Curves, Proof, Robots, note
from .violation import KINDS

LIMIT_TOLERANCE = 1 + 1e-6
_PLANE_TOLERANCE = 4e-7  # m; single precision rounds a height by about this


@in_place
def _check_near_boxes(
    curves: Curves,
    robots: Robots,
    order: int,
    boxes: Array,
    allowed: Array,
    kind: int,
    proof: Proof,
) -> None:
    """Each robot's derivative of some order must stay within `allowed` of its box."""
    stack, spans, findings = proof
    for robot in range(robots[0], robots[1]):
        if allowed[robot] == np.inf:
            continue
        box = boxes[robot % len(boxes)]
        for piece in range(curves.first[robot], curves.first[robot + 1]):
            duration = curves.durations[piece]
            copy(curves.points[piece], stack[0])
            for _ in range(order):
                differentiate(stack[0], duration)
            amount, s = overshoot(stack, spans, box, allowed[robot])
            note(findings, kind, robot, robot, curves.times[piece, 0] + s * duration, amount)


def check_within(curves: Curves, kind: str, corners: Array, tolerance: Array, proof: Proof) -> None:
    """`corners`, shape (robots or 1, 2, 3), hold the robots whose `tolerance` is finite."""
    boxes = np.empty((len(corners), 2, 4))
    boxes[..., :3], boxes[..., 3] = corners, (-np.inf, np.inf)
    proof.by_robot(_check_near_boxes, curves, 0, boxes, tolerance, KINDS.index(kind))


def check_bounds(problem: Problem, curves: Curves, proof: Proof) -> None:
    if problem.scenario.bounds is None:
        return
    corners = np.tile(problem.bounds, (len(problem), 1, 1))
    corners[problem.planar, :, Z] = -np.inf, np.inf
    check_within(curves, "bounds", corners, np.full(len(problem), TOUCH), proof)
    # A planar robot is proved to keep its plane, which must itself be within the bounds.
    height = problem.start[:, Z]
    outside = np.maximum(problem.bounds[0, Z] - height, height - problem.bounds[1, Z])
    if len(who := np.flatnonzero(problem.planar & (outside > TOUCH))):
        proof.note_all(KINDS.index("bounds"), who, np.zeros(len(who)), outside[who])


def check_planes(problem: Problem, curves: Curves, proof: Proof) -> None:
    if problem.planar.any():
        corners = np.tile([[-np.inf], [np.inf]], (len(problem), 1, 3))
        corners[:, :, Z] = problem.start[:, Z, None]
        check_within(
            curves, "plane", corners, np.where(problem.planar, _PLANE_TOLERANCE, np.inf), proof
        )


def check_limit(limit: Limit, bounds: Array, curves: Curves, proof: Proof) -> None:
    kind = KINDS.index(limit.key)
    box = limit.exempt - [0.0, 0.0, limit.lift, 0.0]
    proof.by_robot(_check_near_boxes, curves, limit.order, box[None], bounds, kind)


def check_limits(problem: Problem, curves: Curves, proof: Proof) -> None:
    """All but those that bound a component along the heading."""
    for limit, bounds in problem.proved_limits.items():
        check_limit(limit, bounds * LIMIT_TOLERANCE, curves, proof)
