"""Finding a delay between a robot's commands and its odometry that the stamps do not show.

The estimator would take it for ever more lag, and the controller would then overdo its commands.
"""

from __future__ import annotations

import math

import numpy as np

from ..geometry.vectors import along, dot, norm, sub, vec
from ..runtime.arrays import Array
from ..runtime.compiled import kernel

DELAYS = 0.05 * np.arange(7)  # s
_SHORT = 2  # so many of them are left to count as lag
_BEYOND = 0.075  # s by which one must exceed a delay that is known
_LAGS = np.geomspace(0.05, 1.5, 14)  # s
_LONGEST_STEP = 0.2  # s between measurements
_KEPT = 0.999  # of the errors, at each
_FOUND, _LOST = 0.4, 0.8  # the errors with a delay over those without
_TELLING = 0.12  # of the usual speed: the least command that tells, and the root of the least error


class DeadTime:
    """Each pair of a delay and a lag predicts each change of velocity. `seconds` is the best's."""

    def __init__(self, speed: float, max_accel: float, least: float = 0.0) -> None:
        """`least` is what the robot is known to have."""
        self._telling, self._max_accel = _TELLING * speed, max_accel
        self._errors = np.zeros((len(DELAYS), len(_LAGS)))
        self._last = np.full(4, np.nan)  # a stamp and a velocity
        self.seconds = self._least = least

    def observe(self, stamp: float, velocity: Array, commands: Array, noise: float) -> None:
        """`commands` has rows of a time and a velocity. `noise` is the mean square of its error.

        No delay explains that part, which would hide the difference between them on a smooth path.
        """
        if stamp == self._last[0]:
            return
        now = np.array([stamp, *velocity.tolist()])
        row, error, without = _add_errors(
            self._errors, self._last, now, commands, (self._max_accel, self._telling, noise)
        )
        self._last = now
        if without > self._telling**2 and error < _FOUND * without:
            self.seconds = (
                float(DELAYS[row]) if DELAYS[row] > self._least + _BEYOND else self._least
            )
        elif error > _LOST * without:
            self.seconds = self._least


@kernel
def _add_errors(
    errors: Array, last: Array, now: Array, commands: Array, limits: tuple[float, float, float]
) -> tuple[int, float, float]:
    """Returns the row of the best long delay, its error, and that of the best short one."""
    step, change = now[0] - last[0], sub(vec(now[1:]), vec(last[1:]))
    (max_accel, telling, noise), is_usable = limits, False
    for k in range(len(commands)):  # while the robot cruises or stands, all errors are noise
        is_usable |= norm(sub(vec(commands[k, 1:]), vec(last[1:]))) > telling
    is_usable &= 0.0 < step <= _LONGEST_STEP and math.isfinite(norm(change))
    best, error, without, k = 0, np.inf, np.inf, len(commands) - 1
    for row in range(len(DELAYS)):
        while k > 0 and commands[k, 0] > last[0] + step / 2 - DELAYS[row]:
            k -= 1
        for column in range(len(_LAGS)):
            if is_usable:
                pull = sub(vec(commands[k, 1:]), vec(last[1:]))
                share = min(
                    -math.expm1(-step / _LAGS[column]), max_accel * step / (norm(pull) + 1e-30)
                )
                miss = along(change, pull, -share)
                errors[row, column] = _KEPT * errors[row, column] + dot(miss, miss) - noise
            if row < _SHORT:
                without = min(without, errors[row, column])
            elif errors[row, column] < error:
                best, error = row, errors[row, column]
    return best, error, without
