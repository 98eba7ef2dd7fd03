"""Places for robots that must wait clear of where the others are going."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...model.limits import Z
from ...model.problem import TOUCH, Problem
from ...runtime.arrays import Array
from ...runtime.errors import NoPlanError
from ..motion.lift import cruising_space
from ..spacetime.sight import Sight, are_clear

_BERTHS = 1.5, 1.05  # times the distance to keep: where there is room, and at least
_FROM_OBSTACLES = 1.1  # safe radii
_REACHES = 3, 6, 12, 24, 48  # steps of a safe radius, within which a place is looked for in turn
_MOST_CANDIDATES = 20_000


def stand_clear(
    problem: Problem, places: Array, waits: Array, spend: Callable[[str], None], roomy: bool = True
) -> Array:
    """The places, with others for those robots of the mask `waits` that are in the way."""
    places, boxes = places.copy(), cruising_space(problem).reshape(-1, 2, 3)
    is_settled = ~waits
    # A drone on its pad is not sent up just to leave more room.
    berths = np.where(roomy & (places[:, Z] >= problem.lift), _BERTHS[0], 1.0)
    for robot in np.flatnonzero(waits).tolist():
        is_settled[robot] = (
            _room(problem, robot, places[robot : robot + 1], places, ~waits)[0]
            >= berths[robot] - TOUCH
        )
    for robot in np.flatnonzero(~is_settled).tolist():
        spend("finding places to wait")
        places[robot] = _nearest_place(problem, robot, boxes[robot], places, is_settled)
        is_settled[robot] = True
    return places


def _room(problem: Problem, robot: int, candidates: Array, places: Array, others: Array) -> Array:
    """For each candidate, its least distance to the others over the distance to keep."""
    keep = problem.safe_radius[robot] + problem.safe_radius[others]
    scale = np.ones((len(keep), 3)) / keep[:, None]
    scale[:, Z] /= np.maximum(problem.downwash[robot], problem.downwash[others])
    outside = np.maximum(candidates.min(0) - places[others], places[others] - candidates.max(0))
    room = np.full(len(candidates), np.inf)
    is_near = (outside * scale).max(1, initial=-np.inf) < _BERTHS[0]
    for place, own in zip(places[others][is_near], scale[is_near], strict=True):
        np.minimum(room, np.linalg.norm((candidates - place) * own, axis=1), out=room)
    return room


@cache
def _offsets(reach: int, is_planar: bool) -> Array:
    """Lattice points within a reach, nearest first."""
    axes = 2 if is_planar else 3
    across = min(reach, int(_MOST_CANDIDATES ** (1 / axes) / 2))
    steps = np.linspace(-reach, reach, 2 * across + 1)
    points = np.stack(np.meshgrid(steps, steps, [0.0] if is_planar else steps), -1).reshape(-1, 3)
    lengths = np.linalg.norm(points, axis=1)
    return np.asarray(points[np.argsort(lengths, kind="stable")[: (lengths <= reach).sum()]])


def _nearest_place(problem: Problem, robot: int, box: Array, places: Array, others: Array) -> Array:
    """One in sight is preferred, since it can surely be reached."""
    world, radius, here = problem.world, float(problem.safe_radius[robot]), places[robot]
    sight, found = Sight(world.shapes, world.tree, radius, here[None]), []
    for reach in _REACHES:
        candidates = (here + radius * _offsets(reach, bool(problem.planar[robot]))).clip(*box)
        clearance = _FROM_OBSTACLES * radius
        candidates = candidates[world.nearest(candidates, 2 * clearance).distance >= clearance]
        if not len(candidates):
            continue
        room = _room(problem, robot, candidates, places, others)
        is_seen = are_clear(sight, np.tile(here, (len(candidates), 1)), candidates, True)
        for rank, fits in enumerate(
            (is_seen & (room >= _BERTHS[0]), is_seen & (room >= _BERTHS[1]), room >= _BERTHS[1])
        ):
            found += [(rank, reach, candidates[fits.argmax()])] if fits.any() else []
        if any(rank == 0 for rank, *_ in found):
            break
    if not found:
        raise NoPlanError(f"no place was found for {problem.names[robot]} to wait")
    return np.asarray(min(found, key=lambda each: each[:2])[2])
