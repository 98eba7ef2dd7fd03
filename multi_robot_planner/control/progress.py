"""How far along its trajectory a robot is, and at what pace it goes on."""

from __future__ import annotations

import math

import numpy as np

from ..model.problem import Problem
from ..model.trajectory import Trajectory
from ..runtime.arrays import Array
from .avoidance import queue_speed
from .reference import Reference, look_ahead

_NO_HEADING = np.zeros(3)
_ASSUMED_SPEED = 2.0  # m/s, for a robot with no max_speed
_GENTLE_STOP, _SHORTEST_STOP = 1.4, 0.5  # times the hardest stop, to leave some for turning; s
_TOLERANCE_RADII, _TOLERANCE_MARGINS = 2.0, 3.0  # the larger is the error at which a plan waits
_GOVERNED_TOLERANCE = 0.4  # of that, where waiting puts nobody at risk
_SHORT_OF_LIMIT = 0.02  # s
_STUCK_ERROR, _STUCK_TIME = 1.5, 2.0  # times the tolerance, and s, after which a robot goes back
_NEAREST_SAMPLES = 400
_LONGEST_LEAP = 0.3  # s in one period


def stopping_time(problem: Problem) -> float:
    """How long a fleet takes to stop along its paths. All slow alike, to keep their separation."""
    speeds = np.where(np.isfinite(problem.max_speed), problem.max_speed, _ASSUMED_SPEED)
    return stopping_time_from(float((speeds / problem.max_accel).max()))


def stopping_time_from(hardest: float) -> float:
    """The time for a stop along a path, given that for the hardest stop in a straight line."""
    return max(_GENTLE_STOP * hardest, _SHORTEST_STOP)


def phase_to_stop(pace: float, pace_change: float) -> float:
    """How much further a robot goes along its trajectory if it begins to stop now."""
    return pace**2 / (2 * pace_change)


