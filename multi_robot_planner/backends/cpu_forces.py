"""The force on each robot's coefficients, from its contacts, its limits and its cost."""

from __future__ import annotations

from ..runtime.arrays import Array
from ..runtime.compiled import as_int, inlined, inner
from .cpu_state import DEEPEST, FACTS, State, live_width, save_vec
from .interface import (
    ACCEL_GRAM,
    BAND,
    CLOSENESS,
    DEVIATION,
    DISTANCE,
    EXCESS,
    FORCE,
    LIFT,
    LIMIT_ORDER,
    MULTIPLIER,
    NO_LIMIT,
    OFFSET,
    PENETRATION,
    REACTION,
    TRANSPOSED,
    WIDENING,
    WINDOW,
    Stage,
    Task,
)
from .simd import (
    WIDTH,
    Float8,
    Vec8,
    following,
    greatest,
    load,
    maximum,
    minimum,
    repeated,
    root,
    save,
)

_PUSHES, _RATES, _WEIGHED = range(1, 4)  # of the scratch rows
_TINY = 1e-12


@inner
def clear(rows: Array, width: int) -> None:
    for axis in range(3):
        for k in range(0, width, WIDTH):
            save(rows, (axis, k), 0.0)


@inlined
def _product(matrix: Array, offsets: tuple[int, int], source: Array, k: int) -> Vec8:
    """Eight rows of it. It reads up to BAND numbers beyond the source, which must be finite."""
    x = y = z = repeated(0.0)
    for d in range(offsets[0], offsets[1] + 1):
        weights = load(matrix, (BAND + d, k))
        x, y = x + weights * load(source, (0, k + d)), y + weights * load(source, (1, k + d))
        z = z + weights * load(source, (2, k + d))
    return x, y, z


@inner
def _add_product(
    matrix: Array, offsets: tuple[int, int], source: Array, factor: float, target: Array, width: int
) -> None:
    for k in range(0, width, WIDTH):
        x, y, z = _product(matrix, offsets, source, k)
        save(target, (0, k), load(target, (0, k)) + x * factor)
        save(target, (1, k), load(target, (1, k)) + y * factor)
        save(target, (2, k), load(target, (2, k)) + z * factor)


@inlined
def _beyond(value: Vec8, limit: Array, bound: float) -> tuple[Vec8, Float8]:
    """What values have beyond a limit, and by how much their size is over it."""
    (x, y, z), slope = value, bound * limit[WIDENING]
    allowed, z = z * slope + bound, z + limit[LIFT]
    x = x - minimum(maximum(x, limit[0]), limit[3])
    y = y - minimum(maximum(y, limit[1]), limit[4])
    z = z - minimum(maximum(z, limit[2]), limit[5])
    size = root(x * x + y * y + z * z) + _TINY
    over = maximum(size - allowed, 0.0)
    way = over * (1.0 / (1.0 + slope * slope))
    share = way / size
    return (x * share, y * share, z * share - way * slope), over


@inner
def _pull_into_limit(
    matrices: Array,
    limit: Array,
    rule: tuple[float, float, float],
    own: tuple[Array, ...],
    width: int,
) -> float:
    """The same projection as for contacts, but into a limit. Returns the excess.

    `rule` is the bound, the gain and `limit_keep`.
    """
    (bound, gain, keep), (source, multipliers, pulls, force) = rule, own
    order, most = as_int(limit[LIMIT_ORDER]), repeated(0.0)
    for k in range(0, width, WIDTH):
        x, y, z = _product(matrices[order], (as_int(0), order), source, k)
        most = maximum(most, _beyond((x, y, z), limit, bound)[1])
        u, v = load(multipliers, (0, k)) * keep, load(multipliers, (1, k)) * keep
        w, ease = load(multipliers, (2, k)) * keep, 1.0 / gain
        x, y, z = _beyond((x + u * ease, y + v * ease, z + w * ease), limit, bound)[0]
        for axis, (before, after) in enumerate(((u, x * gain), (v, y * gain), (w, z * gain))):
            save(multipliers, (axis, k), after)
            save(pulls, (axis, k), before - after * 2.0)
    _add_product(matrices[TRANSPOSED + order], (-order, as_int(0)), pulls, 1.0, force, width)
    return float(greatest(most) / (bound - limit[LIFT]))


