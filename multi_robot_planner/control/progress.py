"""How far along its trajectory a robot is, and at what pace it goes on."""

from __future__ import annotations

import math

import numpy as np

from ..model.arrays import Array
from ..model.problem import Problem
from ..model.trajectory import Trajectory
from .avoidance import queue_speed
from .reference import Reference, look_ahead

_NO_HEADING = np.zeros(3)
_NOMINAL_SPEED = 2.0  # m/s, for a robot with no max_speed
_GENTLE_STOP, _SHORTEST_STOP = 1.4, 0.5  # times the hardest stop, to leave some for turning; s
_TOLERANCE_RADII, _TOLERANCE_MARGINS = 2.0, 3.0  # the larger is the error at which a plan waits
_SHORT_OF_LIMIT = 0.02  # s
_STUCK_ERROR, _STUCK_TIME = 1.5, 2.0  # times the tolerance, and s, after which a robot goes back
_REWIND_SAMPLES = 400


def stopping_time(problem: Problem) -> float:
    """How long a fleet takes to stop along its paths. All slow alike, to keep their separation."""
    speeds = np.where(np.isfinite(problem.max_speed), problem.max_speed, _NOMINAL_SPEED)
    return max(_GENTLE_STOP * float((speeds / problem.max_accel).max()), _SHORTEST_STOP)


class Progress:
    """`timing` is the control period and the lead of a command."""

    def __init__(self, problem: Problem, index: int, timing: tuple[float, float]) -> None:
        self.trajectory: Trajectory | None = None
        self.phase = 0.0  # s along the trajectory
        self.pace = 1.0  # the rate of the phase: below 1, the trajectory waits for the robot
        self.limit = math.inf  # the phase at which to stop and wait
        self.stopping = False
        self.heading = _NO_HEADING  # of the path, while the robot queues
        self.error = 0.0  # m from where the robot should be
        radius, margin = float(problem.radius[index]), float(problem.margin[index])
        self.tolerance = max(_TOLERANCE_RADII * radius, _TOLERANCE_MARGINS * margin)  # on the error
        self._timing, self._pace_change = timing, 1 / stopping_time(problem)
        self._time, self._moved, self._queues = 0.0, 0.0, False
        self._curve = np.empty(0), np.empty((0, 0, 4))

    def follow(self, trajectory: Trajectory, start_time: float, queues: bool) -> None:
        self.trajectory, self._time, self._queues = trajectory, start_time, queues
        self.phase, self.pace, self.limit, self.stopping = 0.0, 1.0, math.inf, False
        self._curve = trajectory.knots, np.ascontiguousarray(trajectory.control_points)

    def stop(self) -> None:
        """Slow down along the trajectory, and then drop it."""
        self.stopping = self.trajectory is not None

    def drop(self) -> None:
        self.trajectory, self.stopping, self.heading = None, False, _NO_HEADING

    def phase_at(self, time: float) -> float:
        return min(self.phase + self.pace * (time - self._time), self.limit)

    @property
    def keeps_time(self) -> bool:
        """Whether the robot follows a plan that keeps it apart from others, at that plan's pace."""
        return self.trajectory is not None and not self._queues and self.pace == 1.0

    @property
    def finished(self) -> bool:
        return self.trajectory is None or self.phase >= self.trajectory.duration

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
        if self.pace > 0.0 or self.error < _STUCK_ERROR * self.tolerance:
            self._moved = time
        elif time - self._moved > _STUCK_TIME:
            self._rewind(self.trajectory, position)
        wanted = 0.0 if self.stopping else self._free_pace(self.trajectory.duration)
        if self._queues and not self.finished:
            wanted = min(wanted, self._pace_in_queue(time, position, ahead, body, neighbours))
        reference = self._look_ahead(ahead, self.pace, wanted, self.limit)
        most = self._pace_change * self._timing[0]
        self.pace += min(max(wanted - self.pace, -most), most)
        return reference

    def _rewind(self, trajectory: Trajectory, position: Array) -> None:
        """The straight way to the reference may be blocked, so go to where the path is nearest."""
        phases = np.linspace(0.0, min(self.phase, trajectory.duration), _REWIND_SAMPLES)
        distances = np.linalg.norm(trajectory(phases)[:, :3] - position, axis=1)
        self.phase, self._moved = float(phases[distances.argmin()]), self._time

    def _look_ahead(self, ahead: Array, pace: float, wanted: float, limit: float) -> Reference:
        paces = pace, wanted, self._pace_change
        return Reference(*look_ahead(self._curve, ahead, self.phase, limit, paces, self._timing))

    def _free_pace(self, duration: float) -> float:
        # A robot that is held up lets its trajectory wait, so that it stays on the proved path.
        pace = min(max(2.0 - self.error / self.tolerance, 0.0), 1.0) if self.phase > 0.0 else 1.0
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
