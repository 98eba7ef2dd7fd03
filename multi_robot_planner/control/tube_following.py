"""A robot's side of a tube: derive its own trajectory, and stay inside."""

from __future__ import annotations

from ..model.tube import Tube
from ..runtime.arrays import Array
from .controller import Controller


class TubeFollower:
    def __init__(self, controller: Controller, goal: Array) -> None:
        self._controller, self._goal = controller, goal
        self.tube: Tube | None = None
        self._start, self._scale = goal, 1.0

    def take(self, tube: Tube, time: float, position: Array, yaw: float) -> None:
        """Switch to a tube. If it replaces one, the robot keeps its place and its speed."""
        controller = self._controller
        continues = self.tube is not None
        if not continues:
            self._start = position.copy()
        trajectory = tube.derive(self._start[None], self._goal[None]).trajectory(0)
        trajectory.control_points[..., 3] = yaw
        scale = trajectory.duration / float(tube.durations.sum())
        ratio = scale / self._scale
        progress = controller.progress
        phase, pace = progress.phase_at(time) * ratio, progress.pace * ratio
        controller.follow(trajectory, time, True, tube.spheres[: tube.committed])
        if continues:
            progress.phase, progress.pace = phase, pace
        progress.limit = float(trajectory.knots[tube.committed])
        self.tube, self._scale = tube, scale
