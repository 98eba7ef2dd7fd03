"""Merging the robots' own scans into one cloud in the world frame."""

from __future__ import annotations

import numpy as np

from ...model.problem import Problem
from ...runtime.arrays import Array
from ..view import PoseLog, heights_above_floor, is_between

_POSE_GAP = 0.15  # s between a scan and the nearest pose, at most
_OLDEST = 1.0  # s, for a scan, and for the pose of a robot whose scan is waited for
_BODY_SPARE = 0.03  # m round a robot's safe radius, for errors in both poses


class Scans:
    """Poses and `mounts` are x, y, z, roll, pitch and yaw; those are of each sensor on its robot.

    The floor is what lies within `floor_clearance` of it.
    """

    def __init__(self, problem: Problem, mounts: Array, floor_clearance: float) -> None:
        self._mounts, self._reach = mounts, problem.safe_radius + _BODY_SPARE
        self._heights = heights_above_floor(problem, floor_clearance)
        self._poses = [PoseLog() for _ in range(len(problem))]
        self._heard_at: dict[int, float] = {}
        self._scans: dict[int, tuple[float, Array, Array | float]] = {}

    def hear_pose(self, robot: int, time: float, pose: Array, now: float) -> None:
        """The planner will count what lies round this robot as seen, so it must have scanned."""
        self._heard_at[robot] = now
        self._poses[robot].add(time, pose)

    def hear_scan(
        self, robot: int, time: float, points: Array, delays: Array | None = None
    ) -> None:
        """`delays` are the seconds from the time to each point, for a sensor that sweeps."""
        kept = np.isfinite(points).all(1)
        self._scans[robot] = time, points[kept], 0.0 if delays is None else delays[kept]

    def missing(self, now: float) -> dict[int, str]:
        """Those that are present, but have no new scan that can be placed, and why."""
        return {i: why for i in self._present(now) if (why := self._why_unusable(i))}

    def merged(self, now: float) -> tuple[float, Array] | None:
        """A time and the points. None until all have scanned, or unseen space would seem free."""
        if not (robots := self._present(now)) or self.missing(now):
            return None
        time = float(np.mean([self._scans[i][0] for i in robots]))
        return time, np.vstack([self._in_world(i, *self._scans.pop(i)) for i in robots])

    def _present(self, now: float) -> list[int]:
        return sorted(i for i, time in self._heard_at.items() if abs(now - time) < _OLDEST)

    def _why_unusable(self, robot: int) -> str:
        if robot not in self._scans:
            return "none has come"
        time, poses = self._scans[robot][0], self._poses[robot].rows
        if abs(age := poses[-1][0] - time) >= _OLDEST:
            return f"its stamp is {age:.1f} s old; the sensor must use the robot's ROS clock"
        return "no pose is of its time" * bool(min(abs(time - p[0]) for p in poses) >= _POSE_GAP)

    def _in_world(self, robot: int, time: float, points: Array, delays: Array | float) -> Array:
        points = self._poses[robot].in_world(points, self._mounts[robot], time + delays)
        points = points[is_between(points, self._heights)]
        for j in self._heard_at:
            away = np.linalg.norm(points - self._poses[j].at(time)[:3], axis=1)
            points = points[away > self._reach[j]]
        return points
