"""Smoothing inside safe corridors.

Each robot's path is a uniform quadratic B-spline, whose every span lies in the triangle of three
control points. With each waypoint of the search doubled, those triangles are the searched segments,
so the spline is clear from the outset. A plane then separates each triangle from each thing near
it, and the control points move only on their own side of the planes.
"""

from __future__ import annotations

import numpy as np

from ...geometry.broad_phase import overlapping_pairs
from ...geometry.distances import hull_box, nearest_shape, overlaps, past, segment_surface
from ...geometry.vectors import along, dot, nearest_fraction, norm, scale, squashed, store, sub, vec
from ...model.problem import TOUCH, Problem
from ...runtime.arrays import Array, Vec
from ...runtime.compiled import as_int, inner, kernel
from ..core.budget import Budget

_WINDOW = 6  # spans that share a box in the broad phase
_MOST_PLANES = 96  # per control point
_TENSION = 0.02  # against bending, per control point
_BUFFER = 0.12  # of the radius, kept where the search left it

_BRAKING_POINTS = 8  # by which a robot may arrive later than in the search, so as to brake
_WIDTHS, _SWEEPS = 5, 10  # of humps, in powers of two, and sweeps over those in turn
_SLIDES, _REBOUND = 3, 1.02  # planes that one move may meet; it leaves each by a hair
_LEAST_MOVE = 1e-4  # of the reach

# Columns of a body: its radius with the buffer, 1/downwash, how far a control point may move in one
# pass, whether it may move vertically, and its lift height without and with the buffer.
_RADIUS, _SQUASH, _REACH, _RISES, _LIFT, _CRUISE = range(6)

# Per control point: how many planes, each normal and offset, and whether it must stay over a pad.
Corridor = tuple[Array, Array, Array]


@inner
def _nearest_in_triangle(a: Vec, b: Vec, c: Vec) -> Vec:
    u, v = sub(b, a), sub(c, a)
    uu, uv, vv = dot(u, u), dot(u, v), dot(v, v)
    area = uu * vv - uv * uv
    if area > 1e-9 * uu * vv:
        s, t = (uv * dot(a, v) - vv * dot(a, u)) / area, (uv * dot(a, u) - uu * dot(a, v)) / area
        if s >= 0.0 and t >= 0.0 and s + t <= 1.0:
            return along(along(a, u, s), v, t)
    best = a
    for corner, edge in ((a, u), (a, v), (b, sub(c, b))):
        point = along(corner, edge, nearest_fraction(corner, edge))
        if dot(point, point) < dot(best, best):
            best = point
    return best


@inner
def _confine(
    corridor: Corridor, own: Array, k: int, normal: Vec, slack: float, reach: float
) -> None:
    """Let control point k move at most `slack` against the normal. With too many planes, pin it."""
    counts, planes, _ = corridor
    if slack < reach:
        if counts[k] < planes.shape[1]:
            store(planes[k, counts[k]], normal)
            planes[k, counts[k], 3] = dot(normal, vec(own[k])) - max(slack, 0.0)
        counts[k] += 1


@inner
def _confine_by_robot(
    corridor: Corridor,
    own: Array,
    other: Array,
    span: int,
    squash: float,
    apart: float,
    reach: float,
) -> None:
    corners = (
        squashed(sub(vec(own[span]), vec(other[span])), squash),
        squashed(sub(vec(own[span + 1]), vec(other[span + 1])), squash),
        squashed(sub(vec(own[span + 2]), vec(other[span + 2])), squash),
    )
    nearest = _nearest_in_triangle(corners[0], corners[1], corners[2])
    distance = norm(nearest)
    if 0.0 < distance < apart + reach:
        normal = scale(nearest, 1.0 / distance)
        for m in range(3):
            slack = dot(normal, corners[m]) - apart
            _confine(corridor, own, span + m, squashed(normal, squash), slack, reach)


@inner
def _next_in_view(tree: Array, previous: int, low: Vec, high: Vec, walls: Array) -> int:
    """As `next_shape`, but past whatever is wholly behind a wall, as most of a cloud is."""
    leaves = len(tree) // 2
    node = 1 if previous < 0 else past(leaves + previous)
    while node:
        box = tree[node]
        is_seen = overlaps(box, low, high)
        for k in range(len(walls) if is_seen else 0):
            furthest = 0.0
            for axis in range(3):
                near, far = max(box[axis], low[axis]), min(box[axis + 3], high[axis])
                furthest += max(walls[k, axis] * near, walls[k, axis] * far)
            if furthest <= walls[k, 3]:
                is_seen = False
                break
        if is_seen and node >= leaves:
            return node - leaves
        node = 2 * node if is_seen else past(node)
    return -1


