"""Pairing robots with points so that the squared distances add up to the least."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Array

_EXACT_UP_TO = 1e8  # pairs times robots times points; SciPy then takes 0.1 s at worst


def assign(
    places: Array, points: Array, heights: Array, spend: Callable[[str], None]
) -> Array | None:
    """Each robot's point, or -1 where there are too few. None if `heights` cannot be met.

    A robot whose height is not NaN takes only a point at that height.
    """
    if min(len(places), len(points)) * len(places) * len(points) <= _EXACT_UP_TO:
        chosen = _exactly(places, points, heights)
    elif (chosen := _nearest(places, points, heights)) is None:
        from .auction import auction  # it loads more compiled code

        chosen = auction(places, points, heights, spend)
    return chosen if chosen is not None and _fits(chosen, points, heights) else None


def _fits(chosen: Array, points: Array, heights: Array) -> bool:
    return bool((np.isnan(heights) | (chosen < 0) | (points[chosen, 2] == heights)).all())


def _exactly(places: Array, points: Array, heights: Array) -> Array | None:
    from scipy.optimize import linear_sum_assignment  # slow to import
    from scipy.spatial.distance import cdist

    cost, chosen = cdist(places, points, "sqeuclidean"), np.full(len(places), -1)
    cost[~np.isnan(heights)[:, None] & (points[:, 2] != heights[:, None])] = np.inf
    try:
        robots, columns = linear_sum_assignment(cost)
    except ValueError:
        return None
    chosen[robots] = columns
    return chosen


def _nearest(places: Array, points: Array, heights: Array) -> Array | None:
    """Nothing is better than each robot's nearest point, if no two want the same."""
    from scipy.spatial import cKDTree

    chosen = np.asarray(cKDTree(points).query(places)[1])
    is_valid = len(np.unique(chosen)) == len(chosen) and _fits(chosen, points, heights)
    return chosen if is_valid else None
