"""Tube-RRT*: a chain of intersecting free spheres that trades length against the size of gaps.

Spheres grow outwards from both ends. The tree is then rewired once and exactly, by Dijkstra's
method over all intersections, which is the tree that RRT*'s local rewiring converges to.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Vec
from ...model.compiled import inner, kernel
from ...model.distances import nearest_shape, surface
from ...model.vectors import along, dot, norm, store, sub, vec
from ...model.world import World
from ..budget import Budget

_BATCH = 1500  # samples between looks at the time limit
_MOST_SPHERES = 12_000


class Space(NamedTuple):
    region: Array  # the low and high corner for the spheres' centres
    robot_radius: float
    swarm_radius: float  # a gap this large lets the swarm through in formation
    largest: float  # sphere


@inner
def _clamped(point: Vec, region: Array) -> Vec:
    return (
        min(max(point[0], region[0, 0]), region[1, 0]),
        min(max(point[1], region[0, 1]), region[1, 1]),
        min(max(point[2], region[0, 2]), region[1, 2]),
    )


@inner
def _roomier(
    world: tuple[Array, Array], space: Space, point: Vec, wanted: float
) -> tuple[Vec, float]:
    """Climb away from obstacles until a radius of `wanted` fits; return centre and radius."""
    reach = space.largest + space.robot_radius
    distance, row = nearest_shape(world[0], world[1], point, reach)
    stride = 1.0
    for _ in range(6):
        if row < 0 or distance - space.robot_radius >= wanted or distance <= 0.0:
            break
        trial = _clamped(
            along(point, surface(world[0][row], point)[1], stride * distance), space.region
        )
        further, nearest = nearest_shape(world[0], world[1], trial, reach)
        if further > distance:
            point, distance, row = trial, further, nearest
        else:
            stride *= 0.4
    return point, distance - space.robot_radius


@kernel
def _grow(
    world: tuple[Array, Array], space: Space, samples: Array, spheres: Array, count: int
) -> int:
    """Add a sphere for each sample that finds new room. The first two are the ends."""
    for k in range(len(samples)):
        point = vec(samples[k])
        if count >= 2:
            nearest, least = 0, np.inf
            for j in range(count):
                outside = norm(sub(point, vec(spheres[j]))) - spheres[j, 3]
                if outside < least:
                    nearest, least = j, outside
            if k % 2 and least > 0.0:  # steer: step from the tree towards the sample
                centre, radius = vec(spheres[nearest]), spheres[nearest, 3]
                point = along(centre, sub(point, centre), radius / (least + radius))
        point, radius = _roomier(world, space, point, space.swarm_radius)
        is_new = radius > 0.02 * space.robot_radius
        for j in range(count):
            offset = sub(point, vec(spheres[j]))
            is_new &= dot(offset, offset) > 0.2 * radius * radius or radius > 1.1 * spheres[j, 3]
        if (is_new or count < 2) and count < len(spheres):
            store(spheres[count], point)
            spheres[count, 3] = radius
            count += 1
    return count


@kernel
def _rewire(spheres: Array, swarm_radius: float, costs: Array, parents: Array) -> None:
    """Cheapest chains from sphere 0, as far as sphere 1. A settled cost is set to -1."""
    here = 0
    while here != 1:
        cost, radius = costs[here], spheres[here, 3]
        costs[here] = -1.0
        following, least = 1, np.inf
        for j in range(len(spheres)):
            if costs[j] < 0.0:
                continue
            offset, other = sub(vec(spheres[j]), vec(spheres[here])), spheres[j, 3]
            if dot(offset, offset) < (radius + other) ** 2:
                apart = norm(offset) + 1e-12
                # The radius of the disc in which the two spheres meet.
                height = min(max((radius**2 - other**2 + apart**2) / (2 * apart), 0.0), apart)
                gap = math.sqrt(
                    max(min(radius**2 - height**2, other**2 - (apart - height) ** 2), 1e-18)
                )
                squeeze = max(swarm_radius / gap - 1.0, 0.0)
                total = cost + apart + (apart + swarm_radius) * squeeze + 0.05 * swarm_radius
                if gap > 0.05 * min(radius, other) and total < costs[j]:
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
) -> Array | None:
    """Centres and radii from `ends[0]` to `ends[1]`; an end with four numbers is a given sphere."""
    shapes, spheres = (world.shapes, world.tree), np.empty((_MOST_SPHERES, 4))
    count = _grow(shapes, space, np.ascontiguousarray(ends[:, :3]), spheres, 0)
    spheres[:2] = np.where(np.isnan(ends[:, 3:]), spheres[:2], ends)
    if spheres[:2, 3].min() <= 0:
        return None
    # First the straight line, which is all that open space needs.
    steps = int(min(np.linalg.norm(ends[1, :3] - ends[0, :3]) / space.largest * 3, 400)) + 2
    samples = np.linspace(ends[0, :3], ends[1, :3], steps).repeat(2, axis=0)
    for batch in range(8 * 2**effort):
        budget.spend("growing the tube")
        count = _grow(
            shapes, space, np.vstack([samples, _samples(space, ends, random)]), spheres, count
        )
        samples = samples[:0]
        if batch < effort or (batch > 4 and batch & (batch + 1)):
            continue
        costs, parents = np.full(count, np.inf), np.full(count, -1)
        costs[0] = 0.0
        _rewire(spheres[:count], space.swarm_radius, costs, parents)
        if parents[1] >= 0:
            chain = [1]
            while chain[-1]:
                chain.append(parents[chain[-1]])
            return spheres[chain[::-1]]
    return None


def _samples(space: Space, ends: Array, random: np.random.Generator) -> Array:
    """Most samples keep between the heights of the ends, since most obstacles stand upright."""
    samples = random.uniform(space.region[0], space.region[1], (_BATCH, 3))
    level = random.random(_BATCH) < 0.8
    samples[level, 2] = random.uniform(ends[:, 2].min(), ends[:, 2].max(), level.sum())
    return samples
