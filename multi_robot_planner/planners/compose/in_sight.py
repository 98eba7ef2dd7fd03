"""A certified plan that goes towards the goals only as far as the robots have seen."""

from __future__ import annotations

import math

import numpy as np

from ...model.known_space import KnownSpace
from ...model.plan import Plan
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ...runtime.errors import NoPlanError, listed
from ..core.budget import Budget, failure_ignored
from ..core.strategy import Options

# Paths that keep more room can be seen from further away. Shares of the safe radii.
_ROOMY, _TIGHT = 0.4, 0.05
_ROOMY_TIME = 0.25  # of the time left
_SAMPLE_SPACING, _COVER = 0.4, 1.02  # radii along a path, and the factor that closes the gaps
_OUTLINE_SAMPLES = 100
_SHORTENINGS, _SHORTER = 6, 0.6  # tries for a leg, each with less of the way
_AS_BEFORE = 0.95  # of the room that a path had when it was planned, where that was little
_LEAST_MOVE = 0.2  # radii


def seen_region(problem: Problem) -> Array:
    """The box that the robots' bodies can reach, above the floor."""
    box, reach = problem.workspace(), problem.safe_radius.max()
    low = box[:, :3].min(0) - reach
    low[2] = max(low[2], problem.floor.min())
    return np.array([low, box[:, 3:].max(0) + reach])


def with_room_to_leave(problem: Problem, known: KnownSpace) -> Problem:
    """A voxel's box may jut into a robot that is clear of the real surface. It must still go."""
    distances = problem.world.nearest(problem.start, float(problem.radius.max())).distance
    jut = np.clip(problem.radius - distances, 0.0, np.minimum(known.voxel_size, problem.radius / 2))
    return problem.changed(radius=problem.radius - jut, margin=problem.margin + jut)


def leg_in_sight(problem: Problem, known: KnownSpace, budget: Budget, options: Options) -> Plan:
    """From rest to rest. The way on is planned as if unknown space were free."""
    whole, task = None, problem.inflated(_ROOMY)
    with failure_ignored():
        whole = options.engine.plan_leg(task, budget.part(_ROOMY_TIME * budget.left), options)
    if whole is None:
        whole = options.engine.plan_leg(task := problem.inflated(_TIGHT), budget, options)
    until, who = _first_unseen(problem, whole, known)
    if until == math.inf:
        return whole
    own, any_yaw = ~problem.is_traffic, np.full(len(problem), np.nan)
    for _ in range(_SHORTENINGS):
        poses = whole.pieces.sample(np.array([until]))[0]
        moves = np.linalg.norm(poses[:, :3] - problem.start, axis=1) / problem.radius
        if moves[own].max() < _LEAST_MOVE:
            break
        ends = np.where(own[:, None], poses[:, :3].clip(*problem.bounds), problem.goal)
        ends[problem.planar, 2] = problem.start[problem.planar, 2]
        with failure_ignored():
            leg = options.engine.plan_leg(
                task.changed(goal=ends, goal_yaw=any_yaw), budget, options
            )
            if _first_unseen(problem, leg, known)[0] == math.inf:
                return leg
        until *= _SHORTER
    raise NoPlanError(f"the way ahead of {listed([who])} has not been seen to be free")


class LegWatch:
    """A thin obstacle may slip between the rays from far off. The leg `is_over` if one turns up."""

    is_jammed = False

    def __init__(self, problem: Problem, leg: Plan) -> None:
        places, needed = [], []
        for i, name in enumerate(problem.without_traffic.names):
            places.append(leg[name](_even_times(leg[name], float(problem.radius[i])))[:, :3])
            needed.append(np.full(len(places[-1]), problem.radius[i] + problem.margin[i] / 2))
        self._places, self._reach = np.vstack(places), float(problem.safe_radius.max())
        at_first = problem.world.nearest(self._places, self._reach).distance
        self._needed = np.minimum(np.concatenate(needed), _AS_BEFORE * at_first)
        self.is_over = False

    def update(self, now: float, known: KnownSpace, positions: Array, speeds: Array) -> None:
        distances = known.world.nearest(self._places, self._reach).distance
        self.is_over = bool((distances < self._needed).any())


def _even_times(way: Trajectory, radius: float) -> Array:
    """At which a path has gone on by a part of the radius."""
    times = np.linspace(0.0, way.duration, _OUTLINE_SAMPLES + 4 * len(way.durations))
    gone = np.append(0.0, np.linalg.norm(np.diff(way(times)[:, :3], axis=0), axis=1).cumsum())
    marks = np.linspace(0.0, gone[-1], math.ceil(gone[-1] / (_SAMPLE_SPACING * radius)) + 1)
    return np.asarray(np.interp(marks, gone, times))


def _first_unseen(problem: Problem, plan: Plan, known: KnownSpace) -> tuple[float, str]:
    """The last time up to which all paths are in sight, and whose then is not."""
    problem, found = problem.without_traffic, (math.inf, "")
    region = seen_region(problem)
    for i, name in enumerate(problem.names):
        way, radius = plan[name], float(problem.radius[i])
        times = _even_times(way, radius)
        times = times[: np.searchsorted(times, found[0]) + 1]
        places = way(times)[:, :3]
        # Where a margin has no room, half of what there is must be in sight.
        room = problem.world.nearest(places, 2 * problem.safe_radius[i]).distance
        radii = np.minimum(_COVER * problem.safe_radius[i], (radius + room) / 2)
        seen = 1 + known.seen(np.column_stack([places, radii])[1:], region)
        if seen < len(times):
            found = min(found, (float(times[seen - 1]), name))
    return found
