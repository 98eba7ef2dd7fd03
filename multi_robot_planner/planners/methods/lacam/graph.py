"""The problem on a grid, as compiled code reads it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.compiled import as_int, inner, kernel
from ...core.budget import Budget

FAR = np.iinfo(np.uint16).max
_CELLS_AT_ONCE = 2_000_000  # between looks at the time limit


class Graph(NamedTuple):
    neighbours: Array
    starts: Array
    goals: Array
    distances: Array  # (robots, cells): steps to the goal, or FAR
    random: Array  # one word of state


def make_graph(
    neighbours: Array, ends: tuple[Array, Array], seed: list[int], budget: Budget
) -> Graph:
    starts, goals = (each.astype(np.int32) for each in ends)
    distances = np.empty((len(goals), len(neighbours)), np.uint16)
    count = _CELLS_AT_ONCE // len(neighbours) + 1
    for first in range(0, len(goals), count):
        budget.spend("finding distances on the grid")
        _flood(neighbours, goals[first : first + count], distances[first : first + count])
    state = np.random.default_rng(seed).integers(1, 1 << 62, 1).astype(np.uint64)
    return Graph(neighbours, starts, goals, distances, state)


@kernel
def _flood(neighbours: Array, goals: Array, distances: Array) -> None:
    queue = np.empty(len(neighbours), np.int32)
    for robot in range(len(goals)):
        steps, head, tail = distances[robot], 0, 1
        steps.fill(FAR)
        queue[0], steps[goals[robot]] = goals[robot], 0
        while head < tail and steps[queue[head]] < FAR - 1:
            cell, head = queue[head], head + 1
            for direction in range(neighbours.shape[1]):
                other = neighbours[cell, direction]
                if other >= 0 and steps[other] == FAR:
                    steps[other], queue[tail], tail = steps[cell] + 1, other, tail + 1


@inner
def below(random: Array, count: int) -> int:
    """A random whole number from 0, by xorshift."""
    random[0] ^= random[0] << np.uint64(13)
    random[0] ^= random[0] >> np.uint64(7)
    random[0] ^= random[0] << np.uint64(17)
    return (as_int(random[0] >> np.uint64(33)) * count) >> 31
