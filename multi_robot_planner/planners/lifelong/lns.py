"""Improving all tentative ways, by large neighbourhood search in which robots push each other.

A robot that is held up takes a way as if some others would make way. Those that it then meets must
find new ways, and may push others in turn. The change stands if the weighted cost falls.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import as_int, inner, kernel
from .search import WINDOW, Search, cost_of, find_way, met_at, time_left
from .table import ENTER, LEAVE, OWNER, enter_way, fill, leaves_at, take_out
from .visits import Way

LARGEST_GROUP = 8
_CONTENT, _GAIN = 0.2, 1e-3  # s of delay that is left alone, and of cost that counts as a gain
_SURE_TURN = 4.0  # s of weighted delay, from which a robot is tried in every sweep
_GRACES, _LESS_GRACE = (0.7, 1.7, 3.0, 5.5), 0.4  # s to make way in, and the share for the next
_CHANCES = 0.25, 0.6, 1.0  # that a robot is taken to make way


@inner
def _delay(search: Search, robot: int) -> float:
    """Its cost beyond what it would be if it were alone."""
    way = search.ways[robot]
    least, last = met_at(way, way.committed), way.committed - 1
    if least < 0.0:
        least = max(way.arrive[last], 0.0) + time_left(search, robot, int(way.nodes[last]))
    if way.keep_off > 0.0:
        least = max(least, WINDOW + way.keep_off / way.speed)
    return cost_of(search, robot) - least


@inner
def _copy(source: Way, target: Way) -> None:
    target.count, target.stop = source.count, source.stop
    for k in range(source.count):
        target.nodes[k], target.enter[k] = source.nodes[k], source.enter[k]
        target.arrive[k] = source.arrive[k]


@inner
def _enlist(search: Search, robot: int, group: Array, size: int, saved: Array) -> float:
    """Take it out of the table. Returns its weighted cost."""
    way = search.ways[robot]
    cost, group[size] = way.weight * cost_of(search, robot), robot
    _copy(way, saved[size])
    take_out(search.table, search.graph, way, robot)
    return cost


@inner
def _met_by(search: Search, robot: int) -> int:
    """Somebody whose way clashes with its new one, or -1."""
    way, table = search.ways[robot], search.table
    for visit in range(way.committed - 1, way.count):
        enter, leave = (
            way.enter[visit] if visit >= way.committed else -np.inf,
            leaves_at(way, visit),
        )
        for node in search.graph.claims[int(way.nodes[visit])]:
            for k in range(table.used[node] if node >= 0 else 0):
                entry = table.entries[node, k]
                clashes = (
                    entry[ENTER] < leave
                    and enter < entry[LEAVE]
                    and max(enter, entry[ENTER]) > -np.inf
                )
                if clashes and search.ignored[int(entry[OWNER])]:
                    return int(entry[OWNER])
    return as_int(-1)


@inner
def _ignore(search: Search, chance: float, group: Array) -> None:
    for robot in range(len(search.ignored)):
        search.ignored[robot] = chance >= 1.0 or (chance > 0.0 and np.random.random() < chance)
    for robot in group:
        search.ignored[robot] = False


@inner
def _replan(search: Search, leader: int, chance: float, group: Array, saved: Array) -> None:
    ways, size, done = search.ways, as_int(1), as_int(0)
    gain = _enlist(search, leader, group, as_int(0), saved) - _GAIN
    grace = _GRACES[np.random.randint(len(_GRACES))]
    while done < size:
        robot, is_found = group[done], False
        search.grace[0] = grace * (_LESS_GRACE if done else 1.0)
        for pushes in range(0 if done else 1, 2):  # those who were pushed first try not to push
            _ignore(search, (1.0 if done else chance) * pushes, group[:size])
            spare = gain  # less what the others will cost at the very least
            for k in range(done + 1, size):
                spare -= ways[group[k]].weight * (
                    cost_of(search, group[k]) - _delay(search, group[k])
                )
            is_found = find_way(search, robot, spare / ways[robot].weight)
            if is_found:
                break
        other = _met_by(search, robot) if is_found else as_int(-1)
        while other >= 0 and size < LARGEST_GROUP:
            gain += _enlist(search, other, group, size, saved)
            search.ignored[other], size = False, size + 1
            other = _met_by(search, robot)
        if not is_found or other >= 0:
            break
        enter_way(search.table, search.graph, ways[robot], robot)
        gain, done = gain - ways[robot].weight * cost_of(search, robot), done + 1
    for k in range(size if done < size else 0):
        take_out(search.table, search.graph, ways[group[k]], group[k])
        _copy(saved[k], ways[group[k]])
        enter_way(search.table, search.graph, ways[group[k]], group[k])


@kernel
def improve(search: Search, saved: Array, effort: tuple[int, int], seed: int) -> None:
    """`effort` is the most sweeps over the fleet, and the most states to expand after the first."""
    np.random.seed(seed)
    ways, group = search.ways, np.empty(LARGEST_GROUP, np.int64)
    fill(search.table, search.graph, ways)
    for sweep in range(effort[0]):
        search.work[1] *= sweep > 1
        first = np.random.randint(len(ways))
        for turn in range(len(ways)):
            robot = (first + turn) % len(ways)
            delay = _delay(search, robot) if ways[robot].count else 0.0
            is_due = sweep == 0 or np.random.random() * _SURE_TURN < ways[robot].weight * delay
            if delay > _CONTENT and is_due:
                chance = _CHANCES[np.random.randint(len(_CHANCES))] if sweep else 0.0
                _replan(search, robot, chance, group, saved)
            if sweep and search.work[1] > effort[1]:
                return
