"""Each robot's way as visits to nodes, and the order of the visits to each node.

A robot holds a node from when it sets off for it until it has reached the next, and its last node
for good. Its first visits are *committed*: it has been told to drive them. The rest are tentative.
Times are from now, and matter only for the order that they give. They are in s, or for a slow fleet
in a longer unit.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import inner, kernel
from ...runtime.records import Record, record

MOST_VISITS = 64
CLAIMS = 4  # nodes that a place between lanes takes up, at most
SHARP = 1.75  # rad, from which a robot stops to turn
_SPARE = 0.3  # s
_CORNER = 0.1  # s that a quarter turn costs on the move

Heading = tuple[float, float]


class Graph(NamedTuple):
    """The lanes' nodes, and after them *spots*: where robots begin or stop between lanes."""

    places: Array
    links: Array  # a spot's lead to the nodes from which it is reached
    tolls: Array
    claims: Array  # the lanes' nodes that a robot there takes up, and then -1
    is_blocked: Array
    resting: Array  # s that it costs to wait there, where others need to pass


@record
class Way(Record):
    speed: float
    accel: float
    turn_rate: float
    yaw: float  # in which it stands, if it has only one committed visit
    count: int  # of its visits; with none it takes no part
    committed: int
    routed: int  # visits whose `marks` are known
    is_joining: bool  # whether its second visit is safe whoever else claims that node
    goal: int  # a node, or -1
    stop: int  # the visit in which it meets its goal, or -1
    dwell: float  # s that it stays there
    is_idle: bool
    keep_off: float  # the distance to its goal at which it waits for its turn
    weight: float
    nodes: Annotated[Array, MOST_VISITS]
    enter: Annotated[Array, MOST_VISITS]
    arrive: Annotated[Array, MOST_VISITS]
    marks: Annotated[Array, MOST_VISITS]  # s until each, if nobody were in its way


@inner
def direction(graph: Graph, start: int, end: int) -> tuple[Heading, float]:
    x, y = (
        graph.places[end, 0] - graph.places[start, 0],
        graph.places[end, 1] - graph.places[start, 1],
    )
    length = math.sqrt(x * x + y * y) + 1e-9
    return (x / length, y / length), length


@inner
def heading_at(graph: Graph, way: Way, visit: int) -> Heading:
    if visit == 0:
        return math.cos(way.yaw), math.sin(way.yaw)
    return direction(graph, int(way.nodes[visit - 1]), int(way.nodes[visit]))[0]


@inner
def move_times(
    way: Way, before: Heading, after: Heading, length: float, is_at_rest: bool
) -> tuple[float, float]:
    """How long it still stays at one node, and then takes to the next."""
    cos, ramp = before[0] * after[0] + before[1] * after[1], way.speed / (2 * way.accel)
    angle = 0.0 if cos > 1 - 1e-6 else math.pi / 2 if cos == 0.0 else math.acos(max(cos, -1.0))
    if is_at_rest or angle > SHARP:
        return angle / way.turn_rate + ramp * (not is_at_rest), length / way.speed + ramp
    return 0.0, length / way.speed + _CORNER * angle / (math.pi / 2)


@inner
def ready_at(way: Way, visit: int) -> float:
    """When it may go on from a visit."""
    return max(way.arrive[visit], 0.0) + way.dwell * (visit == way.stop)


@inner
def claims_of(graph: Graph, node: int, claimed: int) -> bool:
    row = graph.claims[node]
    return bool(
        (row[0] == claimed) | (row[1] == claimed) | (row[2] == claimed) | (row[3] == claimed)
    )


@kernel
def retime(graph: Graph, ways: Array, order: Array, before: Array) -> None:
    """Make every visit as early as its order allows, and drop tentative ones that cannot be.

    `order` has rows of a robot and a visit, from its second on. `before` gets the visit that each
    one follows at each of its claims, as robot * MOST_VISITS + visit, or -1.
    """
    free, last = np.full(len(graph.claims), -np.inf), np.full(len(graph.claims), -1)
    holders = np.zeros(len(graph.claims), np.int64)
    for robot in range(len(ways)):
        way = ways[robot]
        way.arrive[0], way.enter[0] = way.marks[0], -np.inf
        for claimed in graph.claims[int(way.nodes[0])]:
            if way.count and claimed >= 0:
                holders[claimed] += 1
                last[claimed] = robot * MOST_VISITS
    for row in range(len(order)):
        robot, k = order[row, 0], order[row, 1]
        way = ways[robot]
        if k >= way.count:
            continue
        node, previous, earliest, is_shut = int(way.nodes[k]), int(way.nodes[k - 1]), -np.inf, False
        for slot in range(CLAIMS):
            claimed, before[robot, k, slot] = graph.claims[node, slot], -1
            if claimed >= 0 and not (k == 1 and way.is_joining):
                is_own = claims_of(graph, previous, claimed)
                is_shut |= not is_own and (holders[claimed] > 0 or graph.is_blocked[claimed])
                earliest, before[robot, k, slot] = max(earliest, free[claimed]), last[claimed]
        if is_shut and k >= way.committed:
            way.count, way.stop = k, way.stop if way.stop < k else -1
            continue
        onward, length = direction(graph, previous, node)
        is_at_rest = k == 1 or k - 1 == way.stop
        stays, takes = move_times(way, heading_at(graph, way, k - 1), onward, length, is_at_rest)
        ready = ready_at(way, k - 1) + stays
        if k < way.routed:
            takes = min(length / way.speed, way.marks[k] - way.marks[k - 1])
            ready = way.arrive[k - 1] + way.marks[k] - way.marks[k - 1] - takes
        way.enter[k] = max(ready, earliest)
        way.arrive[k] = way.enter[k] + takes
        for slot in range(CLAIMS):
            left, claimed = graph.claims[previous, slot], graph.claims[node, slot]
            if left >= 0:
                holders[left] -= 1
                free[left] = max(free[left], way.arrive[k])
            if claimed >= 0:
                holders[claimed] += 1
                last[claimed] = robot * MOST_VISITS + k


@kernel
def commit(ways: Array, order: Array, before: Array, times: tuple[float, float]) -> None:
    """A robot that would set off on a tentative visit by the first time commits up to the second.

    Whoever it follows then commits to leaving. Nobody does so beyond a stop that is yet to be met.
    """
    possible, wanted = np.empty(len(ways), np.int64), np.empty(len(ways), np.int64)
    for robot in range(len(ways)):
        possible[robot] = wanted[robot] = ways[robot].committed
    for row in range(len(order)):
        robot, k = order[row, 0], order[row, 1]
        way = ways[robot]
        if k == possible[robot] and k < way.count and not 0 <= way.stop < k:
            can = True
            for visit in before[robot, k]:
                other = visit // MOST_VISITS
                can &= visit < 0 or other == robot or possible[other] > visit % MOST_VISITS + 1
            possible[robot] += can
            soon = max(times[0], math.pi / way.turn_rate + _SPARE)  # it turns before it sets off
            if can and way.enter[way.committed] < soon and way.enter[k] < times[1]:
                wanted[robot] = k + 1
    for row in range(len(order) - 1, -1, -1):
        robot, k = order[row, 0], order[row, 1]
        if ways[robot].committed <= k < wanted[robot]:
            for visit in before[robot, k]:
                other = visit // MOST_VISITS
                if visit >= 0 and other != robot:
                    wanted[other] = max(wanted[other], visit % MOST_VISITS + 2)
    for robot in range(len(ways)):
        ways[robot].committed = wanted[robot]
