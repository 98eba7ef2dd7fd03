"""How long motions must take."""

from __future__ import annotations

import math

import numpy as np

from ..model.arrays import Array
from ..model.bezier import subdivision
from ..model.limits import ACCEL, SPEED, Limits
from ..model.problem import Problem

HEADROOM = 0.97  # of each limit is used by choice; the rest is left to the controller
_NOMINAL_RAMP = 0.5  # s to reach full speed, for a robot with no max_accel


def least_time(distance: Array, max_speed: Array, max_accel: Array) -> Array:
    """The time for a straight move from rest to rest, flat out."""
    peak = np.minimum(max_speed, np.sqrt(np.minimum(max_accel, 1e30) * distance))
    return np.asarray(distance / (peak + 1e-30) + peak / max_accel)


def straight_distances(problem: Problem) -> Array:
    return np.asarray(np.linalg.norm(problem.goal - problem.start, axis=1))


def working_accel(problem: Problem) -> Array:
    """max_accel, or a gentle stand-in where it is absent and the planner sets the pace."""
    if problem.duration is not None:
        return np.asarray(problem.max_accel)
    nominal = problem.max_speed / _NOMINAL_RAMP
    return np.where(np.isfinite(problem.max_accel), problem.max_accel, nominal)


def working_limits(problem: Problem) -> Limits:
    """The limits on position that some robot has, with `working_accel` for max_accel."""
    limits = problem.limits | {ACCEL: working_accel(problem)}
    return {
        limit: bounds
        for limit, bounds in limits.items()
        if limit.on_position and bounds.min() < np.inf
    }


def time_scale(pieces: Array, duration: float, limits: Limits) -> float:
    """The factor on time at which motions come up to their limits, or a little above.

    `pieces`, each of that duration, has shape (pieces, degree + 1, robots, 3).
    """
    degree, scale = pieces.shape[1] - 1, 0.0
    for limit, bounds in limits.items():
        rates = np.diff(pieces, limit.order, axis=1)
        # Halving every piece tightens the hull.
        halving = subdivision(degree - limit.order, 2).reshape(-1, rates.shape[1])
        halves = (halving @ rates.reshape(*rates.shape[:2], -1)).reshape(-1, *pieces.shape[2:])
        peaks = limit.demand(halves).max(0) * (math.perm(degree, limit.order) / bounds)
        scale = max(scale, float(peaks.max()) ** (1 / limit.order) / duration)
    return scale


def pacing_limits(problem: Problem) -> tuple[Array, Array]:
    """Speeds and accelerations to pace by, with stand-ins for any that are left out."""
    known = problem.max_speed[np.isfinite(problem.max_speed)]
    ample = (
        3
        * (straight_distances(problem).max() + problem.radius.max())
        / (problem.duration or np.inf)
    )
    speed = np.minimum(problem.max_speed, max(known.max(initial=0.0), ample) or 1.0)
    accel = working_accel(problem.changed(limits=problem.limits | {SPEED: speed}, duration=None))
    return HEADROOM * speed, HEADROOM * accel


def turns(problem: Problem) -> tuple[Array, Array]:
    """Each robot's first yaw, and the shortest turn from there to its last."""
    first = np.nan_to_num(
        np.where(np.isnan(problem.start_yaw), problem.goal_yaw, problem.start_yaw)
    )
    return first, np.nan_to_num((problem.goal_yaw - first + np.pi) % (2 * np.pi) - np.pi)
