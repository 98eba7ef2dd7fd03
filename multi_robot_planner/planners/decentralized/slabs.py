"""The dual step: the slab that best separates a robot from each thing near it, for each step.

One slab serves both ends of a step, so that robots cannot pass through each other between them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array
from ...model.compiled import as_int, kernel
from ...model.distances import box_around, next_shape, segment_surface
from ...model.vectors import along, dot, sub
from ...model.world import World

SLOTS = 5  # slabs per step
_NOTHING = 1e3  # the gap of a slot with nothing in it, in robot radii


class Others(NamedTuple):
    """The other robots as one robot believes them to be."""

    tracks: Array  # (robots, steps + 1, 4): x, y, z, and the bulge of the step that follows
    radius: Array
    downwash: Array  # of each pair


class Slabs(NamedTuple):
    """Each requires normal . (change of position) >= -gap, at the start and the end of its step."""

    normals: Array  # (steps, slabs, 2)
    gaps: Array  # (steps, slabs, 2)


def from_robots(places: Array, height: float, radius: Array, others: Others, plain: bool) -> Slabs:
    """`radius` is the robot's own in each step. `plain` linearises the squared distance instead."""
    offset = (places - others.tracks[..., :2]).swapaxes(0, 1)
    before, change = offset[:-1], np.diff(offset, axis=0)
    s = np.clip(-(before * change).sum(2) / ((change * change).sum(2) + 1e-30), 0, 1)
    nearest = before + s[..., None] * change
    distance = np.linalg.norm(nearest, axis=2)
    # The thesis's z = b / |b| has no value at b = 0; there, keep to the right.
    right = np.stack([change[..., 1] + 1e-12, -change[..., 0]], axis=2)
    normals = np.where(distance[..., None] > 1e-6 * radius.min(), nearest, right)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    rise = (others.tracks[..., 2] - height).T / others.downwash
    least_rise = np.minimum(np.abs(rise[:-1]), np.abs(rise[1:])) * (rise[:-1] * rise[1:] > 0)
    touching = radius[:, None] + others.radius + others.tracks[:, :-1, 3].T
    apart = np.sqrt(np.maximum(touching**2 - least_rise**2, 0.0))
    if plain:
        apart = (apart**2 + distance**2) / (2 * np.maximum(distance, 0.05 * touching))
    gaps = np.stack([(normals * ends).sum(2) - apart for ends in (before, offset[1:])], axis=2)
    gaps[least_rise >= touching] = _NOTHING * radius.max()
    return Slabs(normals, gaps)


@kernel
def _obstacle_slabs(
    places: Array, height: float, radius: Array, world: tuple[Array, Array], plain: bool, out: Array
) -> None:
    shapes, tree = world
    for k in range(len(radius)):
        a, b = (places[k, 0], places[k, 1], height), (places[k + 1, 0], places[k + 1, 1], height)
        reach = 6.0 * radius[k]
        low, high = box_around(a, b, reach)
        row = next_shape(tree, as_int(-1), low, high)
        while row >= 0:
            distance, s, normal = segment_surface(shapes[row], a, b, np.inf if plain else reach)
            gap = distance - radius[k]
            round_part = shapes[row, 6] + shapes[row, 7]
            if plain and round_part > 0.0:
                gap -= gap * gap / (2.0 * max(distance + round_part, 0.05 * round_part))
            # Shapes that face the same way, like the cells of a wall, share a slot.
            slot = 0
            for other in range(SLOTS):
                if out[k, other, 0] * normal[0] + out[k, other, 1] * normal[1] > 0.97:
                    slot = other
                    break
                if out[k, other, 4] > out[k, slot, 4]:
                    slot = other
            if distance < reach and gap < out[k, slot, 4]:
                nearest, slab = along(a, sub(b, a), s), out[k, slot]
                slab[0], slab[1], slab[4] = normal[0], normal[1], gap
                slab[2] = gap + dot(normal, sub(a, nearest))
                slab[3] = gap + dot(normal, sub(b, nearest))
            row = next_shape(tree, row, low, high)


def from_obstacles(places: Array, height: float, radius: Array, world: World, plain: bool) -> Slabs:
    out = np.zeros((len(radius), SLOTS, 5))
    out[..., 2:] = _NOTHING * radius.max()
    if len(world.shapes):
        _obstacle_slabs(places.copy(), height, radius, (world.shapes, world.tree), plain, out)
    return Slabs(out[..., :2], out[..., 2:4])


def tightest(*groups: Slabs) -> Slabs:
    normals, gaps = (np.concatenate(parts, axis=1) for parts in zip(*groups, strict=True))
    chosen = np.argsort(gaps.min(2), axis=1)[:, :SLOTS, None]
    return Slabs(np.take_along_axis(normals, chosen, 1), np.take_along_axis(gaps, chosen, 1))
