"""Climbing from a pad, and descending to one, for planners that shape a B-spline.

A spline lies in the hull of its coefficients. So it is enough that the first coefficients stay over
the pad, that the later ones stay above the lift height, and that a few do both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...backends.interface import FIXED
from ...model.limits import Limits, Z
from ...model.problem import PAD_RADIUS, TOUCH, Problem
from ...runtime.arrays import Array
from .timing import UP, straight_time

_CLEARED = 1.05  # of lift_height; the spline sags a little below its coefficients
_CRUISE = 2.0  # of lift_height, to which a drone climbs on while it sets off, so as not to stop
_BLEND, _RISE = 4, 0.22  # coefficients over which it does, and of lift_height with each at least
# A drone that is a little ahead of its plan must still meet the floor gently: radii, m, and m/s.
_FLARE, _HIGHEST_FLARE, TOUCHDOWN = 0.6, 0.3, 0.38


def flare_heights(problem: Problem) -> Array:
    """Below which each robot sinks at no more than `TOUCHDOWN`."""
    return np.asarray(problem.ground + np.minimum(_FLARE * problem.safe_radius, _HIGHEST_FLARE))


def cruising_space(problem: Problem) -> Array:
    """The low and high corner of where each robot may move freely, shape (robots, 6)."""
    space = problem.workspace()
    space[:, Z] = np.minimum(np.maximum(space[:, Z], problem.lift), space[:, 3 + Z])
    return space


def on_pads(problem: Problem) -> Array:
    """Who starts, and who ends, below their lift height. Shape (2, robots)."""
    return np.asarray([problem.start[:, Z], problem.goal[:, Z]] < problem.lift - TOUCH)


def stays_over_pad(problem: Problem) -> Array:
    """Who has an end below the lift height, and the other straight above or below it."""
    apart = np.linalg.norm((problem.goal - problem.start)[:, :Z], axis=1)
    return np.asarray(on_pads(problem).any(0) & (apart <= PAD_RADIUS))


def pad_times(problem: Problem, limits: Limits) -> Array:
    """The least time to climb to the lift height, and to descend from it. Shape (2, robots)."""
    heights = np.maximum(problem.lift - [problem.start[:, Z], problem.goal[:, Z]], 0.0)
    # It need not stop there, so this is half of a move twice as long.
    return straight_time(limits, 2 * heights[..., None] * np.array([[UP], [-UP]])) / 2


class Columns(NamedTuple):
    """Indices of coefficients, shape (2, robots): one for the climb, and one for the descent."""

    high: Array  # the first and the last that are above the lift height
    pinned: Array  # the last that is over the start, and the first that is over the goal
    vertical: Array  # per robot, whether all are over the pad

    @classmethod
    def of(
        cls, problem: Problem, times: Array, takes: Array, overlap: int, vertical: Array
    ) -> Columns:
        """For coefficients that weigh most at `times`, and climbs and descents that take so long.

        `overlap` more than the first high one are over the pad. Robots in the mask `vertical` keep
        to their pad's line throughout.
        """
        low, last = on_pads(problem), len(times) - 1
        climbed = times.searchsorted(times[FIXED - 1] + takes[0])
        descending = times.searchsorted(times[-FIXED] - takes[1], side="right") - 1
        # There is room for at least one coefficient that is over neither pad.
        climbed = np.clip(climbed, FIXED, last - FIXED - 2 * overlap - 2)
        descending = np.clip(descending, (climbed + 2 * overlap + 2) * low[0], last - FIXED)
        high = np.where(low, [climbed, descending], [[0], [last]])
        ends = [[FIXED - 1], [last - FIXED + 1]]
        pinned = np.where(low, high + np.array([[overlap], [-overlap]]), ends)
        return cls(high, np.where(vertical, ends, pinned), vertical)

    def narrowed(self, problem: Problem, low: Array, high: Array, size: int) -> tuple[Array, Array]:
        """Bounds for each coefficient, (size, robots, 3), from each robot's for its cruise."""
        index, pads = np.arange(size)[:, None], on_pads(problem)
        low, high = np.tile(low, (size, 1, 1)), np.tile(high, (size, 1, 1))
        cruising = (index >= self.high[0]) & (index <= self.high[1]) & pads.any(0)
        # Round each corner the bound keeps rising, so that the robot cannot come to rest there.
        beyond = np.where(pads[:, None], [index - self.high[0], self.high[1] - index], 0)
        rise = (_BLEND - 1 - np.abs(beyond - (_BLEND - 1))).clip(0).max(0)
        least = np.minimum(_heights(problem, _CLEARED + _RISE * rise), high[..., Z])
        low[..., Z] = np.where(cruising & ~self.vertical, least, low[..., Z])
        for pad, over in (
            (problem.start, (index <= self.pinned[0]) & pads[0]),
            (problem.goal, (index >= self.pinned[1]) & pads[1]),
        ):
            for corner in (low, high):
                corner[..., :Z] = np.where(over[..., None], pad[:, :Z], corner[..., :Z])
        ends = np.array([problem.start, problem.goal])[:, self.vertical, :Z]
        low[:, self.vertical, :Z], high[:, self.vertical, :Z] = ends.min(0), ends.max(0)
        return low, high

    def arches(self, problem: Problem, times: Array, progress: Array) -> Array:
        """Heights to add to straight lines, (size, robots), that climb, cross and descend."""
        pads, ends = on_pads(problem), np.array([problem.start[:, Z], problem.goal[:, Z]])
        cleared, cruise = _heights(problem, _CLEARED), _heights(problem, _CRUISE)
        least = _heights(problem, _CLEARED + _RISE * (_BLEND - 1))
        cruise = np.where(pads.all(0), cruise, np.clip(ends.max(0), least, cruise))
        added = np.zeros(progress.shape)
        for i in np.flatnonzero(pads.any(0) & ~self.vertical).tolist():
            for end, sign in enumerate((1, -1)):
                if pads[end, i]:
                    first = self.high[end, i]
                    onward = np.clip(first + sign * _BLEND, 0, len(times) - 1)
                    marks = sign * times[[-FIXED if end else FIXED - 1, first, onward]]
                    climb = np.interp(sign * times, marks, [ends[end, i], cleared[i], cruise[i]])
                    passed = 1 - progress[:, i] if end else progress[:, i]
                    added[:, i] += climb - ends[end, i] - passed * (cruise[i] - ends[end, i])
        return added


def _heights(problem: Problem, share: Array | float) -> Array:
    """A share of each robot's lift_height above its floor, or 0 if it has none."""
    floor, lift = (
        np.where(np.isfinite(problem.lift), each, 0.0) for each in (problem.floor, problem.lift)
    )
    return np.asarray(floor + share * (lift - floor))


def cruise_bounds(problem: Problem, inset: Array) -> tuple[Array, Array]:
    """Corners a little inside the cruising space, but no nearer than the start or the goal is."""
    space, ends = cruising_space(problem), np.array([problem.start, problem.goal])
    low = np.minimum(space[:, :3] + inset[:, None], ends.min(0))
    high = np.maximum(space[:, 3:] - inset[:, None], ends.max(0))
    high[:, Z] = np.maximum(high[:, Z], space[:, Z])
    return low, high
