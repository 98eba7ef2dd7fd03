"""Margins that have no room at a start or a goal.

Such a margin is relaxed for that one pair, to the distance that the pair has there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import inlined


class Relaxed(NamedTuple):
    """Robot i's entries are first[i] to first[i + 1], in order of `others`."""

    first: Array
    others: Array  # a robot's index, or `shape_id` of an obstacle's shape
    distances: Array  # to keep from the other's centre, or from the shape

    @classmethod
    def none(cls, robots: int) -> Relaxed:
        return cls(np.zeros(robots + 1, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def of(cls, robots: int, robot: Array, other: Array, distance: Array) -> Relaxed:
        """From entries in any order. Of those for one pair, the least counts."""
        if not len(robot):
            return cls.none(robots)
        order = np.lexsort((distance, other, robot))
        robot, other, distance = robot[order], other[order], distance[order]
        least = np.append(True, (np.diff(robot) != 0) | (np.diff(other) != 0))
        first = np.searchsorted(robot[least], np.arange(robots + 1))
        return cls(first, other[least].astype(np.int64), distance[least])

    def between_robots(self, robot: int, usual: Array) -> Array:
        """The distances for a robot to keep from each robot, given the usual ones."""
        own = slice(self.first[robot], self.first[robot + 1])
        others, kept = self.others[own], usual.copy()
        np.minimum.at(kept, others[others >= 0], self.distances[own][others >= 0])
        return kept


class Bodies(NamedTuple):
    """The space that each robot claims."""

    radius: Array
    downwash: Array
    relaxed: Relaxed


def shape_id(rows: Array) -> Array:
    """Tells shapes from robots. It is its own inverse; compiled code writes `-1 - row`."""
    return np.asarray(-1 - rows)


@inlined
def required(relaxed: Relaxed, robot: int, other: int, usual: float) -> float:
    """The distance that a robot must keep from another robot or a shape."""
    low, high = relaxed.first[robot], relaxed.first[robot + 1]
    while low < high:
        middle = (low + high) // 2
        if relaxed.others[middle] == other:
            return min(usual, float(relaxed.distances[middle]))
        low, high = (middle + 1, high) if relaxed.others[middle] < other else (low, middle)
    return usual