@inlined
def _write_off_centre(spline: Array, rows: Array, width: int) -> None:
    for axis in range(3):
        for k in range(0, width, WIDTH):
            total = load(spline, (OFFSET, axis, k)) + load(spline, (DEVIATION, axis, k))
            save(rows, (_WEIGHED, axis, k), total)


@inlined
def _add_up_pushes(records: Array, numbers: Array, robot: int, rows: Array) -> tuple[float, int]:
    """The sums slide along by a coefficient with each window. Returns the penetration, and when."""
    x = y = z = repeated(0.0)
    deepest, when = 0.0, 0
    for window in range(len(numbers)):
        number = numbers[window, robot]
        x = following(x) + load(records, (window, number, 0, 0))
        y = following(y) + load(records, (window, number, 1, 0))
        z = following(z) + load(records, (window, number, 2, 0))
        here = records[window, number, FACTS, DEEPEST]
        deepest, when = max(here, deepest), window if here > deepest else when
        save_vec(rows, as_int(_PUSHES), window, (x, y, z))
    return deepest, when


@inner
def _pull_of_cost(matrices: Array, closeness: float, spline: Array, rows: Array, end: int) -> None:
    deviation, force, rates, weighed = (
        spline[DEVIATION],
        spline[FORCE],
        rows[_RATES],
        rows[_WEIGHED],
    )
    zero, two, band = as_int(0), as_int(2), as_int(BAND)
    if closeness:
        _add_product(matrices[DISTANCE], (-band, band), deviation, -closeness, force, end)
        return
    # Bending goes by way of the accelerations. In one product, single precision would drown it.
    clear(rates, end)
    clear(weighed, end)
    _add_product(matrices[2], (zero, two), deviation, 1.0, rates, end)
    _add_product(matrices[ACCEL_GRAM], (two - band, band - two), rates, 1.0, weighed, end)
    _add_product(matrices[TRANSPOSED + 2], (-two, zero), weighed, -1.0, force, end)


@inner
def find_forces(task: Task, stage: Stage, state: State, rows: Array, block: int) -> None:
    """For one block of robots."""
    splines, (matrices, limits, bounds) = task.splines, task.operators
    coefficients, records, numbers, totals, residuals = state
    clear(totals[block], rows.shape[2])
    clear(rows[_PUSHES], rows.shape[2])
    numbers = numbers[: len(numbers) * (stage.rho > 0.0)]
    for i in range(block * len(splines) // len(totals), (block + 1) * len(splines) // len(totals)):
        spline, excess, width = splines[i], 0.0, live_width(task.bodies, i, rows.shape[2])
        clear(spline[FORCE], width)
        residuals[PENETRATION, i], residuals[WINDOW, i] = _add_up_pushes(records, numbers, i, rows)
        for k in range(len(limits)):
            if bounds[i, k] < NO_LIMIT:
                source = coefficients[i] if limits[k, LIMIT_ORDER] else rows[_WEIGHED]
                if not limits[k, LIMIT_ORDER]:
                    _write_off_centre(spline, rows, width)
                own = source, spline[MULTIPLIER + 1 + k], rows[_RATES], spline[FORCE]
                rule = bounds[i, k] + 0.0, stage.limit_gains[k], task.limit_keep
                excess = max(excess, _pull_into_limit(matrices, limits[k], rule, own, width))
        residuals[EXCESS, i] = excess
        _pull_of_cost(matrices, task.bodies[i, CLOSENESS] + 0.0, spline, rows, width)
        for axis in range(3):
            for k in range(0, width, WIDTH):
                force = load(rows, (_PUSHES, axis, k))
                if not task.remembers:
                    multiplier = load(spline, (MULTIPLIER, axis, k)) * task.keep + force
                    save(spline, (MULTIPLIER, axis, k), multiplier)
                    force = force + multiplier
                force = force + load(spline, (FORCE, axis, k)) + load(spline, (REACTION, axis, k))
                save(spline, (FORCE, axis, k), force)
                save(totals, (block, axis, k), load(totals, (block, axis, k)) + force)
