"""One contact: where in its window it is, and the push that it gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.vectors import direction
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inlined
from .cpu_state import DEEPEST, FACTS, IDS, MULTIPLIERS, OWNER, REMEMBERED
from .interface import FIXED, ORDER, SLOTS
from .simd import (
    Float8,
    Vec8,
    at_most,
    element,
    following,
    least,
    load,
    lowest_bit,
    maximum,
    minimum,
    save,
)

_TINY = 1e-30
_LEAST_BUFFER = 1e-7  # m


class Window(NamedTuple):
    """The parts of the arrays that belong to one window, and the constants of the iteration."""

    number: int
    shares: Array
    records: Array
    numbers: Array
    memory: Array
    rho: float
    keep: float  # below zero if contacts are not remembered


class Contact(NamedTuple):
    distance: float
    step: int
    fraction: float  # of that step
    normal: Vec


@inlined
def approach(x: Float8, y: Float8, z: Float8) -> tuple[Float8, Float8, Vec8, Vec8]:
    """For each step between offsets: the least squared length, where, that offset, and the step."""
    dx, dy, dz = following(x) - x, following(y) - y, following(z) - z
    s = (0.0 - (x * dx + y * dy + z * dz)) / (dx * dx + dy * dy + dz * dz + _TINY)
    s = minimum(maximum(s, 0.0), 1.0)
    x, y, z = x + s * dx, y + s * dy, z + s * dz
    return x * x + y * y + z * z, s, (x, y, z), (dx, dy, dz)


@inlined
def closest(x: Float8, y: Float8, z: Float8) -> Contact:
    squares, s, (x, y, z), (dx, dy, dz) = approach(x, y, z)
    k = lowest_bit(at_most(squares, least(squares))) & 7
    offset = np.float64(element(x, k)), np.float64(element(y, k)), np.float64(element(z, k))
    travel = np.float64(element(dx, k)), np.float64(element(dy, k)), np.float64(element(dz, k))
    distance = np.float64(np.sqrt(element(squares, k)))
    return Contact(distance, k, np.float64(element(s, k)), direction(offset, travel))


@inlined
def _record_of(window: Window, robot: int) -> int:
    numbers, last = window.numbers, np.uint64(len(window.numbers) - 1)
    number, used = numbers[np.uint64(robot)], numbers[last]
    numbers[last] = used + (number == 0)
    number = np.uint32(number + (used + 1) * (number == 0))
    numbers[np.uint64(robot)], window.records[number, FACTS, OWNER] = number, robot
    return int(number)


@inlined
def _mobility(window: Window, contact: Contact, free_end: int) -> float:
    """The weight of the free coefficients at a contact: nothing at the ends, and 1 between."""
    first, end = max(FIXED - window.number, 0), min(free_end - window.number, ORDER)
    if end - first == ORDER:
        return 1.0
    (_, k, s, _), total = contact, 0.0
    for c in range(first, end):
        total += window.shares[k, c] + s * (window.shares[k + 1, c] - window.shares[k, c])
    return total


@inlined
def resolve(
    window: Window, contact: Contact, pair: tuple[int, int], room: tuple[float, float], end: int
) -> tuple[float, float]:
    """The strength of the push, and the penetration. The first of the pair keeps the multiplier.

    `room` is the distance to keep and the buffer, and `end` the later FREE_END of the pair.
    """
    (robot, other), (required, buffer), distance = pair, room, contact.distance
    buffer *= _mobility(window, contact, end)
    depth = required + buffer - distance
    penalty, multiplier = window.rho * depth, 0.0
    if window.keep >= 0.0:
        misses = load(window.memory, (robot, 0)) - other
        before = window.memory[robot, SLOTS + lowest_bit(at_most(misses * misses, 0.0))]
        multiplier = max(window.keep * before + penalty, 0.0)
        records, number = window.records, _record_of(window, robot)
        slot = int(records[number, FACTS, REMEMBERED])
        if slot < SLOTS:
            records[number, IDS, slot], records[number, MULTIPLIERS, slot] = other, multiplier
            records[number, FACTS, REMEMBERED] = slot + (multiplier > 0.0)
    return max(multiplier + penalty, 0.0), max(depth / (buffer + _LEAST_BUFFER), 0.0)


@inlined
def push(window: Window, contact: Contact, robot: int, strength: float, penetration: float) -> None:
    records, (_, k, s, (x, y, z)), number = window.records, contact, _record_of(window, robot)
    before = load(window.shares, (k, 0))
    shares = (before + (load(window.shares, (k + 1, 0)) - before) * s) * strength
    save(records, (number, 0, 0), load(records, (number, 0, 0)) + shares * x)
    save(records, (number, 1, 0), load(records, (number, 1, 0)) + shares * y)
    save(records, (number, 2, 0), load(records, (number, 2, 0)) + shares * z)
    records[number, FACTS, DEEPEST] = max(records[number, FACTS, DEEPEST], penetration)
