"""The pace that a route's conditions allow. Robots obey it, and the planner predicts with it."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.vectors import norm, sub, vec
from ...runtime.arrays import Array
from ...runtime.compiled import as_int, inner, kernel
from .precedence import ENTRY, EXIT, PACE
from .route import ARC, PHASE, SPEED, sample_at
from .run_off import Braking, speed_within

_COMFORT = 0.8  # of the change of pace that a robot is capable of, so that it can catch up on it
_LOOK_EVERY = 4  # samples
_LEEWAY = 0.15  # by which a pace may be above what a new condition allows


def stopping_phase(braking: Braking) -> float:
    """How far ahead a limit begins to slow a robot at full pace."""
    return 1 / (2 * _COMFORT * braking.pace_change)


@inner
def pace_to_stop_at(phase: float, limit: float, braking: Braking) -> float:
    return math.sqrt(2.0 * _COMFORT * braking.pace_change * max(limit - phase, 0.0))


@inner
def _pace_short_of(track: Array, phase: float, limit: float, braking: Braking, top: float) -> float:
    """From which the robot can stop at a phase, with its run-off short of it all the way."""
    pace = min(pace_to_stop_at(phase, limit, braking), 1.0)
    # One sample of grace, or it would take for ever to get there.
    end = track[min(sample_at(track, limit) + 1, len(track) - 1), ARC] if limit < np.inf else np.inf
    for k in range(sample_at(track, phase), len(track), _LOOK_EVERY):
        reserve = pace_to_stop_at(phase, track[k, PHASE], braking)
        if reserve >= pace:
            break
        speed = (
            top if end == np.inf else min(speed_within(max(end - track[k, ARC], 0.0), braking), top)
        )
        if speed < track[k, SPEED]:
            pace = min(pace, math.hypot(speed / track[k, SPEED], reserve))
    return pace


@inner
def _pace_into(row: Array, phase: float, braking: Braking) -> float:
    return math.hypot(row[PACE], pace_to_stop_at(phase, row[ENTRY], braking))


@inner
def pace_under(
    track: Array, rows: Array, binds: Array, at: tuple[float, float], braking: Braking, top: float
) -> tuple[float, int]:
    """The pace, and the row at which the robot must stop or -1.

    `at` is its phase and the phase that it has cleared, and `top` a speed to stay below.
    """
    (phase, cleared), pace, limit, stop = at, 1.0, np.inf, as_int(-1)
    for k in range(len(rows)):
        if binds[k] and cleared < rows[k, EXIT]:
            if rows[k, PACE] > 0.0:
                pace = min(pace, _pace_into(rows[k], phase, braking))
            elif rows[k, ENTRY] < limit:
                limit, stop = rows[k, ENTRY], k
    return min(pace, _pace_short_of(track, phase, limit, braking, top)), stop


@kernel
def allowed_pace(
    track: Array,
    rows: Array,
    binds: Array,
    at: tuple[float, float],
    braking: Braking,
    bounds: tuple[float, float],
) -> tuple[float, int]:
    """As `pace_under`. `bounds` are the top speed, and a phase to stop at without a run-off."""
    pace, stop = pace_under(track, rows, binds, at, braking, bounds[0])
    return min(pace, pace_to_stop_at(at[0], bounds[1], braking)), stop


@kernel
def too_late_for(
    track: Array, rows: Array, at: tuple[float, float, float], braking: Braking
) -> Array:
    """Which conditions a robot can no longer obey, at a phase, a cleared phase and a pace."""
    (phase, cleared, pace), late = at, np.zeros(len(rows), np.bool_)
    for k in range(len(rows)):
        row = rows[k]
        if cleared >= row[EXIT]:
            continue
        if row[PACE] > 0.0:
            late[k] = _pace_into(row, phase, braking) < pace - _LEEWAY
        else:
            allowed = _pace_short_of(track, phase, row[ENTRY], braking, np.inf)
            late[k] = row[ENTRY] < phase or allowed < pace - _LEEWAY
    return late


@inner
def _distance_to(track: Array, k: int, position: Array) -> float:
    return norm(sub(vec(track[k]), vec(position)))


@kernel
def phase_cleared(track: Array, position: Array, since: float, phase: float, slack: float) -> float:
    """The latest phase, from `since` up to the robot's own, that is about the nearest to it."""
    first, last = sample_at(track, since), sample_at(track, phase)
    least, k = np.inf, last
    # It looks back past `since` while that gets nearer, or the slack would add up over the periods.
    while k >= first or (k >= 0 and _distance_to(track, k, position) <= least):
        least, k = min(least, _distance_to(track, k, position)), k - 1
    k = last
    while k >= first and _distance_to(track, k, position) > least + slack:
        k -= 1
    return since if k < first else phase if k == last else max(track[k, PHASE], since)


@kernel
def distance_between(track: Array, position: Array, since: float, until: float) -> float:
    """From a position to the part of a track between two phases."""
    least = np.inf
    for k in range(sample_at(track, since), min(sample_at(track, until) + 2, len(track))):
        least = min(least, _distance_to(track, k, position))
    return least
