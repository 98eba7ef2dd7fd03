"""Bringing a moving fleet to rest, for planners that can only start from rest."""

from __future__ import annotations

import numpy as np

from ...certify.certifier import contacts
from ...model.limits import ACCEL, JERK
from ...model.pieces import Pieces
from ...model.problem import Problem
from ...model.trajectory import Trajectory, joined, standing
from ...runtime.arrays import Array
from .timing import HEADROOM, pacing_limits

_SHORTEST = 0.01  # s, and
_LEAST_SHARE = 0.1  # of the longest stop: in a shorter piece, rounding would look like acceleration
# A stop along a cubic ease peaks at these multiples of v / t and v / t², plus of a / t.
_EASED_ACCEL, _EASED_JERK, _CARRIED_JERK = 1.5, 6.0, 4.0


class Braking:
    """Every robot brakes hard in a straight line, and waits for the last to stop.

    `problem_at_rest` is what is left to plan, on a clock that starts then.
    """

    def __init__(self, problem: Problem) -> None:
        self._stops: list[Trajectory] = []
        self.problem_at_rest, self.is_clear = problem, True
        if not problem.moving:
            return
        times = _stopping_times(problem)
        times = np.maximum(times, max(_SHORTEST, _LEAST_SHARE * times.max()))
        takes = float(times.max()) + _SHORTEST
        for robot, time in enumerate(times.tolist()):
            slowing = _stop(problem, robot, time)
            self._stops.append(joined([slowing, standing(slowing(time), takes - time)]))
        self.is_clear = not contacts(problem, Pieces.of(self._stops))
        still = np.zeros_like(problem.start)
        self.problem_at_rest = problem.changed(
            start=np.array([stop.control_points[-1, -1, :3] for stop in self._stops]),
            start_velocity=still,
            start_acceleration=still,
            duration=problem.duration and max(problem.duration - takes, _SHORTEST),
        )

    def trajectory(self, robot: int) -> Trajectory:
        """Until all are at rest."""
        return self._stops[robot]

    def then(self, pieces: Pieces) -> Pieces:
        """The braking, followed by motion from rest that is slowed to fill any duration."""
        if not self._stops:
            return pieces
        if (time_left := self.problem_at_rest.duration) is not None:
            pieces = pieces.stretched(max(time_left / pieces.arrivals().max(), 1.0))
        return Pieces.of(
            [joined([stop, pieces.trajectory(i)]) for i, stop in enumerate(self._stops)]
        )


def _stopping_times(problem: Problem) -> Array:
    speed = np.linalg.norm(problem.start_velocity, axis=1)
    carried = _CARRIED_JERK * np.linalg.norm(problem.start_acceleration, axis=1)
    accel, jerk = pacing_limits(problem)[ACCEL], HEADROOM * np.minimum(problem.limits[JERK], 1e30)
    by_jerk = (carried + np.sqrt(carried**2 + 4 * _EASED_JERK * jerk * speed)) / (2 * jerk)
    eased = np.maximum(_EASED_ACCEL * speed / accel, by_jerk)
    return np.where(problem.smoothness > 1, eased, speed / accel)


def _stop(problem: Problem, robot: int, time: float) -> Trajectory:
    velocity, still = problem.start_velocity[robot], np.zeros(3)
    velocities = [velocity, still]
    if problem.smoothness[robot] > 1:
        velocities = [
            velocity,
            velocity + problem.start_acceleration[robot] * time / 3,
            still,
            still,
        ]
    points = problem.start[robot] + np.cumsum([still, *velocities], axis=0) * time / len(velocities)
    yaw = np.full(len(points), np.nan_to_num(problem.start_yaw[robot]))
    return Trajectory([time], [np.column_stack([points, yaw])])
