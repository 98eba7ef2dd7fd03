"""Proof that no robot comes too close to another, or to an obstacle that moves.

Robots that have arrived count too.
"""

import numpy as np

from ..geometry.broad_phase import overlapping_pairs
from ..geometry.distances import hull_box
from ..geometry.shapes import shape_rows
from ..geometry.vectors import along, dot, norm, squashed, sub, vec
from ..model.margins import Bodies, required
from ..model.pieces import Pieces
from ..model.problem import TOUCH
from ..model.world import World
from ..runtime.arrays import Array
from ..runtime.compiled import as_int, in_place, inlined, inner
from ..runtime.threads import in_parallel, thread_count
from .hull import copy, shortfall, split
from .proof import Curves, Proof, is_full, note
from .violation import OBSTACLE, ROBOT

_ORIGIN = shape_rows(np.zeros((1, 3)))[0]
_BOXES_AT_ONCE, _BOXES_PER_THREAD = 100_000, 5000  # which bounds the memory; and at least
_LEAST_PRODUCT = 1e-100  # m^2, so that no underflow passes for a distance
_EVEN_WINDOWS = 16  # added where one robot's knots would leave long windows
_FEWEST_KNOTS, _LEAST_COVER = 4, 0.7  # of them, and the share of the time that they span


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
def _is_whole(curves: Curves, robot: int, piece: int, begin: float, end: float) -> bool:
    """Whether a piece lasts exactly from one time to another."""
    return bool(
        piece < curves.first[robot + 1]
        and curves.times[piece, 0] == begin
        and curves.times[piece, 1] == end
    )


@inlined
def _has_plane_between(mine: Array, theirs: Array, squash: float, needed: float) -> bool:
    """Whether the hull of two pieces' difference is that far out, towards its middle."""
    middle = along(sub(vec(mine[0]), vec(theirs[0])), sub(vec(mine[-1]), vec(theirs[-1])), 1.0)
    middle, least = squashed(middle, squash), np.inf
    for k in range(len(mine)):
        least = min(least, dot(middle, squashed(sub(vec(mine[k]), vec(theirs[k])), squash)))
    return least > max(needed * norm(middle), _LEAST_PRODUCT)


@in_place
def _window_boxes(
    curves: Curves, windows: Array, extents: Array, work: Array, boxes: Array, at: Array
) -> None:
    """Each robot's box over each window of time, and the piece that it begins the window in."""
    for robot in range(len(extents)):
        piece = curves.first[robot]
        for window in range(len(windows) - 1):
            now, end, box = windows[window], windows[window + 1], boxes[window, robot]
            while piece_end(curves, robot, piece) <= now:
                piece += 1
            at[window, robot] = piece
            for axis in range(3):
                box[axis], box[axis + 3] = np.inf, -np.inf
            while now < end:
                until = min(end, piece_end(curves, robot, piece))
                if _is_whole(curves, robot, piece, now, until):
                    low, high = hull_box(curves.points[piece], 0.0)
                else:
                    restrict(curves, robot, piece, now, until, work[0], work[1])
                    low, high = hull_box(work[0], 0.0)
                for axis in range(3):
                    box[axis] = min(box[axis], low[axis] - extents[robot, axis])
                    box[axis + 3] = max(box[axis + 3], high[axis] + extents[robot, axis])
                piece += piece_end(curves, robot, piece) <= until
                now = until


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
    windows: Array,
    at: Array,
    candidates: tuple[Array, Array],
    planned: int,
    bodies: Bodies,
    origin: Array,
    proof: Proof,
) -> None:
    first, pairs = candidates
    radius, downwash, relaxed = bodies
    for window in range(len(windows) - 1):
        span = windows[window], windows[window + 1]
        for entry in range(first[window], first[window + 1]):
            i, j = as_int(pairs[entry, 0]), as_int(pairs[entry, 1])
            if i >= planned:
                continue
            squash = 1.0 / max(downwash[i], downwash[j])
            rule = origin, squash, required(relaxed, i, j, radius[i] + radius[j])
            mine, theirs = at[window, i], at[window, j]
            if not (
                _is_whole(curves, i, mine, span[0], span[1])
                and _is_whole(curves, j, theirs, span[0], span[1])
                and _has_plane_between(curves.points[mine], curves.points[theirs], squash, rule[2])
            ):
                _check_pair(curves, (i, j), (mine, theirs), span, rule, (as_int(ROBOT), j), proof)


@in_place
def _check_moving(
    curves: Curves, bodies: Bodies, shapes: Array, first_row: int, proof: Proof
) -> None:
    """The curves of the obstacles follow those of the robots."""
    first, robots = curves.first, len(bodies.radius)
    for i in range(robots):
        for k in range(len(shapes)):
            j, row = robots + k, first_row + k
            end = max(curves.times[first[i + 1] - 1, 1], curves.times[first[j + 1] - 1, 1])
            rule = shapes[k], 1.0, required(bodies.relaxed, i, -1 - row, bodies.radius[i])
            label = as_int(OBSTACLE), row
            _check_pair(curves, (i, j), (first[i], first[j]), (0.0, end), rule, label, proof)


def check_pairs(bodies: Bodies, curves: Curves, proof: Proof, planned: int | None = None) -> None:
    """With `planned`, only the pairs that have one of the first so many robots."""
    count, windows = len(bodies.radius), _windows(curves)
    extents = np.maximum(bodies.radius, 0.0)[:, None] * np.array([1.0, 1.0, bodies.downwash.max()])
    total, chunk = len(windows) - 1 if count > 1 else 0, max(_BOXES_AT_ONCE // count, 1)
    parts = max(min(total * count // _BOXES_PER_THREAD, thread_count(), total), 1)
    proofs = [proof, *(Proof.about(curves) for _ in range(1, parts))]

    def check_part(part: int) -> None:
        own, end = proofs[part], (part + 1) * total // parts
        for begin in range(part * total // parts, end, chunk):
            some = windows[begin : min(begin + chunk, end) + 1]
            boxes = np.empty((len(some) - 1, count, 6))
            at = np.empty(boxes.shape[:2], np.int64)
            _window_boxes(curves, some, extents, own.stack, boxes, at)
            candidates = overlapping_pairs(boxes)
            _check_pairs(curves, some, at, candidates, planned or count, bodies, _ORIGIN, own)

    in_parallel(check_part, parts)
    for other in proofs[1:]:
        proof.add(other.take())


def check_moving_obstacles(world: World, bodies: Bodies, curves: Curves, proof: Proof) -> None:
    if len(world.moving.shapes):
        everything = Curves.of(Pieces.gathered([curves.pieces, world.moving.pieces]))
        _check_moving(everything, bodies, world.moving.shapes, len(world.shapes), proof)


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
