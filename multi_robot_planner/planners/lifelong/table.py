"""The path table: who holds each node when, of those whose ways can still change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import inner
from .visits import Graph, Way, ready_at

ENTER, LEAVE, OWNER = range(3)
CROWDED = 20  # entries at a node, from which no search adds more
_CAPACITY = 64


class Table(NamedTuple):
    entries: Array  # (nodes, capacity, 3). A robot's last committed visit is entered at -inf.
    used: Array
    free_at: Array  # when all committed visits that lead on to others are over

    @classmethod
    def empty(cls, nodes: int) -> Table:
        return cls(np.empty((nodes, _CAPACITY, 3)), np.zeros(nodes, np.int64), np.empty(nodes))


@inner
def soonest_leaving(way: Way) -> float:
    """It cannot be clear of its last committed node before this, whatever it is told."""
    return ready_at(way, way.committed - 1) + way.speed / way.accel


@inner
def leaves_at(way: Way, visit: int) -> float:
    return way.arrive[visit + 1] if visit + 1 < way.count else np.inf


@inner
def _add(table: Table, claims: Array, robot: int, enter: float, leave: float) -> None:
    for node in claims:
        if node >= 0 and table.used[node] < _CAPACITY:
            entry = table.entries[node, table.used[node]]
            entry[ENTER], entry[LEAVE], entry[OWNER] = enter, leave, robot
            table.used[node] += 1


@inner
def _remove(table: Table, graph: Graph, way: Way, robot: int) -> None:
    for visit in range(way.committed - 1, way.count):
        for node in graph.claims[int(way.nodes[visit])]:
            for k in range(table.used[node] - 1 if node >= 0 else -1, -1, -1):
                if table.entries[node, k, OWNER] == robot:
                    table.used[node] -= 1
                    for column in range(3):
                        table.entries[node, k, column] = table.entries[
                            node, table.used[node], column
                        ]


@inner
def enter_way(table: Table, graph: Graph, way: Way, robot: int) -> None:
    """In place of whatever the robot had."""
    _remove(table, graph, way, robot)
    for visit in range(way.committed - 1, way.count):
        enter = way.enter[visit] if visit >= way.committed else -np.inf
        _add(table, graph.claims[int(way.nodes[visit])], robot, enter, leaves_at(way, visit))


@inner
def take_out(table: Table, graph: Graph, way: Way, robot: int) -> None:
    """Its tentative visits. It is taken to get out of the way as soon as it could."""
    _remove(table, graph, way, robot)
    way.count, way.stop = way.committed, way.stop if way.stop < way.committed else -1
    _add(table, graph.claims[int(way.nodes[way.count - 1])], robot, -np.inf, soonest_leaving(way))


@inner
def fill(table: Table, graph: Graph, ways: Array) -> None:
    for node in range(len(table.used)):
        table.used[node], table.free_at[node] = 0, np.inf if graph.is_blocked[node] else 0.0
    for robot in range(len(ways)):
        way = ways[robot]
        for visit in range(way.committed - 1):
            for node in graph.claims[int(way.nodes[visit])]:
                if node >= 0:
                    table.free_at[node] = max(table.free_at[node], way.arrive[visit + 1])
        if way.count:
            enter_way(table, graph, way, robot)
