"""Right of way assumes that a robot is within its margin of its path. This checks that."""

from __future__ import annotations

import math

from ...control.estimator import allowed_error
from ...model.problem import Problem

_NOISE_SIGMAS = 2.0  # by which an estimate may be out, in standard deviations of one measurement
_REPORTED_FOR = 1.0  # s, in which the robot comes to rest and takes no route
_SLOWER, _SLOWEST = 0.7, 0.35  # the pace after each time that it has drifted off, and the least
_FORGIVEN_AFTER = 60.0  # s on its path, for each such step back up


class PathWatch:
    """`report` says how the robot has left its path, for a while after it has."""

    def __init__(self, problem: Problem, index: int, period: float) -> None:
        self._allowed, self._period = allowed_error(problem, index), period
        self.report, self._for = "", math.inf
        self.top_pace = 1.0  # a robot that cannot keep to its path at speed may do so more slowly
        self._has_settled = False

    def tick(self) -> None:
        self._for += self._period
        if self._for > _REPORTED_FOR:
            self.report = ""
        self.top_pace = min(self.top_pace * _SLOWER ** (-self._period / _FORGIVEN_AFTER), 1.0)

    def has_jumped(self, jump: float) -> bool:
        return jump > 0 and self._note(f"its position jumped by {jump:.2f} m")

    def has_strayed(self, distance: float, noise: float) -> bool:
        """While it moves along a route."""
        self._has_settled = False
        if distance <= self._allowed + _NOISE_SIGMAS * noise:
            return False
        self.top_pace = max(self.top_pace * _SLOWER, _SLOWEST)
        return self._note(f"it strayed by {distance:.2f} m")

    def was_moved(self, distance: float, noise: float) -> bool:
        """While it holds a place, which it may take some time to reach."""
        self._has_settled |= distance < self._allowed / 2
        is_off = self._has_settled and distance > self._allowed + _NOISE_SIGMAS * noise
        return is_off and self._note(f"it was moved by {distance:.2f} m")

    def _note(self, report: str) -> bool:
        self.report, self._for, self._has_settled = report, 0.0, False
        return True
