"""The least times in which waypoints can be met, and later times for those that cannot."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....geometry.broad_phase import close_pairs
from ....model.limits import CLIMB, DESCENT, SPEED, Z
from ....model.mission import Waypoint
from ....model.problem import Problem
from ....model.validation import xyz
from ....runtime.arrays import Array
from ...motion.timing import least_time

_TOLERANCE = 1.001  # the certifier's tolerances let a plan be this much quicker
_NEAR = 1e-3  # m by which it lets a waypoint be missed
_REST = 0.1  # s of holding a point, for which a robot must have stopped
_AMPLE, _MORE_AMPLE = 2.0, 5.0  # times the mean speed that the times ask for; and in a hurry
_SLOWEST = 0.5  # m/s, for a robot with no max_speed
_GRAIN = 10  # later times are rounded up to this fraction of a second


def with_goal(problem: Problem, robot: int) -> list[Waypoint]:
    """Its waypoints, and its goal as one more."""
    return [*problem.via[robot], Waypoint(problem.goal[robot].tolist(), time=problem.duration)]


def _steps(problem: Problem, robot: int) -> Array:
    places = np.vstack([problem.start[robot], problem.places_via(robot), problem.goal[robot]])
    return np.diff(places, axis=0)


def way_lengths(problem: Problem) -> Array:
    """Along straight lines."""
    return np.array([np.linalg.norm(_steps(problem, i), axis=1).sum() for i in range(len(problem))])


def with_ample_limits(problem: Problem, is_hurried: bool) -> Problem:
    """With no duration, and for a robot without a max_speed, one that is ample for its times."""
    speeds = problem.max_speed.copy()
    for robot in np.flatnonzero(np.isinf(speeds)).tolist():
        way, free, speeds[robot] = 0.0, 0.0, _SLOWEST
        lengths = np.linalg.norm(_steps(problem, robot), axis=1).tolist()
        for waypoint, length in zip(with_goal(problem, robot), lengths, strict=True):
            way += length
            if waypoint.time is not None:
                mean = way / max(waypoint.time - free, 1 / _GRAIN)
                speeds[robot] = max(speeds[robot], (_MORE_AMPLE if is_hurried else _AMPLE) * mean)
                way, free = 0.0, waypoint.time
            free += waypoint.hold
    speeds = np.maximum(speeds, np.linalg.norm(problem.start_velocity, axis=1))
    return problem.changed(stated_limits=problem.limits | {SPEED: speeds}, duration=None)


def least_times(problem: Problem, robot: int) -> list[float]:
    """A lower bound for each waypoint and then the goal, if those before are on time or soonest."""
    via, steps = with_goal(problem, robot), _steps(problem, robot)
    slack = np.array([0.0, *(each.within for each in via)]) + _NEAR
    ways = np.column_stack([np.linalg.norm(steps, axis=1), steps[:, Z], -steps[:, Z]])
    ways = (ways - (slack[1:] + slack[:-1])[:, None]).clip(0)
    speeds = np.array([problem.limits[limit][robot] for limit in (SPEED, CLIMB, DESCENT)])
    times, since, way, rested = [], 0.0, np.zeros(3), not problem.start_velocity[robot].any()
    for k, waypoint in enumerate(via):
        way = way + ways[k]
        rests = k == len(via) - 1 or (waypoint.hold >= _REST and not waypoint.within)
        takes = float((way / speeds).max())
        if ramps := rested + rests:  # with one ramp, it is half of a move twice as long
            whole = least_time(2 * way[0] / ramps, speeds[0], problem.peak_accel[robot])
            takes = max(takes, float(whole) * ramps / 2)
        times.append(since + takes)
        if rests or waypoint.hold or waypoint.time is not None:
            since, way, rested = max(times[k], waypoint.time or 0.0) + waypoint.hold, 0 * way, rests
    return times


def leg_to(problem: Problem, robot: int, k: int) -> str:
    origin = f"via[{k - 1}]" if k else "its start"
    return f"from {origin} to {f'via[{k}]' if k < len(problem.via[robot]) else 'its goal'}"


def impossible_times(problem: Problem, robots: Sequence[int]) -> Iterator[str]:
    """Why some cannot be kept, even on straight lines."""
    for robot in robots:
        pairs = zip(with_goal(problem, robot), least_times(problem, robot), strict=True)
        for k, (waypoint, least) in enumerate(pairs):
            if waypoint.time is not None and least > waypoint.time * _TOLERANCE + 1e-9:
                yield (
                    f"on the leg {leg_to(problem, robot, k)}, {problem.names[robot]} is due at "
                    f"{waypoint.time:g} s, and cannot be there before {least:.4g} s"
                )
                break
    yield from _clashes(problem, robots)


def _clashes(problem: Problem, robots: Sequence[int]) -> Iterator[str]:
    timed = [(i, k, w) for i in robots for k, w in enumerate(problem.via[i]) if w.time is not None]
    if not timed:
        return
    who, places = np.array([each[0] for each in timed]), np.array([xyz(w.at) for *_, w in timed])
    begin, hold, within = np.array([(w.time, w.hold, w.within) for *_, w in timed]).T
    radii = (problem.radius[who] - within - _NEAR).clip(0)
    a, b, apart = close_pairs(places, radii, problem.downwash[who])
    clash = (who[a] != who[b]) & (begin[a] <= (begin + hold)[b]) & (begin[b] <= (begin + hold)[a])
    clash &= apart + within[a] + within[b] < (problem.radius[who[a]] + problem.radius[who[b]])
    for pair in np.column_stack([a, b])[clash].tolist():
        first, second = (f"via[{timed[n][1]}] of {problem.names[timed[n][0]]}" for n in pair)
        yield f"{first} and {second} overlap, and both are due at {begin[pair].max():g} s"


def put_off(
    via: Sequence[Waypoint], soonest: Mapping[int, float], at: int, delay: float
) -> list[Waypoint]:
    """With each time as late as it must be, given those `soonest` when no waypoint has one.

    Where none must be later, the first from index `at` on is put off by the delay.
    """
    for extra in (0.0, delay):
        later, lost = list(via), 0.0
        for k, waypoint in enumerate(via):
            if waypoint.time is None:
                continue
            least = max(soonest.get(k, 0.0) + lost, waypoint.time + extra * (k >= at))
            extra *= k < at
            if least > waypoint.time + 1e-9:
                later[k] = replace(waypoint, time=math.ceil(least * _GRAIN - 1e-9) / _GRAIN)
            lost = (later[k].time or 0.0) - soonest.get(k, 0.0)
        if later != list(via):
            break
    return later
