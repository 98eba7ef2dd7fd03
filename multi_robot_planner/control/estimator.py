"""A robot's state, the wind and its response time, from noisy measurements and its own commands.

It is an extended Kalman filter on the model that the velocity follows the command plus the wind,
with a lag and within max_accel. It learns how noisy the measurements are, and passes clean ones on.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..model.limits import Z
from ..model.problem import Problem
from ..runtime.arrays import Array
from ..runtime.compiled import inner, kernel
from .controller import State, Tuning
from .dead_time import DELAYS, DeadTime

_POSITION, _VELOCITY, _WIND, _LOG_LAG, _SIZE = 0, 3, 6, 9, 10
# Standard deviations, in shares of the robot's usual speed: at first, and added in a second.
_FIRST_SPEED, _FIRST_WIND, _SPEED_DRIFT, _WIND_DRIFT = 0.5, 0.15, 0.015, 0.015
_FIRST_LOG_LAG, _LOG_LAG_DRIFT = 0.6, 0.03
_MODEL_ERROR = 0.25  # of each change of velocity
_HIGHEST_USUAL_SPEED = 2.0  # m/s
_STRONGEST_WIND = 0.5  # of the usual speed
_QUICKEST, _SLOWEST = 0.1, 1.5  # s of response time, unless the parameter lies outside
_TELLING = 0.1  # of the usual speed: a command this far from the velocity shows the response time
_SATURATED = 0.5  # of that, at max_accel: a robot that stays below it shows a longer one
_FIRST_NOISE, _LEAST_NOISE = 0.03, 1e-4  # radii, or shares of the usual speed
_NOISE_MEMORY = 20  # measurements
_LEAST_ALLOWED = 0.25  # radii of error that the safety filter makes up, for a robot with no margin
_JUMP_SIGMAS = 6.0  # a surprise beyond this and the allowed error is a jump
STAMP_ERROR = 0.05  # s by which a measurement may be of another time than it says
# Radii above the floor within which a robot is taken to be on it: on its way, and standing.
_ON_FLOOR = 0.1, 1.0
_LONGEST_MEMORY = 12.0  # s of commands: more than the longest odometry_timeout


class Measurement(NamedTuple):
    """In the world frame. The velocity is NaN if only poses are measured."""

    stamp: float
    position: Array
    velocity: Array
    yaw: float
    jump: float = 0.0  # m by which localisation is known to have moved it since the last


def allowed_error(problem: Problem, index: int) -> float:
    """How far a robot may be from its path, in m."""
    return max(float(problem.margin[index]), _LEAST_ALLOWED * float(problem.radius[index]))


class _Model(NamedTuple):
    speed: float
    max_accel: float
    feels_wind: bool
    can_learn: bool  # not on the floor, which also holds a robot back
    heading: tuple[float, float]  # of a robot on wheels; otherwise zero


class Estimator:
    def __init__(self, problem: Problem, index: int, tuning: Tuning) -> None:
        self._speed = min(float(problem.max_speed[index]), _HIGHEST_USUAL_SPEED)
        self._radius, self._accel = float(problem.radius[index]), float(problem.peak_accel[index])
        self._wheeled, self._configured = bool(problem.unicycle[index]), tuning.response_time
        self._floor = float(problem.ground[index])
        self._axes = np.array([1.0, 1.0, not problem.planar[index]])
        self._lags = np.log([min(_QUICKEST, self._configured), max(_SLOWEST, self._configured)])
        self._commands: deque[tuple[float, ...]] = deque(
            maxlen=round(_LONGEST_MEMORY / tuning.period)
        )
        self._mean, self._covariance = np.zeros(_SIZE), np.zeros((_SIZE, _SIZE))
        # For position and velocity: the variance, the number of samples, and the last surprise.
        self._noise = np.zeros((2, 5))
        self._noise[:, 0] = (_FIRST_NOISE * np.array([self._radius, self._speed])) ** 2
        self._stamp: float | None = None
        self._was_grounded, self._allowed = False, allowed_error(problem, index)
        self.jump = 0.0  # m by which the latest measurement is not where the robot can have gone
        self.dead_time = DeadTime(self._speed, self._accel, tuning.dead_time)
        self.forget(learnt=True)

    @property
    def wind(self) -> Array:
        """In m/s: how the robot drifts when it is commanded to stand."""
        return np.asarray(self._mean[_WIND:_LOG_LAG] * self._axes)

    @property
    def response_time(self) -> float:
        return math.exp(self._mean[_LOG_LAG])

    @property
    def noise(self) -> float:
        """The standard deviation of a measured position, in m."""
        return math.sqrt(self._noise[0, 0])

    def forget(self, learnt: bool = False) -> None:
        """Start afresh at the next measurement. With `learnt`, also for wind and response time."""
        self._stamp = None
        self._commands.clear()
        if learnt:
            self.unlearn()

    def unlearn(self) -> None:
        """The wind and the response time."""
        self._reset(_WIND, _LOG_LAG, 0.0, _FIRST_WIND * self._speed)
        self._reset(_LOG_LAG, _SIZE, math.log(self._configured), _FIRST_LOG_LAG)

    def commanded(self, now: float, velocity: Array, yaw_rate: float) -> None:
        self._commands.append((now, *velocity.tolist(), yaw_rate))

    def state(self, now: float, measured: Measurement, stands: bool) -> State:
        """Take a measurement in, unless it has been, and move the estimate on to now."""
        commands, height = self._commands, float(measured.position[Z]) - self._floor
        grounded = height < _ON_FLOOR[stands] * self._radius
        since = measured.stamp if self._stamp is None else min(self._stamp, measured.stamp)
        while len(commands) > 1 and commands[1][0] <= since - DELAYS[-1]:
            commands.popleft()
        history = np.array(commands).reshape(-1, 5)
        if not (grounded or self._wheeled):
            self._find_dead_time(measured, history)
        measured = measured._replace(stamp=measured.stamp - self.dead_time.seconds)
        heading = (math.cos(measured.yaw), math.sin(measured.yaw)) if self._wheeled else (0.0, 0.0)
        model = _Model(
            self._speed, self._accel, not (self._wheeled or grounded), not grounded, heading
        )
        if grounded or self._was_grounded or self._wheeled:
            self._reset(_WIND, _LOG_LAG, 0.0, _FIRST_WIND * self._speed * model.feels_wind)
        self._was_grounded = grounded
        self.jump = 0.0
        if measured.stamp != self._stamp:
            self._take(measured, history, model)
        ahead, turn = _moved_on(self._mean, history, (measured.stamp, now), model)
        position = np.where(self._axes, ahead[:_VELOCITY], measured.position)
        return State(position, ahead[_VELOCITY:_WIND] * self._axes, measured.yaw + turn)

    def _find_dead_time(self, measured: Measurement, history: Array) -> None:
        before = self.dead_time.seconds
        noise = float(self._noise[1, 0] * self._axes.sum())
        self.dead_time.observe(measured.stamp, measured.velocity, history, noise)
        if self.dead_time.seconds != before:
            self._stamp = None
            self.unlearn()

    def _take(self, measured: Measurement, history: Array, model: _Model) -> None:
        mean, noise = self._mean, self._noise
        follows = self._stamp is not None and self._stamp < measured.stamp
        if follows and self._stamp is not None:
            _predict(mean, self._covariance, history, (self._stamp, measured.stamp), model)
            self.jump = measured.jump or self._jump_to(measured.position)
            follows = not self.jump
        self._stamp = measured.stamp
        if not follows:
            self._reset(_POSITION, _VELOCITY, measured.position, self._radius)
            self._reset(
                _VELOCITY, _WIND, np.nan_to_num(measured.velocity), _FIRST_SPEED * self._speed
            )
        least = _LEAST_NOISE * self._radius, _LEAST_NOISE * self._speed
        _correct(
            mean, self._covariance, (measured.position, measured.velocity), noise, least, follows
        )
        mean[_LOG_LAG] = min(max(mean[_LOG_LAG], self._lags[0]), self._lags[1])
        strength = math.hypot(*mean[_WIND:_LOG_LAG].tolist())
        mean[_WIND:_LOG_LAG] *= min(_STRONGEST_WIND * self._speed / (strength + 1e-30), 1.0)

    def _jump_to(self, position: Array) -> float:
        """Zero for a surprise that is allowed, or that noise or a wrong stamp explains."""
        surprise = (position - self._mean[:_VELOCITY]) * self._axes
        spread = math.sqrt(self._noise[0, 0] + self._covariance[0, 0])
        most = max(self._allowed, _JUMP_SIGMAS * spread)
        if (size := math.hypot(*surprise.tolist())) <= most:
            return 0.0
        velocity = self._mean[_VELOCITY:_WIND]
        late = np.clip(
            surprise @ velocity / (velocity @ velocity + 1e-30), -STAMP_ERROR, STAMP_ERROR
        )
        return size * (math.dist(surprise, late * velocity) > most)

    def _reset(self, first: int, end: int, value: Array | float, spread: float) -> None:
        self._mean[first:end] = value
        self._covariance[first:end] = self._covariance[:, first:end] = 0.0
        self._covariance[range(first, end), range(first, end)] = spread**2


@inner
def _command_during(history: Array, time: float, end: float) -> tuple[int, float]:
    """The row that is in force at a time, or -1, and until when."""
    k = -1
    while k + 1 < len(history) and history[k + 1, 0] <= time:
        k += 1
    return k, min(history[k + 1, 0], end) if k + 1 < len(history) else end


@inner
def _advance(
    mean: Array, history: Array, k: int, step: float, model: _Model, change: Array
) -> tuple[float, float]:
    """Returns the share of the pull that has become a `change`, and how that goes with the lag."""
    for axis in range(3):
        wanted = history[k, 1 + axis] if k >= 0 else mean[_VELOCITY + axis]
        change[axis] = wanted + mean[_WIND + axis] - mean[_VELOCITY + axis]
    x, y = model.heading
    if x or y:  # wheels turn the velocity at once, and take only the command along them
        pull, speed = x * change[0] + y * change[1], x * mean[_VELOCITY] + y * mean[_VELOCITY + 1]
        mean[_VELOCITY], mean[_VELOCITY + 1] = speed * x, speed * y
        change[0], change[1] = pull * x, pull * y
    size = math.sqrt(change[0] ** 2 + change[1] ** 2 + change[2] ** 2)
    steps = step / math.exp(mean[_LOG_LAG])
    share = -math.expm1(-steps)
    with_lag = -steps * (1.0 - share) / share
    if share * size > model.max_accel * step:
        share, with_lag = model.max_accel * step / size, with_lag * _SATURATED
    if size < _TELLING * model.speed or not model.can_learn:
        with_lag = 0.0
    for axis in range(3):
        change[axis] *= share
        mean[axis] += step * (mean[_VELOCITY + axis] + change[axis] / 2)
        mean[_VELOCITY + axis] += change[axis]
    return share, with_lag


@kernel
def _moved_on(
    mean: Array, history: Array, span: tuple[float, float], model: _Model
) -> tuple[Array, float]:
    """The mean at the end of a span, and the turn that was commanded during it."""
    ahead, change, (time, end), turn = mean.copy(), np.empty(3), span, 0.0
    while time < end:
        k, until = _command_during(history, time, end)
        _advance(ahead, history, k, until - time, model, change)
        turn += (until - time) * history[k, 4] if k >= 0 else 0.0
        time = until
    return ahead, turn


@kernel
def _predict(
    mean: Array, covariance: Array, history: Array, span: tuple[float, float], model: _Model
) -> None:
    change, (time, end) = np.empty(3), span
    while time < end:
        k, until = _command_during(history, time, end)
        step, time = until - time, until
        share, with_lag = _advance(mean, history, k, step, model, change)
        for side in range(2):  # the Jacobian from the left, and then from the right
            rows = covariance.T if side else covariance
            for axis in range(3):
                for column in range(_SIZE):
                    velocity = rows[_VELOCITY + axis, column]
                    gained = share * (rows[_WIND + axis, column] - velocity)
                    gained += with_lag * change[axis] * rows[_LOG_LAG, column]
                    rows[axis, column] += step * (velocity + gained / 2)
                    rows[_VELOCITY + axis, column] += gained
        unexplained = _MODEL_ERROR**2 * (change[0] ** 2 + change[1] ** 2 + change[2] ** 2)
        unexplained += (_SPEED_DRIFT * model.speed) ** 2 * step
        for axis in range(3):
            covariance[axis, axis] += unexplained * step * step / 3
            covariance[axis, _VELOCITY + axis] += unexplained * step / 2
            covariance[_VELOCITY + axis, axis] += unexplained * step / 2
            covariance[_VELOCITY + axis, _VELOCITY + axis] += unexplained
            drift = _WIND_DRIFT * model.speed * model.feels_wind
            covariance[_WIND + axis, _WIND + axis] += drift * drift * step
        if covariance[_LOG_LAG, _LOG_LAG] < _FIRST_LOG_LAG**2:
            covariance[_LOG_LAG, _LOG_LAG] += _LOG_LAG_DRIFT**2 * step


@kernel
def _correct(
    mean: Array,
    covariance: Array,
    measured: tuple[Array, Array],
    noise: Array,
    least: tuple[float, float],
    follows: bool,
) -> None:
    """A fault of the model surprises alike each time, so the change of the surprise shows noise."""
    column, before = np.empty(_SIZE), mean.copy()
    for kind in range(2):
        values, own, scatter = measured[kind], noise[kind], 0.0
        if math.isnan(values[0]):
            continue
        for axis in range(3):
            surprise = values[axis] - before[3 * kind + axis]
            scatter += (surprise - own[2 + axis]) ** 2 / 6
            own[2 + axis] = surprise
        if follows:
            own[1] = min(own[1] + 1.0, _NOISE_MEMORY)
            own[0] += (scatter - own[0]) / own[1]
        for row in range(3 * kind, 3 * kind + 3):
            spread = covariance[row, row] + own[0] + least[kind] ** 2
            surprise = values[row - 3 * kind] - mean[row]
            for i in range(_SIZE):
                column[i] = covariance[i, row]
            for i in range(_SIZE):
                mean[i] += column[i] * surprise / spread
                for j in range(_SIZE):
                    covariance[i, j] -= column[i] * column[j] / spread
