"""The contacts between robots in one window."""

from __future__ import annotations

import numpy as np

from ..model.margins import Relaxed, required
from ..runtime.arrays import Array
from ..runtime.compiled import inlined, inner
from .cpu_pushes import Contact, Window, approach, closest, push, resolve
from .cpu_state import BOX_ROWS, ID, PAIRS_AT_ONCE
from .interface import BUFFER, FREE_END, RADIUS, SQUASH, Cells
from .simd import WIDTH, Float8, Vec8, at_most, bit_count, load, maximum, save

# Row m lists the bits of m, so that the hits of a test are written down without a branch.
_BITS = np.array(
    [sorted(range(WIDTH), key=lambda k: not mask >> k & 1) for mask in range(1 << WIDTH)],
    np.float32,
)


@inlined
def _cell(place: float, first: float, density: float, count: int) -> int:
    index = (place - first) * density
    return int(min(index, count - 1.0)) if index > 0.0 else 0


@inner
def _sort_by_cell(cells: Cells, boxes: Array, robots: int, ends: Array) -> float:
    """Cell c then runs from ends[c] to ends[c + 1]. Returns the longest box along a row."""
    along, across, columns, rows, left, bottom, density = cells
    for k in range(rows * columns + 2):
        ends[k] = 0
    longest = np.float32(0.0)
    for i in range(robots):
        cell = _cell(boxes[0, across, i], bottom, density, rows) * columns
        cell += _cell(boxes[0, along, i], left, density, columns)
        boxes[0, ID, i], longest = cell, max(longest, boxes[0, along + 3, i] - boxes[0, along, i])
        ends[cell + 2] += 1
    for k in range(rows * columns):
        ends[k + 2] += ends[k + 1]
    for i in range(robots):
        cell, boxes[0, ID, i] = int(boxes[0, ID, i]) + 1, i
        for row in range(BOX_ROWS):
            boxes[1, row, ends[cell]] = boxes[0, row, i]
        ends[cell] += 1
    return float(longest)


@inlined
def _gap(boxes: Array, axis: int, own: int, first: int) -> Float8:
    above = load(boxes, (1, axis, first)) - boxes[1, axis + 3, own]
    return maximum(above, boxes[1, axis, own] - load(boxes, (1, axis + 3, first)))


@inlined
def _offsets(bodies: Array, tracks: Array, i: int, j: int) -> Vec8:
    """With heights squashed."""
    x = load(tracks, (i, 0, 0)) - load(tracks, (j, 0, 0)) + (bodies[i, 0] - bodies[j, 0])
    y = load(tracks, (i, 1, 0)) - load(tracks, (j, 1, 0)) + (bodies[i, 1] - bodies[j, 1])
    z = load(tracks, (i, 2, 0)) - load(tracks, (j, 2, 0)) + (bodies[i, 2] - bodies[j, 2])
    return x, y, z * min(bodies[i, SQUASH], bodies[j, SQUASH])


@inner
def _keep_near(bodies: Array, tracks: Array, ids: Array, pairs: Array, count: int) -> int:
    """Of pairs of sorted boxes. Those that are left are of robots, the lower first."""
    kept = 0
    for k in range(count):
        i, j = int(ids[np.uint32(pairs[0, k])]), int(ids[np.uint32(pairs[1, k])])
        x, y, z = _offsets(bodies, tracks, i, j)
        buffer = bodies[i, BUFFER] + bodies[j, BUFFER]
        reach = bodies[i, RADIUS] + bodies[j, RADIUS] + buffer + buffer
        pairs[0, kept], pairs[1, kept] = min(i, j), max(i, j)
        kept += at_most(approach(x, y, z)[0], reach * reach) != 0
    return kept


@inner
def _push_apart(
    window: Window, bodies: Array, tracks: Array, relaxed: Relaxed, pairs: Array, count: int
) -> None:
    for k in range(count):
        i, j = int(pairs[0, k]), int(pairs[1, k])
        end = int(max(bodies[i, FREE_END], bodies[j, FREE_END]))
        if end <= window.number:
            continue
        x, y, z = _offsets(bodies, tracks, i, j)
        distance, step, fraction, (nx, ny, nz) = closest(x, y, z)
        normal = nx, ny, nz / min(bodies[i, SQUASH], bodies[j, SQUASH])
        contact = Contact(distance, step, fraction, normal)
        needed = required(relaxed, i, j, np.float64(bodies[i, RADIUS] + bodies[j, RADIUS]))
        buffer = np.float64(bodies[i, BUFFER] + bodies[j, BUFFER])
        strength, penetration = resolve(window, contact, (i, j), (needed, buffer), end)
        push(window, contact, i, strength, penetration)
        push(window, contact, j, -strength, penetration)


@inner
def push_pairs(
    window: Window,
    bodies: Array,
    cells: Cells,
    relaxed: Relaxed,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """A box meets only those after it in its own row of cells, and those in the rows above."""
    (tracks, boxes, ends, pairs), count = scratch, 0
    along, across, columns, rows, left, bottom, density = cells
    longest = _sort_by_cell(cells, boxes, len(bodies), ends)
    for own in range(len(bodies)):
        low = _cell(boxes[1, along, own] - longest, left, density, columns)
        high = _cell(boxes[1, along + 3, own], left, density, columns) + 1
        own_row = _cell(boxes[1, across, own], bottom, density, rows)
        for row in range(own_row, _cell(boxes[1, across + 3, own], bottom, density, rows) + 1):
            first, end = max(ends[row * columns + low], own + 1), ends[row * columns + high]
            while first < end:
                gap = maximum(_gap(boxes, 0, own, first), _gap(boxes, 1, own, first))
                hits = at_most(maximum(gap, _gap(boxes, 2, own, first)), 0.0)
                hits &= (1 << min(end - first, WIDTH)) - 1
                save(pairs, (0, count), own)
                save(pairs, (1, count), load(_BITS, (hits, 0)) + first)
                first, count = first + WIDTH, count + bit_count(hits)
        if count >= PAIRS_AT_ONCE or own == len(bodies) - 1:
            count = _keep_near(bodies, tracks, boxes[1, ID], pairs, count)
            _push_apart(window, bodies, tracks, relaxed, pairs, count)
            count = 0