class Progress:
    """A trajectory keeps to the clock unless it is governed; then its pace is set each period."""

    def __init__(self, problem: Problem, index: int, period: float) -> None:
        self._period = period
        self.lead = period  # s by which a command anticipates; this suits a robot with no lag
        self.trajectory: Trajectory | None = None
        self.phase = 0.0  # s along the trajectory
        self.pace = 1.0  # the rate of the phase: below 1, the trajectory waits for the robot
        self.limit = math.inf  # the phase at which to stop and wait
        self.held_at = math.inf  # a phase of rest, at which it waits for the drone to lift off
        self.stopping = False
        self.heading = _NO_HEADING  # of the path, while the robot queues
        self.error = 0.0  # m from where the robot should be
        radius, margin = float(problem.radius[index]), float(problem.margin[index])
        self.tolerance = max(_TOLERANCE_RADII * radius, _TOLERANCE_MARGINS * margin)  # on the error
        self._pace_change = self._fleet_pace_change = 1 / stopping_time(problem)
        self._time, self._moved, self.queues = 0.0, 0.0, False
        self._allowed: float | None = None  # pace, while it is governed
        self.waits_for_robot = False  # whether its pace is less than that
        self._curve = np.empty(0), np.empty((0, 0, 4))

    def follow(self, trajectory: Trajectory, start_time: float, queues: bool) -> None:
        self.trajectory, self._time, self.queues = trajectory, start_time, queues
        self.phase, self.pace, self.limit, self.stopping = 0.0, 1.0, math.inf, False
        self._curve = trajectory.knots, np.ascontiguousarray(trajectory.control_points)
        self._allowed, self._pace_change, self.held_at = None, self._fleet_pace_change, math.inf

    def govern(self, time: float, phase: float, pace: float, pace_change: float) -> None:
        self._time, self.phase, self.pace = time, phase, pace
        self._allowed, self._pace_change = pace, pace_change

    def allow(self, time: float, pace: float, limit: float) -> None:
        """A limit that comes too late gives way, so that the robot still stops along its path."""
        self.phase, self._time, self._allowed = self.phase_at(time), time, pace
        self.limit = max(limit, self.phase + phase_to_stop(self.pace, self._pace_change))

    @property
    def is_governed(self) -> bool:
        return self._allowed is not None

    def catch_up(self, position: Array) -> None:
        """With a robot that is a little ahead, as far as the limit allows."""
        if self.trajectory is not None:
            end = max(min(self.phase + _LONGEST_LEAP, self.limit), self.phase)
            self.phase = self._nearest_phase(self.trajectory, position, self.phase, end)

    def stop(self) -> None:
        """Slow down along the trajectory, and then drop it."""
        self.stopping = self.trajectory is not None

    def drop(self) -> None:
        self.trajectory, self.stopping, self.heading = None, False, _NO_HEADING
        self._allowed = None

    def phase_at(self, time: float) -> float:
        return min(self.phase + self.pace * (time - self._time), self.limit, self.held_at)

    @property
    def keeps_time(self) -> bool:
        """Whether the robot follows a plan that keeps it apart from others, as it is meant to."""
        on_pace = self.pace == 1.0 or self.is_governed
        return self.trajectory is not None and not self.queues and on_pace

    @property
    def finished(self) -> bool:
        return self.trajectory is None or bool(self.phase >= self.trajectory.duration)

    def advance(
        self,
        time: float,
        position: Array,
        ahead: Array,
        body: tuple[float, float],
        neighbours: Array,
    ) -> Reference | None:
        """The reference from `time` on, or None if there is no trajectory."""
        if self.stopping and self.pace <= 0.0:
            self.drop()
        if self.trajectory is None:
            return None
        self.phase, self._time, self.heading = self.phase_at(time), time, _NO_HEADING
        if self.pace > 0.0 or self.is_governed or self.error < _STUCK_ERROR * self.tolerance:
            self._moved = time
        elif time - self._moved > _STUCK_TIME:
            self._rewind(self.trajectory, position)
        wanted = 0.0 if self.stopping else self._free_pace(self.trajectory.duration)
        if self.queues and not self.finished:
            wanted = min(wanted, self._pace_in_queue(time, position, ahead, body, neighbours))
        reference = self._look_ahead(ahead, self.pace, wanted, min(self.limit, self.held_at))
        most = self._pace_change * self._period
        self.pace += min(max(wanted - self.pace, -most), most)
        return reference

    def _rewind(self, trajectory: Trajectory, position: Array) -> None:
        """The straight way to the reference may be blocked, so go to where the path is nearest."""
        end, self._moved = min(self.phase, trajectory.duration), self._time
        self.phase = self._nearest_phase(trajectory, position, 0.0, end)

    @staticmethod
    def _nearest_phase(trajectory: Trajectory, position: Array, first: float, last: float) -> float:
        phases = np.linspace(first, last, _NEAREST_SAMPLES)
        return float(phases[np.linalg.norm(trajectory(phases)[:, :3] - position, axis=1).argmin()])

    def _look_ahead(self, ahead: Array, pace: float, wanted: float, limit: float) -> Reference:
        paces, timing = (pace, wanted, self._pace_change), (self._period, self.lead)
        return Reference(*look_ahead(self._curve, ahead, self.phase, limit, paces, timing))

    def _pace_for_error(self, tolerance: float) -> float:
        """A robot that is held up lets its trajectory wait, so that it stays on the proved path."""
        return min(max(2.0 - self.error / tolerance, 0.0), 1.0)

    def _free_pace(self, duration: float) -> float:
        if self._allowed is not None:
            keeps_up = self._pace_for_error(_GOVERNED_TOLERANCE * self.tolerance)
            self.waits_for_robot = keeps_up < self._allowed
            return min(self._allowed, keeps_up)
        pace = self._pace_for_error(self.tolerance) if self.phase > 0.0 else 1.0
        if self.limit >= duration:
            return pace
        return min(
            pace, math.sqrt(self._pace_change * max(self.limit - self.phase - _SHORT_OF_LIMIT, 0.0))
        )

    def _pace_in_queue(
        self,
        time: float,
        position: Array,
        ahead: Array,
        body: tuple[float, float],
        neighbours: Array,
    ) -> float:
        path = self._look_ahead(ahead, 1.0, 1.0, math.inf).poses[:, :3]
        path = path + (position - path[0])
        onward = path[len(path) // 2] - position
        self.heading = onward / (math.hypot(*onward.tolist()) + 1e-12)
        speed = math.dist(position.tolist(), path[1].tolist()) / float(ahead[1])
        return queue_speed(time, path, self.heading, body, neighbours) / (speed + 1e-9)
