"""What each robot can do in one tick, and how long a tick is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....model.limits import ACCEL, CLIMB, DESCENT, JERK, SPEED, Limit, Limits
from ....model.problem import Problem
from ....runtime.arrays import Array
from ...motion.lag import gentle_accel, gentle_limits
from ...motion.lift import TOUCHDOWN, flare_heights
from ...motion.turning import spin_rates

MOST_LEVELS = 62  # so that a step shifts a set by less than a word
_FEWEST_LEVELS, _LONG_RAMP = 6, 6.0  # a ramp of more ticks changes by two levels a tick, not three
_STRIDE, _BULGE, _JERK_BULGE = 0.7, 0.04, 0.15  # radii: a tick's way, and the stray from straight
_ACCEL_SHARE = 0.88  # a robot that brakes at its limit could never make up for a late start
_MOST_SAMPLES = 3e7  # ticks of all the robots together
_FORWARDS = 0.5  # of a drone's acceleration under a max_jerk, for a unicycle, which also steers
AVERAGED_SAMPLES = 4  # in the average that limits a unicycle's jerk
_ARC_RATE, _WIDEST_TURN = 0.6, 0.8  # of max_turn_rate while driving, and rad a tick at most


class Mobility(NamedTuple):
    """Lengths are in m and times in ticks. Speed comes in `levels`, and changes by `change`."""

    stride: float
    levels: int
    change: int
    accel: float  # for a unicycle, only sideways
    climb: float
    descent: float
    flare: float  # the height below which it sinks only by `touchdown`
    touchdown: float
    turn: float  # rad; 0 for a robot that need not steer
    bulge: float  # how far it may be from even motion between its places at two ticks
    window: int  # within which its motion is averaged, to limit the jerk; otherwise 0
    average: float  # the part of that which a unicycle needs


def usable_limits(problem: Problem, lengths: Array) -> Limits:
    """With no speed that a way of some length is too short for, and no harsh acceleration."""
    limits = gentle_limits(problem)
    accel = _ACCEL_SHARE * limits[ACCEL]
    if JERK in limits:
        # An average over 2 a / j strays by a³ / 6 j².
        most = np.cbrt(6 * _JERK_BULGE * problem.safe_radius * limits[JERK] ** 2)
        accel = np.minimum(accel, most * np.where(problem.unicycle, _FORWARDS, 1.0))
    reachable = np.sqrt(accel * (lengths + problem.safe_radius))
    return limits | {SPEED: np.minimum(limits[SPEED], reachable), ACCEL: accel}


def tick_for(
    problem: Problem, limits: Limits, robots: list[int], horizon: float, most_ticks: int
) -> float:
    speed, accel, radius = limits[SPEED][robots], limits[ACCEL][robots], problem.safe_radius[robots]
    fine = np.minimum(_STRIDE * radius / speed, np.sqrt(8 * _BULGE * radius / accel)).min()
    longest_ramp = (speed / accel).max()
    ticks = min(most_ticks, _MOST_SAMPLES / len(problem))
    return float(max(fine, 2 * longest_ramp / MOST_LEVELS, horizon / ticks))


def mobility_of(
    problem: Problem, limits: Mapping[Limit, float], robot: int, tick: float, fewest_levels: int
) -> Mobility:
    stride, climb, descent, accel, jerk = (
        limits.get(limit, math.inf) * tick**limit.order
        for limit in (SPEED, CLIMB, DESCENT, ACCEL, JERK)
    )
    accel = min(accel, 2 * stride)
    ramp = stride / accel
    levels = math.ceil((2 if ramp > _LONG_RAMP else 3) * ramp - 1e-9)
    levels = min(max(levels, fewest_levels, _FEWEST_LEVELS), MOST_LEVELS)
    change = min(int(levels / ramp + 1e-9), levels)
    turn, bulge, window, average = 0.0, accel / 8, 0, 0.0
    if problem.unicycle[robot]:
        turn = min(_ARC_RATE * float(spin_rates(problem)[robot]) * tick, _WIDEST_TURN)
        sideways = min(float(gentle_accel(problem)[robot]) * tick**2 / 2, stride * turn)
        sideways = min(sideways, accel) if jerk < math.inf else sideways
        accel, total = sideways, math.hypot(accel, sideways)
        if jerk < math.inf:
            average = max(2 * total / jerk, 1.0)
            window = 2 * math.ceil(average * (1 + 1 / AVERAGED_SAMPLES) / 2)
        bulge = total * (average**2 + 3) / 24
    elif jerk < math.inf:
        window = 2 * math.ceil(accel / jerk)
        bulge = accel * (window**2 + 3) / 24
    flare = float(flare_heights(problem)[robot])
    touchdown = max(TOUCHDOWN * tick, stride / levels)
    sinking = descent, flare, touchdown
    return Mobility(stride, levels, change, accel, climb, *sinking, turn, bulge, window, average)
