"""Large neighbourhood search on the grid: a late robot is planned again with those in its way.

After Li, Chen, Harabor, Stuckey and Koenig, Anytime Multi-Agent Path Finding via Large
Neighborhood Search (2021). One robot's search keeps the cells that it can reach as sets of bits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from ....runtime.compiled import as_int, inlined, inner, kernel
from ...core.budget import Budget
from ...spacetime.bits import NONE, ONE, has, put
from .cells import Grid
from .graph import Graph, below

_LARGEST_GROUP, _WALKS = 8, 6  # robots, and the walks in which to meet them
_MOST_WORDS = 1e8  # in the table
_WORK_AT_ONCE = 10_000_000  # between looks at the time limit, in units of about a nanosecond
_WORK_PER_STEP, _WORK_PER_LAYER = 30, 20  # beside 1 for each word
_WORK_PER_ROBOT = 3e6  # at an effort of 1
_GOOD_ENOUGH = 0.01  # of the cost, that the delays may then add up to
_WORTH_MORE, _PATIENCE = 0.002, 6  # of the cost, and the groups for each robot that may gain less


class _Table(NamedTuple):
    cells: Array  # (steps, robots), up to the end
    arrivals: Array
    open: Array  # (steps, directions + 1, words): cells with a way out; and last, the vacant cells
    reached: Array  # scratch, (steps, words), with a layer of words to spare at each end
    shifts: Array  # words to the next row, and to the next layer


def refined(graph: Graph, grid: Grid, solution: Array, effort: float, budget: Budget) -> Array:
    """A solution whose arrivals add up to less, and that takes no more steps."""
    robots, (_, rows, columns) = len(graph.starts), grid.shape
    edges = np.vstack([graph.neighbours.T >= 0, np.ones(len(graph.neighbours), bool)])
    words = (
        np.packbits(edges, axis=1, bitorder="little").copy(order="C").view("<u8").astype(np.uint64)
    )
    if words.size * len(solution) > _MOST_WORDS:
        return solution
    shifts = np.array([columns // 64, columns // 64 * (rows if len(edges) > 5 else 1)])
    away = (solution != graph.goals) * np.arange(1, len(solution) + 1)[:, None]
    reached = np.zeros((len(solution), words.shape[1] + 2 * shifts[1]), np.uint64)
    table = _Table(
        solution.copy(), away.max(0), np.tile(words, (len(solution), 1, 1)), reached, shifts
    )
    _enter_all(graph, table)
    work, keenness = effort * _WORK_PER_ROBOT * robots, max(effort, 1.0)
    enough = graph.distances[range(robots), graph.starts].sum() * (1 + _GOOD_ENOUGH / keenness)
    cost, idle = table.arrivals.sum(), 0
    with budget.optional():
        while work > 0 and cost > enough and idle < _PATIENCE * robots * keenness:
            budget.spend(
                f"improving on the grid: the arrivals add up to {table.arrivals.sum()} steps"
            )
            groups, done = _improve(graph, table, int(min(work, _WORK_AT_ONCE)) + 1, robots)
            work, idle = work - done, idle + groups
            if table.arrivals.sum() < (1 - _WORTH_MORE / keenness) * cost:
                cost, idle = table.arrivals.sum(), 0
    return np.asarray(table.cells[: table.arrivals.max() + 1])


@inner
def _mark(graph: Graph, table: _Table, robot: int, is_free: bool) -> None:
    """Enter a robot's cells in the table, or take them out."""
    cells, vacant = table.cells, graph.neighbours.shape[1]
    for step in range(len(cells)):
        cell = as_int(cells[step, robot])
        put(table.open[step, vacant], cell, is_free)
        if step < table.arrivals[robot]:
            onward = as_int(cells[step + 1, robot])
            for direction in range(vacant):
                if graph.neighbours[onward, direction] == cell:  # nobody may come the other way
                    put(table.open[step, direction], onward, is_free)


@kernel
def _enter_all(graph: Graph, table: _Table) -> None:
    for robot in range(len(graph.starts)):
        _mark(graph, table, robot, robot < 0)


