"""The convex problem of one robot's uniform cubic B-spline, by a primal-dual interior-point method.

It minimises effort within limits, bounds and separating planes. Each of those touches the four
coefficients of one span, so an iteration takes linear time. All give a little under a large force,
so that there is always a solution, if only a compromise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import as_int, inlined, inner, kernel
from .banded import BANDWIDTH, add_outer, solve
from .separation import EARLY_GAP

STEPS = 2  # straight steps that stand for a span
# The weights of a span's coefficients at the ends of its steps, and in their differences by order.
SAMPLING = np.array([[8.0, 32.0, 8.0, 0.0], [1.0, 23.0, 23.0, 1.0], [0.0, 8.0, 32.0, 8.0]]) / 48
_DIFFERENCES = np.array([[-1.0, 1.0, 0.0, 0.0], [1.0, -2.0, 1.0, 0.0], [-1.0, 3.0, -3.0, 1.0]])

# A constraint is value >= 0, in radii or as a share of a limit. After its gradient come these.
_FIRST, _WIDTH, _VALUE, _GIVE = range(BANDWIDTH, BANDWIDTH + 4)  # its first unknown, and how many
_SLACK, _FORCE, _WEIGHT, _TARGET, _CHANGE = range(_GIVE + 1, _GIVE + 6)
_PLANE_GIVE, _LIMIT_GIVE, _BOUND_GIVE = 1e-4, 1e-5, 1e-7  # for each unit of force
_FIRST_BARRIER, _LAST_BARRIER, _CENTRING = 1.0, 0.01, 0.2
_LEAST_SLACK = 0.3  # to start from
_TO_BOUNDARY = 0.98
_ITERATIONS, _SETTLED = 40, 0.02  # at most, and the move in radii below which a full step ends it
_PINNED = 1e40  # on the diagonal, for an unknown that cannot move
NO_TARGET = np.empty((0, 3))


class Task(NamedTuple):
    """All lengths are in radii, and rates are differences of coefficients."""

    efforts: Array  # the weights of the first, second and third differences
    target: Array  # coefficients, the squared distance from which costs 1; or none
    orders: Array  # of each limit
    exempt: Array  # per limit, as `Limit.exempt`
    bounds: Array  # per limit


@inlined
def _new_row(rows: Array, count: int, first: int, width: int, value: float, give: float) -> int:
    rows[count, _FIRST], rows[count, _WIDTH] = first, width
    rows[count, _VALUE], rows[count, _GIVE] = value, give
    return count + 1


@inner
def _linear_rows(rows: Array, count: int, moves: Array, planes: Array, reach: float) -> int:
    """`moves` holds the least and the most that each coefficient may move."""
    for k in range(moves.shape[1]):
        for axis in range(3):
            for side in range(2 * (moves[0, k, axis] < moves[1, k, axis])):
                sign = 1.0 - 2.0 * side
                count = _new_row(
                    rows, count, 3 * k + axis, 1, -sign * moves[side, k, axis], _BOUND_GIVE
                )
                rows[count - 1, 0] = sign
    for step in range(len(planes)):
        for slot in range(planes.shape[1]):
            plane = planes[step, slot]
            for end in range(2):
                if plane[EARLY_GAP + end] < reach:
                    count = _new_row(
                        rows,
                        count,
                        3 * (step // STEPS),
                        BANDWIDTH,
                        plane[EARLY_GAP + end],
                        _PLANE_GIVE,
                    )
                    for column in range(BANDWIDTH):
                        weight = SAMPLING[step % STEPS + end, column // 3]
                        rows[count - 1, column] = weight * plane[column % 3]
    return count


@inlined
def _rate(values: Array, first: int, order: int, axis: int) -> float:
    total = 0.0
    for k in range(order + 1):
        total += _DIFFERENCES[order - 1, k] * values[3 * (first + k) + axis]
    return total


@inner
def _limit_rows(rows: Array, values: Array, task: Task, curvature: Array) -> int:
    """Linearise (1 - demand² / bound²) / 2, and add its curvature, by order, place and axis."""
    count = as_int(0)
    for limit in range(len(task.orders)):
        order, weight = task.orders[limit], 1.0 / task.bounds[limit] ** 2
        for first in range(len(values) // 3 - order):
            row = rows[count]
            count = _new_row(rows, count, 3 * first, 3 * (order + 1), 0.5, _LIMIT_GIVE)
            for axis in range(3):
                rate = _rate(values, first, order, axis)
                low, high = task.exempt[limit, 0, axis], task.exempt[limit, 1, axis]
                counted = rate - min(max(rate, low), high)
                row[_VALUE] -= weight * counted * counted / 2
                for k in range(order + 1):
                    row[3 * k + axis] = -weight * counted * _DIFFERENCES[order - 1, k]
                if counted != 0.0 or low == high:
                    curvature[order - 1, first, axis] += weight * row[_FORCE]
    return count


@inner
def _add_effort(band: Array, descent: Array, values: Array, task: Task, curvature: Array) -> None:
    for i in range(3 * len(task.target)):
        band[i, 0] += 1.0
        descent[i] += task.target[i // 3, i % 3] - values[i]
    for order in range(1, 4):
        effort, stencil = task.efforts[order - 1], _DIFFERENCES[order - 1]
        for first in range(len(values) // 3 - order):
            for axis in range(3):
                slope = effort * _rate(values, first, order, axis)
                weight = effort + curvature[order - 1, first, axis]
                curvature[order - 1, first, axis] = 0.0
                for i in range(order + 1):
                    descent[3 * (first + i) + axis] -= slope * stencil[i]
                    for j in range(i + 1):
                        band[3 * (first + i) + axis, 3 * (i - j)] += (
                            weight * stencil[i] * stencil[j]
                        )


@inner
def _add_constraints(band: Array, descent: Array, rows: Array, barrier: float) -> None:
    for k in range(len(rows)):
        row, first, width = rows[k], as_int(rows[k, _FIRST]), as_int(rows[k, _WIDTH])
        row[_WEIGHT] = 1.0 / (row[_SLACK] / row[_FORCE] + row[_GIVE])
        row[_TARGET] = barrier / row[_FORCE] - row[_VALUE] - row[_GIVE] * row[_FORCE]
        add_outer(band, first, width, row, row[_WEIGHT])
        force = row[_FORCE] + row[_WEIGHT] * row[_TARGET]
        for column in range(width):
            descent[first + column] += row[column] * force


@inner
def _advance(rows: Array, move: Array, barrier: float) -> tuple[float, float]:
    """Step the slacks and forces. Returns the share of the move to take, and their mean product."""
    primal, dual, product = 1.0, 1.0, 0.0
    for k in range(len(rows)):
        row, first, change = rows[k], as_int(rows[k, _FIRST]), 0.0
        for column in range(as_int(row[_WIDTH])):
            change += row[column] * move[first + column]
        more_force = row[_WEIGHT] * (row[_TARGET] - change)
        more_slack = (barrier - row[_SLACK] * more_force) / row[_FORCE] - row[_SLACK]
        row[_CHANGE], row[_WEIGHT], row[_TARGET] = change, more_force, more_slack
        if more_slack < 0.0:
            primal = min(primal, -_TO_BOUNDARY * row[_SLACK] / more_slack)
        if more_force < 0.0:
            dual = min(dual, -_TO_BOUNDARY * row[_FORCE] / more_force)
    for k in range(len(rows)):
        row = rows[k]
        row[_VALUE] += primal * row[_CHANGE]
        row[_SLACK] += primal * row[_TARGET]
        row[_FORCE] += dual * row[_WEIGHT]
        product += row[_SLACK] * row[_FORCE]
    return primal, product / max(len(rows), 1)


@kernel
def minimise(coefficients: Array, task: Task, moves: Array, planes: Array, reach: float) -> None:
    """Move the coefficients in place. Planes whose gap is beyond `reach` are left out."""
    values, size = coefficients.reshape(-1), 3 * len(coefficients)
    most = len(coefficients) * (len(task.orders) + 6) + 2 * planes.shape[0] * planes.shape[1]
    rows, curvature = np.empty((most, _CHANGE + 1)), np.zeros((3, len(coefficients), 3))
    band, move = np.empty((size, BANDWIDTH)), np.empty(size)
    for k in range(len(coefficients) * len(task.orders)):
        rows[k, _FORCE] = 0.0
    rows = rows[
        : _linear_rows(rows, _limit_rows(rows, values, task, curvature), moves, planes, reach)
    ]
    for k in range(len(rows)):
        rows[k, _SLACK] = max(rows[k, _VALUE], _LEAST_SLACK)
        rows[k, _FORCE] = _FIRST_BARRIER / rows[k, _SLACK]
    barrier = _FIRST_BARRIER
    for _ in range(_ITERATIONS):
        band.fill(0.0)
        move.fill(0.0)
        _limit_rows(rows, values, task, curvature)
        _add_effort(band, move, values, task, curvature)
        _add_constraints(band, move, rows, barrier)
        for i in range(size):
            if moves[0, i // 3, i % 3] >= moves[1, i // 3, i % 3]:
                band[i, 0], move[i] = _PINNED, 0.0
        solve(band, move)
        share, product = _advance(rows, move, barrier)
        largest = 0.0
        for i in range(size):
            values[i] += share * move[i]
            largest = max(largest, abs(move[i]))
        if barrier == _LAST_BARRIER and share == 1.0 and largest < _SETTLED:
            return
        barrier = max(_CENTRING * product, _LAST_BARRIER)
