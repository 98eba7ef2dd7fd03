"""Which robot goes where in a formation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...certify.certifier import contacts
from ...geometry.assignment import assign
from ...model.limits import Z
from ...model.pieces import Pieces
from ...model.problem import TOUCH, Problem
from ...model.validation import xyz
from ...runtime.arrays import Array
from ...runtime.errors import InfeasibleError, listed
from .waiting import stand_clear

_ON_PAD = 1e-3  # m
_MOST_REASONS = 3


def places_in(
    problem: Problem,
    index: int,
    places: Array,
    spend: Callable[[str], None],
    is_measured: bool = False,
) -> Array:
    """For robots that come from `places`. Those without a point wait.

    Raises if it cannot stand. If the places are measured, those who wait are not held to that.
    """
    points = np.array([xyz(point) for point in problem.formations[index].points])
    # A point on a drone's pad is that drone's, unless a robot on the ground needs it.
    for pads_first in (True, False):
        if cast := _cast(problem, points, places, spend, pads_first):
            break
    else:
        who = listed([problem.names[i] for i in np.flatnonzero(problem.planar)])
        raise InfeasibleError(f"the points of formations[{index}] do not suit the height of {who}")
    targets, has_point = cast
    targets = stand_clear(problem, targets, ~has_point, spend)
    robots = np.flatnonzero(has_point | (not is_measured))
    _refuse_contacts(
        problem.only(robots.tolist()) if is_measured else problem, index, targets[robots]
    )
    return targets


def _cast(
    problem: Problem, points: Array, places: Array, spend: Callable[[str], None], pads_first: bool
) -> tuple[Array, Array] | None:
    """Each robot's place, and whether that is a point. None if the heights do not suit."""
    targets, has_point = places.copy(), np.zeros(len(problem), bool)
    is_spared = np.isin(points[:, Z], problem.start[problem.planar, Z]) & (not pads_first)
    left = _take_own_pads(problem, points[~is_spared], targets, has_point)
    points, robots = np.vstack([left, points[is_spared]]), np.flatnonzero(~has_point)
    heights = np.where(problem.planar, problem.start[:, Z], np.nan)[robots]
    if len(points) > len(robots) > 0 and (np.isnan(heights).all() or np.ptp(heights) == 0):
        points = _spread_out(problem, points, len(robots), heights[0])
    if len(robots) and len(points):
        if (chosen := assign(places[robots], points, heights, spend)) is None:
            return None
        robots, chosen = robots[chosen >= 0], chosen[chosen >= 0]
        targets[robots], has_point[robots] = points[chosen], True
    return targets, has_point


def _take_own_pads(problem: Problem, points: Array, targets: Array, has_point: Array) -> Array:
    """A point below lift_height is only for the drone whose pad it is. Returns the other points."""
    is_left = np.ones(len(points), bool)
    for k in np.flatnonzero(points[:, Z] < problem.lift.max() - TOUCH).tolist():
        for pads in (problem.start, problem.goal):
            is_own = np.abs(pads[:, :Z] - points[k, :Z]).max(1) < _ON_PAD
            is_own &= (points[k, Z] < problem.lift) & ~has_point
            if is_left[k] and is_own.any():
                robot = is_own.argmax()
                targets[robot], has_point[robot], is_left[k] = points[k], True, False
    return np.asarray(points[is_left])


def _spread_out(problem: Problem, points: Array, count: int, height: float) -> Array:
    """So many of the free points, far apart so that they still show the shape."""
    radius, box = float(problem.safe_radius.max()), problem.workspace()
    is_free = problem.world.nearest(points, 2 * radius).distance >= radius
    is_free &= ((points >= box[:, :3].min(0)) & (points <= box[:, 3:].max(0))).all(1)
    is_free &= np.isnan(height) | (points[:, Z] == height)
    points = points[is_free] if is_free.sum() >= count else points
    squashed = points / [1.0, 1.0, problem.downwash.max()]
    # If the farthest point each time leaves gaps that are too narrow, the first that fits may not.
    for enough in (np.inf, 2 * radius):
        apart = np.linalg.norm(squashed - squashed.mean(0), axis=1) + np.ptp(squashed) * 2
        chosen, least = [], np.inf
        for _ in range(count):
            chosen.append(k := int(np.minimum(apart, enough).argmax()))
            least = min(least, apart[k]) if len(chosen) > 1 else least
            np.minimum(apart, np.linalg.norm(squashed - squashed[k], axis=1), out=apart)
            apart[k] = -1.0
        if least >= 2 * radius:
            break
    return np.asarray(points[np.sort(chosen)])


def _refuse_contacts(problem: Problem, index: int, targets: Array) -> None:
    if index == len(problem.formations) - 1:
        problem = problem.ending_at(targets)
    poses = np.pad(targets, ((0, 0), (0, 1)))[:, None, None].repeat(2, axis=2)
    still = problem.changed(world=problem.world.standing_still())
    if faults := contacts(still, Pieces.in_step(np.ones(1), poses)):
        rows = {name: i for i, name in enumerate(problem.names)}
        reasons = [
            f"{each.what}, at {targets[rows[each.robot]].round(4).tolist()}" for each in faults
        ]
        raise InfeasibleError(f"in formations[{index}], {listed(reasons, _MOST_REASONS, '; ')}")
