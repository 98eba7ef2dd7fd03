"""A unicycle with a max_jerk, on the real clock: a gentle SCvx path, and its moving average.

The average is centred, so that it keeps the path's timing. The path therefore begins a little late,
from where the start state leads, and ends a little early.
"""

from __future__ import annotations

import math

import numpy as np

from ...model.limits import ACCEL, JERK, SPEED, TURN_RATE, YAW, Limits
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ..motion.spline import moving_average, uniform_cubic

# The window over sqrt(speed / jerk). A longer one would make the robot slip in a bend.
_WINDOW = 0.65
# A jump in acceleration is at most about so many times max_accel, and speed times turn rate.
_FORWARD_JUMP, _SIDEWAYS_JUMP = 2.0, 1.6
_SAMPLES = 3  # in a window
_VARIANCE = (_SAMPLES**2 - 1) / 12 + 1 / 3  # in steps², of the average and the spline together
_FEWEST_STEPS, _MOST_STEPS = 16, 3000


def gentle_unicycles(problem: Problem, usual: Limits) -> tuple[Problem, Array]:
    """The problem with limits under which the average meets max_jerk, and each robot's window."""
    jerk = np.where(problem.unicycle, problem.limits[JERK], np.inf)
    if jerk.min() == np.inf:
        return problem, np.zeros(len(problem))
    windows, change = _WINDOW * np.sqrt(usual[SPEED] / jerk), _WINDOW * np.sqrt(usual[SPEED] * jerk)
    gentle = {
        ACCEL: np.minimum(problem.max_accel, change / _FORWARD_JUMP),
        TURN_RATE: np.minimum(problem.max_turn_rate, change / (_SIDEWAYS_JUMP * usual[SPEED])),
    }
    return problem.changed(stated_limits=problem.limits | gentle), windows


class MovingAverage:
    """`inner` is the robot's problem from `lead` s after the start until as long before the end."""

    def __init__(self, own: Problem, horizon: float, window: float) -> None:
        self._own = own
        self._steps = int(
            np.clip(math.ceil(_SAMPLES * horizon / window), _FEWEST_STEPS, _MOST_STEPS)
        )
        self._step = horizon / self._steps
        self.lead = self._step * (_SAMPLES + 1) / 2
        pose = self._from_start(np.array([self.lead]))
        velocity = own.start_velocity + self.lead * own.start_acceleration
        self.inner = own.changed(
            start=pose[:, :YAW], start_yaw=pose[:, YAW], start_velocity=velocity
        )

    def of(self, path: Trajectory) -> Trajectory:
        """From a trajectory for `inner`."""
        times = self._step * np.arange(-_SAMPLES // 2, self._steps + _SAMPLES)
        samples = np.where(
            times[:, None] < self.lead, self._from_start(times), path(times - self.lead)
        )
        points = uniform_cubic(moving_average(samples, _SAMPLES))
        return Trajectory(np.full(self._steps, self._step), points)

    def _from_start(self, times: Array) -> Array:
        """Poses whose average has the start state."""
        own, t = self._own, times[:, None]
        velocity, accel = own.start_velocity[0], own.start_acceleration[0]
        places = own.start[0] + t * velocity + (t * t - _VARIANCE * self._step**2) * accel / 2
        x, y, _ = (velocity + t * accel).T
        # Before the start this velocity may run backwards, which is no turn.
        turned = np.angle(((x + 1j * y) * complex(velocity[0], -velocity[1])) ** 2 + 0.0) / 2
        return np.column_stack([places, own.start_yaw[0] + turned])
