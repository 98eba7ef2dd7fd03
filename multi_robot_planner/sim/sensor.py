"""A LiDAR on every robot. Each ray returns the first surface that it meets within range."""

from __future__ import annotations

import math

import numpy as np

from ..fleet.onboard.frames import about_z
from ..geometry.box_tree import box_tree
from ..geometry.distances import past, surface
from ..geometry.shapes import BALL, shape_rows
from ..geometry.vectors import along, dot, sub, vec
from ..model.lidar import RAY_SPACING
from ..model.limits import Z
from ..model.problem import Problem
from ..model.scenario import watches
from ..model.sensed_map import heights_of_interest
from ..runtime.arrays import Array, Vec
from ..runtime.compiled import in_place, inner

OWN_SCAN_PERIOD, PLANAR_RAYS = 0.1, 360  # s, and rays of a ground robot's scanner
SCAN_PERIOD = 0.2  # s, for a small fleet
_ROBOTS_PER_PERIOD, _MOST_PERIODS = 8, 5  # a larger one scans less often, to spare the link
_DECIMALS = 3  # of a metre
_ON_SURFACE, _MOST_STEPS = 1e-7, 30  # m, and Newton's steps, which a grazing ray needs


class Sensor:
    """The rays are spread evenly all round, and turned at random for each scan."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        assert problem.scenario.sensing_range is not None
        self._planar = problem.planar
        self._world, self._radii = problem.world, problem.radius
        self._range, self._heights = problem.scenario.sensing_range, heights_of_interest(problem)
        self._random = np.random.default_rng([seed, 1])
        periods = min(math.ceil(len(problem) / _ROBOTS_PER_PERIOD), _MOST_PERIODS)
        self.period = OWN_SCAN_PERIOD if watches(problem.scenario) else SCAN_PERIOD * periods
        count = math.ceil(4 * math.pi / RAY_SPACING**2)
        height = 1 - (2 * np.arange(count) + 1) / count
        around = np.sqrt(1 - height**2) * np.exp(1j * math.pi * (3 - 5**0.5) * np.arange(count))
        self._rays = np.array([around.real, around.imag, height])

    def own_scan(self, robot: int, positions: Array, yaw: float, time: float) -> Array:
        """In the robot's frame, with the other robots in it, and what moves as it is at that time.

        A ground robot has a planar scanner. A ray that meets nothing ends at twice the range.
        """
        if self._planar[robot]:
            angles = np.linspace(0, math.tau, PLANAR_RAYS, endpoint=False)
            own = np.array([np.cos(angles), np.sin(angles), 0 * angles])
        else:
            own = np.linalg.qr(self._random.standard_normal((3, 3)))[0] @ self._rays
        rays, position, world = about_z(yaw) @ own, positions[robot].copy(), self._world
        rays[rays == 0.0] = 1e-12
        is_near = np.linalg.norm(positions - position, axis=1) < self._range + self._radii
        is_near[robot] = False
        bodies = shape_rows(positions[is_near])
        bodies[:, BALL] = self._radii[is_near]
        bodies = np.vstack([bodies, world.moving.at(min(max(time, 0.0), world.moving.end))])
        lengths = np.full(rays.shape[1], 2 * self._range)
        for shapes, tree in ((world.shapes, world.tree), (bodies, box_tree(bodies))):
            if len(shapes):
                _cast(shapes, tree, position, rays, limits := np.full(len(lengths), self._range))
                lengths = np.minimum(lengths, limits)
        return np.asarray((own * lengths).T)

    def scan(self, positions: Array) -> Array:
        """What all robots hit, in the world frame, less each other's bodies."""
        world, found = self._world, []
        bodies = np.column_stack([positions, self._radii])
        for i, position in enumerate(positions):
            rays = np.linalg.qr(self._random.standard_normal((3, 3)))[0] @ self._rays
            is_near = np.linalg.norm(positions - position, axis=1) < self._range + self._radii
            is_near[i] = False
            limits = np.full(rays.shape[1], self._range)
            _shorten_at_bodies(position.copy(), rays, bodies[is_near], limits)
            _cast(world.shapes, world.tree, position.copy(), rays, limits)
            hit = np.isfinite(limits)
            points = position + (rays[:, hit] * limits[hit]).T
            low, high = self._heights
            found.append(points[(low <= points[:, Z]) & (points[:, Z] <= high)])
        return np.vstack(found).round(_DECIMALS)


@in_place
def _shorten_at_bodies(origin: Array, rays: Array, bodies: Array, limits: Array) -> None:
    for body in bodies:
        x, y, z = offset = sub(vec(body), vec(origin))
        tangent = dot(offset, offset) - body[3] ** 2
        for k in range(len(limits)):
            ahead = rays[0, k] * x + rays[1, k] * y + rays[2, k] * z
            is_hit = (ahead > 0.0) & (ahead * ahead > tangent)
            limits[k] = min(limits[k], ahead) if is_hit else limits[k]


@inner
def _entry(box: Array, origin: Vec, inverse: Vec, limit: float) -> float:
    """Where a ray enters a box; infinite if it does not before the limit."""
    enters, leaves = 0.0, limit
    for axis in range(3):
        low, high = box[axis] - origin[axis], box[axis + 3] - origin[axis]
        near, far = (low, high) if inverse[axis] > 0.0 else (high, low)
        enters, leaves = max(enters, near * inverse[axis]), min(leaves, far * inverse[axis])
    return enters if enters <= leaves else np.inf


@inner
def _hit(shape: Array, origin: Vec, ray: Vec, travelled: float) -> float:
    """The distance to a shape is convex along the ray, so Newton's method never oversteps."""
    for _ in range(_MOST_STEPS):
        distance, normal = surface(shape, along(origin, ray, travelled))
        if distance < _ON_SURFACE:
            return travelled
        if dot(normal, ray) >= 0.0:
            break
        travelled -= distance / dot(normal, ray)
    return np.inf


@in_place
def _cast(shapes: Array, tree: Array, place: Array, rays: Array, limits: Array) -> None:
    """Replace each limit by the distance to the first shape before it, or by infinity."""
    leaves, origin = len(tree) // 2, vec(place)
    for k in range(len(limits)):
        ray, node, first = (rays[0, k], rays[1, k], rays[2, k]), 1, np.inf
        inverse = 1.0 / ray[0], 1.0 / ray[1], 1.0 / ray[2]
        while node:
            enters = _entry(tree[node], origin, inverse, min(limits[k], first))
            if enters < np.inf and node < leaves:
                node *= 2
                continue
            if enters < np.inf:
                first = min(first, _hit(shapes[node - leaves], origin, ray, enters))
            node = past(node)
        limits[k] = first if first <= limits[k] else np.inf
