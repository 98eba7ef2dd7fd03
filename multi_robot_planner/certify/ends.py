"""Checks at the ends of pieces: continuity, start and goal states, and the duration."""

from __future__ import annotations

import math

import numpy as np

from ..geometry.angles import shortest_turn
from ..geometry.vectors import dot, norm, scale, sub, vec
from ..model.limits import YAW
from ..model.problem import Problem
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import in_place, inlined, inner
from .proof import Curves, Proof, Robots, note
from .violation import KINDS

END_TOLERANCE = 1e-3  # m, m/s and m/s^2
YAW_TOLERANCE = 0.01  # rad
DURATION_TOLERANCE = 5e-7  # s
_ALL_JUMPS = 5  # times the tolerance for one, however many pieces there are


# By derivative: the kinds of violation, and the jump that counts as rounding, since other tools
# write six decimals.
_START, _END, _JUMP, _JUMPS = range(4)
_KINDS = np.array(
    [
        [KINDS.index(kind) for kind in (start, end, f"{jump}_jump", f"{jump}_jumps")]
        for start, end, jump in (
            ("start", "goal", "pose"),
            ("start_velocity", "rest", "velocity"),
            ("start_acceleration", "goal_acceleration", "acceleration"),
        )
    ]
)
_JUMP_TOLERANCES = np.array([1e-4, 1e-3, 2e-3])


def check_ends(problem: Problem, curves: Curves, proof: Proof) -> None:
    states = np.array(
        [problem.start, problem.start_velocity, problem.start_acceleration, problem.goal]
    )
    proof.by_robot(_check_derivatives, curves, states, problem.smoothness.astype(np.int64), _KINDS)
    first, last = curves.first[:-1], curves.first[1:] - 1
    end = curves.times[last, 1]

    def note_over(kind: str, amounts: Array, tolerance: float, times: Array) -> None:
        if len(who := (amounts > tolerance).nonzero()[0]):
            proof.note_all(KINDS.index(kind), who, times[who], amounts[who])

    yaws = curves.points[first, 0, YAW], curves.points[last, -1, YAW]
    note_over("start_yaw", _angle(yaws[0] - problem.start_yaw), YAW_TOLERANCE, 0 * end)
    note_over("goal_yaw", _angle(yaws[1] - problem.goal_yaw), YAW_TOLERANCE, end)
    if problem.duration is not None:
        is_last = np.arange(len(problem)) == end.argmax()
        note_over("duration", np.abs(end - problem.duration) * is_last, DURATION_TOLERANCE, end)


@inlined
def _derivative(curve: Array, duration: float, order: int, at_end: bool) -> Vec:
    degree = len(curve) - 1
    if order > degree:
        return 0.0, 0.0, 0.0
    k = (degree - order) * at_end
    if order == 0:
        return vec(curve[k])
    change = sub(vec(curve[k + 1]), vec(curve[k]))
    if order == 1:
        return scale(change, degree / duration)
    change = sub(sub(vec(curve[k + 2]), vec(curve[k + 1])), change)
    return scale(change, degree * (degree - 1) / duration**2)


@inner
def _note_over(
    findings: Array, kind: int, robot: int, at: tuple[float, float], most: float
) -> None:
    """`at` is a time and an amount."""
    note(findings, kind, robot, robot, at[0], at[1] if at[1] > most else 0.0)


@in_place
def _check_derivatives(
    curves: Curves, robots: Robots, states: Array, smoothness: Array, kinds: Array, proof: Proof
) -> None:
    """`states` are each derivative at the start, and then the goal. Only the pose includes yaw."""
    (first, durations, points, times), findings = curves, proof.findings
    for i in range(robots[0], robots[1]):
        for order in range(min(smoothness[i] + 1, len(kinds))):
            tolerance, kind = _JUMP_TOLERANCES[order], kinds[order]
            leaving, total, worst, end = vec(states[order, i]), 0.0, (0.0, 0.0), 0.0
            for piece in range(first[i], first[i + 1]):
                jump = sub(_derivative(points[piece], durations[piece], order, False), leaving)
                if piece == first[i]:
                    _note_over(findings, kind[_START], i, (0.0, norm(jump)), END_TOLERANCE)
                else:
                    turn = 0.0 if order else points[piece, 0, YAW] - points[piece - 1, -1, YAW]
                    size = math.sqrt(dot(jump, jump) + turn * turn)
                    total, worst = total + size, (end, size) if size >= worst[1] else worst
                leaving = _derivative(points[piece], durations[piece], order, True)
                end = times[piece, 1]
            miss = norm(leaving if order else sub(leaving, vec(states[-1, i])))
            _note_over(findings, kind[_END], i, (end, miss), END_TOLERANCE)
            _note_over(findings, kind[_JUMP], i, worst, tolerance)
            if worst[1] <= tolerance:
                _note_over(findings, kind[_JUMPS], i, (end, total), _ALL_JUMPS * tolerance)


def _angle(difference: Array) -> Array:
    """The size of a turn; NaN, for a free heading, passes every comparison."""
    return np.abs(shortest_turn(difference))
