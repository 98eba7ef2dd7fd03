"""Planes that separate each straight step of a path from the things near it.

One plane serves both ends of a step, so that nothing can pass through between them. A table of
planes has shape (steps, SLOTS, columns); each requires normal . (move of an end) >= -gap there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...geometry.distances import box_around, next_shape, segment_surface
from ...geometry.shapes import BALL, DISC
from ...geometry.vectors import direction, dot, norm, squashed, store, sub, vec
from ...model.margins import Relaxed, required
from ...model.problem import Problem
from ...runtime.arrays import Array, Vec
from ...runtime.compiled import as_int, inner, kernel
from ..spacetime.traffic import BULGE, Movers, may_meet

SLOTS = 5
EARLY_GAP, LATE_GAP, LEAST_GAP = 3, 4, 5  # the columns after the normal
NOTHING = 1e3  # the gap of a slot with nothing in it, in robot radii
NEAREST = 0.05  # of the distance to keep; nearer than this, a squared distance has no slope to use
_SAME_WAY = 0.97  # the cosine between normals that count as one
_DEEP, _ALONG = 0.25, 0.5  # a depth, as a share of the distance to keep, and a cosine


class Path(NamedTuple):
    """One robot's places, and for each step between them, in m, what to allow for."""

    robot: int
    places: Array
    bulge: Array  # its stray from even motion along the step
    regained: Array  # of any margin that is relaxed
    reach: Array  # the gap up to which a thing gets a plane
    # Whether to leave out the planes on the way into something and out of it. They would pull the
    # path apart, and the one between them, which pushes it aside, is enough.
    sidesteps: bool


@inner
def _keep(slots: Array, travel: Vec, s: float, normal: Vec, gap: float) -> None:
    """Keep a plane, whose gap is least at s along a step, in place of a looser one."""
    slot = 0
    for other in range(SLOTS):
        # Shapes that face the same way, like the cells of a wall, share a slot.
        if dot(vec(slots[other]), normal) > _SAME_WAY:
            slot = other
            break
        if slots[other, LEAST_GAP] > slots[slot, LEAST_GAP]:
            slot = other
    if gap < slots[slot, LEAST_GAP]:
        plane, change = slots[slot], dot(normal, travel)
        store(plane, normal)
        plane[EARLY_GAP] = gap - s * change
        plane[LATE_GAP] = gap + (1.0 - s) * change
        plane[LEAST_GAP] = gap


@inner
def _passes_through(travel: Vec, normal: Vec, gap: float, wanted: float) -> bool:
    return gap < -_DEEP * wanted and abs(dot(normal, travel)) > _ALONG * norm(travel)


@kernel
def _from_shapes(
    path: Path,
    radius: float,
    relaxed: Relaxed,
    world: tuple[Array, Array],
    squared: bool,
    planes: Array,
) -> None:
    shapes, tree = world
    for k in range(len(planes)):
        a, b = vec(path.places[k]), vec(path.places[k + 1])
        travel, reach = sub(b, a), radius + path.bulge[k] + path.reach[k]
        low, high = box_around(a, b, reach)
        row = next_shape(tree, as_int(-1), low, high)
        while row >= 0:
            distance, s, normal = segment_surface(shapes[row], a, b, np.inf if squared else reach)
            wanted = min(required(relaxed, path.robot, -1 - row, radius) + path.regained[k], radius)
            gap = distance - wanted - path.bulge[k]
            round_part = shapes[row, DISC] + shapes[row, BALL]
            if squared and round_part > 0.0:
                gap -= gap * gap / (2.0 * max(distance + round_part, NEAREST * round_part))
            if path.sidesteps:
                normal = direction(normal, travel)
            if distance < reach and not (
                path.sidesteps and _passes_through(travel, normal, gap, wanted)
            ):
                _keep(planes[k], travel, s, normal, gap)
            row = next_shape(tree, row, low, high)


@kernel
def _from_movers(path: Path, movers: Movers, planes: Array) -> None:
    for j in range(len(movers.squash)):
        track, squash = movers.tracks[j], movers.squash[j]
        for k in range(len(planes)):
            early = sub(vec(path.places[k]), vec(track[k]))
            late = sub(vec(path.places[k + 1]), vec(track[k + 1]))
            a, b = squashed(early, squash), squashed(late, squash)
            wanted = min(movers.relaxed[j] + path.regained[k], movers.distance[j])
            wanted += path.bulge[k] + track[k, BULGE]
            if may_meet(a, b, movers.extents[j], wanted + path.reach[k]):
                distance, s, normal = segment_surface(
                    movers.shapes[j], a, b, wanted + path.reach[k]
                )
                gap, normal = distance - wanted, direction(normal, sub(b, a))
                if gap < path.reach[k] and not (
                    path.sidesteps and _passes_through(sub(b, a), normal, gap, wanted)
                ):
                    _keep(planes[k], sub(late, early), s, squashed(normal, squash), gap)


def _no_planes(problem: Problem, path: Path) -> Array:
    planes = np.zeros((len(path.bulge), SLOTS, LEAST_GAP + 1))
    planes[..., EARLY_GAP:] = NOTHING * (problem.safe_radius[path.robot] + path.bulge.max())
    return planes


def from_obstacles(problem: Problem, path: Path, squared: bool = False) -> Array:
    """Of those that stand still. `squared` linearises the squared distance instead."""
    planes, world = _no_planes(problem, path), problem.world
    if len(world.shapes):
        radius = float(problem.safe_radius[path.robot])
        _from_shapes(path, radius, problem.relaxed, (world.shapes, world.tree), squared, planes)
    return planes


def from_movers(problem: Problem, path: Path, movers: Movers) -> Array:
    planes = _no_planes(problem, path)
    _from_movers(path, movers, planes)
    return planes
