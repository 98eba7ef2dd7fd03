"""The reservations: where every robot and every moving obstacle is at each tick."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...geometry.distances import hull_box, surface
from ...geometry.shapes import shape_extents
from ...geometry.vectors import norm, squashed, store, sub, vec
from ...model.problem import TOUCH, Problem
from ...runtime.arrays import Array, Vec
from ...runtime.compiled import inlined, inner, kernel

CHUNK = 16  # ticks that share a box
FOREVER = 1 << 30
RADIUS, SQUASH, BULGE, EXTENTS, START, GOAL, _COLUMNS = 0, 1, 2, 3, 6, 9, 12  # of a body
LAST, UNTIL, VERSION = range(3)  # of a span


class Tracks(NamedTuple):
    """The robots, and after them the obstacles."""

    places: Array  # (bodies, ticks, 3)
    spans: Array  # the tick from which each stands still, that from which it is gone, and a count
    bodies: Array
    boxes: Array  # (chunks, bodies, 6), round all that each claims
    shapes: Array  # of the obstacles
    downwash: float  # the largest


class Track(NamedTuple):
    places: Array  # up to its arrival
    bulge: float


class Body(NamedTuple):
    """The robot that is being planned."""

    robot: int
    stride: float
    bulge: float
    # Whether it may keep less than its allowance from those it starts beside, and ends beside.
    is_tight_at_start: bool = True
    is_tight_at_goal: bool = True
    may_stand_close: bool = True  # whether it counts on being slow near where it stands


def make_tracks(problem: Problem, ticks: int) -> Tracks:
    shapes, robots = problem.world.moving.shapes, len(problem)
    count = robots + len(shapes)
    bodies = np.zeros((count, _COLUMNS))
    bodies[:, SQUASH], bodies[robots:, EXTENTS:START] = 1.0, shape_extents(shapes)
    bodies[:robots, RADIUS], bodies[:robots, SQUASH] = problem.safe_radius, 1 / problem.downwash
    return Tracks(
        np.empty((count, ticks, 3)),
        np.zeros((count, 3), np.int64),
        bodies,
        np.empty((ticks // CHUNK + 1, count, 6)),
        shapes,
        float(problem.downwash.max()),
    )


@inlined
def _longer(stride: float, a: Vec, b: Vec) -> float:
    step = norm(sub(a, b))
    return step if step > stride else stride


@inner
def _box_of(places: Array) -> tuple[Vec, Vec]:
    low, high = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf)
    for k in range(len(places)):
        x, y, z = vec(places[k])
        if x == x:
            low = min(low[0], x), min(low[1], y), min(low[2], z)
            high = max(high[0], x), max(high[1], y), max(high[2], z)
    return low, high


@kernel
def enter(tracks: Tracks, index: int, places: Array, bulge: float, until: int) -> None:
    """A body follows the places, and then stands at the last one, until a tick.

    Where a place is NaN, the body is nowhere.
    """
    last, body = min(len(places), tracks.places.shape[1]) - 1, tracks.bodies[index]
    tracks.spans[index, LAST], tracks.spans[index, UNTIL], body[BULGE] = last, until, bulge
    tracks.spans[index, VERSION] += 1
    store(body[START:], vec(places[0]))
    store(body[GOAL:], vec(places[last]))
    stride = 0.0
    for tick in range(last + 1):
        store(tracks.places[index, tick], vec(places[tick]))
        stride = _longer(stride, vec(places[tick]), vec(places[max(tick - 1, 0)]))
    for chunk in range(len(tracks.boxes)):
        first, box = min(chunk * CHUNK, last), tracks.boxes[chunk, index]
        low, high = _box_of(places[first : min(first + CHUNK, last + 1)])
        pad = body[RADIUS] + (bulge + stride / 2) * (chunk * CHUNK <= last)
        for axis in range(3):
            reach = body[EXTENTS + axis] + pad * (tracks.downwash if axis == 2 else 1.0)
            reach = reach if chunk * CHUNK < until else -np.inf
            box[axis], box[axis + 3] = low[axis] - reach, high[axis] + reach


@inlined
def place_of(tracks: Tracks, index: int, tick: int) -> Vec:
    return vec(tracks.places[index, min(tick, tracks.spans[index, LAST])])


@inlined
def distance(tracks: Tracks, robot: int, other: int, offset: Vec) -> float:
    obstacle = other + len(tracks.shapes) - len(tracks.bodies)
    if obstacle >= 0:
        return surface(tracks.shapes[obstacle], offset)[0]
    return norm(squashed(offset, min(tracks.bodies[robot, SQUASH], tracks.bodies[other, SQUASH])))


@inlined
def to_keep(tracks: Tracks, own: Body, other: int, tick: int) -> float:
    """From a body at a tick, so that they are also clear until the ticks on either side."""
    if tick >= tracks.spans[other, UNTIL]:
        return -np.inf
    least = tracks.bodies[own.robot, RADIUS] + tracks.bodies[other, RADIUS] + own.bulge
    stride = 0.0
    if tick <= tracks.spans[other, LAST]:
        least += tracks.bodies[other, BULGE]
        here = place_of(tracks, other, tick)
        if here[0] != here[0]:
            return -np.inf
        stride = _longer(stride, here, place_of(tracks, other, max(tick - 1, 0)))
        stride = _longer(stride, here, place_of(tracks, other, tick + 1))
    return math.sqrt(least * least + ((own.stride + stride) / 2) ** 2)


@inlined
def to_keep_standing(tracks: Tracks, own: Body, other: int, tick: int) -> float:
    """No more than the other kept from it, if that one was routed while it stood."""
    if not own.may_stand_close:
        return to_keep(tracks, own, other, tick)
    return to_keep(tracks, Body(own.robot, 0.0, 0.0, False, False, False), other, tick) - TOUCH / 4


@inlined
def at_ends(tracks: Tracks, own: Body, other: int, start: Vec, goal: Vec) -> tuple[float, float]:
    """What two bodies keep at their starts, and at their goals, which must be enough there."""
    body = tracks.bodies[other]
    first = distance(tracks, own.robot, other, sub(start, vec(body[START:]))) - TOUCH / 4
    last = distance(tracks, own.robot, other, sub(goal, vec(body[GOAL:]))) - TOUCH / 4
    stays = own.is_tight_at_goal and tracks.spans[other, UNTIL] == FOREVER
    return first if own.is_tight_at_start else np.inf, last if stays else np.inf


@inlined
def stands_for_good(tracks: Tracks, index: int, tick: int) -> bool:
    return bool(tick > tracks.spans[index, LAST] and tracks.spans[index, UNTIL] == FOREVER)


@inner
def find_near(tracks: Tracks, own: Body, chunk: int, places: Array, near: Array) -> int:
    """List the bodies that come near any of the places during a chunk. Returns their number."""
    pad = tracks.bodies[own.robot, RADIUS] + own.bulge + own.stride
    (x0, y0, z0), (x1, y1, z1) = hull_box(places, pad)
    z0, z1 = z0 - pad * (tracks.downwash - 1), z1 + pad * (tracks.downwash - 1)
    boxes, count = tracks.boxes[chunk], 0
    for other in range(len(boxes)):
        meets = (boxes[other, 0] <= x1) & (boxes[other, 3] >= x0) & (other != own.robot)
        meets &= (boxes[other, 1] <= y1) & (boxes[other, 4] >= y0)
        near[count] = other
        count += meets & (boxes[other, 2] <= z1) & (boxes[other, 5] >= z0)
    return count


@kernel
def last_visit(tracks: Tracks, own: Body, goal: Array) -> tuple[int, int]:
    """From which tick a robot may stand at its goal, `goal[0]`, and who is there before."""
    near, place, free, who = np.empty(len(tracks.bodies) + 1, np.int64), vec(goal[0]), 0, -1
    for chunk in range(len(tracks.boxes) - 1, -1, -1):
        for other in near[: find_near(tracks, own, chunk, goal, near)]:
            enough = at_ends(tracks, own, other, place, place)[1]
            for tick in range(max(chunk * CHUNK, free), (chunk + 1) * CHUNK):
                apart = distance(
                    tracks, own.robot, other, sub(place, place_of(tracks, other, tick))
                )
                if apart < min(to_keep_standing(tracks, own, other, tick), enough):
                    free, who = tick + 1, other
        if free:
            break
    return free, who


@kernel
def visitors(tracks: Tracks, own: Body, stop: Array) -> Array:
    """For each tick, who is in the way of a robot that stands at `stop[0]`, or -1."""
    near, place = np.empty(len(tracks.bodies) + 1, np.int64), vec(stop[0])
    who = np.full(CHUNK * len(tracks.boxes), -1)
    for chunk in range(len(tracks.boxes)):
        for other in near[: find_near(tracks, own, chunk, stop, near)]:
            enough = min(at_ends(tracks, own, other, place, place))
            for tick in range(chunk * CHUNK, (chunk + 1) * CHUNK):
                offset = sub(place, place_of(tracks, other, tick))
                needed = min(to_keep_standing(tracks, own, other, tick), enough)
                if distance(tracks, own.robot, other, offset) < needed:
                    who[tick] = other
    return who


def without_tracks(tracks: Tracks, ticks: int) -> Tracks:
    """For a robot that is alone for so long."""
    return tracks._replace(boxes=np.empty((ticks // CHUNK + 2, 0, 6)))
