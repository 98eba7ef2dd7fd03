"""How far a robot goes if its controller dies: straight on, until its driver times out."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...runtime.compiled import inner, kernel


class Braking(NamedTuple):
    hold: float  # s until a robot without commands begins to brake
    lag: float  # its response time, in s
    accel: float  # m/s^2, which may be inf
    pace_change: float  # per s, while it slows along its route


@inner
def run_off_at(speed: float, braking: Braking) -> float:
    hold, lag, accel, _ = braking
    if accel == math.inf:
        return speed * (hold + lag)
    beyond_lag = max(speed - accel * lag, 0.0)  # that max_accel, and not the lag, takes away
    return speed * (hold + lag) + beyond_lag * beyond_lag / (2.0 * accel)


@inner
def speed_within(distance: float, braking: Braking) -> float:
    """The inverse of `run_off_at`."""
    hold, lag, accel, _ = braking
    if accel == math.inf or distance <= accel * lag * (hold + lag):
        return distance / (hold + lag)
    return accel * (math.sqrt(hold * hold + 2.0 * distance / accel - lag * lag) - hold)


@kernel
def run_off(speed: float, braking: Braking) -> float:
    """In m, from a speed in m/s."""
    return run_off_at(speed, braking)
