"""Near misses in a forecast, as half-spaces for the change of the command.

A row of `limits` holds a normal, the least that the change must have along it, a multiplier, and
the gap in m.
"""

from __future__ import annotations

import math

import numpy as np

from ..geometry.distances import hull_box, next_shape, segment_surface, surface
from ..geometry.vectors import (
    along,
    dot,
    nearest_fraction,
    norm,
    scale,
    sideways,
    squashed,
    store,
    sub,
    vec,
)
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import as_int, inner, kernel
from .intent import COLUMNS, DOWNWASH, RADIUS, SEGMENTS, STEP, TIME, YIELDS, expected_at

LEAST, MULTIPLIER, GAP = 3, 4, 5  # the columns after the normal
_SOONEST = 0.15  # s; the least response allowed for getting out of an overlap
_LEAST_RESPONSE = 1e-3  # s
_ROBOT_REACH, _OBSTACLE_REACH = 4.0, 3.0  # radii within which a near miss gets a half-space
_TUBE_REACH = 2.0  # m/s; a wall that no such correction could reach gets none
_COLLISION = 0.2  # of the radius; a forecast that goes deeper means nothing from there on
_DRIVES_ON = 0.005  # radii in the last step of a forecast
_BEYOND = 0.1  # radii by which a wall moves out past a reference that lies outside


@inner
def _add(limits: Array, count: int, normal: Vec, gap: float, share: float, response: float) -> int:
    """Require normal . change >= -share * gap / response. When full, drop the loosest limit."""
    needed = -share * gap / max(response, _SOONEST if gap < 0.0 else _LEAST_RESPONSE)
    slot = count
    if count == len(limits):
        slot = 0
        for k in range(count):
            if limits[k, LEAST] < limits[slot, LEAST]:
                slot = k
        if needed < limits[slot, LEAST]:
            return count
    store(limits[slot], normal)
    limits[slot, LEAST], limits[slot, GAP] = needed, gap
    return min(count + 1, len(limits))


@inner
def _response(responses: Array, segment: int, s: float) -> float:
    return float(responses[segment] * (1.0 - s) + responses[segment + 1] * s)


@inner
def _entry(a: Vec, change: Vec, radius: float) -> Vec:
    """Where a step first comes within `radius` of the origin."""
    half, square = dot(a, change), dot(change, change) + 1e-30
    root = math.sqrt(max(half * half - square * (dot(a, a) - radius * radius), 0.0))
    return along(a, change, min(max((-half - root) / square, 0.0), 1.0))


@kernel
def neighbour_limits(
    times: Array,
    forecast: Array,
    responses: Array,
    body: tuple[float, float],
    neighbours: Array,
    limits: Array,
) -> int:
    """Write half-spaces for the change of the correction, and return their number.

    Once a forecast touches, the plane of first contact holds up to the deepest point. Braking
    always satisfies that, while a side-step may be blocked.
    """
    count = as_int(0)
    for j in range(len(neighbours)):
        other = neighbours[j]
        radius, squash = body[0] + other[RADIUS], 1.0 / max(body[1], other[DOWNWASH])
        share = 0.5 if other[YIELDS] else 1.0
        a = squashed(sub(vec(forecast[0]), expected_at(other, times[0])), squash)
        touching, normal = False, a
        # Where the forecast of one who drives on ends, nothing is known of it.
        known = np.inf
        last_step = sub(vec(other[COLUMNS - 3 :]), vec(other[COLUMNS - 6 :]))
        if other[YIELDS] and norm(last_step) > _DRIVES_ON * radius:
            known = other[TIME] + (SEGMENTS + 1) * other[STEP]
        for k in range(SEGMENTS):
            if k and times[k + 1] > known:
                break
            b = squashed(sub(vec(forecast[k + 1]), expected_at(other, times[k + 1])), squash)
            change = sub(b, a)
            s = nearest_fraction(a, change)
            offset = along(a, change, s)
            if not touching:
                touching = norm(offset) < radius
                normal = _entry(a, change, radius) if touching else offset
                length = norm(normal)
                normal = scale(normal, 1.0 / length) if length > 1e-9 else sideways(change)
            gap = dot(normal, offset) - radius
            if gap < _ROBOT_REACH * radius and k + s > 0.0:
                response = _response(responses, k, s)
                count = _add(limits, count, squashed(normal, squash), gap, share, response)
            if touching and s < 1.0:
                if s > 0.0 and gap < -_COLLISION * radius:
                    break
                touching = False
            a = b
    return count


