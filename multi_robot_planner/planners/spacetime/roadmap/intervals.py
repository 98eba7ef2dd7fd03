"""Safe-interval search: the earliest way for one robot through the others' reservations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....geometry.vectors import along, norm, sub, vec
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import as_int, inlined, inner, kernel
from ..tracks import FOREVER, LAST
from .heap import pop, push
from .index import BEGIN, END, NEXT, ROBOT, Index, first_run, matters, too_close
from .lattice import (
    FAILED,
    FOUND,
    GOAL,
    LINKS,
    PAUSED,
    SLICE,
    START,
    Lattice,
    neighbour,
    terminal,
    to_go,
)

NODE, OPENS, CLOSES, ARRIVAL, PARENT, DEPARTURE, EXPANDED = range(7)  # the columns of a state
_GREED = 1.1  # a slightly inflated heuristic saves most of the search
_MOST_TRIES = 48  # departures tried along one edge into one interval
_LEAST_GAIN = 2  # ticks; a state is not opened again for so little
_ROUND_UP = 0.6  # added to an edge's ticks before rounding down, which leans towards slower
_TIE_BREAK = 1e-3  # of equally early states, the one nearer to the goal goes first


class Frontier(NamedTuple):
    """A state is a node during one interval in which a robot may stand there."""

    states: Array  # row 0 holds the rows in use, the goal's state, and when the goal is free
    spans: Array  # per node: its first state (0 until known) and one past its last
    heap: Array
    blocked: Array  # scratch, per tick


class Times(NamedTuple):
    """In ticks."""

    since: int = 0  # the robot is at its start
    departure: int = 0  # at the earliest
    stays: int = FOREVER  # until when, at least, its goal must be free
    latest: int = FOREVER  # arrival


@inner
def _find_intervals(frontier: Frontier, index: Index, robot: int, node: int, at: Vec) -> None:
    states, blocked = frontier.states, frontier.blocked
    earliest, latest, taken = FOREVER, 0, FOREVER
    entry = first_run(index, at)
    while entry:
        run = index.runs[entry]
        entry = run[NEXT]
        if not matters(index, run, robot):
            continue
        other = as_int(run[ROBOT])
        for tick in range(run[BEGIN], min(run[END], len(blocked))):
            settled = tick >= index.tracks.spans[other, LAST] and run[END] == FOREVER
            if too_close(index, robot, at, at, other, as_int(tick)):
                blocked[tick] = True
                earliest, latest = min(earliest, tick), max(latest, tick + 1)
                if settled:
                    taken = min(taken, tick)
            if settled:
                break
    frontier.spans[node, 0] = row = states[0, 0]
    opens = 0
    for tick in range(min(earliest, latest), latest + 1):
        closes = FOREVER if tick == latest else tick
        if tick == latest or blocked[tick]:
            if opens < closes and opens <= taken and row < len(states):
                state = states[row]
                state[NODE], state[OPENS], state[CLOSES] = node, opens, closes
                state[ARRIVAL], state[EXPANDED] = FOREVER, FOREVER
                row += 1
            opens = tick + 1
            blocked[min(tick, len(blocked) - 1)] = False
    frontier.spans[node, 1] = states[0, 0] = row


@inlined
def edge_is_free(index: Index, robot: int, a: Vec, b: Vec, leaves: int, ticks: int) -> bool:
    entry, step = first_run(index, a), sub(b, a)
    while entry:
        run = index.runs[entry]
        entry = run[NEXT]
        if run[BEGIN] < leaves + ticks and run[END] > leaves and matters(index, run, robot):
            for tick in range(max(run[BEGIN], leaves), min(run[END], leaves + ticks)):
                here = along(a, step, (tick - leaves) / ticks)
                if too_close(
                    index, robot, here, along(here, step, 1.0 / ticks), as_int(run[ROBOT]), tick
                ):
                    return False
    return True


@kernel
def advance(
    frontier: Frontier,
    lattice: Lattice,
    field: Array,
    index: Index,
    robot: int,
    strides: Vec,
    times: Times,
) -> int:
    """Continue the search from the start.

    `strides` are the most that the robot covers in a tick: in all, upwards and downwards.
    """
    (stride, climb, descent), (since, now, stays, deadline) = strides, times
    states, spans, heap, _ = frontier
    start, goal = terminal(lattice, as_int(START)), terminal(lattice, as_int(GOAL))
    if states[0, 0] == 1:
        for node in (start, goal):
            _find_intervals(frontier, index, robot, node, vec(lattice.nodes[node]))
        states[0, 2] = FOREVER
        for row in range(spans[goal, 1] - 1, spans[goal, 0] - 1, -1):
            states[0, 2] = states[row, OPENS] if states[row, CLOSES] >= stays else states[0, 2]
        if states[0, 2] >= deadline:
            return FAILED
        for row in range(spans[start, 0], spans[start, 1]):
            if states[row, OPENS] <= since and now <= states[row, CLOSES]:
                states[row, ARRIVAL], states[row, PARENT] = now, 0
                push(heap, 0.0, as_int(row))
    for _ in range(SLICE):
        if heap[0, 0] == 0.0:
            return FAILED
        current = pop(heap)
        state = states[current]
        if state[NODE] == goal and state[CLOSES] >= stays:
            states[0, 1] = current
            return FOUND
        if state[EXPANDED] <= state[ARRIVAL] + _LEAST_GAIN:
            continue
        state[EXPANDED] = state[ARRIVAL]
        here = vec(lattice.nodes[state[NODE]])
        for link in range(LINKS):
            node = neighbour(lattice, as_int(state[NODE]), link)
            if node < 0:
                continue
            there = vec(lattice.nodes[node])
            if spans[node, 0] == 0:
                _find_intervals(frontier, index, robot, node, there)
            rise = there[2] - here[2]
            takes = max(norm(sub(there, here)) / stride, rise / climb, -rise / descent)
            ticks = max(int(takes + _ROUND_UP), 1)
            for row in range(spans[node, 0], spans[node, 1]):
                target = states[row]
                soonest = max(state[ARRIVAL], target[OPENS] - ticks)
                latest = min(state[CLOSES], min(target[CLOSES], target[ARRIVAL] - 1) - ticks)
                for leaves in range(soonest, min(latest + 1, soonest + _MOST_TRIES)):
                    if edge_is_free(index, robot, here, there, leaves, ticks):
                        target[ARRIVAL], target[PARENT] = leaves + ticks, current
                        target[DEPARTURE] = leaves
                        left = to_go(lattice, field, node) / stride
                        key = max(leaves + ticks + _GREED * left, states[0, 2]) + _TIE_BREAK * left
                        if leaves + ticks + left <= deadline and not push(heap, key, as_int(row)):
                            return FAILED
                        break
    return PAUSED


def found_path(frontier: Frontier, lattice: Lattice) -> Array:
    """The position at each tick from 0. The robot waits at its start until the search began."""
    ticks, nodes = [], []
    state = frontier.states[frontier.states[0, 1]].tolist()
    while state[PARENT]:
        parent = frontier.states[state[PARENT]].tolist()
        ticks += [state[ARRIVAL], state[DEPARTURE]]
        nodes += [state[NODE], parent[NODE]]
        state = parent
    corners = lattice.nodes[nodes[::-1], :3]
    every = np.arange(ticks[0] + 1)
    return np.column_stack([np.interp(every, ticks[::-1], values) for values in corners.T])
