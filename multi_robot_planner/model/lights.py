"""The colour that each robot shows in the course of a plan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime.arrays import Array
from .mission import Formation
from .plan import Plan
from .validation import xyz

WHITE = 255.0
_AT_POINT = 0.01  # m
_INSTANT = 1e-9  # s, which keeps the times of a formation with no hold apart


def lights(formations: Sequence[Formation], plan: Plan, times: Array) -> Array:
    """Red, green and blue from 0 to 255, shape (times, robots, 3).

    A robot has its point's colour while a formation stands, and fades evenly to the next. One that
    waits for a formation with colours is dark. All else is white.
    """
    if not any(each.colours for each in formations) or len(plan.formations) != len(formations):
        return np.full((len(times), len(plan), 3), WHITE, np.float32)
    marks = np.ravel(plan.formations) + _INSTANT * np.arange(2 * len(formations))
    shown = [
        _colours(each, plan, begin)
        for each, (begin, _) in zip(formations, plan.formations, strict=True)
    ]
    keys = np.array(shown, np.float32).repeat(2, axis=0)
    at = np.interp(times, marks, np.arange(len(marks)))
    before = np.minimum(at.astype(int), len(marks) - 2)
    share = (at - before).astype(np.float32)[:, None, None]
    return np.asarray(keys[before] + share * (keys[before + 1] - keys[before]))


def _colours(formation: Formation, plan: Plan, time: float) -> Array:
    from scipy.spatial import cKDTree  # slow to import

    if not formation.colours:
        return np.full((len(plan), 3), WHITE)
    places = plan.pieces.sample(np.array([time]))[0, :, :3]
    distances, nearest = cKDTree([xyz(point) for point in formation.points]).query(places)
    return np.asarray(np.array(formation.colours)[nearest] * (distances < _AT_POINT)[:, None])