@inner
def _add_shape(
    limits: Array, count: int, forecast: Array, responses: Array, shape: Array, radius: float
) -> int:
    reach = _OBSTACLE_REACH * radius
    for k in range(SEGMENTS):
        a, b = vec(forecast[k]), vec(forecast[k + 1])
        distance, s, normal = segment_surface(shape, a, b, reach)
        if distance < (1.0 - _COLLISION) * radius and s > 0.0:  # stay on this side of it
            distance, normal = surface(shape, a)
            gap = distance + dot(normal, sub(vec(forecast[-1]), a)) - radius
            count = _add(limits, count, normal, gap, 1.0, responses[-1])
            gap = distance + dot(normal, sub(b, a)) - radius
            return _add(limits, count, normal, gap, 1.0, responses[k + 1])
        if distance < reach and k + s > 0.0:
            count = _add(limits, count, normal, distance - radius, 1.0, _response(responses, k, s))
    return count


@kernel
def obstacle_limits(
    forecast: Array,
    responses: Array,
    radius: float,
    world: tuple[Array, Array],
    limits: Array,
    count: int,
) -> int:
    """Add half-spaces for the obstacles that stand still."""
    shapes, tree = world
    low, high = hull_box(forecast, _OBSTACLE_REACH * radius)
    row = next_shape(tree, as_int(-1), low, high)
    while row >= 0:
        count = _add_shape(limits, count, forecast, responses, shapes[row], radius)
        row = next_shape(tree, row, low, high)
    return count


@kernel
def moving_obstacle_limits(
    offsets: Array, responses: Array, radius: float, shapes: Array, limits: Array, count: int
) -> int:
    """`offsets` holds the forecast as seen from each obstacle."""
    for row in range(len(shapes)):
        count = _add_shape(limits, count, offsets[row], responses, shapes[row], radius)
    return count


@kernel
def wall_limits(
    forecast: Array,
    poses: Array,
    responses: Array,
    radius: float,
    walls: Array,
    limits: Array,
    count: int,
) -> int:
    """Add half-spaces for the bounds and the floor.

    `walls` has the low and high corner to keep within, then two a little further out. A reference
    beyond those is meant to be there, as on the ground, and the wall moves out to it.
    """
    for axis in range(3):
        up = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
        for side in range(2):
            sign = 1.0 - 2.0 * side
            outermost = np.inf
            for k in range(SEGMENTS + 1):
                outermost = min(outermost, sign * poses[k, axis])
            wall = sign * walls[side, axis]
            if outermost < sign * walls[side + 2, axis]:
                wall = outermost - _BEYOND * radius
            for k in range(1, SEGMENTS + 1):
                gap = sign * forecast[k, axis] - wall
                if gap < _OBSTACLE_REACH * radius:
                    count = _add(limits, count, scale(up, sign), gap, 1.0, responses[k])
    return count


@kernel
def tube_limits(
    forecast: Array, poses: Array, responses: Array, spheres: Array, limits: Array, count: int
) -> int:
    """Add half-spaces that keep the forecast in the union of the spheres.

    Where the trajectory itself lies outside, as it may near its ends, the robot may too.
    """
    for k in range(1, SEGMENTS + 1):
        depth, planned, inward = -np.inf, -np.inf, (0.0, 0.0, 0.0)
        for row in range(len(spheres)):
            offset = sub(vec(spheres[row]), vec(forecast[k]))
            planned = max(planned, spheres[row, 3] - norm(sub(vec(spheres[row]), vec(poses[k]))))
            if spheres[row, 3] - norm(offset) > depth:
                depth, inward = (
                    spheres[row, 3] - norm(offset),
                    scale(offset, 1.0 / (norm(offset) + 1e-9)),
                )
        if planned > 0.0 and depth < _TUBE_REACH * responses[k]:
            count = _add(limits, count, inward, depth, 1.0, responses[k])
    return count
