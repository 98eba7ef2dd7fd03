"""What the limits on thrust allow. Thrust is acceleration plus gravity, upwards.

Three of them hold acceleration in a convex set round zero, the *envelope*: above a plane, in a ball
that is off centre, and in a cone. A body rate is met if jerk is at most that rate times the thrust.
"""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Array
from .limits import ACCEL, BODY_RATE, GRAVITY, JERK, MAX_THRUST, MIN_THRUST, TILT, Limits, Z

STEERING_FALL = GRAVITY / 2  # m/s^2; with less thrust left, a body rate allows too little jerk
_TINY, _ENDLESS = 1e-30, 1e30
_STEEPEST = 1.55  # rad; nearer to a quarter turn, a cone is too wide to compute with


def envelope(thrust: Limits) -> Limits:
    """The limits on acceleration, with bounds in the form that `Limit` describes."""
    found = {limit: bounds for limit, bounds in thrust.items() if limit is not BODY_RATE}
    if MIN_THRUST in found:
        found[MIN_THRUST] = np.abs(GRAVITY - found[MIN_THRUST])
    if TILT in found:
        sideways = GRAVITY * np.tan(np.minimum(found[TILT], _STEEPEST))
        found[TILT] = np.where(np.isfinite(found[TILT]), sideways, np.inf)
    return found


def states_thrust(thrust: Limits, robots: int) -> Array:
    """Who says how far it can tilt, or how hard it can push, so that nobody need guess."""
    none = np.full(robots, np.inf)
    return np.asarray(np.minimum(thrust.get(TILT, none), thrust.get(MAX_THRUST, none)) < np.inf)


def most_along(limits: Limits, directions: Array) -> Array:
    """The most along unit vectors that all of these limits, which are of one order, allow."""
    most, up = np.full(directions.shape[:-1], np.inf), directions[..., Z]
    for limit, bounds in limits.items():
        if limit.lift:
            allowed = np.sqrt(bounds**2 - limit.lift**2 * (1 - up**2)) - limit.lift * up
        else:
            widening = limit.widening * up * np.isfinite(bounds)
            allowed = 1 / np.maximum(limit.demand(directions) / bounds - widening, _TINY)
        most = np.minimum(most, np.where(allowed < 1 / _TINY / 2, allowed, np.inf))
    return most


def largest_accel(thrust: Limits) -> Array | float:
    """No less than it is in any direction."""
    most = thrust.get(MAX_THRUST, np.inf)
    least = np.nan_to_num(thrust.get(MIN_THRUST, np.inf), posinf=-_ENDLESS)
    cosine = np.cos(np.minimum(thrust.get(TILT, np.inf), np.pi))
    squares = np.minimum(most * (most - 2 * GRAVITY * cosine), most**2 - 2 * GRAVITY * least)
    return np.sqrt(GRAVITY**2 + np.maximum(squares, 0.0))


def within_norms(limits: Limits, thrust: Limits, is_planar: Array) -> Limits:
    """With max_accel and max_jerk so low that they imply the limits on thrust."""
    if not thrust:
        return limits
    convex, rates = envelope(thrust), thrust.get(BODY_RATE, np.full(len(is_planar), np.inf))
    ball = np.where(np.isfinite(rates), STEERING_FALL, np.inf)
    for limit, bounds in convex.items():
        radius = 1 / np.hypot(1 / bounds, limit.widening * np.isfinite(bounds)).clip(_TINY)
        ball = np.minimum(ball, np.where(np.isfinite(bounds), radius - limit.lift, np.inf))
    level = most_along(convex, np.tile([1.0, 0.0, 0.0], (len(is_planar), 1)))
    accel = np.minimum(limits[ACCEL], np.where(is_planar, level, ball))
    least_thrust = GRAVITY - np.where(is_planar, 0.0, np.minimum(accel, STEERING_FALL))
    return limits | {ACCEL: accel, JERK: np.minimum(limits[JERK], rates * least_thrust)}
