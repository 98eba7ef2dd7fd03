"""Guidance for a unicycle: from a trajectory to forward speed and turn rate."""

from __future__ import annotations

import math

import numpy as np

from ..model.problem import Problem
from ..runtime.arrays import Array
from .controller import STILL, Command, Controller, Outlook, State, Tuning, wrapped
from .forecast import forecast_of_offsets
from .intent import NOBODY
from .reference import Reference

_PARKED = 0.03  # m; nearer to its goal than this, a robot no longer turns towards it
# Shares of the tolerance on the error: above the first a robot leaves its path, and below the
# second it is back on it, or below the third if it is askew by so many rad.
_OFF_PATH, _ON_PATH, _ON_PATH_ASKEW, _ASKEW = 0.6, 0.3, 0.15, 0.5
_AIM = 0.4  # of the gain, on an error across the path; it must act more slowly than the heading
_HURRY = 1.1  # times the speed wanted, plus a crawl: the most that the filter may choose on a path
_WIDER, _WIDEST = 0.15, 0.12  # of the error beyond the margin, and radii: extra for the filter
_CRAWL = 0.2  # of the cruising speed, below which aiming at the path fades out


class UnicycleController(Controller):
    """On its path the robot steers gently back to it. Off it, it heads where a drone would fly.

    Either way the safety filter has the last word, on the one thing that can change at once:
    the speed along the present heading.
    """

    _settling = _AIM

    def __init__(self, problem: Problem, index: int, tuning: Tuning | None = None) -> None:
        super().__init__(problem, index, tuning)
        self._min_speed = float(problem.min_speed[index])
        self._off_path = False
        self._body, self._margin = self.safety.body, float(problem.margin[index])
        self._turn_rate = 0.0  # that the feedforward has brought about; it is not measured

    def step(
        self, time: float, state: State, neighbours: Array = NOBODY, model: State | None = None
    ) -> Command:
        reference = self._reference(time, state, neighbours)
        heading = np.array([math.cos(state.yaw), math.sin(state.yaw), 0.0])
        self._choose_mode(state, reference)
        self._widen_body()
        wanted = self._wanted(time, state, reference, neighbours)
        low, high = self._min_speed, self._max_speed
        if self._off_path:
            outlook = self._look_from_here(time, state, reference, neighbours)
            anywhere = STILL, self._max_speed
            free = self.safety.nearest(wanted, outlook.command, self._axes, anywhere, anywhere)
            self._note_blocking(wanted, free)
            self._turn_rate = 0.0
            bearing = wrapped(math.atan2(free[1], free[0]) - state.yaw) if free.any() else 0.0
            turn, wanted = self._gain * bearing, free * max(math.cos(bearing), 0.0) ** 2
        else:
            forward = np.append(heading * (heading @ reference.feedforward[:3]), 0.0)
            wanted = heading * (heading @ wanted)
            outlook = self._look(
                time, state, reference._replace(feedforward=forward), wanted, neighbours
            )
            self._note_blocking(wanted, wanted)
            turn = self._steer(state, reference)
            # The filter cannot steer, so to hurry would only take the robot off a bend.
            high = min(high, _HURRY * max(heading @ wanted, 0.0) + _CRAWL * self._cruise)
        speed = self.safety.nearest_speed(float(heading @ wanted), outlook.command, heading)
        now = float(heading @ state.velocity)
        speed = min(max(speed, now - self._max_change), now + self._max_change)
        velocity = heading * min(max(speed, low), high)
        return self._command(time, reference, outlook, velocity, turn)

    def _widen_body(self) -> None:
        """Far from its plan the robot is steering hard, and its forecast is less sure."""
        radius, downwash = self._body
        extra = min(_WIDER * max(self.progress.error - self._margin, 0.0), _WIDEST * radius)
        self.safety.body = radius + extra, downwash

    def _look_from_here(
        self, time: float, state: State, reference: Reference, neighbours: Array
    ) -> Outlook:
        here = np.tile(np.append(state.position, state.yaw), (len(reference.poses), 1))
        forecast = forecast_of_offsets(
            here, self._open_loop, STILL, state.velocity, self._correction
        )
        outlook = Outlook(forecast, self._open_loop.to_correction, self._correction, STILL)
        self._find_near_misses(time, reference, outlook, neighbours)
        return outlook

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
        return self._turn_feedforward(reference) + self._gain * wrapped(yaw + aim - state.yaw)

    def _turn_feedforward(self, reference: Reference) -> float:
        """A plan's turn rate may jump, at its start too. What is cut off is asked for again."""
        missing = reference.rate[3] - self._turn_rate
        turn = float(reference.feedforward[3] + missing * (1 / self._step_share - 1))
        turn = min(max(turn, -self._max_turn_rate), self._max_turn_rate)
        self._turn_rate += self._step_share * (turn - self._turn_rate)
        return turn


def controller_for(problem: Problem, index: int, tuning: Tuning | None = None) -> Controller:
    kind = UnicycleController if problem.unicycle[index] else Controller
    return kind(problem.as_first_known(), index, tuning)
