"""How long motions must take."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.angles import shortest_turn
from ...geometry.bezier import subdivision
from ...model.arrivals import ARRIVED
from ...model.limits import (
    ACCEL,
    BODY_RATE,
    CORRIDOR,
    GRAVITY,
    JERK,
    MIN_THRUST,
    SPEED,
    THRUST_LIMITS,
    Limits,
    Z,
)
from ...model.problem import Problem
from ...model.thrust import STEERING_FALL, envelope, most_along
from ...runtime.arrays import Array

HEADROOM = 0.97  # of each limit is used by choice; the rest is left to the controller
FORWARD, UP = np.array([1.0, 0.0, 0.0]), np.array([0.0, 0.0, 1.0])
_NOMINAL_RAMP = 0.5  # s to reach full speed, for a robot with no max_accel
_AMPLE_SPEED = 3.0  # times the mean that a duration asks for, where there is no max_speed
_NOMINAL_TURN_RATE, _FASTEST_TURN = 3.0, 100.0  # rad/s with no max_turn_rate, and with a duration
_SOME_WAY = 0.05  # of the furthest that a robot gets, at which its direction is taken
_LEVEL_FALL, _STEEP_FALL = (
    0.25,
    1.5,
)  # of STEERING_FALL: in level flight, and more for each sine of slope
_UNLIMITED = 1e30  # stands in for inf where that would give NaN


def least_time(
    distance: Array, max_speed: Array, max_accel: Array, max_jerk: Array | float = np.inf
) -> Array:
    """The time for a straight move from rest to rest, flat out."""
    accel, jerk = np.minimum(max_accel, _UNLIMITED), np.minimum(max_jerk, _UNLIMITED**2)
    rise = accel / jerk  # s to reach full acceleration
    if_saturated = np.sqrt((accel * rise / 2) ** 2 + accel * distance) - accel * rise / 2
    saturates = distance >= 2 * accel * rise**2
    peak = np.minimum(max_speed, np.where(saturates, if_saturated, np.cbrt(distance**2 * jerk / 4)))
    return np.asarray(distance / (peak + 1e-30) + ramp_time(peak, accel, jerk))


def ramp_time(speed: Array, max_accel: Array, max_jerk: Array | float = np.inf) -> Array:
    """The least time to reach a speed from rest, or to lose it."""
    jerk = np.minimum(max_jerk, _UNLIMITED**2)
    accel = np.minimum(max_accel, np.sqrt(speed * jerk)) + 1e-30
    return np.asarray(speed / accel + accel / jerk)


def limits_along(limits: Limits, moves: Array) -> tuple[Array, Array, Array]:
    """The most speed, acceleration and jerk for each robot in the direction of its move."""
    lengths = np.linalg.norm(moves, axis=-1, keepdims=True)
    directions = np.where(lengths > 0, moves / (lengths + 1e-300), UP)
    most = [np.full(lengths.shape[:-1], np.inf)] * 3
    for limit, bounds in limits.items():
        if limit in THRUST_LIMITS:
            allowed = most_along({limit: bounds}, directions)
        else:
            allowed = bounds / np.maximum(limit.demand(directions), 1 / _UNLIMITED)
        most[limit.order - 1] = np.minimum(most[limit.order - 1], allowed)
    return most[0], most[1], most[2]


def straight_time(limits: Limits, moves: Array) -> Array:
    """Each robot's least time for a straight move from rest to rest."""
    speed, accel, jerk = limits_along(limits, moves)
    if limits.keys() & THRUST_LIMITS:  # then it brakes harder than it speeds up, or less hard
        accel = 2 / (1 / accel + 1 / limits_along(limits, -moves)[1] + 1 / _UNLIMITED)
    return least_time(np.linalg.norm(moves, axis=-1), speed, accel, jerk)


def straight_distances(problem: Problem) -> Array:
    return np.asarray(np.linalg.norm(problem.goal - problem.start, axis=1))


def least_arrivals(problem: Problem) -> Array:
    """A lower bound on each robot's arrival time: along a straight line, flat out and alone."""
    moves = problem.goal - problem.start
    accel = np.where(problem.starts_moving, np.inf, problem.peak_accel)
    # It has arrived a little short of its goal, and may go as far beyond it while it brakes.
    sparing = np.sqrt(4 * ARRIVED / accel)
    times = []
    for way, speed in (
        (np.linalg.norm(moves, axis=1), problem.max_speed),
        (np.abs(moves[:, Z]), limits_along(problem.limits, moves * UP)[0]),
    ):
        without_braking = (way - ARRIVED) / speed
        times += [least_time((way - ARRIVED).clip(0), speed, accel) - sparing, without_braking]
    return np.asarray(np.max(times, axis=0).clip(0))


def working_accel(problem: Problem) -> Array:
    """max_accel, or a gentle stand-in where it is absent and the planner sets the pace."""
    if problem.duration is not None:
        return np.asarray(problem.max_accel)
    nominal = problem.max_speed / _NOMINAL_RAMP
    return np.where(np.isfinite(problem.max_accel), problem.max_accel, nominal)