@inner
def _confine_by_shape(
    corridor: Corridor, own: Array, shape: Array, span: int, body: Array, wall: Array
) -> bool:
    """If the shape is near, also write the plane that touches it to `wall`, and say so."""
    apart, reach = body[_RADIUS], body[_REACH]
    distance, nearest, normal = np.inf, vec(own[span]), vec(own[span])
    for m in range(3):
        a, b = vec(own[span + m]), vec(own[span + (m + 1) % 3])
        lower, s, direction = segment_surface(shape, a, b, apart + reach)
        if lower < distance:
            distance, nearest, normal = lower, along(a, sub(b, a), s), direction
    if distance >= apart + reach:
        return False
    store(wall, normal)
    wall[3] = dot(normal, nearest) - distance
    for m in range(3):
        _confine(
            corridor,
            own,
            span + m,
            normal,
            dot(normal, vec(own[span + m])) - wall[3] - apart,
            reach,
        )
    return True


@inner
def _confine_by_lift(corridor: Corridor, own: Array, body: Array) -> None:
    """A span with a point below the lift height stays over its pad, and any other stays high."""
    for span in range(len(own) - 2):
        is_low = min(own[span, 2], own[span + 1, 2], own[span + 2, 2]) < body[_LIFT] - TOUCH
        for k in range(span, span + 3):
            corridor[2][k] |= is_low
            if not is_low:
                _confine(corridor, own, k, (0.0, 0.0, 1.0), own[k, 2] - body[_CRUISE], body[_REACH])


@kernel
def _build_corridor(
    corridor: Corridor,
    points: Array,
    robot: int,
    moving: int,
    nearby: Array,
    bodies: Array,
    world: tuple[Array, Array],
    workspace: Array,
) -> None:
    """Planes for the first `moving` control points. `nearby` lists windows and robots."""
    shapes, tree = world
    own, reach = points[robot], bodies[robot, _REACH]
    spans = min(moving, len(own) - 2)
    for k in range(len(own)):
        corridor[0][k], corridor[2][k] = 0, False
        for axis in range(3):
            up = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
            if workspace[axis] < workspace[axis + 3]:
                _confine(corridor, own, k, up, own[k, axis] - workspace[axis], reach)
                _confine(
                    corridor, own, k, scale(up, -1.0), workspace[axis + 3] - own[k, axis], reach
                )
    _confine_by_lift(corridor, own, bodies[robot])
    for entry in range(len(nearby)):
        window, other = nearby[entry, 0], nearby[entry, 1]
        squash = min(bodies[robot, _SQUASH], bodies[other, _SQUASH])
        apart = bodies[robot, _RADIUS] + bodies[other, _RADIUS]
        for span in range(window * _WINDOW, min((window + 1) * _WINDOW, spans)):
            _confine_by_robot(corridor, own, points[other], span, squash, apart, reach)
    walls = np.empty((_MOST_PLANES, 4))
    for span in range(spans):
        low, high = hull_box(own[span : span + 3], bodies[robot, _RADIUS] + reach)
        nearest = nearest_shape(shapes, tree, vec(own[span + 1]), bodies[robot, _RADIUS] + reach)[1]
        count, row = 0, as_int(-1)
        if nearest >= 0:  # it hides the most, so it goes first
            count += _confine_by_shape(
                corridor, own, shapes[nearest], span, bodies[robot], walls[0]
            )
        while True:
            row = _next_in_view(tree, row, low, high, walls[:count])
            if row < 0:
                break
            if row != nearest:
                near = _confine_by_shape(
                    corridor, own, shapes[row], span, bodies[robot], walls[count]
                )
                count = min(count + near, len(walls) - 1)


@inner
def _bump(offset: int, width: int) -> float:
    """A smooth hump that is 1 in the middle and 0 from `width` on."""
    return max(1.0 - (offset / width) ** 2, 0.0) ** 2


@inner
def _best_move(own: Array, centre: int, width: int) -> Vec:
    """The shift of a hump of control points that leaves the least bending and tension."""
    slope, curvature = (0.0, 0.0, 0.0), 0.0
    for k in range(centre - width, centre + width + 1):
        before = _bump(k - 1 - centre, width)
        here = _bump(k - centre, width)
        after = _bump(k + 1 - centre, width)
        step = sub(vec(own[k + 1]), vec(own[k]))
        bend = sub(step, sub(vec(own[k]), vec(own[k - 1])))
        slope = along(
            along(slope, bend, before - 2 * here + after), step, _TENSION * (after - here)
        )
        curvature += (before - 2 * here + after) ** 2 + _TENSION * (after - here) ** 2
    return scale(slope, -1.0 / curvature)


@inner
def _masked(a: Vec, across: float, up: float) -> Vec:
    return a[0] * across, a[1] * across, a[2] * up


