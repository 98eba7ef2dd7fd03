"""Proof that no robot comes too close to another, or to an obstacle that moves.

Robots that have arrived count too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry.broad_phase import overlapping_pairs
from ..geometry.distances import overlaps
from ..geometry.shapes import shape_extents, shape_rows
from ..geometry.vectors import along, dot, nearest_fraction, norm, squashed, store, sub, vec
from ..model.margins import Bodies, required
from ..model.pieces import Pieces
from ..model.problem import TOUCH
from ..model.world import World
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import as_int, in_place, inlined, inner
from ..runtime.threads import thread_count
from .hull import copy, shortfall, split
from .proof import Curves, Proof, is_full, note
from .violation import OBSTACLE, ROBOT

# Over a window, a robot is within its bulge of a point that goes evenly along its chord.
_FROM, _TO, _BULGE, _CHORD_COLUMNS = 0, 3, 6, 7
_ORIGIN = shape_rows(np.zeros((1, 3)))[0]
_BOXES_AT_ONCE, _BOXES_PER_THREAD = 100_000, 5000  # which bounds the memory; and at least
_EVEN_WINDOWS = 16  # added where one robot's knots would leave long windows
_FEWEST_KNOTS, _LEAST_COVER = 4, 0.7  # of them, and the share of the time that they span


class Windows(NamedTuple):
    """Stretches of time. The other arrays have the shape (windows, curves, ...)."""

    times: Array
    boxes: Array
    chords: Array
    pieces: Array  # that each begins the window in


@inner
def restrict(
    curves: Curves, robot: int, piece: int, begin: float, end: float, out: Array, spare: Array
) -> None:
    """Write the part of a piece between two times. Past its last piece a robot stands still."""
    first, _, points, times = curves
    if piece == first[robot + 1]:
        for k in range(len(out)):
            for axis in range(4):
                out[k, axis] = points[piece - 1, -1, axis]
        return
    copy(points[piece], out)
    low, high = times[piece, 0], times[piece, 1]
    if begin > low:
        split(out, (begin - low) / (high - low), spare)
    if end < high:
        split(out, (end - begin) / (high - begin), spare)
        copy(spare, out)


@inner
def piece_end(curves: Curves, robot: int, piece: int) -> float:
    return np.inf if piece == curves.first[robot + 1] else curves.times[piece, 1]


@inlined
def _write_box(box: Array, low: Vec, high: Vec, extents: Vec) -> None:
    store(box, sub(low, extents))
    store(box[3:], along(high, extents, 1.0))


@in_place
def _fill_windows(curves: Curves, extents: Array, work: Array, windows: Windows) -> None:
    """A straight motion's control points are evenly spaced, so theirs bound the bulge."""
    times, degree, points, spare = windows.times, curves.points.shape[1] - 1, work[0], work[1]
    for robot in range(len(extents)):
        piece = curves.first[robot]
        for window in range(len(times) - 1):
            now, end = times[window], times[window + 1]
            while piece_end(curves, robot, piece) <= now:
                piece += 1
            windows.pieces[window, robot], last = piece, piece
            while piece_end(curves, robot, last) < end:
                last += 1
            begins = now if last == piece else piece_end(curves, robot, last - 1)
            restrict(curves, robot, last, begins, end, points, spare)
            low = high = first = final = vec(points[-1])
            bulge, pace, is_known = 0.0, 1.0 / (end - now), last == piece
            while now < end:
                until = min(end, piece_end(curves, robot, piece))
                if not is_known:
                    restrict(curves, robot, piece, now, until, points, spare)
                if now == times[window]:
                    first = vec(points[0])
                s, step = (now - times[window]) * pace, (until - now) * pace / degree
                for k in range(degree + 1):
                    x, y, z = vec(points[k])
                    low = min(low[0], x), min(low[1], y), min(low[2], z)
                    high = max(high[0], x), max(high[1], y), max(high[2], z)
                    off = sub((x, y, z), along(first, sub(final, first), s + k * step))
                    bulge = max(bulge, dot(off, off))
                piece += piece_end(curves, robot, piece) <= until
                now = until
            _write_box(windows.boxes[window, robot], low, high, vec(extents[robot]))
            chord = windows.chords[window, robot]
            chord[_FROM], chord[_FROM + 1], chord[_FROM + 2] = first
            chord[_TO], chord[_TO + 1], chord[_TO + 2] = final
            chord[_BULGE] = np.sqrt(bulge)


@inlined
def _least_distance(mine: Array, theirs: Array, squash: float) -> float:
    """A lower bound, from two chords."""
    first = squashed(sub(vec(mine), vec(theirs)), squash)
    last = mine[_TO] - theirs[_TO], mine[_TO + 1] - theirs[_TO + 1], mine[_TO + 2] - theirs[_TO + 2]
    change = sub(squashed(last, squash), first)
    nearest = norm(along(first, change, nearest_fraction(first, change)))
    return float(nearest - mine[_BULGE] - theirs[_BULGE])