@inner
def _spread(
    before: Array, ways: Array, vacant: Array, after: Array, shifts: Array, span: tuple[int, int]
) -> None:
    """The words in a span, of the cells that are reached in one more step.

    Each loop is simple enough for vector instructions.
    """
    (low, high), pad = span, shifts[1]
    source, target = before[pad + low : pad + high], after[pad + low : pad + high]
    east, west, carry = ways[0, low:high], ways[1, low:high], np.uint64(63)
    for k in range(len(source)):
        target[k] = source[k] | ((source[k] & east[k]) << ONE) | ((source[k] & west[k]) >> ONE)
    for k in range(len(source) - 1 if shifts[0] > 1 else 0):
        target[k + 1] |= (source[k] & east[k]) >> carry
    for k in range(len(source) - 1 if shifts[0] > 1 else 0):
        target[k] |= (source[k + 1] & west[k + 1]) << carry
    for direction in range(2, len(ways) - 1):
        shift = shifts[direction // 2 - 1] * (1 - 2 * (direction & 1))
        way, moved = ways[direction, low:high], after[pad + low + shift : pad + high + shift]
        for k in range(len(source)):
            moved[k] |= source[k] & way[k]
    free = vacant[low:high]
    for k in range(len(source)):
        target[k] &= free[k]


@inlined
def _rows_in_reach(
    graph: Graph, table: _Table, robot: int, step: int, latest: int
) -> tuple[int, int]:
    """The words of the rows, or layers, from which a robot can still arrive in time."""
    size = table.shifts[1]
    start, goal = graph.starts[robot] // (64 * size), graph.goals[robot] // (64 * size)
    low = max(start - step - 1, goal - (latest - step), 0)
    high = min(start + step + 1, goal + (latest - step)) + 1
    return low * size, min(high * size, table.open.shape[2])


@inner
def _search(graph: Graph, table: _Table, robot: int, latest: int) -> tuple[int, int]:
    """Its earliest arrival, or -1 if that is after the latest; and the work done."""
    reached, goal, pad = table.reached, as_int(graph.goals[robot]), table.shifts[1]
    vacant, free = graph.neighbours.shape[1], len(table.cells)
    while free and has(table.open[free - 1, vacant], goal):
        free -= 1
    reached[0].fill(NONE)
    put(reached[0, pad:], as_int(graph.starts[robot]), latest >= 0)
    work = 2 * len(table.cells)
    for step in range(latest + 1 if free <= latest else 0):
        if step >= free and has(reached[step, pad:], goal):
            return step, work
        if step < latest:
            low, high = _rows_in_reach(graph, table, robot, step, latest)
            after = reached[step + 1]
            after.fill(NONE)
            ways = table.open[step]
            _spread(
                reached[step], ways, table.open[step + 1, vacant], after, table.shifts, (low, high)
            )
            work += _WORK_PER_LAYER + 2 * (high - low) + len(after) // 4
    return -1, work


@inner
def _trace_back(graph: Graph, table: _Table, robot: int, arrival: int) -> None:
    """It goes straight on where it can, and waits either as early or as late as it can."""
    cell, heading, steps = as_int(graph.goals[robot]), -1, graph.distances[robot]
    waiting = 3 + 6 * below(graph.random, as_int(2))
    for step in range(len(table.cells) - 1, -1, -1):
        table.cells[step, robot] = cell
        if 0 < step <= arrival:
            reached = table.reached[step - 1, table.shifts[1] :]
            choice = cell
            best = waiting if has(reached, cell) else -1
            for direction in range(graph.neighbours.shape[1]):
                other = as_int(graph.neighbours[cell, direction])
                if (
                    other >= 0
                    and has(reached, other)
                    and has(table.open[step - 1, direction ^ 1], other)
                ):
                    score = 4 * (steps[other] > steps[cell]) + (direction == heading)
                    score += below(graph.random, as_int(2))
                    if score > best:
                        best, choice = score, other
            for direction in range(graph.neighbours.shape[1]):
                heading = direction if graph.neighbours[cell, direction] == choice else heading
            cell = choice
    table.arrivals[robot] = arrival


@inner
def _recruit(table: _Table, step: int, cell: int, group: Array, count: int) -> int:
    """Add the robot that is in a cell at a step to the group, if it has room."""
    robot, cells = -1, table.cells[step]
    if count == len(group) or has(table.open[step, -1], cell):
        return count
    for other in range(len(cells)):
        robot = max(robot, other if cells[other] == cell else -1)
    for k in range(count):
        if group[k] == robot:
            return count
    group[count] = robot
    return count + 1


@inner
def _gather(graph: Graph, table: _Table, group: Array) -> int:
    """Fill a group, from its first robot, with those whom quicker ways would meet."""
    count, random = as_int(1), graph.random
    for walk in range(_WALKS):
        robot = group[below(random, count)] if walk > 1 else group[0]
        steps, arrival = graph.distances[robot], table.arrivals[robot]
        step = below(random, arrival) * (walk > 0)
        cell = as_int(table.cells[step, robot])
        if walk == 0:
            for late in range(arrival - 1, steps[cell] - 1, -1):
                count = _recruit(
                    table, late, as_int(graph.goals[robot]), group[: len(group) // 2 + 1], count
                )
        while step + steps[cell] < arrival and count < len(group):
            other = as_int(graph.neighbours[cell, below(random, graph.neighbours.shape[1])])
            if other >= 0 and (steps[other] < steps[cell] or not steps[cell]):
                count = _recruit(table, step + 1, other, group, count)
                count = _recruit(table, step + 1, cell, group, count)
                cell, step = other, step + 1
    return count


@inner
def _pick_late(graph: Graph, table: _Table) -> int:
    """The later of a few robots."""
    best, most = 0, -1
    for tries in range(len(graph.starts)):
        robot = below(graph.random, len(graph.starts))
        delay = table.arrivals[robot] - graph.distances[robot, graph.starts[robot]]
        if delay > most:
            best, most = robot, delay
        if tries and most > 0:
            break
    return best


@inner
def _replan(graph: Graph, table: _Table, group: Array, saved: Array) -> int:
    """Keeps the new cells if they are no worse. Returns the work done."""
    spare, planned, work, last = 0, 0, 0, len(table.cells) - 1
    for k in range(len(group)):
        robot = group[k]
        _mark(graph, table, robot, robot >= 0)
        spare += table.arrivals[robot] - graph.distances[robot, graph.starts[robot]]
        saved[k, -1] = table.arrivals[robot]
        for step in range(last + 1):
            saved[k, step] = table.cells[step, robot]
    for robot in group:
        least = as_int(graph.distances[robot, graph.starts[robot]])
        arrival, done = _search(graph, table, robot, min(least + spare, last))
        work += done + _WORK_PER_STEP * last
        if arrival < 0:
            break
        _trace_back(graph, table, robot, arrival)
        _mark(graph, table, robot, robot < 0)
        spare, planned = spare - (arrival - least), planned + 1
    if planned < len(group):
        for robot in group[:planned]:
            _mark(graph, table, robot, robot >= 0)
        for k in range(len(group)):
            table.arrivals[group[k]] = saved[k, -1]
            for step in range(last + 1):
                table.cells[step, group[k]] = saved[k, step]
            _mark(graph, table, group[k], k < 0)
    return work


@kernel
def _improve(graph: Graph, table: _Table, allowed: int, most_groups: int) -> tuple[int, int]:
    """Returns the groups tried and the work done."""
    group, work, groups = np.empty(_LARGEST_GROUP, np.int64), 0, 0
    saved = np.empty((_LARGEST_GROUP, len(table.cells) + 1), np.int32)
    while work < allowed and groups < most_groups:
        group[0] = _pick_late(graph, table)
        count = _gather(graph, table, group[: 2 + below(graph.random, as_int(_LARGEST_GROUP - 1))])
        for k in range(below(graph.random, as_int(2)), count):
            other = k + below(graph.random, count - k)
            group[k], group[other] = group[other], group[k]
        work, groups = work + _replan(graph, table, group[:count], saved), groups + 1
    return groups, work
