"""The region in which to look for a way."""

from __future__ import annotations

import numpy as np

from ...geometry.shapes import ENDLESS, shape_extents
from ...model.problem import Problem
from ...runtime.arrays import Array

_PASSING_RADII = 6  # of space round everything, plus the width of the fleet in a square
_FARTHEST_TRIPS, _FARTHEST_RADII = 50, 300  # together, the longest detour that is looked for


def search_region(problem: Problem, inset: float) -> Array:
    """The corners of the region to search: round everything, with space to pass, within bounds."""
    ends = np.concatenate(
        [
            problem.start,
            problem.goal,
            *map(problem.places_via, range(len(problem) * any(problem.via))),
        ]
    )
    low, high = ends.min(0), ends.max(0)
    world, moving = problem.world, problem.world.moving
    # An obstacle that moves may have to be dodged wherever it goes.
    places = moving.pieces.points[..., :3]
    extents = shape_extents(moving.shapes)[moving.pieces.owners()]
    swept = np.hstack([places.min(1) - extents, places.max(1) + extents])
    is_finite = np.abs(world.tree[1]).max() < ENDLESS / 4  # then the root stands for all the shapes
    still = (
        world.tree[1:2] if is_finite else world.tree[len(world.tree) // 2 :][: len(world.shapes)]
    )
    boxes = np.concatenate([still, swept])
    for sides in (boxes[:, :3], boxes[:, 3:]):
        finite = np.where(np.abs(sides - ends[0]) < ENDLESS / 2, sides, ends[0])
        low = np.minimum(low, finite.min(0, initial=np.inf))
        high = np.maximum(high, finite.max(0, initial=-np.inf))
    space = problem.safe_radius.max() * (_PASSING_RADII + 2 * len(problem) ** 0.5)
    # A floor or a far wall of great size must not make the lattice coarse.
    far = (
        _FARTHEST_TRIPS * np.linalg.norm(np.ptp(ends, axis=0))
        + _FARTHEST_RADII * problem.safe_radius.max()
    )
    low = np.maximum(low, ends.min(0) - far) - space
    high = np.minimum(high, ends.max(0) + far) + space
    inset_by_axis = np.minimum(inset, (problem.bounds[1] - problem.bounds[0]) / 2)
    low = np.clip(low, problem.bounds[0] + inset_by_axis, problem.bounds[1] - inset_by_axis)
    return np.array([low, np.clip(high, low, np.maximum(problem.bounds[1] - inset_by_axis, low))])
