"""Proofs about one robot at a time: obstacles, bounds and limits."""

import math

import numpy as np

from ..model.arrays import Array
from ..model.compiled import as_int, inner, kernel
from ..model.distances import hull_box, next_shape
from ..model.obstacles import shape_rows
from ..model.plan import Pieces
from ..model.problem import TOUCH, Problem
from .hull import DEPTH, copy, note, shortfall
from .unicycle import component_excess
from .violation import ACCEL, BOUNDS, MIN_SPEED, OBSTACLE, PLANE, SLIDE, SPEED, TURN_RATE

LIMIT_TOLERANCE = 1 + 1e-6
SLIP = 0.009  # of max_speed: no polynomial yaw follows a curved polynomial path exactly
_FORWARD_ACCEL_TOLERANCE = 1.001  # the bound on a turning component tightens only linearly
_PLANE_TOLERANCE = 4e-7  # m


@inner
def _differentiate(curve: Array, duration: float, out: Array) -> None:
    """Write the time derivative, raised to the same degree."""
    degree = len(curve) - 1
    for axis in range(4):
        before = 0.0
        for k in range(degree + 1):
            after = curve[min(k + 1, degree), axis] - curve[k, axis]
            out[k, axis] = (k * before + (degree - k) * after) / duration
            before = after


@inner
def _range_excess(
    curve: Array, axis: int, low: float, high: float, stack: Array, spans: Array, origin: Array
) -> tuple[float, float]:
    """By how much, and at which s, one coordinate of a curve leaves [low, high]."""
    least, most = np.inf, -np.inf
    for k in range(len(curve)):
        least, most = min(least, curve[k, axis]), max(most, curve[k, axis])
    if least >= low and most <= high:
        return 0.0, 0.0
    reach = most - least + 1.0  # a far side is cut short, to keep digits
    low, high = max(low, min(least, high) - reach), min(high, max(most, low) + reach)
    for k in range(len(curve)):
        stack[0, k, 0], stack[0, k, 1], stack[0, k, 2] = curve[k, axis] - (low + high) / 2, 0.0, 0.0
    return shortfall(stack, spans, origin, -1.0, (low - high) / 2)


@kernel
def _check_pieces(
    curves: tuple[Array, Array, Array],
    durations: Array,
    robots: Array,
    world: tuple[Array, Array],
    origin: Array,
    work: Array,
    stack: Array,
    spans: Array,
    found: Array,
    count: int,
) -> int:
    first, times, points = curves
    shapes, tree = world
    for i in range(len(robots)):
        radius, planar = robots[i, 6], robots[i, 7]
        max_speed, max_accel, max_turn_rate = robots[i, 8], robots[i, 9], robots[i, 10]
        for piece in range(first[i], first[i + 1]):
            curve, begin, duration = points[piece], times[piece, 0], durations[piece]
            copy(curve, work[0])
            low, high = hull_box(work[0], radius)
            row = next_shape(tree, as_int(-1), low, high)
            while row >= 0:
                copy(work[0], stack[0])
                amount, s = shortfall(stack, spans, shapes[row], 1.0, radius - TOUCH)
                count = note(found, count, as_int(OBSTACLE), i, row, begin + s * duration, amount)
                row = next_shape(tree, row, low, high)
            _differentiate(work[0], duration, work[1])
            _differentiate(work[1], duration, work[2])
            for test in range(6):
                amount, s, kind = 0.0, 0.0, as_int(BOUNDS)
                if test < 3:
                    least, most = robots[i, test], robots[i, test + 3]
                    amount, s = _range_excess(work[0], test, least, most, stack, spans, origin)
                    if test == 2 and planar:
                        kind = as_int(PLANE)
                elif test == 3:
                    kind, limit = as_int(TURN_RATE), max_turn_rate
                    amount, s = _range_excess(work[1], test, -limit, limit, stack, spans, origin)
                else:
                    limit = max_speed if test == 4 else max_accel
                    kind = as_int(SPEED if test == 4 else ACCEL)
                    copy(work[test - 3], stack[0])
                    if limit < np.inf:
                        amount, s = shortfall(stack, spans, origin, -1.0, -limit)
                count = note(found, count, kind, i, i, begin + s * duration, amount)
    return count


@kernel
def _check_unicycles(
    curves: tuple[Array, Array, Array],
    durations: Array,
    robots: Array,
    work: Array,
    stack: Array,
    spans: Array,
    found: Array,
    count: int,
) -> int:
    first, times, points = curves
    for row in range(len(robots)):
        i = as_int(robots[row, 0])
        slip, min_speed, max_accel = robots[row, 1], robots[row, 2], robots[row, 3]
        tests = (
            (SLIDE, 1, math.pi / 2, slip),
            (SLIDE, 1, -math.pi / 2, slip),
            (MIN_SPEED, 1, math.pi, slip - min_speed),
            (ACCEL, 2, 0.0, max_accel),
            (ACCEL, 2, math.pi, max_accel),
        )
        for piece in range(first[i], first[i + 1]):
            begin, duration = times[piece, 0], durations[piece]
            copy(points[piece], work[0])
            _differentiate(work[0], duration, work[1])
            _differentiate(work[1], duration, work[2])
            for kind, order, turn, limit in tests:
                copy(work[order], stack[0])
                for k in range(stack.shape[1]):
                    stack[0, k, 3] = work[0, k, 3]
                amount, s = component_excess(stack, spans, turn, limit)
                count = note(found, count, kind, i, i, begin + s * duration, amount)
    return count


def check_motion(problem: Problem, pieces: Pieces, times: Array, found: Array) -> int:
    """Write violations by single robots to `found`, and return their number."""
    workspace = problem.workspace()
    slack = np.full((len(problem), 3), TOUCH)
    slack[problem.planar, 2] = _PLANE_TOLERANCE
    # A unicycle's max_accel bounds only the change of its forward speed.
    max_accel = np.where(problem.unicycle, np.inf, problem.max_accel)
    limits = np.column_stack([problem.max_speed, max_accel, problem.max_turn_rate])
    robots = np.column_stack(
        [
            workspace[:, :3] - slack,
            workspace[:, 3:] + slack,
            problem.obstacle_radius,
            problem.planar,
            limits * LIMIT_TOLERANCE,
        ]
    )
    curves, world = (pieces.first, times, pieces.points), (problem.world.shapes, problem.world.tree)
    work, stack = np.zeros((2, DEPTH, *pieces.points.shape[1:]))
    scratch, origin = (work, stack, np.zeros((DEPTH, 2))), shape_rows(np.zeros((1, 3)))[0]
    count = _check_pieces(curves, pieces.durations, robots, world, origin, *scratch, found, 0)
    if problem.unicycle.any():
        unicycles = _unicycle_limits(problem, pieces)
        count = _check_unicycles(curves, pieces.durations, unicycles, *scratch, found, count)
    return count


def _unicycle_limits(problem: Problem, pieces: Pieces) -> Array:
    ends = pieces.points[:, -1, :2] - pieces.points[:, 0, :2]
    fastest = np.maximum.reduceat(np.hypot(*ends.T) / pieces.durations, pieces.first[:-1])
    stated = problem.stated_speed()
    slip = SLIP * np.where(np.isfinite(stated), stated, fastest) + 1e-9
    max_accel = problem.max_accel * _FORWARD_ACCEL_TOLERANCE
    table = np.column_stack([np.arange(len(problem)), slip, problem.min_speed, max_accel])
    return np.ascontiguousarray(table[problem.unicycle])
