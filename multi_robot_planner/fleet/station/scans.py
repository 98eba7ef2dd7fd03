"""Merging the robots' own scans into one cloud in the world frame."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...model.arrays import Array
from ...model.limits import Z
from ...model.problem import Problem
from ...model.sensed_map import heights_of_interest
from ..snapshot import ground

_POSES_KEPT = 400
_POSE_GAP = 0.15  # s between a scan and the nearest pose, at most
_OLDEST = 1.0  # s, for a scan, and for the pose of a robot whose scan is waited for
_BODY_SPARE = 0.03  # m round a robot's safe radius, for errors in both poses


class Scans:
    """`mount` is a sensor's place and rotation on its robot. The floor is what lies within
    `floor_clearance` of it."""

    def __init__(
        self, problem: Problem, mount: tuple[Array, Array], floor_clearance: float
    ) -> None:
        self._mount, self._reach = mount, problem.safe_radius + _BODY_SPARE
        low, high = heights_of_interest(problem)
        has_floor = np.isfinite(problem.ground).any() or problem.planar.all()
        self._heights = max(low, ground(problem) + floor_clearance) if has_floor else low, high
        self._poses: list[deque[tuple[float, Array, Array]]] = [
            deque(maxlen=_POSES_KEPT) for _ in range(len(problem))
        ]
        self._expected: dict[int, float] = {}
        self._scans: dict[int, tuple[float, Array]] = {}

    def hear_pose(self, robot: int, time: float, position: Array, attitude: Array) -> None:
        poses = self._poses[robot]
        if poses and time < poses[-1][0]:  # the clock has been set back
            poses.clear()
        poses.append((time, position, attitude))

    def expect(self, robot: int, now: float) -> None:
        """The planner will count what lies round this robot as seen, so it must have scanned."""
        self._expected[robot] = now

    def hear_scan(self, robot: int, time: float, points: Array) -> None:
        self._scans[robot] = time, points[np.isfinite(points).all(1)]

    def missing(self, now: float) -> list[int]:
        """Those that are present, but have no new scan that can be placed."""
        return [i for i in self._present(now) if not self._is_usable(i, now)]

    def merged(self, now: float) -> tuple[float, Array] | None:
        """A time and the points. None until all have scanned, or unseen space would seem free."""
        if not (robots := self._present(now)) or self.missing(now):
            return None
        time = float(np.mean([self._scans[i][0] for i in robots]))
        return time, np.vstack([self._in_world(i, *self._scans.pop(i)) for i in robots])

    def _present(self, now: float) -> list[int]:
        posed = ((i, poses[-1][0]) for i, poses in enumerate(self._poses) if poses)
        return sorted(
            {i for i, time in (*posed, *self._expected.items()) if abs(now - time) < _OLDEST}
        )

    def _is_usable(self, robot: int, now: float) -> bool:
        time = self._scans[robot][0] if robot in self._scans else np.inf
        gap = min((abs(time - each[0]) for each in self._poses[robot]), default=np.inf)
        return abs(now - time) < _OLDEST and gap < _POSE_GAP

    def _pose_at(self, robot: int, time: float) -> tuple[Array, Array]:
        times, positions, attitudes = zip(*self._poses[robot], strict=True)
        position = [np.interp(time, times, axis) for axis in np.transpose(positions)]
        return np.array(position), attitudes[np.abs(np.subtract(times, time)).argmin()]

    def _in_world(self, robot: int, time: float, points: Array) -> Array:
        position, attitude = self._pose_at(robot, time)
        points = position + (self._mount[0] + points @ self._mount[1].T) @ attitude.T
        points = points[(self._heights[0] < points[:, Z]) & (points[:, Z] < self._heights[1])]
        for j in (j for j, poses in enumerate(self._poses) if poses):
            points = points[
                np.linalg.norm(points - self._pose_at(j, time)[0], axis=1) > self._reach[j]
            ]
        return points
