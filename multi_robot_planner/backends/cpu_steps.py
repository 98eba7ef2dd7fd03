"""From the force on a robot to the change of its coefficients."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import as_int, inlined, inner
from .cpu_forces import clear
from .cpu_state import State, live_width
from .interface import (
    DEVIATION,
    FIXED,
    FORCE,
    FREE_END,
    HIGH,
    LONGEST_STEP,
    LOW,
    MEASURED,
    MULTIPLIER,
    ORDER,
    REACTION,
    REFERENCE,
    Stage,
)
from .simd import WIDTH, greatest, load, maximum, minimum, repeated, save

_STEP, _SHARED, _MEAN = range(1, 4)  # of the scratch rows
_TINY = 1e-12
# Added and taken away, it rounds a fading result to zero before that gets denormal, and slow.
_FLUSH = 1e-9


@inlined
def _substitute(columns: Array, factor: Array, first: int, end: int, stride: int) -> None:
    """In place: each result is a blend of its value and the five results before it."""
    a = b = c = d = e = repeated(0.0)
    for k in range(first, end, stride):
        weights = factor[np.uint64(k)]
        older = load(columns, (k, 0)) * weights[0] + _FLUSH + e * weights[5] + d * weights[4]
        result = older + c * weights[3] + b * weights[2] + a * weights[1] - _FLUSH
        a, b, c, d, e = result, a, b, c, d
        save(columns, (k, 0), result)


@inner
def _solve(factors: Array, end: int, rows: Array, columns: Array) -> None:
    """Replace a force by its step, which is zero but for the free coefficients."""
    for k in range(np.uint64(FIXED), np.uint64(end)):
        columns[k, 0], columns[k, 1], columns[k, 2] = rows[0, k], rows[1, k], rows[2, k]
    clear(rows, min(end + ORDER, rows.shape[1]))
    _substitute(columns, factors[0], as_int(FIXED), end, as_int(1))
    _substitute(columns, factors[1], end - 1, as_int(FIXED - 1), as_int(-1))
    for k in range(np.uint64(FIXED), np.uint64(end)):
        rows[0, k], rows[1, k], rows[2, k] = columns[k, 0], columns[k, 1], columns[k, 2]


@inner
def take_steps(
    splines: Array,
    bodies: Array,
    stage: Stage,
    state: State,
    scratch: tuple[Array, Array],
    robots: tuple[int, int],
) -> None:
    """For the robots from the first to before the second."""
    (rows, columns), totals, factors = scratch, state.totals, stage.factors
    width, has_mean = rows.shape[2], len(factors) - 1
    for axis in range(3):
        for k in range(0, width, WIDTH):
            total = repeated(0.0)
            for block in range(len(totals) * has_mean):
                total = total + load(totals, (block, axis, k))
            save(rows, (_MEAN, axis, k), total / len(splines))
            save(rows, (_SHARED, axis, k), total / len(splines))
    _solve(factors[has_mean], factors.shape[2] - FIXED, rows[_SHARED], columns)
    for i in range(robots[0], robots[1]):
        spline, size, width = splines[i], repeated(_TINY), live_width(bodies, i, rows.shape[2])
        for axis in range(3):
            for k in range(0, width, WIDTH):
                force = load(spline, (FORCE, axis, k)) - load(rows, (_MEAN, axis, k))
                save(rows, (_STEP, axis, k), force)
        _solve(factors[0], int(bodies[i, FREE_END]), rows[_STEP], columns)
        for axis in range(3):
            for k in range(0, width, WIDTH):
                last = load(spline, (DEVIATION, axis, k)) - load(spline, (MEASURED, axis, k))
                step = load(rows, (_STEP, axis, k)) + load(rows, (_SHARED, axis, k))
                step = step + last * stage.inertia
                save(rows, (_STEP, axis, k), step)
                size = maximum(maximum(step, 0.0 - step), size)
        # A robot in a heap of contacts would be thrown far; hold back it and its multipliers.
        allowed = min(stage.step_share * bodies[i, LONGEST_STEP] / greatest(size), 1.0)
        for axis in range(3):
            for k in range(0, width, WIDTH):
                before = load(spline, (DEVIATION, axis, k))
                after = before + load(rows, (_STEP, axis, k)) * allowed
                low, high = load(spline, (LOW, axis, k)), load(spline, (HIGH, axis, k))
                # Without a reaction, a force that a bound takes would bend the neighbours instead.
                shifted = after - load(spline, (REACTION, axis, k)) * (1 / stage.bound_gain)
                reaction = (minimum(maximum(shifted, low), high) - shifted) * stage.bound_gain
                save(spline, (REACTION, axis, k), reaction)
                # A spline lies in the hull of its coefficients, so this keeps it within bounds.
                after = minimum(maximum(after, low), high)
                save(spline, (MEASURED, axis, k), before)
                save(spline, (DEVIATION, axis, k), after)
                save(state.coefficients, (i, axis, k), load(spline, (REFERENCE, axis, k)) + after)
                for row in range(MULTIPLIER, len(spline) * (allowed < 1.0)):
                    save(spline, (row, axis, k), load(spline, (row, axis, k)) * allowed)
