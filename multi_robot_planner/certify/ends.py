"""Checks at the ends of pieces: continuity, start and goal states, and the duration."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from ..model.limits import YAW
from ..model.problem import Problem
from .proof import Curves, Proof
from .violation import KINDS

END_TOLERANCE = 1e-3  # m, m/s and m/s^2
YAW_TOLERANCE = 0.01  # rad
DURATION_TOLERANCE = 5e-7  # s
_ALL_JUMPS = 5  # times the tolerance for one, however many pieces there are


class _Derivative(NamedTuple):
    """The kinds of violation for one derivative, and the jump that counts as rounding."""

    jump: str
    start: str
    end: str
    tolerance: float  # other tools write six decimals


_DERIVATIVES = (
    _Derivative("pose_jump", "start", "goal", 1e-4),
    _Derivative("velocity_jump", "start_velocity", "rest", 1e-3),
    _Derivative("acceleration_jump", "start_acceleration", "goal_acceleration", 2e-3),
)


def check_ends(problem: Problem, curves: Curves, proof: Proof) -> None:
    first, last = curves.first[:-1], curves.first[1:] - 1
    begin, end = curves.times[first, 0], curves.times[last, 1]
    given = problem.start, problem.start_velocity, problem.start_acceleration

    def note(kind: str, amounts: Array, tolerance: float, times: Array) -> None:
        if len(who := np.flatnonzero(amounts > tolerance)):
            proof.note_all(KINDS.index(kind), who, times[who], amounts[who])

    for order, kinds in enumerate(_DERIVATIVES[: problem.smoothness.max() + 1]):
        entering, leaving = _end_values(curves, order)
        counts = problem.smoothness >= order
        misses = entering[first, :YAW] - given[order], leaving[last, :YAW]
        note(kinds.start, _length(misses[0]) * counts, END_TOLERANCE, begin)
        note(
            kinds.end,
            _length(misses[1] - (0 if order else problem.goal)) * counts,
            END_TOLERANCE,
            end,
        )
        jumps = np.append(_length(entering[1:] - leaving[:-1]), 0.0)
        jumps[last] = 0.0
        totals = np.add.reduceat(jumps, first) * counts
        if totals.max() > kinds.tolerance:
            worst = np.lexsort((jumps, curves.pieces.owners()))[last]
            note(kinds.jump, jumps[worst] * counts, kinds.tolerance, curves.times[worst, 1])
            small = jumps[worst] <= kinds.tolerance
            note(f"{kinds.jump}s", totals * small, _ALL_JUMPS * kinds.tolerance, end)
    yaws = curves.points[first, 0, YAW], curves.points[last, -1, YAW]
    note("start_yaw", _angle(yaws[0] - problem.start_yaw), YAW_TOLERANCE, begin)
    note("goal_yaw", _angle(yaws[1] - problem.goal_yaw), YAW_TOLERANCE, end)
    if problem.duration is not None:
        is_last = np.arange(len(problem)) == end.argmax()
        note("duration", np.abs(end - problem.duration) * is_last, DURATION_TOLERANCE, end)


def _end_values(curves: Curves, order: int) -> tuple[Array, Array]:
    """A derivative at the start and at the end of each piece. Only the pose includes yaw."""
    points, degree = curves.points, curves.points.shape[1] - 1
    if order == 0:
        return points[:, 0], points[:, -1]
    if order > degree:
        return np.zeros((len(points), YAW)), np.zeros((len(points), YAW))
    factor = math.perm(degree, order) / curves.durations[:, None] ** order
    return (
        np.diff(points[:, : order + 1, :YAW], order, axis=1)[:, 0] * factor,
        np.diff(points[:, -order - 1 :, :YAW], order, axis=1)[:, 0] * factor,
    )


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _angle(difference: Array) -> Array:
    """The size of a turn; NaN, for a free heading, passes every comparison."""
    return np.abs((difference + np.pi) % (2 * np.pi) - np.pi)
