"""One robot's best way over the next seconds, by safe interval path planning (SIPP).

A way costs the time at which it meets its goal, plus tolls. If that is beyond the window, the
distance that is left stands for the rest. It ends where the robot could stay for good.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import as_int, inner
from ...runtime.records import Record, record
from ..spacetime.roadmap.heap import pop, push
from .table import CROWDED, ENTER, LEAVE, OWNER, Table, soonest_leaving
from .visits import (
    CLAIMS,
    MOST_VISITS,
    Graph,
    Way,
    direction,
    heading_at,
    move_times,
)

WINDOW = 18.0  # s
_OVERTIME = 5.0  # s past it, or past a stop, in which to find a place to stay
_MOST_STATES, _MOST_EXPANDED, _GAPS = 8192, 700, 3
_ALIKE = 0.6  # the cosine between two headings in which a robot is as well off
_SIDES = 8  # links of a node
_IN_THE_WAY = 20.0  # s that it costs to stay on a node that a robot off the lanes claims
_GREED = 1.02  # on the distance that is left, so that ties go to whoever is further on


@record
class State(Record):
    node: int
    parent: int
    next_here: int  # another state at the same node
    visit: int
    heading_x: float
    heading_y: float
    enter: float
    arrive: float
    until: float  # by when it must have left
    tolls: float
    met_at: float  # when it met its goal, or -1
    is_stop: bool


class Search(NamedTuple):
    graph: Graph
    ways: Array
    distances: Array  # (robots, nodes of the lanes), to each one's goal
    table: Table
    ignored: Array  # the robots that are taken to make way
    grace: Array  # one number: the s that they get for it, beyond the least
    states: Array
    first_here: Array
    heap: Array
    work: Array  # states made by this search, and expanded by all

    @classmethod
    def of(cls, graph: Graph, ways: Array, distances: Array) -> Search:
        table, ignored = Table.empty(distances.shape[1]), np.zeros(len(ways), bool)
        states, first_here = State.table(_MOST_STATES), np.full(len(graph.places), -1)
        heap, work = np.zeros((_MOST_STATES + 1, 2)), np.zeros(2, np.int64)
        return cls(
            graph, ways, distances, table, ignored, np.zeros(1), states, first_here, heap, work
        )


@inner
def time_left(search: Search, robot: int, node: int) -> float:
    """From a node to its goal, or to where it waits for its turn."""
    way, own = search.ways[robot], search.distances[robot]
    left = own[node] if node < len(own) else 0.0 if node == way.goal else np.inf
    if left == np.inf:
        for link in search.graph.links[node]:
            left = min(
                left, own[link] + direction(search.graph, node, link)[1] if link >= 0 else left
            )
    return _GREED * max(left, way.keep_off) / way.speed


@inner
def end_cost(search: Search, robot: int, node: int, arrive: float, met_at: float) -> float:
    """Of a way that ends so, without its tolls."""
    way, resting = search.ways[robot], search.graph.resting[node]
    cost = _IN_THE_WAY * search.graph.is_blocked[max(search.graph.claims[node, 0], 0)]
    cost += resting * (way.is_idle or way.keep_off > 0.0)
    return cost + (
        met_at if met_at >= 0.0 else max(arrive, WINDOW) + time_left(search, robot, node)
    )


@inner
def toll(graph: Graph, way: Way, start: int, end: int) -> float:
    share = 0.0
    for side in range(_SIDES):
        share = graph.tolls[start, side] if graph.links[start, side] == end else share
    return share * direction(graph, start, end)[1] / way.speed


@inner
def met_at(way: Way, count: int) -> float:
    """When its first so many visits meet its goal, or -1. An idle robot has nothing to meet."""
    return 0.0 if way.is_idle else max(way.arrive[way.stop], 0.0) if 0 <= way.stop < count else -1.0


@inner
def cost_of(search: Search, robot: int) -> float:
    way, tolls = search.ways[robot], 0.0
    for k in range(way.committed, way.count):
        tolls += toll(search.graph, way, int(way.nodes[k - 1]), int(way.nodes[k]))
    last = way.count - 1
    node = int(way.nodes[last])
    return tolls + end_cost(search, robot, node, way.arrive[last], met_at(way, way.count))


@inner
def _gap(
    search: Search, robot: int, node: int, earliest: float, needed: float
) -> tuple[float, float]:
    """The first stretch of time that is long enough, in which nobody else holds a node."""
    table, end, has_moved = search.table, np.inf, True
    while has_moved and earliest < np.inf:
        end, has_moved = np.inf, False
        for slot in range(CLAIMS):
            claimed = search.graph.claims[node, slot]
            if claimed < 0:
                break
            earliest = max(
                earliest, table.free_at[claimed] if table.used[claimed] < CROWDED else np.inf
            )
            for k in range(table.used[claimed]):
                entry = table.entries[claimed, k]
                enter, leave, owner = entry[ENTER], entry[LEAVE], int(entry[OWNER])
                if search.ignored[owner]:
                    leave = soonest_leaving(search.ways[owner]) + search.grace[0]
                    leave = leave if enter == -np.inf else -np.inf
                if owner == robot or leave <= earliest:
                    continue
                if enter < earliest + needed:
                    earliest, has_moved = leave, True
                end = min(end, enter)
        has_moved |= end < earliest + needed
    return earliest, end


@inner
def _next_visitor(search: Search, robot: int, node: int) -> float:
    table, first = search.table, np.inf
    for claimed in search.graph.claims[node]:
        for k in range(table.used[claimed] if claimed >= 0 else 0):
            enter, owner = table.entries[claimed, k, ENTER], int(table.entries[claimed, k, OWNER])
            if enter > -np.inf and owner != robot and not search.ignored[owner]:
                first = min(first, enter)
    return first


@inner
def _add(search: Search, robot: int) -> None:
    """The state after the last, unless one that is no worse is known."""
    index = search.work[0]
    new = search.states[index]
    known = search.first_here[new.node]
    so_far = new.tolls + (new.met_at if new.met_at >= 0.0 else new.arrive)
    while known >= 0:
        old = search.states[known]
        is_alike = old.until == new.until and (old.met_at >= 0.0) == (new.met_at >= 0.0)
        is_alike &= old.heading_x * new.heading_x + old.heading_y * new.heading_y > _ALIKE
        if (
            is_alike
            and old.tolls + (old.met_at if old.met_at >= 0.0 else old.arrive) <= so_far + 1e-6
        ):
            return
        known = old.next_here
    new.next_here, search.first_here[new.node] = search.first_here[new.node], index
    search.work[0] += 1
    push(
        search.heap,
        so_far + (0.0 if new.met_at >= 0.0 else time_left(search, robot, new.node)),
        index,
    )


@inner
def _expand(search: Search, robot: int, index: int) -> None:
    graph, way, state = search.graph, search.ways[robot], search.states[index]
    ready, before = (
        max(state.arrive, 0.0) + way.dwell * state.is_stop,
        (state.heading_x, state.heading_y),
    )
    for side in range(_SIDES + 1):
        node = graph.links[state.node, side % _SIDES]
        if side == _SIDES:  # to a goal that is a spot
            is_beside = False
            for link in graph.links[way.goal]:
                is_beside |= link == state.node
            node = (
                way.goal
                if is_beside and way.goal >= len(search.table.used) and state.met_at < 0.0
                else -1
            )
        if node < 0:
            continue
        onward, length = direction(graph, state.node, node)
        stays, takes = move_times(way, before, onward, length, state.is_stop or state.visit == 0)
        is_stop, enter = node == way.goal and state.met_at < 0.0, ready + stays
        for _ in range(_GAPS):
            enter, until = _gap(search, robot, node, enter, takes + way.dwell * is_stop)
            if enter + takes > state.until or enter > max(WINDOW, ready) + _OVERTIME:
                break
            new = search.states[search.work[0]]
            new.node, new.parent, new.visit, new.is_stop = node, index, state.visit + 1, is_stop
            new.heading_x, new.heading_y = onward
            new.enter, new.arrive, new.until = enter, enter + takes, until
            new.tolls = state.tolls + toll(graph, way, state.node, node)
            new.met_at = new.arrive if is_stop else state.met_at
            _add(search, robot)
            enter = until


@inner
def find_way(search: Search, robot: int, most: float) -> bool:
    """For a robot that has been taken out of the table. False if none costs less than `most`."""
    way, start, best = search.ways[robot], search.states[0], as_int(-1)
    last = way.committed - 1
    start.node, start.parent, start.visit, start.tolls = int(way.nodes[last]), -1, last, 0.0
    start.heading_x, start.heading_y = heading_at(search.graph, way, last)
    start.arrive, start.met_at, start.is_stop = (
        max(way.arrive[last], 0.0),
        met_at(way, way.committed),
        way.stop == last,
    )
    start.until = _next_visitor(search, robot, start.node)
    search.heap[0, 0], search.work[0], expanded = 0.0, 0, 0
    _add(search, robot)
    while search.heap[0, 0] and search.heap[1, 0] < most and expanded < _MOST_EXPANDED:
        index = pop(search.heap)
        state, expanded = search.states[index], expanded + 1
        if state.until == np.inf:
            cost = state.tolls + end_cost(search, robot, state.node, state.arrive, state.met_at)
            best, most = (index, cost) if cost < most else (best, most)
            if state.arrive >= WINDOW:
                continue
        has_room = (
            search.work[0] + (_SIDES + 1) * _GAPS < _MOST_STATES and state.visit + 1 < MOST_VISITS
        )
        if has_room and state.arrive < WINDOW + way.dwell + _OVERTIME:
            _expand(search, robot, index)
    search.work[1] += expanded + 5
    for index in range(search.work[0]):
        search.first_here[search.states[index].node] = -1
    if best < 0:
        return False
    way.count = search.states[best].visit + 1
    while best > 0:
        state = search.states[best]
        k, best = state.visit, state.parent
        way.nodes[k], way.enter[k], way.arrive[k] = state.node, state.enter, state.arrive
        way.stop = k if state.is_stop else way.stop
    return True
