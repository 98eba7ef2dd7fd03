"""The contacts of robots with obstacles in one window."""

from __future__ import annotations

import numpy as np

from ..geometry.distances import HALF_X, HALF_Y, HALF_Z, segment_surface
from ..geometry.shapes import BALL, COS, DISC, SIN, TALL
from ..geometry.vectors import along, direction, store, sub, vec
from ..model.margins import required
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import inlined, inner
from .cpu_pushes import Contact, Window, approach, closest, push, resolve
from .cpu_state import load_vec
from .interface import BUFFER, FREE_END, RADIUS, REACH, SAMPLES, Surroundings
from .simd import (
    WIDTH,
    Float8,
    Vec8,
    at_most,
    following,
    greatest,
    least,
    load,
    lowest_bit,
    maximum,
    minimum,
    repeated,
    root,
)

_GAP, _STEP, _FRACTION = range(3, 6)  # of the deepest contact on one side, after its normal
_FEW_SHAPES = 512  # among so many, a test of boxes alone lets few through
_ROUNDED_UP = 1.00001


@inlined
def _corner(a: Float8, b: Float8) -> Float8:
    """Signed distance to the quadrant a, b <= 0."""
    x, y = maximum(a, 0.0), maximum(b, 0.0)
    return root(x * x + y * y) + minimum(maximum(a, b), 0.0)


@inlined
def _beyond(moves: Float8, first: float, half: float) -> Float8:
    """|first + moves| - half. The large numbers of an endless wall cancel in double precision."""
    return maximum(moves + (first - half), (-first - half) - moves)


@inlined
def _distances(shape: Array, offset: Vec, track: Vec8) -> Float8:
    """Of the samples, whose anchor is at an offset from the shape's centre."""
    (x, y, z), cos, sin = track, shape[COS], shape[SIN]
    u = _beyond(x * cos + y * sin, cos * offset[0] + sin * offset[1], shape[HALF_X])
    v = _beyond(y * cos - x * sin, cos * offset[1] - sin * offset[0], shape[HALF_Y])
    return _corner(_corner(u, v) - shape[DISC], _beyond(z, offset[2], shape[HALF_Z])) - shape[BALL]


@inlined
def _longest_step(track: Vec8) -> float:
    x, y, z = track
    x, y, z = following(x) - x, following(y) - y, following(z) - z
    return float(np.sqrt(greatest(x * x + y * y + z * z)))


@inner
def _nearest_step(shape: Array, anchor: Vec, track: Array, sample: int, reach: float) -> Contact:
    """The distance is convex along a line, so it is least beside the nearest sample."""
    best = Contact(np.inf, sample, 0.0, anchor)
    for k in range(max(sample - 1, 0), min(sample + 1, SAMPLES - 1)):
        a = anchor[0] + track[0, k], anchor[1] + track[1, k], anchor[2] + track[2, k]
        b = anchor[0] + track[0, k + 1], anchor[1] + track[1, k + 1], anchor[2] + track[2, k + 1]
        distance, s, normal = segment_surface(shape, a, b, reach)
        if distance < best.distance:
            best = Contact(distance, k, s, direction(normal, sub(b, a)))
    return best


@inlined
def _contact(shape: Array, anchor: Vec, tracks: Array, robot: int, reach: float) -> Contact:
    """Its distance is at least `reach` if there is none."""
    offset, (x, y, z) = sub(anchor, vec(shape)), load_vec(tracks, robot, 0)
    is_pole = shape[HALF_Z] >= TALL
    if shape[HALF_X] + shape[HALF_Y] == 0.0 and (is_pole or shape[HALF_Z] + shape[DISC] == 0.0):
        x, y, z = x + offset[0], y + offset[1], (z + offset[2]) * (1 - is_pole)
        radius = shape[DISC] + shape[BALL]
        if at_most(approach(x, y, z)[0], (reach + radius) ** 2):
            distance, step, fraction, normal = closest(x, y, z)
            return Contact(distance - radius, step, fraction, normal)
    else:
        distances = _distances(shape, offset, (x, y, z))
        if least(distances) - _longest_step((x, y, z)) / 2 < reach:
            sample = lowest_bit(at_most(distances, least(distances))) & 7
            return _nearest_step(shape, anchor, tracks[robot], sample, reach)
    return Contact(np.inf, robot, 0.0, anchor)


