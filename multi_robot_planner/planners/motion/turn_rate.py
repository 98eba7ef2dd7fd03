"""Making a unicycle's turn rate continuous.

Only the heading changes, near each jump, so every clearance stays as it is. The heading then
differs a little from the direction of travel, by less than the slip that the certifier tolerates.
"""

from __future__ import annotations

import numpy as np

from ...certify.unicycle import SLIP
from ...geometry.bezier import derivative, elevate, restriction
from ...model.limits import YAW
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...runtime.arrays import Array
from .turning import TURN_RAMP

_NO_JUMP = 1e-4  # rad/s
_PEAK = 4 / 27  # of s (1 - s)², by which the heading changes for each rad/s and s
_SLIVER = 0.1  # of a piece, which is not worth keeping between the two ends that are changed


def with_smooth_turns(problem: Problem, pieces: Pieces, shares: Array) -> Pieces:
    """`shares` says how much of its slip each robot may use. With 0 it is left as it is."""
    points, owners = elevate(pieces.points, 3), pieces.owners()
    rates = derivative(points, pieces.durations)
    changes = _changes(pieces, rates[:, [0, -1], YAW], problem.max_turn_rate[owners, None])
    changes *= shares[owners, None] > 0
    if not changes.any():
        return pieces
    speeds, stated = np.linalg.norm(rates[..., :YAW], axis=2).max(1), problem.stated_speed()
    top = np.where(np.isfinite(stated), stated, np.maximum.reduceat(speeds, pieces.first[:-1]))
    slips = _PEAK * np.abs(changes) * speeds[:, None]
    ramps = np.minimum(((shares * SLIP * top)[owners, None] + 1e-12) / (slips + 1e-12), TURN_RAMP)
    ramps /= pieces.durations[:, None]
    is_whole = ((ramps >= 1) | (changes == 0)).all(1, keepdims=True)
    cuts = np.abs([0, 1] - np.minimum(ramps, 0.5) * (changes != 0) * ~is_whole)
    cuts = np.where(np.diff(cuts) < _SLIVER, cuts.mean(1, keepdims=True), cuts)
    cuts = np.pad(cuts, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
    rows, parts = np.nonzero(np.diff(cuts))
    begin, end = cuts[rows, parts], cuts[rows, parts + 1]
    points, durations, cut = points[rows], pieces.durations[rows] * (end - begin), end - begin < 1
    weights = restriction(points.shape[1] - 1, begin[cut], end[cut])
    points[cut] = points[cut, :1] + weights @ (points[cut] - points[cut, :1])
    bends = np.zeros((len(rows), 4, 1))
    bends[:, 1, 0], bends[:, 2, 0] = changes[rows, 0] * (begin == 0), -changes[rows, 1] * (end == 1)
    points[..., YAW:] += elevate(bends * durations[:, None, None] / 3, points.shape[1] - 1)
    return Pieces(rows.searchsorted(pieces.first), durations, points)


def _changes(pieces: Pieces, rates: Array, limits: Array) -> Array:
    """To the turn rates at both ends of each piece, so that they meet those of its neighbours."""
    spans = np.minimum(pieces.durations, TURN_RAMP)[:, None]
    beside = np.column_stack([np.roll(rates[:, 1], 1), np.roll(rates[:, 0], -1)])
    weights = spans / (spans + np.hstack([np.roll(spans, 1), np.roll(spans, -1)]))
    # A piece makes up for a change by half as much the other way, which must fit its limit.
    least = 3 * np.maximum(rates, beside) - 2 * limits
    most = 3 * np.minimum(rates, beside) + 2 * limits
    common = np.clip(rates + weights * (beside - rates), least, most)
    for ends in ((pieces.first[:-1], 0), (pieces.first[1:] - 1, 1)):
        common[ends] = beside[ends] = 0.0
    return np.where(np.abs(beside - rates) > _NO_JUMP, common - rates, 0.0)
