"""Refusing, with the reason, what evidently cannot be planned."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from ..model.arrays import Array
from ..model.broad_phase import close_pairs
from ..model.errors import InfeasibleError, listed
from ..model.problem import TOUCH, Problem
from .timing import least_time, straight_distances, turns

_log = logging.getLogger(__name__)


def refuse_impossible_ends(problem: Problem) -> None:
    reasons = [
        *_misplaced(problem, "start", problem.start),
        *_misplaced(problem, "goal", problem.goal),
        *_bad_start_states(problem),
    ]
    if reasons:
        raise InfeasibleError(listed(reasons, 5, "; "))
    kept = np.minimum(problem.robot_radius, problem.obstacle_radius) - problem.radius
    cramped = np.flatnonzero(kept < problem.margin - TOUCH)
    if len(cramped):
        who = listed([f"{problem.names[i]} ({kept[i]:.3f} m)" for i in cramped])
        _log.warning("No room for the full margin at a start or goal; planning with less: %s", who)


def time_shortage(problem: Problem) -> str | None:
    """Why the duration is too short even for straight lines, if it is."""
    if problem.duration is None:
        return None
    distance = straight_distances(problem)
    from_rest = least_time(distance, problem.max_speed, problem.max_accel)
    needed = np.where(problem.start_velocity.any(1), distance / problem.max_speed, from_rest)
    needed = np.maximum(needed, np.abs(turns(problem)[1]) / problem.max_turn_rate)
    if needed.max() <= problem.duration:
        return None
    slowest = np.argsort(-needed)[: (needed > problem.duration).sum()]
    who = listed([f"{problem.names[i]} needs at least {needed[i]:.4g} s" for i in slowest], 3)
    return f"the duration of {problem.duration:g} s is too short for the limits: {who}"


def _misplaced(problem: Problem, end: str, points: Array) -> Iterator[str]:
    names, radius = problem.names, problem.radius
    outside = np.maximum(problem.bounds[0] - points, points - problem.bounds[1]).max(1)
    for i in np.flatnonzero(outside > TOUCH):
        yield f"the {end} of {names[i]} is {outside[i]:.4g} m outside the bounds"
    if len(problem.world.shapes):
        nearest = problem.world.nearest(points, radius.max())
        depth = radius - nearest.distance
        for i in np.flatnonzero(depth > TOUCH):
            obstacle = problem.world.describe(nearest.shape[i])
            yield f"at its {end}, {names[i]} overlaps {obstacle} by {depth[i]:.4g} m"
    first, second, distance = close_pairs(points, radius - TOUCH / 2, problem.downwash)
    for i, j, apart in zip(first[:100], second, distance, strict=False):
        overlap = radius[i] + radius[j] - apart
        yield f"the {end}s of {names[i]} and {names[j]} overlap by {overlap:.4g} m"


def _bad_start_states(problem: Problem) -> Iterator[str]:
    if not problem.moving:
        return
    states = (
        ("start_velocity", "max_speed", problem.start_velocity, problem.max_speed),
        ("start_acceleration", "max_accel", problem.start_acceleration, problem.max_accel),
    )
    for state, limit, vectors, most in states:
        for i in np.flatnonzero(np.linalg.norm(vectors, axis=1) > most * (1 + 1e-7)):
            yield f"the {state} of {problem.names[i]} exceeds its {limit}"
    x, y, _ = problem.start_velocity.T
    cos, sin = np.cos(problem.start_yaw), np.sin(problem.start_yaw)
    wrong = (np.abs(y * cos - x * sin) > 1e-3) | (x * cos + y * sin < problem.min_speed - 1e-6)
    for i in np.flatnonzero(problem.unicycle & wrong):
        yield f"the start_velocity of {problem.names[i]} is not one that it can drive at start_yaw"
