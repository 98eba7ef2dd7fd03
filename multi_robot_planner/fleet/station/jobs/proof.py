"""The certifier's verdict on a round: each new route by itself, and the timetable of all."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import numpy as np

from ....certify.certifier import certify, contacts
from ....model.limits import YAW, Z
from ....model.pieces import Pieces
from ....model.plan import BY_CONTROLLER, Plan
from ....model.problem import Problem
from ....model.trajectory import Trajectory
from ....runtime.arrays import Array
from ...right_of_way.conflicts import Passage

_STEP = 0.25  # s between the places of a timetable

_log = logging.getLogger(__name__)


def unproved(
    problem: Problem, routes: Mapping[int, Trajectory], timetable: Mapping[int, Passage | Array]
) -> set[int]:
    """The robots that a violation names. In the timetable, one that stands has only its place."""
    pieces, own = Pieces.of(list(routes.values())), problem.only(list(routes))
    first, last = pieces.points[pieces.first[:-1]], pieces.last_poses()
    rates = (
        (first[:, 1] - first[:, 0])
        * (first.shape[1] - 1)
        / pieces.durations[pieces.first[:-1], None]
    )
    task = own.changed(
        start=first[:, 0, :YAW].copy(),
        start_yaw=first[:, 0, YAW].copy(),
        start_velocity=rates[:, :YAW].copy(),
        goal=last[:, :YAW].copy(),
        goal_yaw=np.full(len(own), np.nan),
        corridor=np.full(len(own), np.inf),
    )
    found = list(certify(task, Plan(own.names, pieces, "lanes", BY_CONTROLLER)).violations)
    found += contacts(*_as_motion(problem, timetable), with_surroundings=False)
    if found:
        _log.info("A round on the lanes was not proved: %s.", found[0])
    names = {name for each in found for name in (each.robot, each.other)}
    return {i for i in timetable if problem.names[i] in names}


def _as_motion(
    problem: Problem, timetable: Mapping[int, Passage | Array]
) -> tuple[Problem, Pieces]:
    end = max(each.times[-1] for each in timetable.values() if isinstance(each, Passage))
    times = np.arange(0.0, max(end, 0.0) + 2 * _STEP, _STEP)
    places = np.zeros((len(timetable), len(times), 4))
    for own, each in zip(places, timetable.values(), strict=True):
        own[:, :YAW] = each.track[0, :YAW] if isinstance(each, Passage) else each
        if isinstance(each, Passage):
            own[:, :Z].T[:] = [np.interp(times, each.times, x) for x in each.track[:, :Z].T]
    start, goal = places[:, 0, :YAW].copy(), places[:, -1, :YAW].copy()
    task = problem.only(list(timetable)).changed(start=start, goal=goal)
    return task, Pieces.in_step(np.diff(times), np.stack([places[:, :-1], places[:, 1:]], axis=2))
