"""A lattice of places, built only where a search looks.

A node that is too near an obstacle slides away from it within its own cell. So a coarse lattice
still finds a narrow door, wherever the door lies. Spare nodes hold the start and the goal, and the
pads below them for a drone that must lift off or land.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....geometry.distances import box_around, nearest_shape, next_shape, segment_surface, surface
from ....geometry.vectors import along, norm, store, sub, vec
from ....model.margins import Relaxed, required
from ....model.problem import PAD_RADIUS, TOUCH, Problem
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import as_int, inlined, inner, kernel
from .heap import pop, push

MOST_NODES = 3_000_000
PAUSED, FOUND, FAILED = 0, 1, 2
SLICE = 5000  # nodes expanded between looks at the time limit
START_PAD, GOAL_PAD, START, GOAL = range(-4, 0)  # the last nodes
# A node's links lead to the 27 cells around it, to the start, to the goal, and up or down.
_CELLS, _TO_GOAL, _VERTICAL, LINKS = 27, 28, 29, 30
CLEARANCE, _CELL = 3, 4  # columns of a node, after x, y and z
NARROWEST, _COMFORT, _USUAL = range(3)  # radii: that a node needs, that it seeks, and on edges
_ON_ALL_EDGES, _ON_END_EDGES = range(2)  # whose relaxed margins apply
_OPEN, _CLOSED = 1, 2  # an edge that is 0 has not been looked at
_NO_CELL = -9.0

_COMFORTABLE = 1.25  # times the radius
_COARSER = 1.1  # the step by which a spacing grows
_CLIMBS, _SHORTER_STRIDE = 8, 0.4  # tries to place a node, and the factor after one that fails
_EXTRA_COVER = 1.1  # times the shortest way, up to which distances to the goal are exact
_SHORTER = 0.99999  # a gain below this is single precision's rounding


class Lattice(NamedTuple):
    frame: Array  # low corner, spacing, and nodes across, a row each
    radii: Array
    nodes: Array  # x, y, z, clearance (0 until first visited), and the cell's three indices
    edges: Array  # per node and link
    shapes: Array
    tree: Array
    relaxed: Relaxed
    users: Array  # robots, or -1


def make_lattice(
    problem: Problem, region: Array, spacing: float, radius: float, owner: int = -1
) -> Lattice:
    """`region` is the low and the high corner. The spacing grows if the nodes would be too many.

    A lattice with an `owner` uses that robot's relaxed margins everywhere.
    """
    extent = region[1] - region[0]
    while (across := np.ceil(extent / spacing - 1e-9) + 1).prod() > MOST_NODES:
        spacing *= _COARSER
    count = int(across.prod()) - START_PAD
    frame = np.array([region[0], extent / np.maximum(across - 1, 1), across])
    narrowest = radius if owner < 0 else min(radius, problem.radius[owner])
    radii = np.array([narrowest - TOUCH / 4, _COMFORTABLE * radius, radius])
    nodes, edges, world = np.zeros((count, 7)), np.zeros((count, LINKS), np.int8), problem.world
    users = np.array([owner, owner])
    return Lattice(frame, radii, nodes, edges, world.shapes, world.tree, problem.relaxed, users)


def set_ends(lattice: Lattice, robot: int, pads: Array, ends: Array, cut_off: bool) -> None:
    """A pad that is at its end goes unused. Ends that are `cut_off` link to no cell."""
    (low, spacing, across), nodes = lattice.frame, lattice.nodes
    nodes[START:, :3], nodes[START:, CLEARANCE] = ends, np.inf
    cells = np.clip(np.rint((ends - low) / (spacing + 1e-30)), 0, across - 1)
    nodes[START:, _CELL:] = _NO_CELL if cut_off else cells
    nodes[START_PAD:START, :3] = pads
    nodes[START_PAD:START, CLEARANCE] = np.where((pads != ends).any(1), np.inf, -1.0)
    lattice.users[_ON_END_EDGES] = robot


@inner
def terminal(lattice: Lattice, end: int) -> int:
    """The node at which a way really begins or ends, given START or GOAL."""
    pad = len(lattice.nodes) + end + START_PAD - START
    return pad if lattice.nodes[pad, CLEARANCE] > 0.0 else len(lattice.nodes) + end


@inner
def _within_cell(frame: Array, node: Array, axis: int, value: float) -> float:
    low = max(node[_CELL + axis] - 0.5, 0.0) * frame[1, axis]
    high = min(node[_CELL + axis] + 0.5, frame[2, axis] - 1.0) * frame[1, axis]
    return float(min(max(value, frame[0, axis] + low), frame[0, axis] + high))


@inner
def _place(lattice: Lattice, node: Array) -> None:
    """Put a node at its cell's centre, then let it climb to more clearance."""
    frame, comfort = lattice.frame, lattice.radii[_COMFORT]
    spacing = max(frame[1, 0], frame[1, 1], frame[1, 2])
    for axis in range(3):
        node[axis] = frame[0, axis] + node[_CELL + axis] * frame[1, axis]
    trial, away = vec(node), (0.0, 0.0, 0.0)
    best, stride = -np.inf, 1.0
    for _ in range(_CLIMBS):
        clearance, row = nearest_shape(lattice.shapes, lattice.tree, trial, comfort + spacing)
        if clearance > best:
            best = clearance
            store(node, trial)
            if best >= comfort - 1e-9 or best < lattice.radii[NARROWEST] - spacing:
                break
            away = surface(lattice.shapes[row], trial)[1]
        else:
            stride *= _SHORTER_STRIDE
        x, y, z = along(vec(node), away, stride * min(comfort - best, spacing))
        trial = (
            _within_cell(frame, node, as_int(0), x),
            _within_cell(frame, node, as_int(1), y),
            _within_cell(frame, node, as_int(2), z),
        )
    node[CLEARANCE] = best if best > 0.0 else -1.0


