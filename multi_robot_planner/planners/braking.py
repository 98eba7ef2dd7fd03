"""Bringing a moving fleet to rest, for planners that can only start from rest."""

from __future__ import annotations

import numpy as np

from ..certify.certifier import contacts
from ..model.plan import Pieces
from ..model.problem import Problem
from ..model.trajectory import Trajectory, joined, standing
from .timing import HEADROOM


class Braking:
    """Every robot brakes hard in a straight line, and waits for the last to stop."""

    def __init__(self, problem: Problem) -> None:
        self.time_left = problem.duration
        self._stops: list[Trajectory] = []
        self.problem_at_rest, self.is_clear = problem, True
        if not problem.moving:
            return
        speed = np.linalg.norm(problem.start_velocity, axis=1)
        times = np.where(
            np.isfinite(problem.max_accel), speed / (HEADROOM * problem.max_accel), 0.25
        )
        times = np.maximum(times, 0.01)
        rest = problem.start + problem.start_velocity * times[:, None] / 2
        takes = float(times.max()) + 0.01
        if self.time_left is not None:
            self.time_left = max(self.time_left - takes, 0.01)
        for here, there, yaw, time in zip(
            problem.start, rest, np.nan_to_num(problem.start_yaw), times, strict=True
        ):
            slowing = Trajectory([time], [[(*here, yaw), (*there, yaw), (*there, yaw)]])
            self._stops.append(joined([slowing, standing((*there, yaw), takes - time)]))
        self.is_clear = not contacts(problem, Pieces.of(self._stops))
        still = np.zeros_like(rest)
        self.problem_at_rest = problem.changed(
            start=rest, start_velocity=still, start_acceleration=still
        )

    def then(self, pieces: Pieces) -> Pieces:
        """The braking, followed by motion from rest that is slowed to fill any duration."""
        if not self._stops:
            return pieces
        if self.time_left is not None:
            pieces = pieces.stretched(max(self.time_left / pieces.arrivals().max(), 1.0))
        return Pieces.of(
            [joined([stop, pieces.trajectory(i)]) for i, stop in enumerate(self._stops)]
        )
