"""What one scan shows: where its rays ended, and that the space before them is free."""

from __future__ import annotations

from collections import deque
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..model.limits import Z
from ..model.problem import Problem
from ..model.sensed_map import heights_of_interest
from ..runtime.arrays import Array
from .snapshot import ground

_POSES_KEPT = 100
_RAYS_AROUND, _WIDEST_GAP = 4, 0.1  # that must all pass a point, and rad from it to the nearest
_BEYOND, _BESIDE = 0.08, 0.04  # m round a point that must be free too, for a sensor's noise


class View:
    """`ends` are in the world frame."""

    def __init__(self, origin: Array, ends: Array) -> None:
        self.origin, self.ends = origin, ends

    @cached_property
    def _rays(self) -> tuple[KDTree, Array]:
        directions, lengths = _polar(self.ends - self.origin)
        return KDTree(directions), np.append(lengths, np.inf)

    def sees_past(self, points: Array) -> Array:
        """Whether nothing is at each of these."""
        if not (len(points) and len(self.ends)):
            return np.zeros(len(points), bool)
        (tree, lengths), offsets = self._rays, points - self.origin
        beside = _BESIDE * _polar(np.cross(offsets, [0, 0, 1]))[0]
        directions, distances = _polar(np.vstack([offsets, offsets + beside, offsets - beside]))
        gaps, rays = tree.query(directions, _RAYS_AROUND, distance_upper_bound=_WIDEST_GAP)
        passes = np.isfinite(gaps[:, 0]) & (lengths[rays].min(1) > distances + _BEYOND)
        return np.asarray(passes.reshape(3, -1).all(0))

    def shadows(self, fronts: Array, points: Array) -> Array:
        """For each of the first, whether each of the others is about behind it."""
        (along, near), (towards, far) = _polar(fronts - self.origin), _polar(points - self.origin)
        return np.asarray(
            (along @ towards.T > np.cos(_WIDEST_GAP)) & (near[:, None] < far + _BEYOND)
        )


def _polar(offsets: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(offsets, axis=1) + 1e-12
    return offsets / lengths[:, None], lengths


class PoseLog:
    """A robot's last poses. A pose, and a sensor's mount, is x, y, z, roll, pitch and yaw."""

    def __init__(self) -> None:
        self.rows: deque[Array] = deque(maxlen=_POSES_KEPT)  # each begins with its time

    def add(self, time: float, pose: Array) -> None:
        if self.rows and time < self.rows[-1][0]:  # the clock has been set back
            self.rows.clear()
        self.rows.append(np.append(time, pose))

    def at(self, times: Array | float) -> Array:
        known, *columns = np.transpose(self.rows)
        columns[3:] = np.unwrap(columns[3:])
        return np.stack([np.interp(times, known, each) for each in columns], axis=-1)

    def in_world(self, points: Array, mount: Array, times: Array | float) -> Array:
        for pose in (mount, self.at(times)) * bool(len(points)):
            points = pose[..., :3] + Rotation.from_euler("xyz", pose[..., 3:]).apply(points)
        return points


def heights_above_floor(problem: Problem, clearance: float) -> tuple[float, float]:
    """Between which a sensed point is an obstacle."""
    low, high = heights_of_interest(problem)
    has_floor = np.isfinite(problem.ground).any() or problem.planar.all()
    return max(low, ground(problem) + clearance) if has_floor else low, high


def is_between(points: Array, heights: tuple[float, float]) -> Array:
    return np.asarray((heights[0] < points[:, Z]) & (points[:, Z] < heights[1]))
