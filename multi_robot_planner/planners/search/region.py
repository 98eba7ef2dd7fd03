"""The region in which to look for a way."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array
from ...model.obstacles import ENDLESS
from ...model.problem import Problem


def search_region(problem: Problem, inset: float) -> Array:
    """The corners of the region to search: round everything, with space to pass, within bounds."""
    ends = np.concatenate([problem.start, problem.goal])
    low, high = ends.min(0), ends.max(0)
    boxes = problem.world.tree[len(problem.world.tree) // 2 :][: len(problem.world.shapes)]
    for sides in (boxes[:, :3], boxes[:, 3:]):
        finite = np.where(np.abs(sides - ends[0]) < ENDLESS / 2, sides, ends[0])
        low, high = (
            np.minimum(low, finite.min(0, initial=np.inf)),
            np.maximum(high, finite.max(0, initial=-np.inf)),
        )
    space = problem.robot_radius.max() * (6 + 2 * len(problem) ** 0.5)
    # A floor or a far wall of great size must not make the lattice coarse.
    far = 50 * np.linalg.norm(np.ptp(ends, axis=0)) + 300 * problem.robot_radius.max()
    low, high = (
        np.maximum(low, ends.min(0) - far) - space,
        np.minimum(high, ends.max(0) + far) + space,
    )
    inset_by_axis = np.minimum(inset, (problem.bounds[1] - problem.bounds[0]) / 2)
    low = np.clip(low, problem.bounds[0] + inset_by_axis, problem.bounds[1] - inset_by_axis)
    return np.array([low, np.clip(high, low, np.maximum(problem.bounds[1] - inset_by_axis, low))])
