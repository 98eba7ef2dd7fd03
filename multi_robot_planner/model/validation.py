"""Checks on the numbers that users supply."""

from __future__ import annotations

import math
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from ..runtime.arrays import Array, Point, Vec
from ..runtime.errors import InputError

# UTM northings reach 1e7 m. Much further out, rounding would exceed the certifier's tolerance.
LARGEST = 2e7
SMALLEST = 1e-6
_LARGEST_ANGLE, _ROUND_DEGREES = 1e4, 0.5


def number(key: str, value: Any, low: float = -LARGEST, high: float = LARGEST) -> float:
    """Return `value` as a float in [low, high]."""
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not is_number:
        raise InputError(f"{key} must be a number, not {value!r:.40}", key)
    if not low <= value <= high:
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{key} must be a finite number, not {value}", key)
        rule = f"at least {low:g}" if value < low else f"at most {high:g}"
        if low == SMALLEST and value <= 0:
            rule = "above 0"
        raise InputError(f"{key} must be {rule}, not {value!s:.40}", key)
    return float(value)


def positive(key: str, value: Any) -> float:
    return number(key, value, SMALLEST)


def point(key: str, value: Any, low: float = -LARGEST) -> Point:
    """Return `value` as a tuple of two or three floats."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) not in (2, 3):
        raise InputError(f"{key} must be [x, y] or [x, y, z], not {value!r:.60}", key)
    return tuple(number(key, coordinate, low) for coordinate in value)


def timed_points(key: str, value: Any) -> tuple[Point, ...]:
    """Return `value` as rows of a time and a point, in order of time."""
    if isinstance(value, str) or not hasattr(value, "__len__") or not len(value):
        raise InputError(f"{key} must be a list of rows [t, x, y] or [t, x, y, z]", key)
    rows: list[Point] = []
    for k, row in enumerate(value):
        if isinstance(row, str) or not hasattr(row, "__len__") or len(row) not in (3, 4):
            raise InputError(f"{key}[{k}] must be [t, x, y] or [t, x, y, z], not {row!r:.60}", key)
        try:
            rows.append(tuple(number(key, item) for item in row))
        except InputError as error:
            raise InputError(f"in {key}[{k}], {error}", key) from None
        if len(row) != len(rows[0]):
            raise InputError(f"{key}[{k}] has {len(row)} numbers, and {key}[0] {len(rows[0])}", key)
        if k and rows[k][0] - rows[k - 1][0] < SMALLEST / 2:
            times = f"{rows[k][0]:g} s follows {rows[k - 1][0]:g} s"
            raise InputError(f"the times of {key} must increase, but in {key}[{k}] {times}", key)
    return tuple(rows)


def timed_table(key: str, value: Any) -> Array:
    """`timed_points` as an array. Only a faulty table is looked at number by number."""
    value = np.asarray(value) if hasattr(value, "__array__") else value
    try:
        is_array = isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
        if is_array or set(map(type, chain.from_iterable(value))) <= {float, int}:
            table = np.array(value, float)
            is_sound = table.ndim == 2 and table.shape[1] in (3, 4) and abs(table).max() <= LARGEST
            if is_sound and (np.diff(table[:, 0]) >= SMALLEST / 2).all():
                return table
    except (TypeError, ValueError, OverflowError):
        pass
    return np.array(timed_points(key, value.tolist() if isinstance(value, np.ndarray) else value))


def xyz(position: Point) -> Vec:
    """A point in space; one with two coordinates lies at z = 0."""
    return position[0], position[1], position[2] if len(position) > 2 else 0.0


def settle(frozen: object, **fields: Any) -> None:
    """Store checked values in a frozen dataclass, from its `__post_init__`."""
    vars(frozen).update(fields)


def is_round_angle(yaw: float) -> bool:
    """Over a turn, and a round number. A heading that a program has unwound is not one."""
    return abs(yaw) > math.tau and not yaw % _ROUND_DEGREES


def in_degrees(key: str, value: float) -> str:
    """Says that an angle, or a rate of turn, is too large to be meant as radians."""
    return f"{key} is in radians, but {value:g} looks like degrees; write {math.radians(value):.4f}"


def angle(key: str, value: object) -> float:
    """A heading, in rad."""
    if is_round_angle(yaw := number(key, value, -_LARGEST_ANGLE, _LARGEST_ANGLE)):
        raise InputError(in_degrees(key, yaw), key)
    return yaw
