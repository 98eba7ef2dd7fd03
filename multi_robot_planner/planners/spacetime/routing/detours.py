"""A way round the other robots, from a search in space and time on a plane through both ends.

The search keeps the cells that a robot can reach at each step as a set of bits. It knows nothing of
acceleration or of moving obstacles, so it only proposes a polyline. Rows lie across the line from
the start to the goal. In a step a robot moves two cells along its row, or one row and one cell.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....geometry.vectors import along, dot, squashed, store, sub, vec
from ....model.world import World
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inlined, inner, kernel
from ..bits import NONE, ONE, has, put, remove
from ..sight import Sight, is_clear
from ..tracks import CHUNK, SQUASH, Body, Tracks, at_ends, find_near, place_of, to_keep

_ROW = 0.94  # strides between rows, so that no move is much faster than the robot
_LONGEST_STEP = 0.8  # radii; a slow robot takes several ticks over one
_BORDER, _BORDER_SHARE = 8.0, 0.2  # radii, and a share of the way, round the robot's own path
_MOST_CELLS = 40_000
_EDGE = 2  # cells at the end of a row that stay closed, so that no move wraps round
_WORK_PER_WORD, _WORK_PER_BODY, _WORK_PER_ROW = 4, 25, 15


class Plane(NamedTuple):
    frame: Array  # the first cell, the step to the next row, and that to the next cell
    free: Array  # (rows, words), of obstacles that stand still. The first and the last row are not.
    start: int  # the numbers of two bits
    goal: int
    ticks: int  # in a step


def make_plane(
    world: World, sight: Sight, vertices: Array, box: Array, stride: float, roll: float
) -> Plane | None:
    """Round a polyline, and tilted from level by an angle. None if it would be too large."""
    ticks = max(int(_LONGEST_STEP * sight.clearance / stride), 1)
    stride *= ticks
    start, way = vertices[0], vertices[-1] - vertices[0]
    length = float(np.linalg.norm(way))
    ahead = way / length if length > stride else np.array([1.0, 0.0, 0.0])
    right = np.array([ahead[1], -ahead[0], 0.0]) if ahead[:2].any() else np.array([1.0, 0.0, 0.0])
    right /= np.linalg.norm(right)
    axes = np.array([ahead, math.cos(roll) * right + math.sin(roll) * np.cross(right, ahead)])
    ahead_rows = round(length / (_ROW * stride)) if length > stride else 0
    sizes = np.array([length / ahead_rows if ahead_rows else _ROW * stride, _ROW * stride / 2])
    border, spots = _BORDER * sight.clearance + _BORDER_SHARE * length, (vertices - start) @ axes.T
    low, high = (spots.min(0) - border) // sizes, (spots.max(0) + border) // sizes
    rows, words = int(high[0] - low[0]) + 1, int(high[1] - low[1]) // 64 + 1
    if rows * words * 64 > _MOST_CELLS:
        return None
    low[1] -= (64 * words - (high[1] - low[1])) // 2
    steps = axes * sizes[:, None]
    frame = np.vstack([start + low @ steps, steps])
    places = frame[0] + np.arange(rows)[:, None, None] * steps[0]
    places = places + np.arange(64 * words)[:, None] * steps[1]
    free = ((places >= box[0] - 1e-9) & (places <= box[1] + 1e-9)).all(2)
    free[[0, -1]] = free[:, :_EDGE] = free[:, -_EDGE:] = False
    if len(world.shapes):
        needed = world.nearest(vertices[[0, -1]], sight.clearance).distance.min() * (1 - 1e-6)
        free[free] = world.nearest(places[free], sight.clearance).distance >= needed
    first = int(-low[0] * 64 * words - low[1])
    bits = np.packbits(free, axis=1, bitorder="little").view("<u8").astype(np.uint64)
    return Plane(frame, bits, first, first + ahead_rows * 64 * words, ticks)


@inlined
def _place(plane: Plane, bit: int) -> Vec:
    width, frame = 64 * plane.free.shape[1], plane.frame
    return along(along(vec(frame[0]), vec(frame[1]), bit // width), vec(frame[2]), bit % width)


@inlined
def _remove_body(
    plane: Plane, centre: Vec, rule: tuple[float, float], rows: tuple[int, int], free: Array
) -> int:
    """`rule` is the distance to keep and the factor on heights. Returns the rows tried."""
    (reach, squash), frame, width = rule, plane.frame, 64 * plane.free.shape[1]
    offset = squashed(sub(vec(frame[0]), centre), squash)
    down, across = squashed(vec(frame[1]), squash), squashed(vec(frame[2]), squash)
    per_cell = 1.0 / dot(across, across)
    skew, shift = dot(down, across) * per_cell, dot(offset, across) * per_cell
    down, offset = along(down, across, -skew), along(offset, across, -shift)
    per_row = 1.0 / dot(down, down)
    middle = -dot(offset, down) * per_row
    spare = reach * reach - dot(offset, offset) + middle * middle / per_row
    if not spare > 0.0:
        return 0
    half = math.sqrt(spare * per_row)
    first, last = max(math.ceil(middle - half), rows[0]), min(math.floor(middle + half), rows[1])
    for row in range(first, last + 1):
        half = math.sqrt(max(spare - (row - middle) ** 2 / per_row, 0.0) * per_cell)
        at = -shift - skew * row
        low, high = max(math.ceil(at - half), 0), min(math.floor(at + half), width - 1)
        if low <= high:
            remove(free, row * width + low, row * width + high)
    return max(last + 1 - first, 0)


@inner
def _spread(
    before: Array, free: Array, after: Array, near: Array, span: tuple[int, int, int]
) -> None:
    """`span` is the first and the end of the words, and the words in a row."""
    (low, high, row), carry = span, np.uint64(63)
    for k in range(low - row, high + row):
        word = before[k]
        near[k] = word | (word << ONE) | (word >> ONE)
        near[k] |= (before[max(k - 1, 0)] >> carry) | (before[min(k + 1, len(before) - 1)] << carry)
    for k in range(low, high):
        far = (near[k] << ONE) | (near[k] >> ONE) | (near[k - 1] >> carry) | (near[k + 1] << carry)
        after[k] = (near[k] | far | near[k - row] | near[k + row]) & free[k]


@inner
def _trace_back(plane: Plane, reached: Array, bits: Array) -> None:
    """To whichever cell was reached first, or else is nearest to the start."""
    width = 64 * plane.free.shape[1]
    for tick in range(len(bits) - 1, 0, -1):
        best = np.inf
        for rows in range(-1, 2):
            for cells in range(abs(rows) - 2, 3 - abs(rows)):
                bit = bits[tick] + rows * width + cells
                if has(reached[tick - 1], bit):
                    age = 1
                    while age < min(tick, 4) and has(reached[tick - 1 - age], bit):
                        age += 1
                    score = math.hypot(
                        2 * (bit // width - plane.start // width), bit % width - plane.start % width
                    )
                    if score - age < best:
                        best, bits[tick - 1] = score - age, bit


@inner
def _can_go_straight(
    plane: Plane, sight: Sight, free: Array, bits: Array, ticks: tuple[int, int]
) -> bool:
    (first, last), width = ticks, 64 * plane.free.shape[1]
    row, cell = bits[first] // width + 0.5, bits[first] % width + 0.5
    rows = (bits[last] // width - bits[first] // width) / (last - first)
    cells = (bits[last] % width - bits[first] % width) / (last - first)
    for k in range(1, last - first):
        if not has(free[first + k], int(row + k * rows) * width + int(cell + k * cells)):
            return False
    return is_clear(sight, _place(plane, bits[first]), _place(plane, bits[last]), 0.0, first >= 0)


@inner
def _straightened(plane: Plane, sight: Sight, free: Array, bits: Array, vertices: Array) -> int:
    first, count = 0, 1
    while first + 2 < len(bits) and bits[first + 1] == bits[0]:
        first += 1
    store(vertices[0], _place(plane, bits[0]))
    while first < len(bits) - 1:
        last = len(bits) - 1
        while last > first + 1 and not _can_go_straight(plane, sight, free, bits, (first, last)):
            last -= (last - first) // 8 + 1
        store(vertices[count], _place(plane, bits[last]))
        first, count = last, count + (bits[last] != bits[first])
    return count


@inlined
def _list_near(
    tracks: Tracks,
    own: Body,
    plane: Plane,
    at: tuple[int, int, int],
    scratch: tuple[Array, Array, Array],
) -> int:
    """The robots near some rows during a chunk, and what is enough from each at an end."""
    (chunk, low, high), (rows, words) = at, plane.free.shape
    (near, enough, corners), count = scratch, 0
    for k in range(4):
        row = min(high + CHUNK, rows - 1) if k & 1 else max(low - CHUNK, 0)
        store(corners[k], _place(plane, (row + k // 2) * 64 * words - k // 2))
    for other in near[: find_near(tracks, own, chunk, corners, near)]:
        count += other < len(tracks.bodies) - len(tracks.shapes)
        enough[other] = min(
            at_ends(tracks, own, other, _place(plane, plane.start), _place(plane, plane.goal))
        )
    return count


@kernel
def find_detour(
    tracks: Tracks,
    own: Body,
    plane: Plane,
    sight: Sight,
    window: tuple[int, int, int],
    berth: float,
    sets: Array,
) -> tuple[Array, int, int]:
    """Vertices, or no rows; the step of their arrival; and the work done.

    `window` is the steps of the earliest departure, and of the earliest and the latest arrival.
    `berth` is kept from other robots beside what their tracks need; below zero, they are ignored.
    `sets` is scratch.
    """
    (departure, earliest, latest), (rows, words) = window, plane.free.shape
    size, work, count = rows * words, 0, 0
    steps = min(latest + 1, tracks.places.shape[1] // plane.ticks) - departure
    steps = max(min(steps, len(sets) // (2 * size) - 1), 0)
    layers = sets[: (2 * steps + 1) * size].reshape(2 * steps + 1, size)
    reached, free, fixed = layers[:steps], layers[steps:], plane.free.reshape(size)
    near, enough = np.empty(len(tracks.bodies) + 1, np.int64), np.empty(len(tracks.bodies))
    corners = np.empty((4, 3))
    start, goal = plane.start // (64 * words), plane.goal // (64 * words)
    for step in range(steps):
        now, left = (departure + step) * plane.ticks, latest - departure - step
        low, high = max(start - step, goal - left, 1), min(start + step, goal + left, rows - 2)
        for k in range(size):
            reached[step, k], free[step, k] = NONE, fixed[k]
        for tick in range(now, now + plane.ticks * (berth >= 0.0)):
            if tick % CHUNK == 0 or step == 0:
                at = tick // CHUNK, low, high
                count = _list_near(tracks, own, plane, at, (near, enough, corners))
                work += len(near) + _WORK_PER_BODY * count
            for other in near[:count]:
                reach = min(to_keep(tracks, own, other, tick) + berth, enough[other])
                squash = min(tracks.bodies[own.robot, SQUASH], tracks.bodies[other, SQUASH])
                there, rule = place_of(tracks, other, tick), (max(reach, 0.0), squash)
                tried = _remove_body(plane, there, rule, (low, high), free[step])
                work += _WORK_PER_BODY + _WORK_PER_ROW * tried
        if step == 0:
            put(reached[step], plane.start, step == 0)
        elif low <= high:
            span = low * words, (high + 1) * words, words
            _spread(reached[step - 1], free[step], reached[step], free[steps], span)
        work += size + _WORK_PER_WORD * max(high - low, 0) * words
        if departure + step >= earliest and has(reached[step], plane.goal):
            bits, vertices = np.full(step + 1, plane.goal), np.empty((step + 2, 3))
            _trace_back(plane, reached, bits)
            count = _straightened(plane, sight, free, bits, vertices)
            return vertices[:count], departure + step, work
    return corners[:0], 0, work
