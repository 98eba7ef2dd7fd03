"""Where the optimisers on the real clock start from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...model.limits import ACCEL, SPEED, Limits, Z
from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ..core.budget import Budget
from ..motion.lift import on_pads, pad_times, stays_over_pad
from ..motion.timing import (
    FORWARD,
    limits_along,
    pacing_limits,
    ramp_time,
    straight_distances,
    straight_time,
    turning_times,
)
from ..spacetime.traffic import Traffic
from .spline_optimiser import PAD_PAUSE, Guess, span_times

_SAMPLES = 33
_DETOUR, _DETOUR_RADII = 1.2, 4.0  # a usual way is so many times the straight one, plus radii
_BOW = 0.3  # radii to the right, which breaks the tie of a head-on meeting
_END_SPANS = 2.0  # that a spline loses at its two ends
_AFTER_TRAFFIC = 3.0  # radii of travel, from when a goal is free until the robot is there
_LAST_STRETCH = 0.8  # of its way that a robot may have behind it before its goal is free
_SAME_END = 0.1  # radii by which an earlier plan's end may differ
_SQUEEZE = 1.5  # times the duration, up to which a guess is sped up to fit it


def usual_limits(problem: Problem) -> Limits:
    """Limits to pace by, with no speed that a robot's way is too short to reach."""
    limits = pacing_limits(problem)
    way = _DETOUR * straight_distances(problem) + _DETOUR_RADII * problem.safe_radius
    reachable = np.sqrt(limits[ACCEL] * way) + np.linalg.norm(problem.start_velocity, axis=1)
    return limits | {SPEED: np.minimum(limits[SPEED], reachable)}


def along(trajectory: Trajectory) -> Guess:
    times = np.linspace(0.0, trajectory.duration, _SAMPLES + 2 * len(trajectory.knots))
    return Guess(times, trajectory(times)[:, :3], trajectory.duration)


class Guesser:
    """Its guesses use a share of the `usual` limits. `goal_free` is when traffic last visits."""

    def __init__(self, problem: Problem, usual: Limits, share: float, goal_free: Array) -> None:
        self._problem, self._goal_free = problem, goal_free
        self._limits = limits = {limit: share**limit.order * each for limit, each in usual.items()}
        self._moves = moves = problem.goal - problem.start
        self._ramps = ramp_time(*limits_along(limits, np.tile(FORWARD, (len(problem), 1))))
        spans = span_times(problem, usual)
        # The time for which a robot stays over its start and its goal, to turn or to climb.
        self._pauses = np.array(turning_times(problem, moves, moves))
        if (pads := on_pads(problem) & ~stays_over_pad(problem)).any():
            self._pauses += pads * (pad_times(problem, limits) + PAD_PAUSE * spans)
        self._slack = _END_SPANS * spans + (self._turning_back() if problem.moving else 0.0)

    def direct(
        self, robots: list[int], earlier: Mapping[str, Trajectory], seed: int
    ) -> dict[int, Guess]:
        """An earlier plan where it still fits, and else straight lines."""
        problem, random, found = self._problem, np.random.default_rng(seed), {}
        travel = straight_time(self._limits, self._moves) + self._slack
        for i in robots:
            way, ends = earlier.get(problem.names[i]), [problem.start[i], problem.goal[i]]
            misses = np.inf if way is None else np.abs(way([0.0, way.duration])[:, :3] - ends).max()
            if way is not None and misses < _SAME_END * problem.safe_radius[i]:
                guess = along(way)
            else:
                guess = self._straight(i, float(travel[i]), random)
            wait = max(self._goal_free[i] - _LAST_STRETCH * guess.horizon, 0.0)
            wait *= not problem.start_velocity[i].any()
            found[i] = self._fitted(
                i, Guess(guess.times + wait, guess.places, guess.horizon + wait)
            )
        return found

    def searched(
        self, robots: list[int], traffic: Traffic, budget: Budget, seed: int, level: int
    ) -> dict[int, Guess] | None:
        from ..spacetime.roadmap.prioritised import (
            Timed,
        )  # only now, since it loads more compiled code
        from ..spacetime.roadmap.search import prioritised_search

        problem = self._problem
        delays = np.where(problem.start_velocity.any(1), 0.0, self._ramps / 2 + self._pauses[0])
        timed = Timed(traffic, self._goal_free, delays)
        planner = prioritised_search(problem, robots, budget, seed, level, self._limits, timed)
        if planner is None:
            return None
        tails, found = self._ramps + self._slack + self._pauses[1], {}
        for i, path in zip(robots, planner.paths(), strict=True):
            times = planner.tick * np.arange(len(path))
            found[i] = self._fitted(i, Guess(times, path, times[-1] + tails[i]))
        return found

    def _straight(self, robot: int, takes: float, random: np.random.Generator) -> Guess:
        """At an even speed between two ramps."""
        problem, move, s = self._problem, self._moves[robot], np.linspace(0.0, 1.0, _SAMPLES)
        speeds = np.minimum(np.minimum(s, 1 - s), self._ramps[robot] / takes)
        covered = np.cumsum([0.0, *(speeds[1:] + speeds[:-1])])[:, None]
        covered /= covered[-1]
        radius = problem.safe_radius[robot]
        right = np.array([move[1], -move[0], 0.0]) * radius / (np.linalg.norm(move) + radius)
        bow = np.sin(np.pi * covered) * right * (_BOW * random.uniform(0.5, 1.0))
        places = problem.start[robot] + covered * move + bow
        if not stays_over_pad(problem)[robot]:
            places[1:-1, Z] = np.maximum(places[1:-1, Z], problem.lift[robot])
        before, after = self._pauses[:, robot]
        return Guess(before + s * takes, places, before + takes + after)

    def _turning_back(self) -> Array:
        """The time that a robot loses if it starts off the wrong way, or too fast to stop."""
        velocity, moves = self._problem.start_velocity, self._moves
        speed, distance = np.linalg.norm(velocity, axis=1), np.linalg.norm(moves, axis=1)
        _, accel, jerk = limits_along(self._limits, moves)
        useful = (velocity * moves).sum(1).clip(0) / (distance + 1e-30)
        useful *= speed * ramp_time(speed, accel, jerk) <= distance
        return 2 * ramp_time((speed - useful).clip(0), accel, jerk)

    def _fitted(self, robot: int, guess: Guess) -> Guess:
        """With a horizon after its goal is free, which is any duration that it can meet."""
        problem, (times, places, takes, _) = self._problem, guess
        if self._goal_free[robot]:
            entering = _AFTER_TRAFFIC * problem.safe_radius[robot] / self._limits[SPEED][robot]
            takes = max(takes, self._goal_free[robot] + entering)
        if problem.duration is None or times[-1] > _SQUEEZE * problem.duration:
            return Guess(times, places, takes)
        return Guess(times * min(problem.duration / takes, 1.0), places, problem.duration)
