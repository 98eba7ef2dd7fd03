"""Guidance for a unicycle: from a trajectory to forward speed and turn rate."""

from __future__ import annotations

import math

import numpy as np

from ..model.arrays import Array
from ..model.problem import Problem
from .controller import Command, Controller, Reference, State, Tuning, wrapped
from .intent import NOBODY

_PARKED = 0.03  # m; nearer to its goal than this, a robot no longer turns towards it


class UnicycleController(Controller):
    """On its path the robot steers gently back to it. Off it, it heads where a drone would fly.

    Either way the safety filter has the last word, on the one thing that can change at once:
    the speed along the present heading.
    """

    def __init__(self, problem: Problem, index: int, tuning: Tuning | None = None) -> None:
        super().__init__(problem, index, tuning)
        self._min_speed = float(problem.min_speed[index])
        self._off_path = False

    def step(self, time: float, state: State, neighbours: Array = NOBODY) -> Command:
        reference = self._reference(time, state, neighbours)
        heading = np.array([math.cos(state.yaw), math.sin(state.yaw), 0.0])
        self._choose_mode(state, reference)
        wanted = self._wanted(time, state, reference, neighbours)
        if self._off_path:
            feedforward = np.zeros(3)
            drift = state.position + self._coast[:, None] * state.velocity
        else:
            feedforward = heading * (heading @ reference.feedforward[:3])
            drift = self._drift(state, reference.poses, reference.rate)
        count = self._find_limits(time, reference, drift, neighbours)
        if self._off_path:
            self._set_balls(np.zeros(3), np.zeros(3), self._max_speed)
            self._balls[0, 3] = self._max_speed
            free = self._filter(wanted, feedforward, self._axes, count)
            self._note_blocking(wanted, free, count)
            bearing = wrapped(math.atan2(free[1], free[0]) - state.yaw) if free.any() else 0.0
            turn, wanted = self._gain * bearing, free * max(math.cos(bearing), 0.0) ** 2
        else:
            self._blocked *= 0.8
            turn = self._steer(state, reference)
        middle, half = (
            (self._max_speed + self._min_speed) / 2,
            (self._max_speed - self._min_speed) / 2,
        )
        self._set_balls(heading * (heading @ state.velocity), heading * middle, half)
        velocity = self._filter(wanted, feedforward, np.outer(heading, heading), count)
        return self._command(time, reference, drift, velocity, feedforward, turn)

    def _choose_mode(self, state: State, reference: Reference) -> None:
        if self.trajectory is None or self.stopping:
            self._off_path = False
        elif self.finished:
            self._off_path = self.error > (_PARKED if self._off_path else 2 * _PARKED)
        else:
            askew = abs(wrapped(reference.poses[0, 3] - state.yaw)) > 0.5
            near = 0.15 if self._off_path and askew else 0.3 if self._off_path else 0.6
            self._off_path = self.error > near * self.leash

    def _steer(self, state: State, reference: Reference) -> float:
        """Aim a little towards the path; the faster the robot goes, the less that takes."""
        x, y, _, yaw = reference.poses[0]
        cos, sin = math.cos(yaw), math.sin(yaw)
        left = cos * (y - state.position[1]) - sin * (x - state.position[0])
        speed = cos * reference.rate[0] + sin * reference.rate[1]
        aim = math.atan(0.4 * self._gain * left * speed / (speed**2 + (0.2 * self._cruise) ** 2))
        return float(reference.feedforward[3] + self._gain * wrapped(yaw + aim - state.yaw))


def controller_for(problem: Problem, index: int, tuning: Tuning | None = None) -> Controller:
    kind = UnicycleController if problem.unicycle[index] else Controller
    return kind(problem, index, tuning)
