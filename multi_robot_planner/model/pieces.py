"""Many trajectories in flat arrays, as compiled code reads them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import bernstein, elevate
from ..runtime.arrays import Array
from .trajectory import SHORTEST_PIECE, Trajectory


class Pieces(NamedTuple):
    """The pieces of a whole fleet in flat arrays; robot i's are first[i] to first[i + 1]."""

    first: Array
    durations: Array
    points: Array

    @classmethod
    def of(cls, trajectories: Sequence[Trajectory]) -> Pieces:
        degree = max(each.control_points.shape[1] for each in trajectories) - 1
        return cls(
            np.cumsum([0, *(len(each.durations) for each in trajectories)]),
            np.concatenate([each.durations for each in trajectories]),
            np.concatenate([elevate(each.control_points, degree) for each in trajectories]),
        )

    @classmethod
    def in_step(cls, durations: Array, points: Array) -> Pieces:
        """Robots that share their knots; `points` has shape (robots, pieces, degree + 1, 4)."""
        robots, count = points.shape[:2]
        flat = np.ascontiguousarray(points).reshape(robots * count, -1, 4)
        return cls(np.arange(robots + 1) * count, np.tile(durations, robots), flat)

    @classmethod
    def gathered(cls, groups: Sequence[Pieces]) -> Pieces:
        """The robots of one group after those of another."""
        degree = max(each.points.shape[1] for each in groups) - 1
        return cls(
            np.cumsum(np.concatenate([[0], *(np.diff(each.first) for each in groups)])),
            np.concatenate([each.durations for each in groups]),
            np.concatenate([elevate(each.points, degree) for each in groups]),
        )

    @classmethod
    def chained(cls, parts: Sequence[tuple[Array, Pieces]]) -> Pieces:
        """Each part is for some of the robots, and follows on from what they have so far."""
        owners = np.concatenate([robots[each.owners()] for robots, each in parts])
        order, flat = np.argsort(owners, kind="stable"), cls.gathered([each for _, each in parts])
        return cls(
            np.append(0, np.bincount(owners).cumsum()), flat.durations[order], flat.points[order]
        )

    @classmethod
    def pauses(cls, poses: Array, waits: Array) -> tuple[Array, Pieces]:
        """A part for `chained`, in which those with time to wait stand at their poses."""
        robots = np.flatnonzero(waits > 2 * SHORTEST_PIECE)
        return robots, cls(np.arange(len(robots) + 1), waits[robots], poses[robots, None])

    def only(self, robots: Array) -> Pieces:
        """Some of the robots, in the order given."""
        counts = np.diff(self.first)[robots]
        first = np.concatenate([[0], np.cumsum(counts)])
        rows = np.arange(first[-1]) + np.repeat(self.first[robots] - first[:-1], counts)
        return Pieces(first, self.durations[rows], self.points[rows])

    def replaced(self, trajectories: Mapping[int, Trajectory]) -> Pieces:
        """With other trajectories for some of the robots."""
        if not trajectories:
            return self
        count = len(self.first) - 1
        stay = np.flatnonzero(~np.isin(np.arange(count), list(trajectories)))
        groups = [self.only(stay)] if len(stay) else []
        both = Pieces.gathered([*groups, Pieces.of(list(trajectories.values()))])
        return both.only(np.argsort(np.append(stay, list(trajectories))))

    def trajectory(self, robot: int) -> Trajectory:
        own = slice(self.first[robot], self.first[robot + 1])
        # Copies, so that a certified plan cannot be edited through its trajectories.
        return Trajectory(self.durations[own].copy(), self.points[own].copy())

    def arrivals(self) -> Array:
        return np.add.reduceat(self.durations, self.first[:-1])

    def last_poses(self) -> Array:
        return np.asarray(self.points[self.first[1:] - 1, -1])

    def owners(self) -> Array:
        """The robot that each piece belongs to."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def stretched(self, factor: float) -> Pieces:
        """The same motion, taking `factor` times as long."""
        return self._replace(durations=self.durations * factor)

    def sample(self, times: Array) -> Array:
        """Every robot's pose at each of the times, shape (times, robots, 4)."""
        starts = np.cumsum(self.durations) - self.durations
        at = np.maximum(times, 0.0)[:, None] + starts[self.first[:-1]]
        piece = np.minimum(starts.searchsorted(at, side="right"), self.first[1:]) - 1
        s = np.minimum((at - starts[piece]) / self.durations[piece], 1.0)
        weights = bernstein(self.points.shape[1] - 1, s)
        return np.asarray((weights[..., None, :] @ self.points[piece])[..., 0, :])


NO_PIECES = Pieces(np.zeros(1, int), np.empty(0), np.empty((0, 2, 4)))