def working_limits(problem: Problem, share: float = 1.0) -> Limits:
    """A share of the limits on position that some robot has, with `working_accel`."""
    limits = problem.limits | {ACCEL: working_accel(problem)}
    return {
        limit: share * bounds
        for limit, bounds in limits.items()
        if limit.on_position and bounds.min() < np.inf
    }


def full_limits(problem: Problem) -> Limits:
    """`working_limits`, with the whole envelope of thrust in place of the norms that fit in it.

    A body rate becomes a jerk, and a least thrust that leaves room for each robot's slope.
    """
    if not problem.thrust:
        return working_limits(problem)
    stated, limits = problem.stated_limits, envelope(problem.thrust)
    has_norm = np.isfinite(problem.max_accel)
    limits |= {ACCEL: np.where(has_norm, stated[ACCEL], working_accel(problem))}
    if (rates := problem.thrust.get(BODY_RATE)) is not None:
        fall = STEERING_FALL * np.minimum(_LEVEL_FALL + _STEEP_FALL * _slopes(problem), 1.0)
        fall = np.minimum(np.where(rates < np.inf, fall, np.inf), limits.get(MIN_THRUST, np.inf))
        least = (
            GRAVITY - np.minimum(np.minimum(fall, limits[ACCEL]), STEERING_FALL) * ~problem.planar
        )
        limits |= {MIN_THRUST: fall, JERK: np.minimum(stated[JERK], rates * least)}
    limits = working_limits(problem) | limits
    return {limit: bounds for limit, bounds in limits.items() if bounds.min() < np.inf}


def corridors(problem: Problem) -> Limits:
    """As a limit, if any robot has one."""
    return {CORRIDOR: problem.corridor.copy()} if problem.corridor.min() < np.inf else {}


def _slopes(problem: Problem) -> Array:
    """The sine of each robot's straight line. It is 1 for one that may go up and down anyway."""
    lowest = np.minimum(problem.start, problem.goal)[:, Z]
    is_free = problem.starts_moving | problem.follows | (lowest < problem.lift)
    rises = np.abs(problem.goal - problem.start)[:, Z]
    return np.where(is_free, 1.0, rises / (straight_distances(problem) + 1 / _UNLIMITED))


def pacing_limits(problem: Problem) -> Limits:
    """Limits to pace by. Every robot has a speed and an acceleration, if only a stand-in."""
    known = problem.max_speed[np.isfinite(problem.max_speed)]
    longest = straight_distances(problem).max() + problem.radius.max()
    ample = max(
        _AMPLE_SPEED * longest / (problem.duration or np.inf),
        np.linalg.norm(problem.start_velocity, axis=1).max(),
    )
    speed = np.minimum(problem.max_speed, max(known.max(initial=0.0), ample) or 1.0)
    paced = problem.changed(stated_limits=problem.limits | {SPEED: speed}, duration=None)
    return working_limits(paced, HEADROOM)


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


def turns(problem: Problem) -> tuple[Array, Array]:
    """Each robot's first yaw, and the shortest turn from there to its last."""
    first = np.where(np.isnan(problem.start_yaw), 0.0, problem.start_yaw)
    turn = shortest_turn(problem.goal_yaw - first)
    return first, np.where(np.isnan(turn), 0.0, turn)


def turn_rate(problem: Problem) -> Array:
    """max_turn_rate, or a usual one where it is absent and the planner sets the pace."""
    if problem.duration is not None:
        return np.asarray(problem.max_turn_rate)
    return np.where(np.isfinite(problem.max_turn_rate), problem.max_turn_rate, _NOMINAL_TURN_RATE)


def turning_times(problem: Problem, first: Array, last: Array) -> tuple[Array, Array]:
    """How long each unicycle needs to turn into its first direction of travel, and out of its last.

    One with no direction turns straight from its first heading to its last.
    """
    rate = np.minimum(HEADROOM * turn_rate(problem), _FASTEST_TURN)
    times = []
    for yaw, way in ((problem.start_yaw, first), (problem.goal_yaw, last)):
        heading = np.where(way[:, :2].any(1), np.arctan2(way[:, 1], way[:, 0]), problem.start_yaw)
        turn = np.abs(shortest_turn(heading - yaw))
        times.append(np.nan_to_num(turn) / rate * problem.unicycle)
    return times[0], times[1]


def end_directions(line: Array) -> tuple[Array, Array]:
    """Each robot's first and last direction along samples of shape (times, robots, 3)."""
    directions = []
    for offsets in (line - line[0], line[-1] - line[::-1]):
        distances = np.linalg.norm(offsets, axis=2)
        some_way = (distances >= _SOME_WAY * distances.max(0)).argmax(0)
        directions.append(offsets[some_way, np.arange(line.shape[1])])
    return directions[0], directions[1]
