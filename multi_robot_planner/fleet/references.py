"""A reference in a live fleet, which may be paused on the way and go on from there.

Progress along it is kept as for any mission: by waypoints, which here only mark its times.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.limits import ACCEL, SPEED, Z
from ..model.mission import Waypoint
from ..model.problem import Problem
from ..model.reference import MOST_ROWS, Reference
from ..planners.motion.timing import pacing_limits, straight_time
from ..runtime.arrays import Array

_MARK_EVERY, _MOST_MARKS = 1.0, 200  # s
_ANYWHERE = 1e4  # m; a reference may cross what blocks a waypoint
_STEP = 0.05  # s between the rows of a reference that is taken up again
_NEAR = 0.15  # m from where it should be, within which a robot just sets off
_LEISURE, _EASING = 1.5, 2.0  # times the least time to get there, and to reach its speed


@dataclass(frozen=True)
class Mark(Waypoint):
    """It is passed once the reference has been flown from `since` s to `until`."""

    since: float = 0.0
    until: float = 0.0


class Rest(NamedTuple):
    """What is left of a robot's reference, and the times in it of the marks that are left."""

    reference: Reference
    marks: Array


def mission_of(problem: Problem) -> list[Sequence[Waypoint]]:
    """Each robot's waypoints, or the marks of its reference."""
    return [
        _marks(each) if each else via for via, each in zip(problem.via, problem.follow, strict=True)
    ]


def _marks(reference: Reference) -> list[Mark]:
    count = min(max(math.ceil(reference.duration / _MARK_EVERY), 1), _MOST_MARKS)
    times = np.linspace(0.0, reference.duration, count + 1).tolist()
    return [
        Mark(reference(until).tolist(), _ANYWHERE, since=since, until=until)
        for since, until in pairwise(times)
    ]


def is_marks(via: Sequence[Waypoint]) -> bool:
    return bool(via) and isinstance(via[0], Mark)


def rests(
    problem: Problem, places: Mapping[int, Array], via: Mapping[int, Sequence[Waypoint]]
) -> dict[int, Rest]:
    """For those with marks left, who stand at these places. They all set off together.

    Unless all are at their starts, they first go straight to their references, and then ease in.
    """
    marks = {i: [m for m in own if isinstance(m, Mark)] for i, own in via.items() if is_marks(own)}
    references = {i: each for i in marks if (each := problem.follow[i])}
    ends = {i: np.array([each.until for each in own]) for i, own in marks.items()}
    if all(not marks[i][0].since and math.dist(places[i], problem.start[i]) < _NEAR for i in marks):
        return {i: Rest(references[i], ends[i]) for i in marks}
    begins = {i: _nearest_time(references[i], marks[i][0], places[i]) for i in marks}
    ways, speeds = np.zeros((2, len(problem), 3))
    for i, begin in begins.items():
        ways[i] = references[i](begin) - places[i]
        speeds[i] = np.diff(references[i]([begin, begin + _STEP]), axis=0) / _STEP
    limits, is_far = pacing_limits(problem), np.linalg.norm(ways, axis=1) > _NEAR
    lead = _LEISURE * float((straight_time(limits, ways) * is_far).max())
    fastest = np.minimum(np.linalg.norm(speeds, axis=1), limits[SPEED])
    easing = max(_EASING * float((fastest / limits[ACCEL]).max()), _STEP)
    found = {}
    for i, begin in begins.items():
        left = max(references[i].duration - begin, _STEP)
        takes = left + easing / 2 if 2 * left > easing else math.sqrt(2 * easing * left)
        times = np.linspace(0.0, takes, min(math.ceil(takes / _STEP) + 1, MOST_ROWS - 1))
        clock = begin + np.where(times < easing, times**2 / (2 * easing), times - easing / 2)
        rows = np.column_stack([lead + times, references[i](clock)])
        if lead:
            rows = np.vstack([[0.0, *places[i]], rows])
        rows[:, 1 + Z] = problem.start[i, Z] if problem.planar[i] else rows[:, 1 + Z]
        found[i] = Rest(Reference(rows), lead + np.interp(ends[i], clock, times))
    return found


def _nearest_time(reference: Reference, mark: Mark, place: Array) -> float:
    """Before a mark. Of places that are as near, the first counts."""
    times = np.arange(mark.since, mark.until + _STEP / 2, _STEP)
    distances = np.linalg.norm(reference(times) - place, axis=1)
    return float(times[distances.argmin()] if mark.since or distances.min() < _NEAR else 0.0)
