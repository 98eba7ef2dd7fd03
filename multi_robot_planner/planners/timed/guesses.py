"""Where the optimisers on the real clock start from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...model.arrays import Array
from ...model.limits import ACCEL, SPEED, Limits, Z
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ..budget import Budget
from ..lift import pad_times
from ..timing import (
    limits_along,
    pacing_limits,
    ramp_time,
    straight_distances,
    straight_time,
    turning_times,
)
from ..traffic import Traffic
from .spline_optimiser import Guess

_SAMPLES = 33
_DETOUR, _DETOUR_RADII = 1.2, 4.0  # a usual way is so many times the straight one, plus radii
_BOW = 0.3  # radii to the right, which breaks the tie of a head-on meeting
_SPLINE_RAMPS = 0.7  # ramp times that a spline loses at its two ends
_PAD_RAMPS = 0.7  # and over each pad
_AFTER_TRAFFIC = 3.0  # radii of travel, from when a goal is free until the robot is there
_LAST_STRETCH = 0.8  # of its way that a robot may have behind it before its goal is free
_SAME_END = 0.1  # radii by which an earlier plan's end may differ
_SQUEEZE = 1.5  # times the duration, up to which a guess is sped up to fit it
_SHORTEST = 0.05  # s


def usual_limits(problem: Problem) -> Limits:
    """Limits to pace by, with no speed that a robot's way is too short to reach."""
    limits = pacing_limits(problem)
    way = _DETOUR * straight_distances(problem) + _DETOUR_RADII * problem.safe_radius
    reachable = np.sqrt(limits[ACCEL] * way) + np.linalg.norm(problem.start_velocity, axis=1)
    return limits | {SPEED: np.minimum(limits[SPEED], reachable)}


def along(trajectory: Trajectory) -> Guess:
    times = np.linspace(0.0, trajectory.duration, _SAMPLES + 2 * len(trajectory.knots))
    return Guess(times, trajectory(times)[:, :3], trajectory.duration)


def direct(
    problem: Problem,
    robots: list[int],
    limits: Limits,
    goal_free: Array,
    earlier: Mapping[str, Trajectory],
    random: np.random.Generator,
) -> dict[int, Guess]:
    """An earlier plan where it still fits, and else straight lines."""
    moves = problem.goal - problem.start
    travel = straight_time(limits, moves) + pad_times(problem, limits).sum(0)
    turning = turning_times(problem, moves, moves)
    losses, s = _time_lost(problem, limits), np.linspace(0.0, 1.0, _SAMPLES)
    found, ramps = {}, _ramp_times(problem, limits)
    for i in robots:
        start, goal, radius = problem.start[i], problem.goal[i], problem.safe_radius[i]
        way = earlier.get(problem.names[i])
        if (
            way is not None
            and np.abs(way([0.0, way.duration])[:, :3] - [start, goal]).max() < _SAME_END * radius
        ):
            times, places, takes = along(way)
            late = (
                0.0
                if problem.start_velocity[i].any()
                else max(goal_free[i] - _LAST_STRETCH * takes, 0.0)
            )
            found[i] = _timed(problem, i, late + times, places, late + takes, goal_free[i], limits)
            continue
        right = np.array([moves[i, 1], -moves[i, 0], 0.0]) / (np.linalg.norm(moves[i]) + radius)
        bow = np.sin(np.pi * s)[:, None] * right * (_BOW * radius * random.uniform(0.5, 1.0))
        places = start + s[:, None] * moves[i] + bow
        if (places[:, :Z] != places[0, :Z]).any():
            places[1:-1, Z] = np.maximum(places[1:-1, Z], problem.lift[i])
        takes = travel[i] + losses[i]
        leaves = max(turning[0][i], goal_free[i] - _LAST_STRETCH * takes)
        times = np.interp(s, _progress(s, min(ramps[i] / takes, 0.5)), s) * takes
        found[i] = _timed(
            problem,
            i,
            leaves + times,
            places,
            leaves + takes + turning[1][i],
            goal_free[i],
            limits,
        )
    return found


def searched(
    problem: Problem,
    robots: list[int],
    limits: Limits,
    timing: tuple[Traffic, Array],
    budget: Budget,
    attempt: tuple[int, int],
) -> dict[int, Guess] | None:
    """`timing` is the traffic and when each goal is free, and `attempt` the seed and the level."""
    from ..search.prioritised import Timed  # only now, since it loads more compiled code
    from ..search.solver import prioritised_search

    moves = problem.goal - problem.start
    ramps, turning = _ramp_times(problem, limits), turning_times(problem, moves, moves)
    delays = np.where(problem.start_velocity.any(1), 0.0, ramps / 2 + turning[0])
    planner = prioritised_search(problem, robots, budget, *attempt, limits, Timed(*timing, delays))
    if planner is None:
        return None
    tails = ramps + _time_lost(problem, limits) + turning[1]
    return {
        i: _timed(problem, i, times, path, times[-1] + tails[i], timing[1][i], limits)
        for i, path in zip(robots, planner.paths(), strict=True)
        for times in [planner.tick * np.arange(len(path))]
    }


def _progress(s: Array, ramp: float) -> Array:
    """The share of the way at each share of the time, with even speed between two ramps."""
    speeds = np.minimum(np.minimum(s, 1 - s), ramp)
    covered = np.cumsum([0.0, *(speeds[1:] + speeds[:-1])])
    return np.asarray(covered / covered[-1])


def _ramp_times(problem: Problem, limits: Limits) -> Array:
    return ramp_time(*limits_along(limits, np.tile([1.0, 0.0, 0.0], (len(problem), 1))))


def _time_lost(problem: Problem, limits: Limits) -> Array:
    """Beside a flat-out move from rest: by the spline's ends, over pads, and by a wrong start."""
    pads = (pad_times(problem, limits) > 0).sum(0)
    moves = problem.goal - problem.start
    ahead = moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-30)
    velocity, (_, accel, jerk) = problem.start_velocity, limits_along(limits, moves)
    speed = np.linalg.norm(velocity, axis=1)
    overshoots = speed * ramp_time(speed, accel, jerk) > np.linalg.norm(moves, axis=1)
    wrong = np.where(overshoots, speed, speed - (velocity * ahead).sum(1).clip(0))
    lost = _ramp_times(problem, limits) * (_SPLINE_RAMPS + _PAD_RAMPS * pads)
    return np.asarray(lost + 2 * ramp_time(wrong.clip(0), accel, jerk))


def _timed(
    problem: Problem,
    robot: int,
    times: Array,
    places: Array,
    takes: float,
    goal_free: float,
    limits: Limits,
) -> Guess:
    """The guess with its horizon, which is any duration that it does not overrun by itself."""
    if goal_free:
        takes = max(
            takes, goal_free + _AFTER_TRAFFIC * problem.safe_radius[robot] / limits[SPEED][robot]
        )
    duration = problem.duration
    if duration is None or times[-1] > _SQUEEZE * duration:
        return Guess(times, places, max(takes, _SHORTEST))
    return Guess(times * min(duration / takes, 1.0), places, duration)
