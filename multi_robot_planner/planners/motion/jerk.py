"""Limiting the jerk of a motion whose acceleration jumps.

A moving average of the whole fleet's motion keeps within every convex limit and bound that the
motion does. Over w seconds it spreads a jump a in acceleration into a jerk of a / w, and strays by
a w² / 24. Its samples become the coefficients of a cubic B-spline, which is one more average.
"""

from __future__ import annotations

import math

import numpy as np

from ...model.limits import ACCEL, Limits
from ...model.pieces import Pieces
from ...model.problem import Problem
from .spline import moving_average, uniform_cubic
from .timing import HEADROOM, limits_along, time_scale

_SAMPLES = 4  # in one window
_MOST_PIECES = 8000
_USUAL_JUMP = 1.5  # times max_accel; where one is larger, the whole motion is slowed
_STRAY = 0.05  # of a w², for the average and the spline together


def window_and_limits(problem: Problem, limits: Limits, allowance: float) -> tuple[float, Limits]:
    """A window in s, and limits under which its average strays by a share of the radius."""
    jerk = limits_along(limits, np.zeros((len(problem), 3)))[2]
    stray, bound = allowance * problem.safe_radius, np.isfinite(jerk)
    windows = np.minimum(
        _USUAL_JUMP * limits[ACCEL] / jerk, np.cbrt(_USUAL_JUMP * stray / (_STRAY * jerk))
    )
    window = float(windows[bound].max())
    gentle = np.minimum(jerk * window / _USUAL_JUMP, stray / (_STRAY * window**2))
    return window, limits | {ACCEL: np.minimum(limits[ACCEL], gentle)}


def averaged(pieces: Pieces, window: float) -> Pieces:
    """The moving average of a motion from rest to rest. It takes 1.5 windows longer."""
    takes = float(pieces.arrivals().max())
    step = max(window / _SAMPLES, takes / _MOST_PIECES)
    count = max(round(window / step), 1)
    samples = pieces.sample(step * np.arange(-count - 1, math.ceil(takes / step) + count + 2))
    points = uniform_cubic(moving_average(samples, count).swapaxes(0, 1))
    return Pieces.in_step(np.full(points.shape[1], step), points)


def jerk_limited(problem: Problem, pieces: Pieces, window: float) -> Pieces:
    """The moving average, slowed as much as the limits still need."""
    smooth = averaged(pieces, window)
    points = smooth.points.reshape(len(problem), -1, 4, 4).transpose(1, 2, 0, 3)[..., :3]
    limits = {
        limit: HEADROOM * bounds for limit, bounds in problem.norm_limits.items() if limit.order > 2
    }
    return smooth.stretched(max(time_scale(points, float(smooth.durations[0]), limits), 1.0))
