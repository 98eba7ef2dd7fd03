"""Telling a robot that does not obey from one that is only held up."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.arrays import Array
from .controller import Controller

_FAR_OFF = 1.5  # tracking tolerances, beyond which a robot has left its plan
# Disobedience is the running mean of the share of its commanded velocity that a robot misses.
_GAIN = 0.1  # per period, so that one gust does not count
_STALLED_ABOVE = 0.4
_LEAST_COMMAND = 1e-3  # m/s, so that a command to stand does not divide by zero
_SLUGGISH = 0.8  # s, a response time that is still obedience
_GUST = 0.15  # of max_speed; more drift than it had while it stood is held against a robot
_UNDER_WAY = 0.25  # of max_speed
_PATIENCE = 0.6  # s for which a robot on a route may disobey


class Obedience:
    def __init__(self, controller: Controller, max_speed: float) -> None:
        self._controller, self._max_speed = controller, max_speed
        self._share = controller.period / max(_SLUGGISH, 2 * controller.response_time)
        self.forgive()

    def forgive(self) -> None:
        self._disobedience = self._disobeyed_for = 0.0
        self._steady_wind = np.zeros(3)
        self._sluggish = np.zeros(3)  # the velocity of a robot that obeys, however slowly

    def observe(self, command: Array, wind: Array, velocity: Array, measured: Array) -> None:
        """Either the estimated `velocity` or the `measured` one may show that the robot moves.

        Odometry that is later than its stamps say can make the estimate miss that.
        """
        progress = self._controller.progress
        if progress.finished:
            self._steady_wind = wind
        gust = wind - self._steady_wind
        gust *= min(_GUST * self._max_speed / (math.hypot(*gust.tolist()) + 1e-30), 1.0)
        wanted = command + self._steady_wind + gust
        self._sluggish += self._share * (wanted - self._sluggish)
        speed = max(math.hypot(*velocity.tolist()), math.hypot(*measured.tolist()))  # NaN loses
        shortfall = min(
            math.dist(wanted.tolist(), velocity.tolist())
            / (math.hypot(*wanted.tolist()) + _LEAST_COMMAND),
            max(1 - speed / (math.hypot(*self._sluggish.tolist()) + _LEAST_COMMAND), 0.0),
        )
        self._disobedience += _GAIN * (shortfall - self._disobedience)
        tells = progress.is_governed and (
            progress.waits_for_robot or speed > _UNDER_WAY * self._max_speed
        )
        self._disobeyed_for += self._controller.period
        self._disobeyed_for *= tells and self._disobedience > _STALLED_ABOVE

    @property
    def is_far_off(self) -> bool:
        progress = self._controller.progress
        return progress.error > _FAR_OFF * progress.tolerance

    def is_stalled(self, is_behind: bool) -> bool:
        """`is_behind` a plan that keeps to the clock."""
        lags = is_behind or self.is_far_off or self._disobeyed_for > _PATIENCE
        return lags and self._disobedience > _STALLED_ABOVE