@inner
def _slide(
    corridor: Corridor, own: Array, anchor: Array, centre: int, width: int, move: Vec, body: Array
) -> None:
    """Shift a hump as far as its planes allow, then on along the plane that stops it."""
    counts, planes, over_pad = corridor
    across = 1.0
    for k in range(centre - width + 1, centre + width):
        across *= not over_pad[k]
    for _ in range(_SLIDES):
        move = _masked(move, across, body[_RISES])
        share, wall = 1.0, (0.0, 0.0, 0.0)
        for k in range(centre - width + 1, centre + width):
            weight, point = _bump(k - centre, width), vec(own[k])
            if counts[k] > planes.shape[1]:
                return
            if norm(sub(along(point, move, weight * share), vec(anchor[k]))) > body[_REACH]:
                left = body[_REACH] - norm(sub(point, vec(anchor[k])))
                share = min(share, max(left, 0.0) / (weight * norm(move) + 1e-30))
                wall = (0.0, 0.0, 0.0)
            for p in range(counts[k]):
                closing = -weight * dot(vec(planes[k, p]), move)
                slack = max(dot(vec(planes[k, p]), point) - planes[k, p, 3], 0.0)
                if closing > 1e-13 and closing * share > slack:
                    share, wall = slack / closing, _masked(vec(planes[k, p]), across, body[_RISES])
        for k in range(centre - width + 1, centre + width):
            store(own[k], along(vec(own[k]), move, share * _bump(k - centre, width)))
        if dot(wall, wall) == 0.0:
            return
        move = scale(along(move, wall, -_REBOUND * dot(move, wall) / dot(wall, wall)), 1.0 - share)


@kernel
def _relax(corridor: Corridor, own: Array, anchor: Array, moving: int, body: Array) -> None:
    """Descend by humps of several widths, since single points would take ages over a long bend."""
    for sweep in range(_SWEEPS):
        width = 1 << (_WIDTHS - 1 - sweep % _WIDTHS)
        for centre in range(
            width + 1 + (sweep // _WIDTHS) * (width // 4), moving - width + 1, (width + 1) // 2
        ):
            move = _best_move(own, centre, width)
            if norm(move) > _LEAST_MOVE * body[_REACH]:
                _slide(corridor, own, anchor, centre, width, move, body)


class Corridors:
    """`points`, shape (robots, spans + 2, 3), are measured in the world frame."""

    def __init__(self, problem: Problem, waypoints: Array) -> None:
        self._problem = problem
        spare = ((0, 0), (0, 2 + -(2 * waypoints.shape[1]) % _WINDOW + _WINDOW), (0, 0))
        self.points = np.pad(np.repeat(waypoints, 2, axis=1), spare, mode="edge")
        count = self.points.shape[1]
        self._moving = np.minimum(arrival_points(self.points) + _BRAKING_POINTS, count - 2)
        strides = np.linalg.norm(np.diff(waypoints, axis=1), axis=2).max(1)
        reach = np.maximum(problem.safe_radius, strides)
        buffer = _BUFFER * problem.safe_radius
        sizes = problem.safe_radius + buffer, 1 / problem.downwash, reach
        self._bodies = np.column_stack(
            [*sizes, ~problem.planar, problem.lift, problem.lift + buffer]
        )
        workspace = problem.workspace()
        inset = np.minimum(
            _BUFFER * problem.safe_radius[:, None], (workspace[:, 3:] - workspace[:, :3]) / 2.001
        )
        self._workspace = workspace + np.hstack([inset, -inset])
        self._corridor = (
            np.zeros(count, np.int64),
            np.empty((count, _MOST_PLANES, 4)),
            np.zeros(count, bool),
        )

    def smooth(self, budget: Budget) -> None:
        """One pass over the fleet, a robot at a time."""
        world = self._problem.world.shapes, self._problem.world.tree
        for robot, nearby in enumerate(self._nearby()):
            budget.spend("smoothing")
            moving, own = int(self._moving[robot]), self.points[robot]
            _build_corridor(
                self._corridor,
                self.points,
                robot,
                moving,
                nearby,
                self._bodies,
                world,
                self._workspace[robot],
            )
            _relax(self._corridor, own, own.copy(), moving, self._bodies[robot])

    def _nearby(self) -> list[Array]:
        """For each robot, the windows and robots that could come near it during a pass."""
        bodies, count = self._bodies, len(self.points)
        windows = np.lib.stride_tricks.sliding_window_view(self.points, _WINDOW + 2, axis=1)[
            :, ::_WINDOW
        ]
        pad = (
            bodies[:, [_RADIUS]] * np.array([1, 1, 1 / bodies[:, _SQUASH].min()])
            + bodies[:, [_REACH]]
        )[:, None]
        boxes = np.concatenate([windows.min(3) - pad, windows.max(3) + pad], axis=2)
        first, pairs = overlapping_pairs(np.ascontiguousarray(boxes.swapaxes(0, 1)))
        window = np.tile(np.repeat(np.arange(len(first) - 1), np.diff(first)), 2)
        robot, other = np.concatenate([pairs, pairs[:, ::-1]]).T
        order = np.argsort(robot, kind="stable")
        entries = np.column_stack([window, other])[order]
        return np.split(entries, np.searchsorted(robot[order], np.arange(1, count)))


def arrival_points(points: Array) -> Array:
    """For each robot, the index from which all its control points are its goal."""
    away = (points != points[:, -1:]).any(2)
    return np.asarray((away * np.arange(1, points.shape[1] + 1)).max(1))
