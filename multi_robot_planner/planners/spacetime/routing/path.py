"""A polyline with rounded corners, and the speeds that its bends allow.

A path is a table of elements, each a straight line or an arc. It is cut into cells of equal length,
and a robot's speed is the number of cells that it covers in a tick.
"""

from __future__ import annotations

import math

import numpy as np

from ....geometry.vectors import along, dot, norm, scale, store, sub, vec
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inner, kernel
from ..bits import ALL, put, remove
from ..sight import Sight, is_clear
from .mobility import Mobility

BEGIN, LENGTH, CURVATURE, ORIGIN, TANGENT, NORMAL, COLUMNS = 0, 1, 2, 3, 6, 9, 12
CORNER_CUT = 3 / 8  # of the acceleration a tick: how much more than the bulge a corner is cut by
_SIDEWAYS = 0.8  # of the acceleration that a corner is rounded for
_SHRINKS, _SMALLER = 6, 0.7  # tries to fit an arc between the obstacles, and the factor after each
_CHORD_ANGLE = 0.3  # rad of an arc that a straight line stands for
_SWERVE = 1.3  # times its turn rate, by which that may change from a left bend into a right one
_STRAIGHT = 1e-9  # rad


@inner
def _place(element: Array, way: float) -> Vec:
    curvature, ahead, aside = element[CURVATURE], way, 0.0
    if curvature:
        ahead = math.sin(curvature * way) / curvature
        aside = 2.0 * math.sin(curvature * way / 2) ** 2 / curvature
    place = along(vec(element[ORIGIN:]), vec(element[TANGENT:]), ahead)
    return along(place, vec(element[NORMAL:]), aside)


@inner
def _arc_is_clear(sight: Sight, arc: Array, angle: float, mobility: Mobility) -> bool:
    chords = int(angle / _CHORD_ANGLE) + 1
    sag = arc[LENGTH] * angle / (8 * chords**2)
    if not mobility.turn:  # a sharp corner may fall between two ticks, and is then cut by more
        cut = min(CORNER_CUT * mobility.accel, mobility.stride * angle / 4)
        sag += cut * max(1 - arc[LENGTH] / mobility.stride, 0.0)
    for k in range(chords):
        a, b = _place(arc, arc[LENGTH] * k / chords), _place(arc, arc[LENGTH] * (k + 1) / chords)
        if not is_clear(sight, a, b, sag, chords < 0):
            return False
    return True


@inner
def _round_corner(
    sight: Sight, arc: Array, corner: Vec, cut: float, angle: float, mobility: Mobility
) -> float:
    """Write the widest arc that is clear. Returns how far from the corner it ends, or -1."""
    for attempt in range(_SHRINKS + 1):
        cut *= attempt < _SHRINKS
        radius = cut / math.tan(angle / 2)
        arc[LENGTH], arc[CURVATURE] = radius * angle, 1.0 / max(radius, 1e-30)
        store(arc[ORIGIN:], along(corner, vec(arc[TANGENT:]), -cut))
        if _arc_is_clear(sight, arc, angle, mobility):
            return cut
        cut *= _SMALLER
    return -1.0


def turning_radius(mobility: Mobility) -> float:
    """Of an arc that is flown at full speed."""
    return mobility.stride**2 / (mobility.accel * (1.0 if mobility.turn else _SIDEWAYS))


_turning_radius = inner(turning_radius)


@kernel
def lay_out(sight: Sight, vertices: Array, mobility: Mobility, cut_ranges: Array) -> Array:
    """Lines and arcs in turn, or no rows if the way is not clear.

    `cut_ranges` has the least and the most by which to cut each corner, if there is room. No two
    vertices may be the same.
    """
    count = len(vertices) - 1
    path, cuts, angles = np.zeros((2 * count - 1, COLUMNS)), np.zeros(count + 1), np.zeros(count)
    radius = _turning_radius(mobility)
    for k in range(count):
        line, way = path[2 * k], sub(vec(vertices[k + 1]), vec(vertices[k]))
        line[LENGTH] = norm(way)
        store(line[TANGENT:], scale(way, 1.0 / max(norm(way), 1e-300)))
        if k:
            before, after = vec(path[2 * k - 2, TANGENT:]), vec(line[TANGENT:])
            normal = along(after, before, -dot(after, before))
            angles[k] = math.atan2(norm(normal), dot(after, before))
            store(path[2 * k - 1, TANGENT:], before)
            store(path[2 * k - 1, NORMAL:], scale(normal, 1.0 / max(norm(normal), 1e-300)))
            cut = min(max(radius * math.tan(angles[k] / 2), cut_ranges[k, 0]), cut_ranges[k, 1])
            cuts[k] = cut * (norm(normal) > _STRAIGHT)
    for k in range(count):
        share = min(path[2 * k, LENGTH] / (cuts[k] + cuts[k + 1] + 1e-300), 1.0)
        cuts[k], cuts[k + 1] = share * cuts[k], share * cuts[k + 1]
    for k in range(1, count):
        if angles[k] > _STRAIGHT:
            cuts[k] = _round_corner(
                sight, path[2 * k - 1], vec(vertices[k]), cuts[k], angles[k], mobility
            )
            if cuts[k] < 0.0:
                return path[:0]
    for k in range(count):
        line = path[2 * k]
        line[LENGTH] = max(line[LENGTH] - cuts[k] - cuts[k + 1], 0.0)
        store(line[ORIGIN:], along(vec(vertices[k]), vec(line[TANGENT:]), cuts[k]))
        if not is_clear(sight, vec(line[ORIGIN:]), _place(line, line[LENGTH]), 0.0, count > 0):
            return path[:0]
    for k in range(1, len(path)):
        path[k, BEGIN] = path[k - 1, BEGIN] + path[k - 1, LENGTH]
    return path


