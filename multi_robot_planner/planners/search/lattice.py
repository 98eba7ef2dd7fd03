"""A lattice of places, built only where a search looks.

A node that is too near an obstacle slides away from it within its own cell. So a coarse lattice
still finds a narrow door, wherever the door lies. Two spare nodes hold the start and the goal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Vec
from ...model.compiled import as_int, inner, kernel
from ...model.distances import nearest_shape, segment_is_clear, surface
from ...model.vectors import along, norm, store, sub, vec
from ...model.world import World
from .heap import pop, push

MOST_NODES = 3_000_000
PAUSED, FOUND, FAILED = 0, 1, 2
SLICE = 5000  # nodes expanded between looks at the time limit
LINKS = 29  # the 27 cells around a node, then the start and the goal


class Lattice(NamedTuple):
    """The last two nodes are the start and the goal."""

    frame: Array  # low corner, spacing, and nodes across, a row each
    radii: Array  # to keep on edges, to seek for nodes, and to keep on edges to start and goal
    nodes: Array  # x, y, z, clearance (0 until first visited), and the cell's three indices
    edges: Array  # per node and link: 0 unknown, 1 open, 2 closed
    shapes: Array
    tree: Array


def make_lattice(world: World, region: Array, spacing: float, radius: float) -> Lattice:
    """`region` is the low and the high corner. The spacing grows if the nodes would be too many."""
    extent = region[1] - region[0]
    while (across := np.ceil(extent / spacing - 1e-9) + 1).prod() > MOST_NODES:
        spacing *= 1.1
    count = int(across.prod()) + 2
    frame = np.array([region[0], extent / np.maximum(across - 1, 1), across])
    radii = np.array([radius, 1.25 * radius, radius])
    edges = np.zeros((count, LINKS), np.int8)
    return Lattice(frame, radii, np.zeros((count, 7)), edges, world.shapes, world.tree)


def set_ends(lattice: Lattice, start: Array, goal: Array, radius: float) -> None:
    low, spacing, across = lattice.frame
    ends = np.array([start, goal])
    lattice.nodes[-2:, :3], lattice.nodes[-2:, 3] = ends, np.inf
    lattice.nodes[-2:, 4:] = np.clip(np.rint((ends - low) / (spacing + 1e-30)), 0, across - 1)
    lattice.radii[2] = radius


@inner
def _within_cell(frame: Array, node: Array, axis: int, value: float) -> float:
    low = max(node[4 + axis] - 0.5, 0.0) * frame[1, axis]
    high = min(node[4 + axis] + 0.5, frame[2, axis] - 1.0) * frame[1, axis]
    return float(min(max(value, frame[0, axis] + low), frame[0, axis] + high))


@inner
def _place(lattice: Lattice, node: Array) -> None:
    """Put a node at its cell's centre, then let it climb to more clearance."""
    frame, comfort = lattice.frame, lattice.radii[1]
    spacing = max(frame[1, 0], frame[1, 1], frame[1, 2])
    for axis in range(3):
        node[axis] = frame[0, axis] + node[4 + axis] * frame[1, axis]
    trial, away = vec(node), (0.0, 0.0, 0.0)
    best, stride = -np.inf, 1.0
    for _ in range(8):
        clearance, row = nearest_shape(lattice.shapes, lattice.tree, trial, comfort + spacing)
        if clearance > best:
            best = clearance
            store(node, trial)
            if best >= comfort - 1e-9 or best < lattice.radii[0] - spacing:
                break
            away = surface(lattice.shapes[row], trial)[1]
        else:
            stride *= 0.4
        x, y, z = along(vec(node), away, stride * min(comfort - best, spacing))
        trial = (
            _within_cell(frame, node, as_int(0), x),
            _within_cell(frame, node, as_int(1), y),
            _within_cell(frame, node, as_int(2), z),
        )
    node[3] = best if best > 0.0 else -1.0


@inner
def neighbour(lattice: Lattice, node: int, link: int) -> int:
    """The node at the end of a link, or -1 if a robot cannot go straight there."""
    nodes, across, count = lattice.nodes, lattice.frame[2], len(lattice.nodes) - 2
    here = nodes[node]
    if link < 27:
        if lattice.edges[node, link] == 2:
            return -1
        x, y, z = here[4] + link // 9 - 1, here[5] + link // 3 % 3 - 1, here[6] + link % 3 - 1
        if min(x, y, z) < 0 or x >= across[0] or y >= across[1] or z >= across[2]:
            return -1
        other = int((x * across[1] + y) * across[2] + z)
        if lattice.edges[node, link] == 1:
            return other
        if nodes[other, 3] == 0.0:
            store(nodes[other, 4:], (x, y, z))
            _place(lattice, nodes[other])
    else:
        other = count + link - 27
        x, y, z = sub(vec(nodes[other, 4:]), vec(here[4:]))
        if max(abs(x), abs(y), abs(z)) > 1.0:
            return -1
    there, shared = nodes[other], node < count and other < count
    radius = lattice.radii[0] if shared else lattice.radii[2]
    is_open = other != node and there[3] >= radius
    if is_open and not (
        shared and here[3] + there[3] - 2 * radius >= norm(sub(vec(there), vec(here)))
    ):
        is_open = segment_is_clear(lattice.shapes, lattice.tree, vec(here), vec(there), radius)
    if shared:
        lattice.edges[node, link] = 1 if is_open else 2
    return other if is_open else -1


@inner
def to_go(lattice: Lattice, field: Array, node: int) -> float:
    """About how far the goal is from a node, given a field that `spread` has filled."""
    if field[node] != 0.0:
        return abs(float(field[node]))
    here: Vec = vec(lattice.nodes[node])
    beyond = field[-1] - norm(sub(here, vec(lattice.nodes[-2])))
    return max(norm(sub(here, vec(lattice.nodes[-1]))), float(beyond))


@kernel
def spread(lattice: Lattice, field: Array, heap: Array, detour: float) -> int:
    """Continue A* from the goal, until it has covered the start and ways `detour` m longer.

    `field` has a distance per node (0 for none yet, negative once final), then the bound reached.
    """
    start = len(lattice.nodes) - 2
    for _ in range(SLICE):
        reached = field[start] < 0.0
        if heap[0, 0] == 0.0 or (reached and heap[1, 0] > detour - 1.1 * field[start]):
            return FOUND if reached else FAILED
        field[-1] = heap[1, 0]
        node = pop(heap)
        if field[node] < 0.0:
            continue
        field[node] = -field[node]
        for link in range(LINKS):
            other = neighbour(lattice, node, link)
            if other >= 0 and field[other] >= 0.0:
                there = vec(lattice.nodes[other])
                distance = norm(sub(there, vec(lattice.nodes[node]))) - field[node]
                if field[other] == 0.0 or distance < 0.99999 * field[other]:
                    field[other] = distance
                    push(heap, distance + norm(sub(there, vec(lattice.nodes[start]))), other)
    return PAUSED
