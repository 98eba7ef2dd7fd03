"""Refitting a robot's legs so that it still meets its waypoints and its formations."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..certify.ends import END_TOLERANCE
from ..certify.mission import meeting_times
from ..certify.proof import Curves
from ..model.pieces import Pieces
from ..model.problem import Problem
from ..model.trajectory import Trajectory, between, joined
from ..runtime.arrays import Array
from .legs import is_still, rests
from .refit import refitted

_WELL_WITHIN = 0.95  # of a waypoint's `within`, where the fit is tied to the trajectory
_TIES_IN_A_HOLD = 12
_FEWEST = 3  # pieces for a move that is refitted


def refitted_legs(
    legs: list[Trajectory], pieces: int, smoothness: int, robot: Problem
) -> list[Trajectory] | None:
    """Each in so many pieces at most, for a one-robot problem.

    None if a leg has too many stops.
    """
    ties, fitted = _ties(joined(legs), robot), []
    for leg in legs:
        parts = _between_rests(leg) if robot.is_mission else [leg]
        sizes = np.array([len(part.durations) for part in parts])
        if (shares := _shares(sizes, pieces)) is None:
            return None
        for k, part in enumerate(parts):
            if shares[k] < sizes[k]:
                ends = part.control_points[[0, -1], [0, -1], None, :3]
                own = robot.changed(start=ends[0], goal=ends[1])
                inside = ties[(ties > 0) & (ties < part.duration)]
                parts[k] = refitted(part, int(shares[k]), smoothness, own, inside)
            ties = ties - part.duration
        fitted.append(joined(parts))
    return fitted


def _ties(way: Trajectory, robot: Problem) -> Array:
    """The times at which it is well within its waypoints, or failing that, just; and holds them."""
    curves, via = Curves.of(Pieces.of([way])), robot.via[0]
    narrow = [replace(each, within=_WELL_WITHIN * each.within) for each in via]
    times = meeting_times([narrow], curves, END_TOLERANCE / 2)[0]
    times = np.where(np.isfinite(times), times, meeting_times([via], curves)[0])
    holds = np.array([each.hold for each in via])
    return np.unique(times[:, None] + holds[:, None] * np.linspace(0, 1, _TIES_IN_A_HOLD))


def _between_rests(way: Trajectory) -> list[Trajectory]:
    """Its moves, and a single piece for each time that it stands."""
    times = np.unique(np.minimum(rests(way), way.duration))
    parts = [between(way, *span) for span in pairwise(np.union1d(times, [way.duration]).tolist())]
    return [
        Trajectory([each.duration], [each([0.0, each.duration])]) if is_still(each).all() else each
        for each in parts
    ]


def _shares(sizes: Array, pieces: int) -> Array | None:
    """Of the pieces, for parts that now have so many. The most crowded gets each next one."""
    shares = np.minimum(sizes, _FEWEST)
    if shares.sum() > pieces:
        return None
    for _ in range(min(pieces, sizes.sum()) - shares.sum()):
        shares[(sizes / shares).argmax()] += 1
    return np.asarray(shares)