@inner
def _is_clear(lattice: Lattice, a: Vec, b: Vec, robot: int) -> bool:
    usual = lattice.radii[_USUAL]
    low, high = box_around(a, b, usual)
    row = next_shape(lattice.tree, as_int(-1), low, high)
    while row >= 0:
        radius = usual if robot < 0 else required(lattice.relaxed, robot, -1 - row, usual)
        if segment_surface(lattice.shapes[row], a, b, radius - TOUCH / 4)[0] < radius - TOUCH / 4:
            return False
        row = next_shape(lattice.tree, row, low, high)
    return True


@inlined
def _pad_link(lattice: Lattice, node: int, link: int) -> int:
    """Between a pad and the end above it, or from the start's pad to a goal's pad on its line."""
    nodes, first = lattice.nodes, len(lattice.nodes) + START_PAD
    if link == _VERTICAL:
        return first + (node - first + 2) % 4 if node >= first else -1
    x, y, _ = sub(vec(nodes[GOAL_PAD]), vec(nodes[START_PAD]))
    return (
        first + 1 if link == _TO_GOAL and node == first and x * x + y * y <= PAD_RADIUS**2 else -1
    )


@inlined
def neighbour(lattice: Lattice, node: int, link: int) -> int:
    """The node at the end of a link, or -1 if a robot cannot go straight there."""
    nodes, across, count = lattice.nodes, lattice.frame[2], len(lattice.nodes) + START_PAD
    here = nodes[node]
    if link == _VERTICAL or count <= node < len(nodes) + START:
        other = _pad_link(lattice, node, link)
        if other < 0:
            return -1
    elif link < _CELLS:
        if lattice.edges[node, link] == _CLOSED:
            return -1
        x, y, z = along(
            vec(here[_CELL:]), (link // 9 - 1.0, link // 3 % 3 - 1.0, link % 3 - 1.0), 1.0
        )
        if min(x, y, z) < 0 or x >= across[0] or y >= across[1] or z >= across[2]:
            return -1
        other = int((x * across[1] + y) * across[2] + z)
        if lattice.edges[node, link] == _OPEN:
            return other
        if nodes[other, CLEARANCE] == 0.0:
            store(nodes[other, _CELL:], (x, y, z))
            _place(lattice, nodes[other])
    else:
        other = len(nodes) + START + link - _CELLS
        x, y, z = sub(vec(nodes[other, _CELL:]), vec(here[_CELL:]))
        if max(abs(x), abs(y), abs(z)) > 1.0:
            return -1
    there, shared = nodes[other], node < count and other < count
    is_open = other != node and there[CLEARANCE] >= (
        lattice.radii[NARROWEST] if other < count else 0.0
    )
    spare = here[CLEARANCE] + there[CLEARANCE] - 2 * lattice.radii[_USUAL]
    if is_open and not (shared and spare >= norm(sub(vec(there), vec(here)))):
        user = lattice.users[_ON_ALL_EDGES if shared else _ON_END_EDGES]
        is_open = _is_clear(lattice, vec(here), vec(there), user)
    if shared:
        lattice.edges[node, link] = _OPEN if is_open else _CLOSED
    return other if is_open else -1


@inlined
def to_go(lattice: Lattice, field: Array, node: int) -> float:
    """About how far the goal is from a node, given a field that `spread` has filled."""
    if node == len(lattice.nodes) + GOAL_PAD:
        return 0.0
    if field[node] != 0.0:
        return abs(float(field[node]))
    here: Vec = vec(lattice.nodes[node])
    beyond = field[-1] - norm(sub(here, vec(lattice.nodes[START])))
    return max(norm(sub(here, vec(lattice.nodes[GOAL]))), float(beyond))


@kernel
def spread(lattice: Lattice, field: Array, heap: Array, detour: float) -> int:
    """Continue A* from the goal, until it has covered the start and ways `detour` m longer.

    `field` has a distance per node (0 for none yet, negative once final), then the bound reached.
    """
    start = len(lattice.nodes) + START
    for _ in range(SLICE):
        reached = field[start] < 0.0
        if heap[0, 0] == 0.0 or (reached and heap[1, 0] > detour - _EXTRA_COVER * field[start]):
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
                if field[other] == 0.0 or distance < _SHORTER * field[other]:
                    field[other] = distance
                    push(heap, distance + norm(sub(there, vec(lattice.nodes[start]))), other)
    return PAUSED
