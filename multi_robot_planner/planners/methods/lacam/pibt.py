"""One step for every robot, by priority inheritance with backtracking.

This is PIBT (Okumura and others, 2022). A robot takes its best free cell, and whoever stands there
must move next. Two that meet in a corridor back out to a junction, as in Okumura, Improving LaCAM
for Scalable Eventually Optimal Multi-Agent Pathfinding (2023).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.compiled import as_int, inlined, inner
from .graph import Graph, below

_COUNT, _TRIED, _PULLS, _CHOICES, _COLUMNS = 0, 1, 2, 3, 10  # of a robot's options
_TIES = 1024


class Step(NamedTuple):
    """-1 stands for nobody, or no cell."""

    here: Array  # each robot's cell
    there: Array  # and its next
    occupant: Array  # each cell's robot
    claimant: Array  # and its next
    options: Array
    stack: Array
    keys: Array


def make_step(robots: int, cells: int) -> Step:
    sizes = robots, robots, cells, cells, (robots, _COLUMNS), robots, _COLUMNS
    return Step(*(np.full(size, -1, np.int64) for size in sizes))


@inlined
def _onward(graph: Graph, step: Step, behind: int, cell: int) -> tuple[int, int]:
    """The number of ways on from a cell, and one of them. A dead end that is settled is none."""
    count, way = 0, as_int(-1)
    for direction in range(graph.neighbours.shape[1]):
        other = as_int(graph.neighbours[cell, direction])
        if other >= 0 and other != behind:
            robot, exits = step.occupant[other], 0
            if robot >= 0 and graph.goals[robot] == other:
                for side in range(graph.neighbours.shape[1]):
                    exits += graph.neighbours[other, side] >= 0
            if exits != 1:
                count, way = count + 1, other
    return count, way


@inner
def _must_swap(graph: Graph, step: Step, pusher: int, pushed: int, behind: int, cell: int) -> bool:
    """Whether pushing finds no junction at which the other could step aside."""
    own, theirs = graph.distances[pusher], graph.distances[pushed]
    while own[cell] < own[behind]:
        count, way = _onward(graph, step, behind, cell)
        if count > 1:
            return False
        if count == 0:
            break
        behind, cell = cell, way
    return bool(theirs[behind] < theirs[cell] and (own[behind] == 0 or own[cell] < own[behind]))


@inner
def _can_back_out(graph: Graph, step: Step, ahead: int, cell: int) -> bool:
    first, count = ahead, 1
    while cell != first and count == 1:
        count, way = _onward(graph, step, ahead, cell)
        ahead, cell = cell, way
    return count > 1


@inner
def _partner(graph: Graph, step: Step, robot: int, best: int) -> int:
    """The robot with which it must change places, or -1."""
    cell, ahead = step.here[robot], step.occupant[best]
    if best == cell:
        return -1
    partner = as_int(-1)
    if ahead >= 0 and step.there[ahead] < 0 and _must_swap(graph, step, robot, ahead, cell, best):
        partner = ahead
    for direction in range(graph.neighbours.shape[1]):
        other = graph.neighbours[cell, direction]
        follower = step.occupant[other] if other >= 0 and other != best else -1
        if partner < 0 <= follower and _must_swap(graph, step, follower, robot, cell, best):
            partner = follower
    return partner if partner >= 0 and _can_back_out(graph, step, best, cell) else -1


@inner
def _list_options(graph: Graph, step: Step, robot: int) -> None:
    options, keys, cell, count = step.options[robot], step.keys, step.here[robot], 0
    choices = options[_CHOICES:]
    for direction in range(-1, graph.neighbours.shape[1]):
        other = cell if direction < 0 else graph.neighbours[cell, direction]
        if other >= 0:
            key = 2 * as_int(graph.distances[robot, other]) + (step.occupant[other] >= 0)
            key, slot = key * _TIES + below(graph.random, as_int(_TIES)), count
            while slot and keys[slot - 1] > key:
                keys[slot], choices[slot], slot = keys[slot - 1], choices[slot - 1], slot - 1
            keys[slot], choices[slot], count = key, other, count + 1
    options[_COUNT], options[_TRIED] = count, 0
    options[_PULLS] = _partner(graph, step, robot, choices[0])
    for k in range(count // 2 if options[_PULLS] >= 0 else 0):
        choices[k], choices[count - 1 - k] = choices[count - 1 - k], choices[k]


@inlined
def claim(step: Step, robot: int, cell: int) -> bool:
    """Unless the cell is taken, or its robot is coming the other way."""
    occupant = step.occupant[cell]
    if step.claimant[cell] >= 0 or (occupant >= 0 and step.there[occupant] == step.here[robot]):
        return False
    step.claimant[cell], step.there[robot] = robot, cell
    return True


@inner
def push(graph: Graph, step: Step, first: int) -> bool:
    """Find a cell for a robot, and for all whom that displaces."""
    depth, step.stack[0] = 0, first
    _list_options(graph, step, first)
    while depth >= 0:
        robot = step.stack[depth]
        options = step.options[robot]
        if options[_TRIED] == options[_COUNT]:
            step.claimant[step.here[robot]], step.there[robot] = robot, step.here[robot]
            depth -= 1
            continue
        cell = options[_CHOICES + options[_TRIED]]
        options[_TRIED] += 1
        if claim(step, robot, cell):
            displaced = step.occupant[cell]
            if displaced < 0 or step.there[displaced] >= 0:
                break
            depth += 1
            step.stack[depth] = displaced
            _list_options(graph, step, displaced)
    for level in range(depth, -1, -1):
        robot = step.stack[level]
        pulled, cell = step.options[robot, _PULLS], step.here[robot]
        is_backing_out = pulled >= 0 and step.options[robot, _TRIED] == 1
        if is_backing_out and step.there[pulled] < 0:
            claim(step, pulled, cell)
    return depth >= 0
