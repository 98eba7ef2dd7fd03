"""Tube-RRT*: a chain of intersecting free spheres that trades length against the size of gaps.

Spheres grow outwards from both ends. The tree is then rewired once and exactly, by Dijkstra's
method over all intersections, which is the tree that RRT*'s local rewiring converges to.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....geometry.distances import nearest_shape, surface
from ....geometry.vectors import along, dot, norm, store, sub, vec
from ....model.limits import Z
from ....model.tube import CENTER, RADIUS
from ....model.world import World
from ....runtime.arrays import Array, Vec
from ....runtime.compiled import inner, kernel
from ...core.budget import Budget

_BATCH = 1500  # samples between looks at the time limit
_BATCHES = 8  # at the least effort; a power of two, so that the last is rewired
_REWIRE_UP_TO = 4  # each batch up to this is rewired; later ones only when their count doubles
_MOST_SPHERES = 12_000  # growing and rewiring both take time as the square of this
_LINE_SAMPLES = 3  # on the straight line, per radius of the largest sphere, so that they overlap
_MOST_LINE_SAMPLES = 400  # so that a long line leaves the work to the random samples
_LEVEL_SHARE = 0.8  # of the samples keep between the heights of the ends
_REPAIR_SAMPLES = 300  # round an earlier chain, before the whole region is tried
_REPAIR_COST = 1.1  # times that chain's, which a repair may cost
_LEVEL = 1.0, 1.0, 0.2  # radii by which they are scattered along each axis

_RETRACTIONS = 6  # steps away from the obstacles, each of which can double the clearance
_BACKTRACK = 0.4  # factor on the stride, after a step that gains no clearance
_SMALLEST_SPHERE = 0.02  # of the robots' radius; a smaller one is not worth a node
# A sphere adds nothing if its centre is near that of another, unless it is larger too.
_NEAR_SQUARED = 0.2  # of its squared radius
_LARGER = 1.1  # times the other's radius

_SPHERE_COST = 0.05  # swarm radii of length for each sphere, so that a chain has no needless ones
_DEPTH_WORTH = 1.2  # times half the depth of an overlap counts as its width, if that is less
_NARROWEST_GAP = 0.05  # of the smaller sphere's radius; two that barely touch are not joined


class Space(NamedTuple):
    region: Array  # the low and high corner for the spheres' centres
    robot_radius: float
    swarm_radius: float  # a gap this large lets the swarm through in formation
    largest: float  # sphere
    fill: float = 1.0  # of the distance to an obstacle that a sphere and a robot may take up

    def radii(self, world: World, centres: Array) -> Array:
        """Of the spheres that fit there."""
        distances = world.nearest(centres, (self.largest + self.robot_radius) / self.fill).distance
        return np.asarray(self.fill * distances - self.robot_radius)


@inner
def _clamped(point: Vec, region: Array) -> Vec:
    return (
        min(max(point[0], region[0, 0]), region[1, 0]),
        min(max(point[1], region[0, 1]), region[1, 1]),
        min(max(point[2], region[0, 2]), region[1, 2]),
    )


@inner
def _retracted(
    world: tuple[Array, Array], space: Space, point: Vec, wanted: float
) -> tuple[Vec, float]:
    """Climb away from obstacles until a radius of `wanted` fits; return centre and radius."""
    reach = (space.largest + space.robot_radius) / space.fill
    distance, row = nearest_shape(world[0], world[1], point, reach)
    stride = 1.0
    for _ in range(_RETRACTIONS):
        if row < 0 or space.fill * distance - space.robot_radius >= wanted or distance <= 0.0:
            break
        trial = _clamped(
            along(point, surface(world[0][row], point)[1], stride * distance), space.region
        )
        further, nearest = nearest_shape(world[0], world[1], trial, reach)
        if further > distance:
            point, distance, row = trial, further, nearest
        else:
            stride *= _BACKTRACK
    return point, space.fill * distance - space.robot_radius


@kernel
def _grow(
    world: tuple[Array, Array], space: Space, samples: Array, spheres: Array, count: int
) -> int:
    """Add a sphere for each sample that finds new free space. The first two are the ends."""
    for k in range(len(samples)):
        point = vec(samples[k])
        if count >= 2:
            nearest, least = 0, np.inf
            for j in range(count):
                outside = norm(sub(point, vec(spheres[j]))) - spheres[j, RADIUS]
                if outside < least:
                    nearest, least = j, outside
            if k % 2 and least > 0.0:  # steer: step from the tree towards the sample
                centre, radius = vec(spheres[nearest]), spheres[nearest, RADIUS]
                point = along(centre, sub(point, centre), radius / (least + radius))
        point, radius = _retracted(world, space, point, space.swarm_radius)
        is_new = radius > _SMALLEST_SPHERE * space.robot_radius
        for j in range(count):
            offset = sub(point, vec(spheres[j]))
            is_new &= (
                dot(offset, offset) > _NEAR_SQUARED * radius * radius
                or radius > _LARGER * spheres[j, RADIUS]
            )
        if (is_new or count < 2) and count < len(spheres):
            store(spheres[count], point)
            spheres[count, RADIUS] = radius
            count += 1
    return count


@kernel
def _rewire(spheres: Array, swarm_radius: float, costs: Array, parents: Array) -> None:
    """Cheapest chains from sphere 0, as far as sphere 1. A settled cost is set to -1."""
    here = 0
    while here != 1:
        cost, radius = costs[here], spheres[here, RADIUS]
        costs[here] = -1.0
        following, least = 1, np.inf
        for j in range(len(spheres)):
            if costs[j] < 0.0:
                continue
            offset, other = sub(vec(spheres[j]), vec(spheres[here])), spheres[j, RADIUS]
            if dot(offset, offset) < (radius + other) ** 2:
                apart = norm(offset) + 1e-12
                # The radius of the disc in which the two spheres meet.
                height = min(max((radius**2 - other**2 + apart**2) / (2 * apart), 0.0), apart)
                gap = math.sqrt(
                    max(min(radius**2 - height**2, other**2 - (apart - height) ** 2), 1e-18)
                )
                # A thin overlap squeezes the swarm lengthwise, which costs time as well.
                depth = (radius + other - apart) / 2
                squeeze = max(swarm_radius / min(gap, _DEPTH_WORTH * depth + 1e-9) - 1.0, 0.0)
                total = (
                    cost + apart + (apart + swarm_radius) * squeeze + _SPHERE_COST * swarm_radius
                )
                if gap > _NARROWEST_GAP * min(radius, other) and total < costs[j]:
                    costs[j], parents[j] = total, here
            if costs[j] < least:
                following, least = j, costs[j]
        here = following


def sphere_chain(
    world: World,
    space: Space,
    ends: Array,
    random: np.random.Generator,
    budget: Budget,
    effort: int,
    earlier: Array | None = None,
) -> Array | None:
    """Centres and radii from `ends[0]` to `ends[1]`; an end with four numbers is a given sphere.

    An `earlier` chain between them is repaired if that costs little.
    """
    shapes, spheres = (world.shapes, world.tree), np.empty((_MOST_SPHERES, 4))
    count = _grow(shapes, space, np.ascontiguousarray(ends[:, CENTER]), spheres, 0)
    spheres[:2] = np.where(np.isnan(ends[:, RADIUS:]), spheres[:2], ends)
    if spheres[:2, RADIUS].min() <= 0:
        return None
    if earlier is not None and len(earlier) > 1:
        old = np.vstack([earlier[[0, -1]], earlier[1:-1]])
        near = earlier[random.integers(len(earlier), size=_REPAIR_SAMPLES)]
        near = near[:, CENTER] + near[:, RADIUS:] * random.normal(size=(len(near), 3)) * _LEVEL
        samples = np.vstack([earlier[:, CENTER].repeat(2, axis=0), near]).clip(*space.region)
        count = _grow(shapes, space, samples, spheres, count)
        cost, chain = _cheapest(spheres[:count], space)
        if chain is not None and cost < _REPAIR_COST * _cheapest(old, space)[0]:
            return chain
    # First the straight line, which is all that open space needs.
    start, goal = ends[:, CENTER]
    length = np.linalg.norm(goal - start)
    steps = int(min(length / space.largest * _LINE_SAMPLES, _MOST_LINE_SAMPLES)) + 2
    samples = np.linspace(start, goal, steps).repeat(2, axis=0)
    for batch in range(_BATCHES * 2**effort):
        budget.spend("growing the tube")
        count = _grow(
            shapes, space, np.vstack([samples, _samples(space, ends, random)]), spheres, count
        )
        samples = samples[:0]
        if batch < effort or (batch > _REWIRE_UP_TO and batch & (batch + 1)):
            continue
        if (chain := _cheapest(spheres[:count], space)[1]) is not None:
            return chain
    return None


def _cheapest(spheres: Array, space: Space) -> tuple[float, Array | None]:
    """The cost of the best chain from the first sphere to the second, and that chain."""
    costs, parents = np.full(len(spheres), np.inf), np.full(len(spheres), -1)
    costs[0] = 0.0
    _rewire(spheres, space.swarm_radius, costs, parents)
    if parents[1] < 0:
        return math.inf, None
    chain = [1]
    while chain[-1]:
        chain.append(parents[chain[-1]])
    return float(costs[1]), spheres[chain[::-1]]


def _samples(space: Space, ends: Array, random: np.random.Generator) -> Array:
    """Most samples keep between the heights of the ends, since most obstacles stand upright."""
    samples = random.uniform(space.region[0], space.region[1], (_BATCH, 3))
    level = random.random(_BATCH) < _LEVEL_SHARE
    samples[level, Z] = random.uniform(ends[:, Z].min(), ends[:, Z].max(), level.sum())
    return samples
