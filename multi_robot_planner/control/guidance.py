"""Guidance for a unicycle: from a trajectory to forward speed and turn rate."""

from __future__ import annotations

import math

import numpy as np

from ..model.arrays import Array
from ..model.problem import Problem
from .controller import STILL, Command, Controller, State, Tuning, wrapped
from .intent import NOBODY
from .reference import Reference, drift_of

_PARKED = 0.03  # m; nearer to its goal than this, a robot no longer turns towards it
# Shares of the tolerance on the error: above the first a robot leaves its path, and below the
# second it is back on it, or below the third if it is askew by so many rad.
_OFF_PATH, _ON_PATH, _ON_PATH_ASKEW, _ASKEW = 0.6, 0.3, 0.15, 0.5
_AIM = 0.4  # of the gain, on an error across the path; it must act more slowly than the heading
_CRAWL = 0.2  # of the cruising speed, below which aiming at the path fades out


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
            feedforward, drift = STILL, state.position + self._coast[:, None] * state.velocity
        else:
            feedforward = heading * (heading @ reference.feedforward[:3])
            drift = drift_of(
                state.position, state.velocity, reference.poses, reference.rate, self._coast
            )
        self._look(time, reference, drift, neighbours)
        previous = feedforward + self._correction
        if self._off_path:
            anywhere = STILL, self._max_speed
            free = self.safety.nearest(wanted, previous, self._axes, anywhere, anywhere)
            self._note_blocking(wanted, free)
            bearing = wrapped(math.atan2(free[1], free[0]) - state.yaw) if free.any() else 0.0
            turn, wanted = self._gain * bearing, free * max(math.cos(bearing), 0.0) ** 2
        else:
            self._note_blocking(wanted, wanted)
            turn = self._steer(state, reference)
        low, high = self._min_speed, self._max_speed
        reachable = heading * (heading @ state.velocity), self._max_change
        allowed = heading * (high + low) / 2, (high - low) / 2
        velocity = self.safety.nearest(
            wanted, previous, np.outer(heading, heading), reachable, allowed
        )
        return self._command(time, reference, drift, velocity, feedforward, turn)

    def _choose_mode(self, state: State, reference: Reference) -> None:
        progress = self.progress
        if progress.trajectory is None or progress.stopping:
            self._off_path = False
        elif progress.finished:
            self._off_path = progress.error > (_PARKED if self._off_path else 2 * _PARKED)
        elif self._off_path:
            askew = abs(wrapped(reference.poses[0, 3] - state.yaw)) > _ASKEW
            self._off_path = (
                progress.error > (_ON_PATH_ASKEW if askew else _ON_PATH) * progress.tolerance
            )
        else:
            self._off_path = progress.error > _OFF_PATH * progress.tolerance

    def _steer(self, state: State, reference: Reference) -> float:
        """Aim a little towards the path; the faster the robot goes, the less that takes."""
        x, y, _, yaw = reference.poses[0]
        cos, sin = math.cos(yaw), math.sin(yaw)
        left = cos * (y - state.position[1]) - sin * (x - state.position[0])
        speed = cos * reference.rate[0] + sin * reference.rate[1]
        aim = math.atan(
            _AIM * self._gain * left * speed / (speed**2 + (_CRAWL * self._cruise) ** 2)
        )
        return float(reference.feedforward[3] + self._gain * wrapped(yaw + aim - state.yaw))


def controller_for(problem: Problem, index: int, tuning: Tuning | None = None) -> Controller:
    kind = UnicycleController if problem.unicycle[index] else Controller
    return kind(problem, index, tuning)