@inlined
def _gap(tree: Array, group: int, boxes: Array, axis: int, robot: int) -> Float8:
    above = load(tree, (group, axis, 0)) - boxes[0, axis + 3, robot]
    return maximum(above, boxes[0, axis, robot] - load(tree, (group, axis + 3, 0)))


@inlined
def _near_track(tree: Array, group: int, anchor: Vec, track: Array, reach: float) -> int:
    """A bit for each box of a group whose bounding sphere may be within reach of a track."""
    x0, y0, z0 = load_vec(tree, group, 0)
    x1, y1, z1 = load(tree, (group, 3, 0)), load(tree, (group, 4, 0)), load(tree, (group, 5, 0))
    hx, hy, hz = (x1 - x0) * 0.5, (y1 - y0) * 0.5, (z1 - z0) * 0.5
    x, y, z = x0 + hx - anchor[0], y0 + hy - anchor[1], z0 + hz - anchor[2]
    squares = repeated(np.inf)
    for k in range(SAMPLES):
        dx, dy, dz = x - track[0, k], y - track[1, k], z - track[2, k]
        squares = minimum(dx * dx + dy * dy + dz * dz, squares)
    return at_most(root(squares), root(hx * hx + hy * hy + hz * hz) * _ROUNDED_UP + reach)


@inlined
def _side(normal: Vec) -> int:
    """Which face of a cube a direction points through."""
    x, y, z = abs(normal[0]), abs(normal[1]), abs(normal[2])
    axis = 0 if x >= max(y, z) else 1 if y >= z else 2
    return 2 * axis + (normal[axis] < 0.0)


@inner
def push_off_obstacles(
    window: Window,
    bodies: Array,
    surroundings: Surroundings,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """The tree is walked three levels at a time: the eight nodes below node k are group k."""
    (origin, shapes, tree, relaxed), (tracks, boxes, waiting, deepest) = surroundings, scratch
    leaves = top = len(tree) * WIDTH // 2
    while top >= WIDTH:
        top //= WIDTH
    for i in range(len(bodies)):
        end = int(bodies[i, FREE_END])
        if end <= window.number:
            continue
        radius, buffer = np.float64(bodies[i, RADIUS]), 2.0 * bodies[i, BUFFER]
        anchor, reach, sides = along(vec(origin), vec(bodies[i]), 1.0), radius + 2.0 * buffer, 0
        beyond = 0.0
        if leaves > _FEW_SHAPES:
            beyond = bodies[i, REACH] + buffer + _longest_step(load_vec(tracks, i, 0)) / 2
        for count in range(top):
            waiting[count] = top + count
        count = top
        while count:
            count -= 1
            group = waiting[count]
            gap = maximum(_gap(tree, group, boxes, 0, i), _gap(tree, group, boxes, 1, i))
            hits = at_most(maximum(gap, _gap(tree, group, boxes, 2, i)), buffer)
            if beyond and hits:
                hits &= _near_track(tree, group, vec(bodies[i]), tracks[i], beyond)
            while hits:
                node, hits = WIDTH * group + lowest_bit(hits), hits & (hits - 1)
                if node < leaves:
                    waiting[count], count = node, count + 1
                    continue
                distance, step, s, normal = _contact(
                    shapes[node - leaves], anchor, tracks, i, reach
                )
                if distance < reach:
                    gap_left = distance - required(relaxed, i, leaves - 1 - node, radius)
                    side = _side(normal)
                    if not sides >> side & 1 or gap_left < deepest[side, _GAP]:
                        row, sides = deepest[side], sides | 1 << side
                        store(row, normal)
                        row[_GAP], row[_STEP], row[_FRACTION] = gap_left, step, s
        while sides:
            side, sides = lowest_bit(sides), sides & (sides - 1)
            row = deepest[side]
            contact = Contact(row[_GAP], int(row[_STEP]), row[_FRACTION], vec(row))
            strength, penetration = resolve(window, contact, (i, -1 - side), (0.0, buffer), end)
            # An obstacle does not give way, so the robot takes both halves of the push.
            push(window, contact, i, 2.0 * strength, penetration)
