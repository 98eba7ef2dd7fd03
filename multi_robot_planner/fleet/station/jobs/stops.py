"""Whether a job's stops can be met, and whether a robot has met one."""

from __future__ import annotations

import math

import numpy as np

from ....model.jobs import Job
from ....model.limits import Z
from ....model.mission import Waypoint
from ....model.problem import TOUCH, Problem
from ....runtime.arrays import Array
from ....runtime.errors import InfeasibleError, InputError, unknown

_FACING = 0.1  # rad from a stop's yaw


def place_of(problem: Problem, robot: int, stop: Waypoint) -> Array:
    """One with two coordinates is at the height at which the robot starts."""
    return np.array([*stop.at, problem.start[robot, Z]][:3])


def is_at(problem: Problem, robot: int, stop: Waypoint, state: Array) -> bool:
    place = (*stop.at, problem.start[robot, Z])[:3]
    is_facing = stop.yaw is None or abs(math.remainder(state[3] - stop.yaw, math.tau)) < _FACING
    return is_facing and math.dist(place, state[:3].tolist()) <= stop.within


class Abilities:
    """Who can stand at which stops. Robots that are alike in that are asked once."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        traits = np.column_stack([problem.radius, problem.planar, problem.start[:, Z]])
        _, self._examples, self._kinds = np.unique(traits, True, True, axis=0)

    def robots_for(self, job: Job) -> Array:
        """A mask. Raises, with the cause, if nobody can."""
        problem, kinds = self._problem, self._kinds.ravel()
        if job.robot is not None and job.robot not in problem.names:
            raise InputError(unknown("robot", job.robot, problem.names))
        named = [] if job.robot is None else [problem.names.index(job.robot)]
        causes = [self._why_not(i, job) for i in named or self._examples.tolist()]
        if all(causes):
            raise InfeasibleError(causes[0])
        return (
            np.isin(np.arange(len(problem)), named)
            if named
            else ~np.array(list(map(bool, causes)))[kinds]
        )

    def _why_not(self, robot: int, job: Job) -> str:
        problem, name = self._problem, self._problem.names[robot]
        for k, stop in enumerate(job.waypoints):
            place, radius = place_of(problem, robot, stop), problem.radius[robot]
            if problem.planar[robot] and place[Z] != problem.start[robot, Z]:
                return f"stops[{k}] is at z = {place[Z]:g}, but {name} keeps its height"
            outside = np.maximum(problem.bounds[0] - place, place - problem.bounds[1]).max()
            if max(outside, problem.floor[robot] - place[Z]) > TOUCH:
                return f"stops[{k}] is outside the bounds, or below the floor"
            (distance,), (shape,), _ = problem.world.nearest(place[None], radius)
            if distance < radius - TOUCH:
                obstacle = problem.world.describe(shape)
                return f"at stops[{k}], {name} overlaps {obstacle} by {radius - distance:.4g} m"
        return ""
