"""From the pushes on a robot to the change of its coefficients."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Array
from ..runtime.compiled import as_int, inlined, inner
from .cpu_state import FACTS, PENETRATION, State, load_vec, save_vec
from .interface import (
    DEVIATION,
    FORCE,
    HIGH,
    HIGHEST_DERIVATIVE,
    LONGEST_STEP,
    LOW,
    MEASURED,
    MULTIPLIER,
    ORDER,
    REFERENCE,
    Operators,
    Stage,
)
from .simd import WIDTH, element, following, greatest, load, maximum, minimum, repeated, root, save

_PUSHES, _EXCESS, _LIMITS = range(3)  # of the scratch rows, for the forces
_STEP, _SHARED, _MEAN = range(3)  # and for the steps
_TINY = 1e-12


@inner
def _clear(rows: Array) -> None:
    for axis in range(3):
        for k in range(0, rows.shape[1], WIDTH):
            save(rows, (axis, k), 0.0)


@inner
def _add_product(matrix: Array, band: int, source: Array, target: Array) -> None:
    """For x, y and z. The matrix has only zeros further than `band` from its diagonal."""
    for k in range(0, len(matrix), WIDTH):
        x, y, z = load(target, (0, k)), load(target, (1, k)), load(target, (2, k))
        for signed in range(max(k - band, 0), min(k + WIDTH + band, len(matrix))):
            row = np.uint64(signed)
            weights = load(matrix, (row, k))
            x, y = x + weights * source[0, row], y + weights * source[1, row]
            z = z + weights * source[2, row]
        save(target, (0, k), x)
        save(target, (1, k), y)
        save(target, (2, k), z)


@inner
def _keep_excess(rows: Array, exempt: Array, bound: float, gain: float) -> bool:
    """The same projection as for contacts, but into a limit. Returns whether any is left."""
    most = repeated(0.0)
    for k in range(0, rows.shape[2], WIDTH):
        x, y, z = load_vec(rows, as_int(_EXCESS), k)
        x = x - minimum(maximum(x, exempt[0, 0]), exempt[1, 0])
        y = y - minimum(maximum(y, exempt[0, 1]), exempt[1, 1])
        z = z - minimum(maximum(z, exempt[0, 2]), exempt[1, 2])
        size = root(x * x + y * y + z * z) + _TINY
        share = maximum(size - bound, 0.0) / size
        most, share = maximum(most, share), share * -gain
        save_vec(rows, as_int(_EXCESS), k, (x * share, y * share, z * share))
    return greatest(most) > 0.0


@inlined
def _add_up_pushes(records: Array, numbers: Array, robot: int, rows: Array) -> float:
    """The sums slide along by a coefficient with each window. Returns the penetration."""
    x = y = z = facts = repeated(0.0)
    for window in range(len(numbers)):
        number = numbers[window, robot]
        x = following(x) + load(records, (window, number, 0, 0))
        y = following(y) + load(records, (window, number, 1, 0))
        z = following(z) + load(records, (window, number, 2, 0))
        facts = maximum(facts, load(records, (window, number, FACTS, 0)))
        save_vec(rows, as_int(_PUSHES), window, (x, y, z))
    return element(facts, PENETRATION)


@inner
def find_forces(
    splines: Array,
    operators: Operators,
    state: State,
    rows: Array,
    rule: tuple[float, bool, Array],
    block: int,
) -> None:
    """For one block of robots. `rule` is `keep`, `remembers`, and the limits' gains."""
    (matrices, exempt, bounds), (keep, remembers, gains) = operators, rule
    near, band = as_int(HIGHEST_DERIVATIVE), as_int(ORDER - 1)
    coefficients, records, numbers, totals, penetrations = state
    _clear(totals[block])
    for i in range(block * len(splines) // len(totals), (block + 1) * len(splines) // len(totals)):
        _clear(rows[_LIMITS])
        _clear(splines[i, FORCE])
        penetrations[i] = _add_up_pushes(records, numbers, i, rows)
        for limit in range(len(bounds)):
            _clear(rows[_EXCESS])
            _add_product(matrices[2 + 2 * limit], near, coefficients[i], rows[_EXCESS])
            if _keep_excess(rows, exempt[limit], bounds[limit, i], gains[limit]):
                _add_product(matrices[3 + 2 * limit], near, rows[_EXCESS], rows[_LIMITS])
        _clear(rows[_EXCESS])
        _add_product(matrices[0], near, splines[i, DEVIATION], rows[_EXCESS])
        _add_product(matrices[1], band, rows[_EXCESS], splines[i, FORCE])
        for axis in range(3):
            for k in range(0, rows.shape[2], WIDTH):
                pushes, limits = load(rows, (_PUSHES, axis, k)), load(rows, (_LIMITS, axis, k))
                multiplier = load(splines, (i, MULTIPLIER, axis, k)) * keep + limits
                multiplier = multiplier + pushes * (1 - remembers)
                force = load(splines, (i, FORCE, axis, k)) + multiplier + pushes + limits
                save(splines, (i, MULTIPLIER, axis, k), multiplier)
                save(splines, (i, FORCE, axis, k), force)
                save(totals, (block, axis, k), load(totals, (block, axis, k)) + force)


@inner
def take_steps(
    splines: Array, bodies: Array, stage: Stage, state: State, rows: Array, robots: tuple[int, int]
) -> None:
    """For the robots from the first to before the second."""
    totals, solve, band, width = state.totals, stage.solve, stage.solve.shape[1], rows.shape[2]
    _clear(rows[_SHARED])
    for axis in range(3):
        for k in range(0, width, WIDTH):
            total = repeated(0.0)
            for block in range(len(totals)):
                total = total + load(totals, (block, axis, k))
            save(rows, (_MEAN, axis, k), total / len(splines))
    _add_product(solve[1], band, rows[_MEAN], rows[_SHARED])
    for i in range(robots[0], robots[1]):
        _clear(rows[_STEP])
        _add_product(solve[0], band, splines[i, FORCE], rows[_STEP])
        size = repeated(_TINY)
        for axis in range(3):
            for k in range(0, width, WIDTH):
                step = load(rows, (_STEP, axis, k)) + load(rows, (_SHARED, axis, k))
                last = load(splines, (i, DEVIATION, axis, k)) - load(
                    splines, (i, MEASURED, axis, k)
                )
                step = step + last * stage.inertia
                save(rows, (_STEP, axis, k), step)
                size = maximum(maximum(step, 0.0 - step), size)
        # A robot in a heap of contacts would be thrown far; hold back it and its multiplier.
        allowed = min(stage.step_share * bodies[i, LONGEST_STEP] / greatest(size), 1.0)
        for axis in range(3):
            for k in range(0, width, WIDTH):
                before = load(splines, (i, DEVIATION, axis, k))
                after = before + load(rows, (_STEP, axis, k)) * allowed
                # A spline lies in the hull of its coefficients, so this keeps it within bounds.
                after = maximum(after, load(splines, (i, LOW, axis, k)))
                after = minimum(after, load(splines, (i, HIGH, axis, k)))
                save(splines, (i, MEASURED, axis, k), before)
                save(splines, (i, DEVIATION, axis, k), after)
                save(
                    state.coefficients, (i, axis, k), load(splines, (i, REFERENCE, axis, k)) + after
                )
                multiplier = load(splines, (i, MULTIPLIER, axis, k))
                save(splines, (i, MULTIPLIER, axis, k), multiplier * allowed)