@kernel
def places_along(path: Array, ways: Array) -> Array:
    """At rising distances from its start."""
    places, k = np.empty((len(ways), 3)), 0
    for row in range(len(ways)):
        while k + 1 < len(path) and path[k + 1, BEGIN] <= ways[row]:
            k += 1
        store(places[row], _place(path[k], ways[row] - path[k, BEGIN]))
    return places


def leftward(arc: Array) -> Array:
    """Above 0 for an arc that bends to the left. Its columns are along the first axis."""
    return arc[TANGENT] * arc[NORMAL + 1] - arc[TANGENT + 1] * arc[NORMAL]


_leftward = inner(leftward)


@inner
def _limit_steering(path: Array, k: int, cell: float, mobility: Mobility, steps: Array) -> None:
    """A step's speed holds from half a step before it until half a step after."""
    arc, curvature = path[k], path[k, CURVATURE]
    for other in (k - 2, k + 2):
        is_next = 0 < other < len(path) and path[(k + other) // 2, LENGTH] < mobility.stride
        if is_next and _leftward(arc) * _leftward(path[other]) < 0.0:
            curvature = max(curvature, (arc[CURVATURE] + path[other, CURVATURE]) / _SWERVE)
    first, last = int(arc[BEGIN] / cell), int((arc[BEGIN] + arc[LENGTH]) / cell) + 1
    for level in range(1, mobility.levels + 1):
        turn = curvature * level * cell
        if turn > mobility.turn * (1 + 1e-9) or turn * level * cell > mobility.accel * (1 + 1e-9):
            end = min(last + level // 2, 64 * steps.shape[1] - 1)
            remove(steps[level], max(first - (3 * level + 1) // 2, 0), end)


@inner
def _limit_bending(arc: Array, places: Array, cell: float, accel: float, changes: Array) -> None:
    """The acceleration is at most that of the bend at the lower speed, plus the change."""
    first, last = int(arc[BEGIN] / cell), int((arc[BEGIN] + arc[LENGTH]) / cell) + 1
    for level in range(1, len(changes)):
        for at in range(max(first - level, level), min(last + level + 1, len(places) - level)):
            here = vec(places[at])
            bend = sub(sub(vec(places[at + level]), here), sub(here, vec(places[at - level])))
            spare = (accel - norm(bend)) / cell + 1e-6
            change = changes.shape[1] - 1
            while change >= 0 and change > spare:
                put(changes[level, change], at, change < 0)
                change -= 1


@kernel
def allowed_speeds(path: Array, places: Array, mobility: Mobility) -> tuple[Array, Array]:
    """Sets of cells: from which each step may be taken, and at which a speed may change.

    The second is by the lower of the two speeds, and their difference.
    """
    levels, words = mobility.levels + 1, len(places) // 64 + 1
    steps = np.full((levels, words), ALL)
    changes = np.full((levels, mobility.change + 1, words), ALL)
    cell = (path[-1, BEGIN] + path[-1, LENGTH]) / max(len(places) - 1, 1)
    for k in range(1, len(path), 2):
        if mobility.turn and path[k, CURVATURE]:
            _limit_steering(path, k, cell, mobility, steps)
        elif not mobility.turn:
            _limit_bending(path[k], places, cell, mobility.accel, changes)
    is_limited = min(mobility.climb, mobility.descent) < mobility.stride
    for level in range(1, levels if is_limited or places[-1, 2] < mobility.flare else 0):
        for at in range(len(places) - level):
            rise = places[at + level, 2] - places[at, 2]
            is_hard = places[at + level, 2] < mobility.flare and -rise > mobility.touchdown + 1e-12
            if rise > mobility.climb or -rise > mobility.descent or is_hard:
                put(steps[level], at, level < 0)
    return steps, changes
