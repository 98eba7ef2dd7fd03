"""The dual step: the slab that best separates a robot from each thing near it, for each step.

One slab serves both ends of a step, so that robots cannot pass through each other between them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....model.margins import Bodies
from ....runtime.arrays import Array
from ..separation import EARLY_GAP, LEAST_GAP, NEAREST, NOTHING, SLOTS


class Others(NamedTuple):
    """The other robots as one robot believes them to be."""

    tracks: Array  # (robots, steps + 1, 4): x, y, z, and the bulge of the step that follows
    radius: Array  # less any margin that the pair has no room for
    downwash: Array  # of each pair

    @classmethod
    def of(cls, robot: int, bodies: Bodies, tracks: Array, who: Array) -> Others:
        """Those in the mask `who`, of all the robots that `tracks` has."""
        own = bodies.radius[robot]
        radius = bodies.relaxed.between_robots(robot, own + bodies.radius) - own
        return cls(
            tracks[who], radius[who], np.maximum(bodies.downwash[who], bodies.downwash[robot])
        )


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
        apart = (apart**2 + distance**2) / (2 * np.maximum(distance, NEAREST * touching))
    gaps = np.stack([(normals * ends).sum(2) - apart for ends in (before, offset[1:])], axis=2)
    gaps[least_rise >= touching] = NOTHING * radius.max()
    return Slabs(normals, gaps)


def from_planes(planes: Array) -> Slabs:
    return Slabs(planes[..., :2], planes[..., EARLY_GAP:LEAST_GAP])


def tightest(*groups: Slabs) -> Slabs:
    normals, gaps = (np.concatenate(parts, axis=1) for parts in zip(*groups, strict=True))
    chosen = np.argsort(gaps.min(2), axis=1)[:, :SLOTS, None]
    return Slabs(np.take_along_axis(normals, chosen, 1), np.take_along_axis(gaps, chosen, 1))
