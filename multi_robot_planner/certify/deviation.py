"""How far robots are from their references, or from the lines through their waypoints."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import gram
from ..geometry.vectors import along, dot, nearest_fraction, norm, store, sub, vec
from ..model.limits import CORRIDOR
from ..model.pieces import Pieces
from ..model.problem import TOUCH, Problem
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import as_int, inner, kernel
from .hull import branch_and_bound, copy, overshoot
from .pairs import piece_end, restrict
from .proof import Curves, Proof
from .violation import Violation

_ALLOWED, _LIKELY = range(2)  # of a search: the distance, and the line that last held a hull


class Deviation(NamedTuple):
    """In m. `largest` is at `time` s. `rms` is until the reference ends, and None without one."""

    largest: float
    time: float
    rms: float | None


@inner
def _place(rows: Array, later: int, time: float) -> Vec:
    """Of a reference, between the row `later` and the one before."""
    before, after = rows[max(later - 1, 0)], rows[min(later, len(rows) - 1)]
    share = (time - before[0]) / (after[0] - before[0]) if after[0] > before[0] else 0.0
    return along(vec(before[1:]), sub(vec(after[1:]), vec(before[1:])), share)


@kernel
def _from_reference(
    curves: Curves, robot: int, rows: Array, least: float, tables: tuple[Array, Array], proof: Proof
) -> tuple[float, float, float]:
    """The largest distance, or `least`; when; and the integral of its square."""
    (stack, spans, _), (origin, products), degree = proof, tables, curves.points.shape[1] - 1
    largest, when, squares, now = least, 0.0, 0.0, 0.0
    piece, row = curves.first[robot], as_int(0)
    end = max(curves.times[curves.first[robot + 1] - 1, 1], rows[-1, 0])
    while now < end:
        while row < len(rows) and rows[row, 0] <= now:
            row += 1
        until = min(piece_end(curves, robot, piece), rows[row, 0] if row < len(rows) else end)
        restrict(curves, robot, piece, now, until, stack[0], stack[1])
        first, last = _place(rows, row, now), _place(rows, row, until)
        for k in range(degree + 1):
            store(stack[0, k], sub(vec(stack[0, k]), along(first, sub(last, first), k / degree)))
        for i in range((degree + 1) * (row < len(rows))):
            for j in range(degree + 1):
                squares += (until - now) * products[i, j] * dot(vec(stack[0, i]), vec(stack[0, j]))
        amount, s = overshoot(stack, spans, origin, largest)
        if amount > 0.0:
            largest, when = largest + amount, now + s * (until - now)
        piece += piece_end(curves, robot, piece) <= until
        now = until
    return largest, when, squares


@inner
def _off_lines_bound(curve: Array, corners: Array, search: Array) -> float:
    """The distance to one line is convex, so over a hull it is largest at a control point."""
    count, least = len(corners) - 1, np.inf
    for step in range(count):
        line = (as_int(search[_LIKELY]) + (step + 1) // 2 * (step % 2 * 2 - 1)) % count
        way, furthest = sub(vec(corners[line + 1]), vec(corners[line])), 0.0
        for k in range(len(curve)):
            offset = sub(vec(corners[line]), vec(curve[k]))
            furthest = max(furthest, norm(along(offset, way, nearest_fraction(offset, way))))
            if furthest >= least:
                break
        least = min(least, furthest)
        if least <= search[_ALLOWED]:
            search[_LIKELY] = line
            break
    return float(least - search[_ALLOWED])


_off_lines = branch_and_bound(_off_lines_bound)


@kernel
def _from_lines(
    curves: Curves, robot: int, corners: Array, least: float, proof: Proof
) -> tuple[float, float]:
    (stack, spans, _), search, when = proof, np.array([least, 0.0]), 0.0
    for piece in range(curves.first[robot], curves.first[robot + 1]):
        copy(curves.points[piece], stack[0])
        amount, s = _off_lines(stack, spans, corners, search)
        if amount > 0.0:
            search[_ALLOWED] += amount
            when = curves.times[piece, 0] + s * curves.durations[piece]
    return search[_ALLOWED], when


def is_near_lines(places: Array, corners: Array, width: float) -> bool:
    """Whether one polyline stays within a distance of another."""
    poses = np.pad(places, ((0, 0), (0, 1)))
    lines = np.stack([poses[:-1], poses[1:]], axis=1)
    curves = Curves.of(Pieces.in_step(np.ones(len(lines)), lines[None]))
    return bool(_from_lines(curves, 0, corners, width, Proof.about(curves))[0] <= width)


def deviations(
    problem: Problem, curves: Curves, robots: Array, least: Array
) -> Iterator[tuple[int, Deviation]]:
    """The largest of each is sought only above its `least`."""
    proof, origin = Proof.about(curves), CORRIDOR.exempt
    tables = origin, gram(curves.points.shape[1] - 1)
    for i in robots.tolist():
        if (reference := problem.follow[i]) is None:
            yield i, Deviation(*_from_lines(curves, i, problem.corners(i), least[i], proof), None)
            continue
        rows = np.pad(reference.rows, ((0, 0), (0, 4 - reference.rows.shape[1])))
        largest, when, squares = _from_reference(curves, i, rows, least[i], tables, proof)
        yield i, Deviation(largest, when, (max(squares, 0.0) / (reference.duration or 1.0)) ** 0.5)


def left_corridors(
    problem: Problem, curves: Curves, tolerance: Array | float = TOUCH
) -> Iterator[Violation]:
    if len(robots := np.flatnonzero(problem.corridor < np.inf)):
        allowed = problem.corridor + tolerance
        for i, (largest, time, _) in deviations(problem, curves, robots, allowed):
            if not largest <= allowed[i]:
                amount = float(largest - problem.corridor[i])
                yield Violation(CORRIDOR.key, problem.names[i], None, time, amount)
