"""The earliest arrival along a fixed path, among the others' tracks.

For each tick and each speed, a set holds the cells that the robot can have reached. One tick
follows from the last by a few operations on whole words, so the search is both exact and quick.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....geometry.vectors import sub, vec
from ....runtime.arrays import Array
from ....runtime.compiled import as_int, inlined, inner, kernel
from ..bits import ALL, NONE, ONE, extent, has, remove
from ..tracks import (
    CHUNK,
    RADIUS,
    Body,
    Tracks,
    at_ends,
    distance,
    find_near,
    place_of,
    stands_for_good,
    to_keep,
    to_keep_standing,
)

TICK, CELL, WHO = range(3)  # the columns of a hold-up
_BODY, _FIRST, _LAST = range(3)  # the rows of the list of those who are near
NO_GATES = np.empty((0, 3))  # rows of a tick, a cell, and how long before that tick it is passed
_AGO, _FLAT_OUT = 2, 64.0  # the last of those columns, and a speed above all
_MOST_HOLD_UPS = 24
_MOST_BEHIND = 4096  # cells behind its lead, or the work on a long path would grow as its square
_WINDING = 5  # times fewer on a path of so many stretches, which has no long lane to keep out of
_REGAINED = 0.2  # m of allowance for each m from a start or a goal that has no room for it
_WORK_PER_DISTANCE, _WORK_PER_SET = 12, 4  # beside 1 for each word or box


class Course(NamedTuple):
    """A path in cells, with the sets of `allowed_speeds`."""

    places: Array
    cell: float  # m
    steps: Array
    changes: Array


class Window(NamedTuple):
    """In ticks."""

    departure: int  # the earliest
    earliest: int  # arrival
    latest: int
    begin: int = 0  # from when it stands at the start
    is_paced: bool = False  # whether to spread the way evenly over the time, and not to hurry
    gates: Array = NO_GATES


class Profile(NamedTuple):
    cells: Array  # at each tick from the beginning; none if it cannot arrive in time
    hold_ups: Array  # where its lead was held up, and by whom
    furthest: int  # cell
    parked: int  # who stands on the path for good, or -1
    work: int


class _Scratch(NamedTuple):
    layers: Array  # (ticks, speeds, words)
    bases: Array  # the word at which each layer begins
    free: Array
    near: Array
    hold_ups: Array
    cells: Array
    behind: int  # cells behind the furthest, that are still kept


@inner
def _list_near(
    tracks: Tracks, own: Body, course: Course, at: tuple[int, int, int], near: Array
) -> tuple[int, int]:
    """Who comes near some cells during a chunk, with the first and the last that they may take.

    Returns how many they are, and the cells tried.
    """
    (chunk, low, high), top, count, tried = at, len(course.steps) - 1, 0, 0
    pad = tracks.bodies[own.robot, RADIUS] + own.bulge + own.stride / 2
    for other in near[
        _BODY, : find_near(tracks, own, chunk, course.places[low : high + 1 : top], near[_BODY])
    ]:
        box, cell, first, last = tracks.boxes[chunk, other], low, -1, -1
        while cell <= high:
            x, y, z = vec(course.places[cell])
            gap = max(box[0] - x, x - box[3], box[1] - y, y - box[4])
            gap = max(gap, max(box[2] - z, z - box[5]) / tracks.downwash) - pad
            onward = cell + int(min(abs(gap) / course.cell, high)) + top
            if gap < top * course.cell:
                first, last = cell if last < 0 else first, onward
            cell, tried = onward, tried + 1
        near[_BODY, count], near[_FIRST, count], near[_LAST, count] = other, first, last
        count += last >= 0
    return count, tried


@inlined
def _remove_taken(
    tracks: Tracks,
    own: Body,
    course: Course,
    other: int,
    at: tuple[int, int, int, int],
    free: Array,
) -> int:
    """Of the cells `low` to `high`, in a set that begins at `base`. Returns the cells tried."""
    (tick, base, low, high), places, last = at, course.places, len(course.places) - 1
    there, usual = place_of(tracks, other, tick), to_keep(tracks, own, other, tick)
    at_start, at_goal = at_ends(tracks, own, other, vec(places[0]), vec(places[last]))
    standing = to_keep_standing(tracks, own, other, tick)
    at_start, at_goal = min(at_start, standing), min(at_goal, standing)
    slope, tried = _REGAINED * course.cell, 3
    per_gap = 1.0 / (course.cell + slope * (min(at_start, at_goal) < usual))
    while low <= high and usual > 0.0:
        needed = min(usual, at_start + slope * low, at_goal + slope * (last - low))
        gap = distance(tracks, own.robot, other, sub(vec(places[low]), there)) - needed
        end = min(low + int(min(abs(gap) * per_gap, high)), high)
        if gap < 0.0:
            remove(free, low - base, end - base)
        low, tried = end + 1, tried + 1
    return tried


@inner
def _remove_all_taken(
    tracks: Tracks,
    own: Body,
    course: Course,
    near: Array,
    at: tuple[int, int, int, int],
    free: Array,
) -> tuple[int, int]:
    """Write the free cells. Returns who takes the highest or -1, and the cells tried."""
    (tick, base, low, high), leader, tried = at, as_int(-1), 0
    for k in range(len(free)):
        free[k] = ALL
    remove(free, as_int(0), low - base - 1)
    remove(free, high - base + 1, 64 * len(free) - 1)
    for k in range(near.shape[1]):
        first, last = max(low, near[_FIRST, k]), min(high, near[_LAST, k])
        if first <= last:
            tried += _remove_taken(
                tracks, own, course, near[_BODY, k], (tick, base, first, last), free
            )
            if leader < 0 and not has(free, high - base):
                leader = near[_BODY, k]
    return leader, tried


@inner
def _advance(course: Course, before: Array, after: Array, bases: tuple[int, int], top: int) -> None:
    """`bases` are the words at which the two layers begin, and `top` is the highest speed."""
    steps, changes, width = course.steps, course.changes, before.shape[1]
    most, shift = changes.shape[1] - 1, bases[1] - bases[0]
    words = min(width, steps.shape[1] - bases[0])
    for speed in range(len(after)):
        carry = NONE
        for k in range(width + shift):
            sources = NONE
            if k < words and speed <= top:
                for old in range(max(speed - most, 0), min(speed + most + 1, len(before))):
                    allowed = changes[min(old, speed), abs(old - speed), bases[0] + k]
                    sources |= before[old, k] & allowed
                sources &= steps[speed, bases[0] + k]
            if k >= shift:
                after[speed, k - shift] = (sources << np.uint64(speed)) | carry
            carry = (sources >> ONE) >> np.uint64(63 - speed)


@inner
def _union(layer: Array, union: Array) -> tuple[int, int]:
    for k in range(len(union)):
        union[k] = NONE
        for speed in range(len(layer)):
            union[k] |= layer[speed, k]
    return extent(union)


@inlined
def _holds(layers: Array, bases: Array, tick: int, speed: int, cell: int) -> bool:
    bit = cell - 64 * bases[tick]
    return 0 <= bit < 64 * layers.shape[2] and has(layers[tick, speed], bit)


@inner
def _wanted_speed(window: Window, tick: int, cell: int, speed: int) -> float:
    """For the step into a tick. A paced robot changes its speed only when that is a level off."""
    since, origin, is_paced = float(window.departure), 0.0, window.is_paced
    for k in range(len(window.gates)):
        if window.gates[k, TICK] < tick:
            since, origin = window.gates[k, TICK] - window.gates[k, _AGO], window.gates[k, CELL]
        else:
            is_paced = True
    if not is_paced:
        return _FLAT_OUT
    even = max((cell - origin) / max(tick - since, 1.0), 1.0)
    return float(speed) if speed and abs(even - speed) < 1.0 else even


@inner
def _trace_back(course: Course, window: Window, layers: Array, bases: Array, cells: Array) -> None:
    """Unless paced, as fast as can be: then the robot waits early, and does not stop again."""
    speed, most = as_int(0), course.changes.shape[1] - 1
    for step in range(len(cells) - 1, 0, -1):
        cell, best = cells[step], -1
        wanted = _wanted_speed(window, window.begin + step, cell, speed)
        for old in range(min(speed + most, layers.shape[1] - 1), max(speed - most, 0) - 1, -1):
            if best >= 0 and abs(old - wanted) >= abs(best - wanted):
                break
            changes = course.changes[min(old, speed), abs(old - speed)]
            if _holds(layers, bases, step, old, cell) and has(changes, cell):
                best = old
        speed, cells[step - 1] = best, cell - best


@inner
def _pass_gate(gate: Array, layer: Array, base: int) -> None:
    """Keep, for each speed, the one cell from which the gate was passed on time."""
    for speed in range(len(layer)):
        bit = math.floor(gate[CELL] + gate[_AGO] * speed + 0.5) - base
        remove(layer[speed], as_int(0), min(bit, 64 * layer.shape[1]) - 1)
        remove(layer[speed], max(bit + 1, 0), 64 * layer.shape[1] - 1)


@kernel
def _search(
    tracks: Tracks, own: Body, course: Course, window: Window, scratch: _Scratch
) -> tuple[int, int, int, int, int]:
    """Returns the steps to the arrival or -1, the hold-ups, and the rest of a `Profile`."""
    (layers, bases, free, near, hold_ups, cells, behind), last = scratch, len(course.places) - 1
    top, found, count, furthest, work = len(course.steps) - 1, 0, 0, 0, 0
    gates, gate, needed, parked = window.gates, 0, 0, as_int(-1)
    for step in range(len(layers)):
        tick, layer = window.begin + step, layers[step]
        needed = max(last - top * (window.latest - tick), furthest - behind, needed)
        if gate < len(gates):
            needed = max(int(gates[gate, CELL] - top * (gates[gate, TICK] - tick)), needed)
        bases[step], base = needed >> 6, needed >> 6 << 6
        if step:
            moves = top if tick > window.departure else 0
            _advance(course, layers[step - 1], layer, (bases[step - 1], bases[step]), moves)
        while gate < len(gates) and gates[gate, TICK] == tick:
            _pass_gate(gates[gate], layer, base)
            gate += 1
        low, high = _union(layer, free)
        low, high = max(low + base, needed), min(high + base, last)
        if gate < len(gates):
            high = min(high, int(gates[gate, CELL] + 0.5))
        if low > high:
            break
        if tick % CHUNK == 0 or step == 0:
            ahead = tick // CHUNK, low, min(high + CHUNK * top, last)
            count, tried = _list_near(tracks, own, course, ahead, near)
            work += near.shape[1] + _WORK_PER_DISTANCE * tried
        leader, tried = _remove_all_taken(
            tracks, own, course, near[:, :count], (tick, base, low, high), free
        )
        work += _WORK_PER_DISTANCE * tried + (top + 1) * course.changes.shape[1] * (
            _WORK_PER_SET + 2 * len(free)
        )
        for speed in range(top + 1):
            for k in range(len(free)):
                layer[speed, k] &= free[k]
        furthest = max(furthest, high)
        if leader >= 0:
            if stands_for_good(tracks, leader, tick):
                found, parked = min(found, len(hold_ups) - 1), leader
            if found < len(hold_ups) and (found == 0 or hold_ups[found - 1, WHO] != leader):
                row = hold_ups[found]
                row[TICK], row[CELL], row[WHO], found = tick, high, leader, found + 1
            if parked >= 0:
                break
        may_arrive = tick >= window.earliest and gate == len(gates)
        for speed in range(course.changes.shape[1] if may_arrive else 0):
            if _holds(layers, bases, step, speed, last):
                cells[step] = last
                _trace_back(course, window, layers, bases, cells[: step + 1])
                return step, found, last, parked, work
    return -1, found, furthest, parked, work


def _most_cells(window: Window, last: int, top: int) -> int:
    """That one layer may span, or -1 if there is evidently not the time."""
    spare = top * (window.latest - window.departure) - last
    if spare < 0 or not len(window.gates):
        return -1 if spare < 0 else min(last, spare + 2 * top + 2)
    marks = np.vstack([[window.departure, 0], window.gates[:, :_AGO], [window.latest, last]])
    ticks, cells = np.diff(marks, axis=0).T
    spares = top * ticks - cells
    return -1 if spares[0] < 0 else int(np.minimum(cells, spares).max()) + 3 * top + 2


def earliest_profile(
    tracks: Tracks, own: Body, course: Course, window: Window, sets: Array, stretches: int = 1
) -> Profile:
    """`sets` is scratch. More hold-ups are noted for a path of more `stretches`."""
    speeds = len(course.steps)
    most = _most_cells(window, len(course.places) - 1, speeds - 1)
    behind = _MOST_BEHIND // min(stretches, _WINDING)
    behind = len(course.places) if window.is_paced or len(window.gates) else behind
    width = min(max(most, 0), behind + 2 * speeds) // 64 + 2
    ticks = min(window.latest + 1 - window.begin, len(sets) // (width * speeds)) * (most >= 0)
    layers = sets[: ticks * speeds * width].reshape(ticks, speeds, width)
    layers[:1], layers[:1, 0, 0] = 0, 1
    bases, cells = np.empty((2, ticks), np.int64)
    near = np.empty((3, len(tracks.bodies) + 1), np.int64)
    hold_ups = np.empty((stretches * _MOST_HOLD_UPS, 3), np.int64)
    scratch = _Scratch(layers, bases, np.empty(width, np.uint64), near, hold_ups, cells, behind)
    steps, found, *rest = _search(tracks, own, course, window, scratch)
    return Profile(cells[: steps + 1], hold_ups[:found], *rest)
