"""Guidance for a unicycle: from a trajectory to forward speed and turn rate.

On its path the robot steers gently back to it. Off it, it heads where a drone would fly. Either way
the safety filter has the last word, on the one thing that can change at once: the speed along the
present heading.
"""

from __future__ import annotations

import math

from ..geometry.angles import wrapped
from ..geometry.vectors import dot, scale, sub, vec
from ..runtime.arrays import Vec
from ..runtime.compiled import inner
from .reference import Curve, evaluate
from .safety import nearest_safe, nearest_speed
from .tracking import AIM, Motion, Parts, note_blocking

_PARKED = 0.03  # m; nearer to its goal than this, a robot no longer turns towards it
# Shares of the tolerance on the error: above the first a robot leaves its path, and below the
# second it is back on it, or below the third if it is askew by so many rad.
_OFF_PATH, _ON_PATH, _ON_PATH_ASKEW, _ASKEW = 0.6, 0.3, 0.15, 0.5
_HURRY = 1.1  # times the speed wanted, plus a crawl: the most that the filter may choose on a path
_WIDER, _WIDEST = 0.15, 0.12  # of the error beyond the margin, and radii: extra for the filter
_EARLY = 0.8  # of its response time, by which it anticipates a leap to max_turn_rate
_MOST_BEHIND, _SLOW = 0.6, 0.05  # s, and the m/s below which being late no longer shows
_CRAWL = 0.2  # of the cruising speed, below which aiming at the path fades out


@inner
def choose_mode(parts: Parts, yaw: float, duration: float) -> None:
    """Far from its plan the robot is steering hard, so its filter also allows for a larger body."""
    own, progress, safety, reference, _ = parts
    if not progress.has_trajectory or progress.stopping:
        own.is_off_path = False
    elif progress.phase >= duration:
        own.is_off_path = progress.error > (_PARKED if own.is_off_path else 2 * _PARKED)
    elif own.is_off_path:
        askew = abs(wrapped(reference.poses[0, 3] - yaw)) > _ASKEW
        own.is_off_path = (
            progress.error > (_ON_PATH_ASKEW if askew else _ON_PATH) * progress.tolerance
        )
    else:
        own.is_off_path = progress.error > _OFF_PATH * progress.tolerance
    extra = min(_WIDER * max(progress.error - own.margin, 0.0), _WIDEST * own.least_radius)
    safety.radius = own.least_radius + extra


@inner
def _turn_to_aim_for(parts: Parts, curve: Curve, phase: float) -> float:
    """The plan's turn rate at a phase. A leap that max_turn_rate would slow is begun early."""
    own, progress, _, reference, _ = parts
    evaluate(curve, phase, reference)
    rate, lag = progress.pace * reference.slope[3], own.response_time
    evaluate(curve, min(phase + progress.pace * lag, progress.limit), reference)
    leap = progress.pace * reference.slope[3] - rate
    early = _EARLY * lag * min(leap / (math.copysign(own.max_turn_rate, leap) - rate + 1e-9), 1.0)
    evaluate(curve, phase + progress.pace * (max(early, 0.0) + progress.period / 2), reference)
    return progress.pace * reference.slope[3]


@inner
def _steer(parts: Parts, state: Motion, curve: Curve) -> float:
    """Aim a little towards the path; the faster the robot goes, the less that takes."""
    own, progress, _, reference, _ = parts
    place, yaw = vec(reference.poses[0]), reference.poses[0, 3]
    rate, feedforward = reference.rate[3], reference.feedforward[3]
    speed = dot((math.cos(yaw), math.sin(yaw), 0.0), vec(reference.rate))
    if progress.is_governed:  # it may be late, so it steers by the part of the route where it is
        behind = dot(sub(place, state.position), vec(reference.rate)) / (speed**2 + _SLOW**2)
        phase = progress.phase - progress.pace * min(max(behind, 0.0), _MOST_BEHIND)
        rate = feedforward = _turn_to_aim_for(parts, curve, phase)
        evaluate(curve, phase, reference)
        place, yaw = vec(reference.pose), reference.pose[3]
    offset = sub(place, state.position)
    left = math.cos(yaw) * offset[1] - math.sin(yaw) * offset[0]
    aim = math.atan(AIM * own.gain * left * speed / (speed**2 + (_CRAWL * own.cruise) ** 2))
    # A plan's turn rate may jump, at its start too. What is cut off is asked for again.
    share = progress.period / progress.lead  # of a change of command that one period brings
    turn = feedforward + (rate - own.turn_rate) * (1 / share - 1)
    turn = min(max(turn, -own.max_turn_rate), own.max_turn_rate)
    own.turn_rate += share * (turn - own.turn_rate)
    return turn + own.gain * wrapped(yaw + aim - state.yaw)


@inner
def drive(
    parts: Parts, state: Motion, wanted: Vec, heading: Vec, curve: Curve
) -> tuple[Vec, float]:
    """The safe velocity and the turn rate, once the near misses have been found."""
    own, progress, _, _, outlook = parts
    high, still = own.max_speed, (0.0, 0.0, 0.0)
    if own.is_off_path:
        anywhere = still, own.max_speed
        free, intervened = nearest_safe(outlook, wanted, vec(own.axes), anywhere, anywhere)
        note_blocking(own, progress, sub(wanted, free) if intervened else still)
        bearing = wrapped(math.atan2(free[1], free[0]) - state.yaw) if dot(free, free) else 0.0
        turn, own.turn_rate = own.gain * bearing, 0.0
        wanted = scale(free, max(math.cos(bearing), 0.0) ** 2)
    else:
        note_blocking(own, progress, still)
        turn = _steer(parts, state, curve)
        # The filter cannot steer, so to hurry would only take the robot off a bend.
        high = min(high, _HURRY * max(dot(heading, wanted), 0.0) + _CRAWL * own.cruise)
    speed, now = nearest_speed(outlook, dot(heading, wanted), heading), dot(heading, state.velocity)
    speed = min(max(speed, now - own.max_change), now + own.max_change)
    return scale(heading, min(max(speed, own.min_speed), high)), turn
