"""Near misses in a forecast, as half-spaces for the change of the command."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..geometry.bezier import piece_at
from ..geometry.distances import hull_box, next_shape, overlaps, segment_surface, surface
from ..geometry.shapes import shape_extents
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
from ..model.world import World
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import as_int, inner
from .forecast import GAP, LEAST, Outlook
from .intent import (
    COLUMNS,
    DOWNWASH,
    POINTS,
    RADIUS,
    SEGMENTS,
    STEP,
    TIME,
    YIELDS,
    Heard,
    expected_at,
)
from .reference import Curves, Reference, curve_of, evaluate

_SOONEST = 0.15  # s; the least response allowed for getting out of an overlap
_LEAST_RESPONSE = 1e-3  # s
_ROBOT_REACH, _OBSTACLE_REACH = 4.0, 3.0  # radii within which a near miss gets a half-space
_TUBE_REACH = 2.0  # m/s; a wall that no such correction could reach gets none
_COLLISION = 0.2  # of the radius; a forecast that goes deeper means nothing from there on
_DRIVES_ON = 0.005  # radii in the last step of a forecast
_BEYOND = 0.1  # radii by which a wall moves out past a reference that lies outside


class Obstacles(NamedTuple):
    shapes: Array  # that stand still, as a world has them
    tree: Array
    movers: Array  # shapes about the origin
    extents: Array  # of those
    paths: Curves
    sweeps: Array  # a box round each mover, over the time that forecasts now cover

    @classmethod
    def of(cls, world: World) -> Obstacles:
        movers, pieces = world.moving
        paths = Curves.of([pieces.trajectory(k) for k in range(len(movers))])
        sweeps = np.empty((len(movers), 6))
        return cls(world.shapes, world.tree, movers, shape_extents(movers), paths, sweeps)


@inner
def _add(outlook: Outlook, normal: Vec, gap: float, share: float, response: float) -> None:
    """Require normal . change >= -share * gap / response. When full, drop the loosest limit."""
    needed = -share * gap / max(response, _SOONEST if gap < 0.0 else _LEAST_RESPONSE)
    limits, slot = outlook.limits, outlook.count
    if slot == len(limits):
        slot = 0
        for k in range(len(limits)):
            if limits[k, LEAST] < limits[slot, LEAST]:
                slot = k
        if needed < limits[slot, LEAST]:
            return
    store(limits[slot], normal)
    limits[slot, LEAST], limits[slot, GAP] = needed, gap
    outlook.count = min(outlook.count + 1, len(limits))


@inner
def _response(outlook: Outlook, segment: int, s: float) -> float:
    return outlook.responses[segment] * (1.0 - s) + outlook.responses[segment + 1] * s


@inner
def _entry(a: Vec, change: Vec, radius: float) -> Vec:
    """Where a step first comes within `radius` of the origin."""
    half, square = dot(a, change), dot(change, change) + 1e-30
    root = math.sqrt(max(half * half - square * (dot(a, a) - radius * radius), 0.0))
    return along(a, change, min(max((-half - root) / square, 0.0), 1.0))


@inner
def add_neighbours(outlook: Outlook, body: tuple[float, float], heard: Heard) -> None:
    """Once a forecast touches, the plane of first contact holds up to the deepest point.

    Braking always satisfies that, while a side-step may be blocked.
    """
    (intents, rows), times, forecast = heard, outlook.times, outlook.forecast
    for j in range(len(rows)):
        other = intents[rows[j]]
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
                _add(outlook, squashed(normal, squash), gap, share, _response(outlook, k, s))
            if touching and s < 1.0:
                if s > 0.0 and gap < -_COLLISION * radius:
                    break
                touching = False
            a = b


@inner
def _add_shape(outlook: Outlook, forecast: Array, shape: Array, radius: float) -> None:
    reach = _OBSTACLE_REACH * radius
    for k in range(SEGMENTS):
        a, b = vec(forecast[k]), vec(forecast[k + 1])
        distance, s, normal = segment_surface(shape, a, b, reach)
        if distance < (1.0 - _COLLISION) * radius and s > 0.0:  # stay on this side of it
            distance, normal = surface(shape, a)
            gap = distance + dot(normal, sub(vec(forecast[-1]), a)) - radius
            _add(outlook, normal, gap, 1.0, outlook.responses[-1])
            gap = distance + dot(normal, sub(b, a)) - radius
            _add(outlook, normal, gap, 1.0, outlook.responses[k + 1])
            return
        if distance < reach and k + s > 0.0:
            _add(outlook, normal, distance - radius, 1.0, _response(outlook, k, s))


@inner
def sweep_movers(obstacles: Obstacles, first: float, last: float) -> None:
    """Put a box round each between two times on its own clock."""
    for row in range(len(obstacles.movers)):
        knots, points = curve_of(obstacles.paths, row)
        pieces = points[piece_at(knots, first) : piece_at(knots, last) + 1]
        for axis in range(3):
            low, high = np.inf, -np.inf
            for k in range(len(pieces)):
                ends = pieces[k, 0, axis], pieces[k, -1, axis]
                low, high = min(low, min(ends)), max(high, max(ends))
            obstacles.sweeps[row, axis] = low - obstacles.extents[row, axis]
            obstacles.sweeps[row, axis + 3] = high + obstacles.extents[row, axis]


@inner
def add_obstacles(
    outlook: Outlook, radius: float, obstacles: Obstacles, epoch: float, scratch: Reference
) -> None:
    """Those that move set off at `epoch`."""
    low, high = hull_box(outlook.forecast, _OBSTACLE_REACH * radius)
    row = next_shape(obstacles.tree, as_int(-1), low, high)
    while row >= 0:
        _add_shape(outlook, outlook.forecast, obstacles.shapes[row], radius)
        row = next_shape(obstacles.tree, row, low, high)
    for row in range(len(obstacles.movers)):
        if overlaps(obstacles.sweeps[row], low, high):
            for k in range(POINTS):
                evaluate(curve_of(obstacles.paths, row), outlook.times[k] - epoch, scratch)
                store(outlook.offsets[k], sub(vec(outlook.forecast[k]), vec(scratch.pose)))
            _add_shape(outlook, outlook.offsets, obstacles.movers[row], radius)


@inner
def add_walls(outlook: Outlook, poses: Array, radius: float, walls: Array) -> None:
    """For the bounds and the floor.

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
                gap = sign * outlook.forecast[k, axis] - wall
                if gap < _OBSTACLE_REACH * radius:
                    _add(outlook, scale(up, sign), gap, 1.0, outlook.responses[k])


@inner
def add_tube(outlook: Outlook, poses: Array, spheres: Array) -> None:
    """Keep the forecast in the union of the spheres.

    Where the trajectory itself lies outside, as it may near its ends, the robot may too.
    """
    for k in range(1, SEGMENTS + 1):
        depth, planned, inward = -np.inf, -np.inf, (0.0, 0.0, 0.0)
        for row in range(len(spheres)):
            offset = sub(vec(spheres[row]), vec(outlook.forecast[k]))
            planned = max(planned, spheres[row, 3] - norm(sub(vec(spheres[row]), vec(poses[k]))))
            if spheres[row, 3] - norm(offset) > depth:
                depth, inward = (
                    spheres[row, 3] - norm(offset),
                    scale(offset, 1.0 / (norm(offset) + 1e-9)),
                )
        if planned > 0.0 and depth < _TUBE_REACH * outlook.responses[k]:
            _add(outlook, inward, depth, 1.0, outlook.responses[k])
