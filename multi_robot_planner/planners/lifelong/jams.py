"""Jams that are longer than the search looks ahead, as in a long corridor or a dead end.

One robot *leads*: its path is kept free, and whoever is on that retreats until it has passed.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from ...runtime.arrays import Array
from .lanes import BLOCKED, UNREACHABLE, Lanes

_OPEN_NODES = 3  # in a row, with which a passage has ended


class Clearing:
    """`fields` has the distances that the robots in it are to lessen, in place of their own."""

    def __init__(self, lanes: Lanes, leader: int, distances: Array, path: list[int]) -> None:
        self.leader, self.fields = leader, dict[int, Array]()
        self._lanes, self._distances, self._path = lanes, distances, np.array(path)
        self.left = float(distances[path[0]])
        graph = _graph(lanes, lanes.claims[path[0]])
        self._parts = connected_components(graph, directed=False)[1]
        self._is_refuge = ~(_takes_up(lanes, lanes.claims[path]) | _is_shut(lanes))
        refuges = np.flatnonzero(self._is_refuge)
        self._retreat = dijkstra(graph, False, refuges, min_only=True).clip(max=UNREACHABLE)

    def in_the_way(self, nodes: Mapping[int, int]) -> list[int]:
        """The nearest first. `nodes` says where each robot is bound to get to."""
        ahead = self._path[self._distances[self._path] < self._distances[nodes[self.leader]]]
        is_on_path = _takes_up(self._lanes, self._lanes.claims[ahead])
        found = [i for i, node in nodes.items() if is_on_path[node] and i != self.leader]
        return sorted(found, key=lambda i: -self._distances[nodes[i]])

    def is_trapped(self, robot: int, nodes: Mapping[int, int]) -> bool:
        """Whether there is too little room on its side of the leader."""
        is_there = self._parts == self._parts[nodes[robot]]
        return bool((self._is_refuge & is_there).sum() < is_there[list(nodes.values())].sum())

    def send_back(self, robot: int) -> None:
        self.fields[robot] = self._retreat

    def has_advanced(self, node: int) -> bool:
        before, self.left = self.left, min(self.left, float(self._distances[node]))
        return self.left < before

    @property
    def is_over(self) -> bool:
        return bool(self.left <= self._distances[self._path[-1]])


def clearing_for(
    lanes: Lanes, robot: int, distances: Array, nodes: Mapping[int, int]
) -> Clearing | None:
    """None if nobody is in its way. One that it would trap is let out first."""
    if (found := _led_by(lanes, robot, distances, nodes)) is None:
        return None
    first = found.in_the_way(nodes)[0]
    if not found.is_trapped(first, nodes):
        return found
    away = dijkstra(_graph(lanes, np.empty(0, int)), False, nodes[first])
    is_exit = ~(lanes.is_narrow | _is_shut(lanes)) & (away > away[nodes[robot]] + 2 * lanes.pitch)
    node = np.array([np.where(is_exit, away, np.inf).argmin()])
    way_out = lanes.distances(node, lanes.places[node[0]])
    if (found := _led_by(lanes, first, way_out, nodes) if is_exit.any() else None) is not None:
        found.fields[first] = way_out
    return found


def _led_by(
    lanes: Lanes, robot: int, distances: Array, nodes: Mapping[int, int]
) -> Clearing | None:
    """Its path goes as far as the open floor after the first robot on it."""
    others = [node for i, node in nodes.items() if i != robot]
    is_taken, path, open_nodes, has_met = _takes_up(lanes, lanes.claims[others]), [], 0, False
    node = nodes[robot]
    while open_nodes < _OPEN_NODES and distances[node] < BLOCKED:
        path.append(node)
        has_met |= bool(is_taken[node]) and len(path) > 1
        is_open = not lanes.is_narrow[node] or lanes.claims[node, 1] >= 0
        open_nodes = (open_nodes + 1) * (has_met and is_open)
        links = lanes.links[node][lanes.links[node] >= 0]
        links = links[distances[links] < distances[node]]
        if not len(links):
            break
        lengths = np.linalg.norm(lanes.places[links] - lanes.places[node], axis=1)
        node = int(links[(distances[links] + lengths).argmin()])
    return Clearing(lanes, robot, distances.copy(), path) if has_met else None


def _takes_up(lanes: Lanes, claims: Array) -> Array:
    """Whether a robot at each node would take up one of these."""
    return np.asarray(np.isin(lanes.claims, claims[claims >= 0]).any(1))


def _is_shut(lanes: Lanes) -> Array:
    return _takes_up(lanes, np.flatnonzero(lanes.is_blocked))


def _graph(lanes: Lanes, without: Array) -> csr_matrix:
    """The lengths of the links."""
    is_free = ~(_takes_up(lanes, without) | _is_shut(lanes))
    node, side = np.nonzero((lanes.links >= 0) & is_free[:, None] & is_free[lanes.links])
    onward = lanes.links[node, side]
    lengths = np.linalg.norm(lanes.places[onward] - lanes.places[node], axis=1)
    return csr_matrix((lengths, (node, onward)), shape=(len(lanes),) * 2)
