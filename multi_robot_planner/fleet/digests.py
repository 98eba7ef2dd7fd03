"""Short numbers by which the planner and a robot see whether their scenarios agree."""

from __future__ import annotations

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from ..model.problem import Problem
from ..model.scenario import watches
from .snapshot import ground


class RobotDigests(NamedTuple):
    """Zero stands for one that is not given."""

    fleet: int = 0  # every robot's name and size, the world, and this robot's model and limits
    start: int = 0  # given only by a robot whose odometry is measured from there
    goal: int = 0  # which a robot needs to know only in a tube


def checksum(*parts: object) -> int:
    """Numbers are rounded, so that two kinds of processor agree. It is never zero."""
    total = 0
    for part in parts:
        is_text = isinstance(part, str)
        data = str(part).encode() if is_text else (np.array(part, float).round(6) + 0.0).tobytes()
        total = zlib.crc32(data, total)
    return total or 1


class Digests:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem = problem.as_first_known()
        moving = problem.world.moving
        paths = moving.shapes, moving.pieces.durations, moving.pieces.points
        senses = [problem.scenario.sensing_range] * watches(problem.scenario)
        self.world = checksum(problem.digest(), ground(problem), *paths, *senses)
        self.of = cache(self._of)

    def _of(self, robot: int) -> RobotDigests:
        problem = self._problem
        limits = [bounds[robot] for bounds in problem.limits.values()]
        plane = [problem.start[robot, 2]] * bool(problem.planar[robot])
        return RobotDigests(
            checksum(self.world, problem.scenario.robots[robot].model, limits, plane),
            checksum(problem.start[robot], np.nan_to_num(problem.start_yaw[robot])),
            checksum(problem.goal[robot]),
        )

    def difference(self, robot: int, theirs: RobotDigests) -> str:
        """In words; empty if there is none that matters to its safety."""
        ours = self.of(robot)
        if theirs.fleet not in (0, ours.fleet):
            return "its scenario has other robots, limits or another world"
        if theirs.start not in (0, ours.start):
            return "its scenario has another start for it, from which its odometry is measured"
        return ""

    def mission(self) -> int:
        """Of all goals, waypoints, references, formations and jobs."""
        problem = self._problem
        points = (each.points for each in problem.formations)
        rows = (each.rows for each in problem.follow if each)
        jobs = [repr(problem.scenario.jobs)] * bool(problem.scenario.jobs)
        return checksum(problem.goal, repr(list(map(list, problem.via))), *points, *rows, *jobs)
