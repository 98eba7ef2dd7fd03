"""The planning problem for some robots as they stand, or as they will be at some moment."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from types import MappingProxyType

import numpy as np

from ..geometry.angles import shortest_turn
from ..model.limits import JERK, Z
from ..model.mission import Waypoint
from ..model.obstacles import Bounds, Obstacle
from ..model.problem import Problem, speed_limit
from ..model.reference import Reference
from ..model.scenario import Scenario, ground_height
from ..planners.spacetime.routing.times import way_lengths
from ..runtime.arrays import Array

ARRIVED = 0.07  # m
ASTRAY = (
    2 * ARRIVED
)  # m from its place, beyond which a robot that has flown its route is worth another
_STILL = 1e-6  # m/s and m/s^2; a robot that stands on a plan has rounding for its rates
# Without a max_speed: the peak over the mean speed of a smooth move with a detour, and a least.
_PEAK_OVER_MEAN, _SLOWEST_CRUISE = 2.5, 1.0  # a factor, and m/s


def at_rest(problem: Problem, robot: int, pose: Array) -> Array:
    """A pose, rate and acceleration, shape (3, 4)."""
    return np.array([above_floor(problem, robot, pose), np.zeros(4), np.zeros(4)])


def above_floor(problem: Problem, robot: int, measured: Array) -> Array:
    """A drone measured a little below the floor stands on it. More is left to be refused."""
    place = np.array(measured)
    if 0 < problem.floor[robot] - place[Z] <= problem.radius[robot]:
        place[Z] = problem.floor[robot]
    return place


def ground(problem: Problem) -> float:
    """The height that robots land on."""
    return ground_height(problem.scenario) or 0.0


def snapshot(
    problem: Problem,
    states: Mapping[int, Array],
    goals: Mapping[int, Array],
    via: Mapping[int, Sequence[Waypoint]],
    first: bool,
    obstacles: Sequence[Obstacle],
    references: Mapping[int, Reference] = MappingProxyType({}),
) -> Scenario:
    """Only the `first` mission keeps the scenario's duration.

    A final heading holds only at the scenario's own goal, and a corridor on the way there.
    """
    scenario, rows = problem.scenario, sorted(states)
    starts = np.array([states[i][0, :3] for i in rows])
    starts[problem.planar[rows], 2] = problem.start[rows, 2][problem.planar[rows]]
    ends = np.array([goals[i] for i in rows])
    resting = np.array([np.abs(states[i][1:, :Z]).max() < _STILL for i in rows])
    stays = problem.unicycle[rows] & resting & (np.linalg.norm(ends - starts, axis=1) < ARRIVED)
    ends[stays] = starts[stays]
    # To move the last centimetre sideways, a drone on the floor would have to hop.
    low = (
        np.maximum(starts[:, Z], ends[:, Z])
        < np.maximum(problem.lift, problem.floor + ARRIVED)[rows]
    )
    landed = low & resting & (np.linalg.norm((ends - starts)[:, :Z], axis=1) < ARRIVED)
    ends[landed, :Z] = starts[landed, :Z]
    robots = []
    for i, start, end in zip(rows, starts, ends, strict=True):
        robot, (pose, rate, accel) = scenario.robots[i], states[i]
        flat = np.array([1.0, 1.0, not robot.planar])
        velocity = robot.kind.nearest_velocity(rate[:3] * flat, pose[3], robot.min_speed)
        if robot.kind.nonholonomic and problem.limits[JERK][i] == np.inf:
            accel = np.zeros(4)
        own_goal = np.linalg.norm(end - problem.goal[i]) < ARRIVED
        robots.append(
            replace(
                robot,
                start=start[: len(robot.start)],
                goal=end[: len(robot.start)],
                via=() if i in references else via[i],
                follow=references.get(i),
                corridor=robot.corridor
                if i in references or (own_goal and not robot.follow)
                else None,
                start_yaw=float(shortest_turn(pose[3])),
                goal_yaw=robot.goal_yaw if own_goal else None,
                start_velocity=tuple(velocity),
                start_acceleration=accel[:3] * flat,
                max_speed=robot.max_speed
                if first
                else min(speed_limit(scenario, robot), _cruise(problem, i)),
            )
        )
    return replace(
        scenario,
        robots=robots,
        obstacles=obstacles,
        jobs=(),
        bounds=_widened(scenario.bounds, starts, ends, ground(problem)),
        floor=ground_height(scenario),  # `auto` would come and go with the starts and goals
        duration=scenario.duration if first else None,
        sensing_range=None,
        unknown=None,
        formations=(),
    )


def _cruise(problem: Problem, robot: int) -> float:
    """For a robot with no max_speed: about what the scenario's own duration has it fly at."""
    if np.isfinite(problem.max_speed[robot]) or problem.duration is None or problem.follows[robot]:
        return np.inf
    longest = float(way_lengths(problem).max())
    return max(_PEAK_OVER_MEAN * longest / problem.duration, _SLOWEST_CRUISE)


def _widened(bounds: Bounds | None, starts: Array, ends: Array, lowest: float) -> Bounds | None:
    """Bounds that hold robots which stand outside them, and that let drones land."""
    if bounds is None:
        return None
    axes = len(bounds.min)
    low, high = (
        np.minimum(bounds.min, starts.min(0)[:axes]),
        np.maximum(bounds.max, starts.max(0)[:axes]),
    )
    if axes == 3:
        low[2] = min(low[2], max(ends[:, 2].min(), lowest))
    return Bounds(low, high)


@cache
def spiral(rings: int) -> Array:
    """Offsets in the plane, about 1 apart, and the nearest first."""
    angles = [np.linspace(0, math.tau, 6 * ring, endpoint=False) for ring in range(1, rings + 1)]
    return np.vstack(
        [k * np.column_stack([np.cos(a), np.sin(a), 0 * a]) for k, a in enumerate(angles, 1)]
    )
