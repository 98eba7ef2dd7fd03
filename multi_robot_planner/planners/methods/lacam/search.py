"""A first solution on the grid, by a depth-first search over the cells of the whole fleet.

From Okumura, LaCAM: Search-Based Algorithm for Quick Multi-Agent Pathfinding (2023). PIBT proposes
each next step. Where that leads back to a known state, ever more robots have their moves dictated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.compiled import as_int, inner, kernel
from ...core.budget import Budget
from .graph import Graph, below
from .pibt import Step, claim, make_step, push

_PARENT, _VISITS, _HASH = range(3)  # of a node
_MOST_NODES, _MOST_ENTRIES = 200_000, 3e7  # and robots in all of them
_MOVES_AT_ONCE = 200_000  # between looks at the time limit
_RESTART_ODDS = 1000  # against going back to the start, on meeting a known state
_SEARCHING, _FULL = -1, -2


class _Search(NamedTuple):
    cells: Array  # (nodes, robots)
    orders: Array  # the same shape: the robots by priority
    nodes: Array
    slots: Array  # a hash table of nodes, with 0 for none
    counts: Array  # the nodes in use, and the one being expanded


def first_solution(graph: Graph, steps: int, budget: Budget) -> Array | None:
    """Each robot's cell at each step, shape (steps, robots). None if so many tries found none."""
    robots = len(graph.starts)
    size = int(min(steps + 2, _MOST_NODES, _MOST_ENTRIES / robots))
    cells, orders = np.empty((2, size, robots), np.int32)
    nodes, slots = np.zeros((size, 3), np.int64), np.zeros(4 << size.bit_length(), np.int64)
    search = _Search(cells, orders, nodes, slots, np.array([1, 0]))
    by_distance = np.argsort(
        -graph.distances[range(robots), graph.starts].astype(int), kind="stable"
    )
    cells[0], orders[0], step = graph.starts, by_distance, make_step(robots, len(graph.neighbours))
    at_once, node = _MOVES_AT_ONCE // robots + 1, _SEARCHING
    for done in range(0, steps, at_once):
        budget.spend(f"searching the grid, {search.counts[0]} steps so far")
        if (node := _expand(graph, search, step, min(at_once, steps - done))) != _SEARCHING:
            break
    if node < 0:
        return None
    chain = [node]
    while chain[-1]:
        chain.append(int(nodes[chain[-1], _PARENT]))
    return np.asarray(cells[chain[::-1]])


@inner
def _dictate(graph: Graph, step: Step, order: Array, visit: int) -> bool:
    """The visits count through all moves of the first robot, then of the first two, and so on."""
    moves, depth, combinations = graph.neighbours.shape[1] + 1, 0, 1
    while visit >= combinations and depth < len(order):
        visit, depth, combinations = visit - combinations, depth + 1, combinations * moves
    for k in range(depth):
        robot = as_int(order[k])
        cell = step.here[robot]
        move, visit = (visit + cell + robot) % moves, visit // moves
        cell = cell if move == moves - 1 else as_int(graph.neighbours[cell, move])
        if cell < 0 or not claim(step, robot, cell):
            return False
    return True


@inner
def _propose(graph: Graph, step: Step, cells: Array, order: Array, visit: int) -> bool:
    for robot in range(len(cells)):
        step.here[robot], step.there[robot], step.occupant[cells[robot]] = cells[robot], -1, robot
    is_valid = _dictate(graph, step, order, visit)
    for robot in order:
        if is_valid and step.there[robot] < 0:
            is_valid = push(graph, step, as_int(robot))
    for robot in range(len(cells)):
        step.occupant[cells[robot]] = step.claimant[cells[robot]] = -1
        step.claimant[max(step.there[robot], 0)] = -1
    return is_valid


@inner
def _add_node(graph: Graph, search: _Search, cells: Array, parent: int) -> int:
    """Robots at their goals drop to the back of the order. Returns how many are not."""
    node, late = search.counts[0], 0
    order, last = search.orders[node], len(cells)
    for robot in search.orders[parent]:
        search.cells[node, robot] = cells[robot]
        if cells[robot] != graph.goals[robot]:
            order[late], late = robot, late + 1
    for robot in search.orders[0][::-1]:
        if cells[robot] == graph.goals[robot]:
            last -= 1
            order[last] = robot
    search.nodes[node, _PARENT], search.counts[0] = parent, node + 1
    return late


@kernel
def _expand(graph: Graph, search: _Search, step: Step, tries: int) -> int:
    """Returns the node at which all have arrived, if there is one by then."""
    nodes, slots, counts = search.nodes, search.slots, search.counts
    for _ in range(tries):
        node = counts[1]
        nodes[node, _VISITS] += 1
        if not _propose(
            graph, step, search.cells[node], search.orders[node], nodes[node, _VISITS] - 1
        ):
            continue
        code = 0
        for cell in step.there:
            code = (code ^ cell) * 0x2545F4914F6CDD1D
            code ^= code >> 29
        slot = code & (len(slots) - 1)
        while slots[slot] and nodes[slots[slot], _HASH] != code:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot]:
            counts[1] = slots[slot] * (below(graph.random, as_int(_RESTART_ODDS)) > 0)
        elif counts[0] == len(nodes):
            return _FULL
        else:
            slots[slot] = counts[1] = counts[0]
            nodes[counts[1], _HASH] = code
            if not _add_node(graph, search, step.there, node):
                return int(counts[1])
    return _SEARCHING
