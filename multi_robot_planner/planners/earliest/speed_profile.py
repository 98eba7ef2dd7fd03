"""The earliest arrival along a fixed path, among the others' tracks.

For each tick and each speed, a set holds the cells that the robot can have reached. One tick
follows from the last by a few operations on whole words, so the search is both exact and quick.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array
from ...model.compiled import as_int, inlined, inner, kernel
from ...model.vectors import sub, vec
from ..bits import ALL, NONE, ONE, extent, has, remove
from .tracks import (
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
)

TICK, CELL, WHO = range(3)  # the columns of a hold-up
_BODY, _FIRST, _LAST = range(3)  # the rows of the list of those who are near
_MOST_HOLD_UPS = 24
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


class Profile(NamedTuple):
    cells: Array  # at each tick; none if it cannot arrive in time
    hold_ups: Array  # where its lead was held up, and by whom
    furthest: int  # cell
    work: int


class _Scratch(NamedTuple):
    layers: Array  # (ticks, speeds, words)
    bases: Array  # the word at which each layer begins
    free: Array
    near: Array
    hold_ups: Array
    cells: Array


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
def _trace_back(course: Course, layers: Array, bases: Array, cells: Array) -> None:
    """As fast as can be from the end, so that the robot waits early and then does not stop."""
    speed, most = 0, course.changes.shape[1] - 1
    for tick in range(len(cells) - 1, 0, -1):
        cell, old = cells[tick], min(speed + most, layers.shape[1] - 1)
        while not (
            _holds(layers, bases, tick, old, cell)
            and has(course.changes[min(old, speed), abs(old - speed)], cell)
        ):
            old -= 1
        speed, cells[tick - 1] = old, cell - old


@kernel
def _search(
    tracks: Tracks, own: Body, course: Course, window: Window, scratch: _Scratch
) -> tuple[int, int, int, int]:
    """Returns the arrival or -1, the hold-ups noted, the furthest cell and the work done."""
    (layers, bases, free, near, hold_ups, cells), last = scratch, len(course.places) - 1
    top, found, count, furthest, work = len(course.steps) - 1, 0, 0, 0, 0
    for tick in range(len(layers)):
        layer, needed = layers[tick], max(last - top * (window.latest - tick), 0)
        bases[tick], base = needed >> 6, needed >> 6 << 6
        if tick:
            moves = top if tick > window.departure else 0
            _advance(course, layers[tick - 1], layer, (bases[tick - 1], bases[tick]), moves)
        low, high = _union(layer, free)
        low, high = max(low + base, needed), min(high + base, last)
        if low > high:
            break
        if tick % CHUNK == 0:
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
            if found < len(hold_ups) and (found == 0 or hold_ups[found - 1, WHO] != leader):
                hold_ups[found, TICK], hold_ups[found, CELL], hold_ups[found, WHO] = (
                    tick,
                    high,
                    leader,
                )
                found += 1
            if stands_for_good(tracks, leader, tick):
                break
        for speed in range(course.changes.shape[1] if tick >= window.earliest else 0):
            if _holds(layers, bases, tick, speed, last):
                cells[tick] = last
                _trace_back(course, layers, bases, cells[: tick + 1])
                return tick, found, last, work
    return -1, found, furthest, work


def earliest_profile(
    tracks: Tracks, own: Body, course: Course, window: Window, sets: Array
) -> Profile:
    """`sets` is scratch."""
    last, speeds = len(course.places) - 1, len(course.steps)
    spare = (speeds - 1) * (window.latest - window.departure) - last
    width = min(last, max(spare, 0) + 2 * speeds) // 64 + 2
    ticks = min(window.latest + 1, len(sets) // (width * speeds)) if spare >= 0 else 0
    layers = sets[: ticks * speeds * width].reshape(ticks, speeds, width)
    layers[:1], layers[:1, 0, 0] = 0, 1
    (bases, cells), near = (
        np.empty((2, ticks), np.int64),
        np.empty((3, len(tracks.bodies) + 1), np.int64),
    )
    hold_ups = np.empty((_MOST_HOLD_UPS, 3), np.int64)
    scratch = _Scratch(layers, bases, np.empty(width, np.uint64), near, hold_ups, cells)
    arrival, found, furthest, work = _search(tracks, own, course, window, scratch)
    return Profile(cells[: arrival + 1], hold_ups[:found], furthest, work)
