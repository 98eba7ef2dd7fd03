"""Proof that a unicycle's piece moves along its heading, within its limits."""

import math

import numpy as np

from ..geometry.bezier import bernstein
from ..model.limits import Limit
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .hull import branch_and_bound, copy, differentiate
from .proof import WHO, Curves, Proof, Robots, note
from .violation import KINDS

SLIP = 0.009  # of max_speed: no polynomial yaw follows a curved polynomial path exactly
_ROUNDING = 5e3  # last digits of its coordinates, a second: what a standing robot may seem to slip
_STANDS_WITHIN = 0.01  # radii that it may drive in all, and still count as standing
# Over any stretch, all slip together: a share of the way driven, plus a share of the radius.
# The second leaves room for stored SCvx plans, which creep by up to a tenth while they wait.
_DRIFT_SHARE, _DRIFT_TOLERANCE = 0.01, 0.15
_NODES = (np.arange(16) + 0.5) / 16  # of the midpoint rule that adds it up
ALONG_TOLERANCE = 1.001  # on limits, since the bound on a turning component tightens only linearly
_AHEAD, _LEFT, _BEHIND = 0.0, math.pi / 2, math.pi
_SHARE_PRECISION = 0.002  # of the size of a violation, once it is certain


@inner
def _excess_bound(curve: Array, turn: float, limit: float) -> float:
    """At most how far the component of (x, y) in the direction yaw + turn exceeds `limit`.

    `curve` is a velocity or an acceleration in x and y, with the yaw itself beside it.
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
    return largest - limit


_component_excess = branch_and_bound(_excess_bound, _SHARE_PRECISION)


@kernel
def _check_component(
    curves: Curves, robots: Robots, order: int, turn: float, limits: Array, kind: int, proof: Proof
) -> None:
    """A derivative's component in the direction yaw + turn must stay below each finite limit."""
    stack, spans, findings = proof
    for robot in range(robots[0], robots[1]):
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


def check_along_heading(limit: Limit, bounds: Array, curves: Curves, proof: Proof) -> None:
    for turn in (_AHEAD, _BEHIND) if bounds.min() < np.inf else ():
        proof.by_robot(_check_component, curves, limit.order, turn, bounds, KINDS.index(limit.key))


def check_unicycles(problem: Problem, curves: Curves, proof: Proof) -> None:
    if not problem.unicycle.any():
        return
    chords = np.hypot(*(curves.points[:, -1, :2] - curves.points[:, 0, :2]).T)
    fastest = np.maximum.reduceat(chords / curves.durations, curves.first[:-1])
    stands = np.add.reduceat(chords, curves.first[:-1]) < _STANDS_WITHIN * problem.radius
    stated = problem.stated_speed()
    rounding = stands * _ROUNDING * np.spacing(np.abs(problem.start[:, :2]).max(1))
    slip = np.where(np.isfinite(stated), SLIP * stated, np.maximum(SLIP * fastest, rounding)) + 1e-9
    for kind, turn, limits in (
        ("slide", _LEFT, slip),
        ("slide", -_LEFT, slip),
        ("min_speed", _BEHIND, slip - problem.min_speed),
    ):
        theirs = np.where(problem.unicycle, limits, np.inf)
        proof.by_robot(_check_component, curves, 1, turn, theirs, KINDS.index(kind))
    for limit, bounds in problem.stated_limits.items():
        along = [limit in kind.limits_along_heading for kind in problem.kinds]
        check_along_heading(limit, np.where(along, bounds * ALONG_TOLERANCE, np.inf), curves, proof)
    at_fault = proof.findings[1 : int(proof.findings[0, 0]) + 1, WHO]
    for robot in np.setdiff1d(np.flatnonzero(problem.unicycle), at_fault).astype(int).tolist():
        _check_drift(problem, robot, curves, proof)


def _check_drift(problem: Problem, robot: int, curves: Curves, proof: Proof) -> None:
    """Slip that is tolerated at each instant must not add up to a move that wheels cannot make."""
    own = slice(curves.first[robot], curves.first[robot + 1])
    points, degree = curves.points[own], curves.points.shape[1] - 1
    # As complex numbers, along the heading and across it, at each node of each piece.
    steps = np.diff(points[..., 0] + 1j * points[..., 1]) @ bernstein(degree - 1, _NODES).T
    steps *= np.exp(-1j * points[..., 3] @ bernstein(degree, _NODES).T) * (degree / len(_NODES))
    allowed = problem.min_speed[robot] * curves.durations[own, None] / len(_NODES)
    slid = np.abs(steps.imag) + np.maximum(allowed - steps.real, 0.0)
    balance = np.cumsum(slid - _DRIFT_SHARE * np.abs(steps.real))
    drift = balance - np.minimum.accumulate(np.minimum(balance, 0.0))
    if drift[worst := drift.argmax()] > _DRIFT_TOLERANCE * problem.radius[robot]:
        time = curves.times[own][worst // len(_NODES), 1:]
        proof.note_all(KINDS.index("drift"), np.array([robot]), time, drift[worst, None])