@inner
def _check_pair(
    curves: Curves,
    pair: tuple[int, int],
    pieces: tuple[int, int],
    window: tuple[float, float],
    rule: tuple[Array, float, float],
    label: tuple[int, int],
    proof: Proof,
) -> None:
    """Over a window, which two curves begin in these pieces, their difference must obey a rule.

    That is a shape, a factor on heights, and the distance to keep. `label` is the kind and the
    other party of a finding.
    """
    stack, spans, findings = proof
    (i, j), (mine, theirs), (now, end), (shape, squash, needed) = pair, pieces, window, rule
    while now < end and not is_full(findings):
        my_end, their_end = piece_end(curves, i, mine), piece_end(curves, j, theirs)
        until = min(end, min(my_end, their_end))
        restrict(curves, i, mine, now, until, stack[0], stack[2])
        restrict(curves, j, theirs, now, until, stack[1], stack[2])
        for k in range(stack.shape[1]):
            for axis in range(3):
                stack[0, k, axis] -= stack[1, k, axis]
            stack[0, k, 2] *= squash
        amount, s = shortfall(stack, spans, shape, needed - TOUCH)
        note(findings, label[0], i, label[1], now + s * (until - now), amount)
        mine += my_end <= until
        theirs += their_end <= until
        now = until


@in_place
def _check_pairs(
    curves: Curves,
    windows: Windows,
    candidates: tuple[Array, Array],
    planned: int,
    bodies: Bodies,
    origin: Array,
    proof: Proof,
) -> None:
    (first, pairs), (radius, downwash, relaxed) = candidates, bodies
    for window in range(len(windows.times) - 1):
        span, chords = (windows.times[window], windows.times[window + 1]), windows.chords[window]
        for entry in range(first[window], first[window + 1]):
            i, j = np.uint64(pairs[entry, 0]), np.uint64(pairs[entry, 1])
            squash, usual = 1.0 / max(downwash[i], downwash[j]), radius[i] + radius[j]
            if _least_distance(chords[i], chords[j], squash) > usual or i >= planned:
                continue
            pair, at = (
                (as_int(i), as_int(j)),
                (windows.pieces[window, i], windows.pieces[window, j]),
            )
            rule = origin, squash, required(relaxed, pair[0], pair[1], usual)
            _check_pair(curves, pair, at, span, rule, (as_int(ROBOT), pair[1]), proof)


@in_place
def _check_moving(
    curves: Curves, windows: Windows, bodies: Bodies, shapes: Array, first_row: int, proof: Proof
) -> None:
    """The curves of the obstacles follow those of the robots."""
    robots = len(bodies.radius)
    for window in range(len(windows.times) - 1):
        span, boxes = (windows.times[window], windows.times[window + 1]), windows.boxes[window]
        for i in range(robots):
            low, high = vec(boxes[i]), vec(boxes[i, 3:])
            for k in range(len(shapes)):
                j, row = robots + k, first_row + k
                if overlaps(boxes[j], low, high):
                    rule = shapes[k], 1.0, required(bodies.relaxed, i, -1 - row, bodies.radius[i])
                    at = windows.pieces[window, i], windows.pieces[window, j]
                    _check_pair(curves, (i, j), at, span, rule, (as_int(OBSTACLE), row), proof)


def _by_window(
    curves: Curves, extents: Array, check: Callable[[Windows, Proof], None], proof: Proof
) -> None:
    """Check all of time, a few windows at once and on every core. `extents` pad the boxes."""
    count, times = len(extents), _windows(curves)
    total, chunk = len(times) - 1, max(_BOXES_AT_ONCE // count, 1)
    parts = max(min(total * count // _BOXES_PER_THREAD, thread_count(), total), 1)

    def check_part(part: int, own: Proof) -> None:
        first, end = part * total // parts, (part + 1) * total // parts
        shape = min(chunk, end - first), count
        tables = np.empty((*shape, 6)), np.empty((*shape, _CHORD_COLUMNS)), np.empty(shape, int)
        for begin in range(first, end, chunk):
            some = times[begin : min(begin + chunk, end) + 1]
            windows = Windows(some, *(each[: len(some) - 1] for each in tables))
            _fill_windows(curves, extents, own.stack, windows)
            check(windows, own)

    proof.in_parts(curves, check_part, parts)


def check_pairs(bodies: Bodies, curves: Curves, proof: Proof, planned: int | None = None) -> None:
    """With `planned`, only the pairs that have one of the first so many robots."""
    count, stretch = len(bodies.radius), np.array([1.0, 1.0, bodies.downwash.max()])

    def check(windows: Windows, own: Proof) -> None:
        candidates = overlapping_pairs(windows.boxes)
        _check_pairs(curves, windows, candidates, planned or count, bodies, _ORIGIN, own)

    if count > 1:
        _by_window(curves, np.maximum(bodies.radius, 0.0)[:, None] * stretch, check, proof)


def check_moving_obstacles(world: World, bodies: Bodies, curves: Curves, proof: Proof) -> None:
    if not len(shapes := world.moving.shapes):
        return
    both = Curves.of(Pieces.gathered([curves.pieces, world.moving.pieces]))
    extents = np.vstack(
        [np.outer(np.maximum(bodies.radius, 0.0), np.ones(3)), shape_extents(shapes)]
    )

    def check(windows: Windows, own: Proof) -> None:
        _check_moving(both, windows, bodies, shapes, len(world.shapes), own)

    _by_window(both, extents, check, proof)


def _windows(curves: Curves) -> Array:
    """Cut time at one robot's knots. Where the fleet shares them, no piece needs cutting."""
    counts = np.diff(curves.first)
    usual = np.flatnonzero(counts == np.sort(counts)[len(counts) // 2])
    robot = usual[0] if 2 * len(usual) > len(counts) else counts.argmax()
    knots = curves.times[curves.first[robot] : curves.first[robot + 1], 0]
    end = curves.times[:, 1].max()
    if len(knots) < _FEWEST_KNOTS or knots[-1] < _LEAST_COVER * end:
        return np.union1d(knots, np.linspace(0.0, end, _EVEN_WINDOWS + 1))
    return np.append(knots, end)
