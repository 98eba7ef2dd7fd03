"""One robot's trajectory on the real clock, as if it could move in any direction."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backends.interface import FIXED
from ...model.limits import ACCEL, SPEED, Limits, Z
from ...model.problem import PAD_RADIUS, TOUCH, Problem
from ...model.trajectory import Trajectory
from ...runtime.arrays import Array
from ..motion.lift import Columns, cruise_bounds, on_pads, pad_times, stays_over_pad
from ..motion.spline import uniform_cubic
from ..motion.timing import FORWARD, limits_along, ramp_time
from ..spacetime.traffic import Movers
from .interior_point import NO_TARGET, SAMPLING, STEPS, Task, minimise
from .separation import EARLY_GAP, LEAST_GAP, Path, from_movers, from_obstacles

# A span covers at most so many radii, and at most a share of the time to reach full speed.
_SPAN_RADII, _SPAN_RAMPS = 1.5, 0.35
_FEWEST_SPANS, _PAD_SPANS, _MOST_SPANS = 12, 5, 3000
_HASTY_SPANS = 2.0  # times as long in haste, with a duration, which seldom needs the full limits
_MOVING_RAMPS = 0.15  # the same for a moving start, which is fixed over the first span
_LEAST_SPAN_RADII, _LEAST_MOVING_RADII = 0.4, 0.1  # a ramp shorter than these hardly matters
_TRUST, _REACH = 2.0, 2.5  # radii that a solve may move a coefficient, and of gap that gets a plane
_SOLVES, _STILL = 6, 0.02  # at most, and the move in radii below which more are of no use
_TOLERATED, _OVER_LIMIT = 0.4, 1.005  # of the spare radius, and times a limit, in a finished path
_CLEARING = 0.7  # of its deepest overlap, at most, is left by a solve that makes progress
_REGAINED = 0.03  # radii of a relaxed margin, from a radius away from the start and the goal
_JERK_EFFORT = 0.05  # beside speed and acceleration, which each cost 1 at their limit
_TARGET_SOLVES, _TARGET_EFFORTS = 40, np.array([0.0, 0.05, 0.05])  # beside 1 on the distance
_INSET = 0.1  # radii from the bounds
_OVERLAP = 2  # coefficients over a pad after the first high one, which is all that a span needs
PAD_PAUSE = _OVERLAP + 1  # spans for which that keeps a robot over its pad

Surroundings = Callable[[Array, Array], Movers]  # from times and the places that a robot has then


class Guess(NamedTuple):
    """Places at rising times in s, joined by straight lines, and when to arrive."""

    times: Array
    places: Array
    horizon: float
    target: Guess | None = None  # to stay near

    def at(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.times, values) for values in self.places.T])


class Pace(NamedTuple):
    """For the whole fleet. A robot keeps within `limits`; its effort is measured by `usual`."""

    limits: Limits
    usual: Limits
    windows: Array  # s over which each unicycle's path is averaged, or 0
    fineness: float = 1.0  # the factor on the length of a span
    hasty: bool = False  # whether to give up on a path as soon as it stops getting clearer
    pull: float = 1.0  # towards a target


def span_times(problem: Problem, usual: Limits) -> Array:
    """How long a span of each robot's spline lasts, at most."""
    speed, accel, jerk = limits_along(usual, np.tile(FORWARD, (len(problem), 1)))
    ramp, crossing = ramp_time(speed, accel, jerk), problem.safe_radius / speed
    from_rest = np.maximum(_SPAN_RAMPS * ramp, _LEAST_SPAN_RADII * crossing)
    moving = np.maximum(_MOVING_RAMPS * ramp, _LEAST_MOVING_RADII * crossing)
    starts_moving = problem.start_velocity.any(1)
    return np.minimum(_SPAN_RADII * crossing, np.where(starts_moving, moving, from_rest))


class SplineOptimiser:
    """`problem` is inflated. The robot stands still for `pauses` s at its start and its goal."""

    def __init__(
        self,
        problem: Problem,
        robot: int,
        guess: Guess,
        pace: Pace,
        pauses: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self._problem, self._robot, self.horizon = problem, robot, guess.horizon
        self._hasty = pace.hasty
        self._own = own = problem.only([robot])
        usual = {limit: bounds[[robot]] for limit, bounds in pace.usual.items()}
        longest = span_times(own, usual)[0]
        if pace.hasty and own.duration and not own.moving:
            longest *= _HASTY_SPANS
        spans = math.ceil(guess.horizon / longest)
        spans = max(spans, _FEWEST_SPANS + _PAD_SPANS * on_pads(own).sum())
        spans = int(min(spans / pace.fineness, _MOST_SPANS))
        self._step = step = guess.horizon / spans
        times = step * np.arange(-1, spans + 2)
        self._coefficients = guess.at(times)
        low, high = self._bounds(times, usual, pauses)
        np.clip(self._coefficients, low, high, out=self._coefficients)
        self._low, self._high, self._radius = low, high, float(own.safe_radius[0])
        limits = [limit for limit, bounds in pace.limits.items() if np.isfinite(bounds[robot])]
        speed = usual[SPEED][0] * step / self._radius
        accel = usual[ACCEL][0] * step**2 / self._radius
        efforts, target = np.array([1 / speed**2, 1 / accel**2, _JERK_EFFORT / accel**2]), NO_TARGET
        if guess.target is not None:
            # A spline cuts the bends of its coefficients by a sixth of their second difference.
            sides = guess.target.at(times - step) + guess.target.at(times + step)
            target = (
                (8 * guess.target.at(times) - sides) / 6 - self._coefficients[0]
            ) / self._radius
            efforts = _TARGET_EFFORTS / pace.pull
        self._task = Task(
            efforts,
            target,
            np.array([limit.order for limit in limits], np.int64),
            np.array([limit.exempt for limit in limits]).reshape(-1, 2, 4),
            np.array([pace.limits[limit][robot] * step**limit.order for limit in limits])
            / self._radius,
        )

    def improve(self, surroundings: Surroundings) -> Trajectory:
        """Solve between planes, and draw them anew, until the path is clear or stays put."""
        spans = len(self._coefficients) - 3
        movers = surroundings(np.linspace(0.0, self.horizon, STEPS * spans + 1), self._coefficients)
        planes = self._planes(movers)
        depth, follows = np.inf, len(self._task.target) > 0
        for _ in range(_TARGET_SOLVES if follows else _SOLVES):
            moved, before = self._solve(planes), depth
            planes = self._planes(movers)
            depth = -planes[..., LEAST_GAP].min()
            is_clear = depth < _TOLERATED * self._problem.inflation
            is_stuck = self._hasty and not is_clear and depth > _CLEARING * before
            is_done = is_clear and not (follows and moved > _TRUST / 2)
            if moved < _STILL or is_stuck or (is_done and self._meets_limits()):
                break
        points = np.zeros((spans, 4, 4))
        points[..., :3] = uniform_cubic(self._coefficients)
        points[0, 0, :3] = self._own.start[0]
        return Trajectory(np.full(spans, self._step), points)

    def _solve(self, planes: Array) -> float:
        """Returns the longest move, in radii."""
        before, radius = self._coefficients, self._radius
        scaled = (before - before[0]) / radius
        moves = np.clip((np.array([self._low, self._high]) - before) / radius, -_TRUST, _TRUST)
        solved = scaled.copy()
        minimise(solved, self._task, moves, planes, _REACH)
        change = np.nan_to_num(solved - scaled)
        self._coefficients = np.clip(before + radius * change, self._low, self._high)
        return float(np.abs(change).max())

    def _meets_limits(self) -> bool:
        for order, exempt, bound in zip(*self._task[2:], strict=True):
            rates = np.diff(self._coefficients, order, axis=0)[FIXED - order :] / self._radius
            if (
                np.linalg.norm(rates - np.clip(rates, *exempt[:, :3]), axis=1).max()
                > bound * _OVER_LIMIT
            ):
                return False
        return True

    def _planes(self, movers: Movers) -> Array:
        """With their gaps in radii."""
        coefficients, radius = self._coefficients, self._radius
        spans = np.lib.stride_tricks.sliding_window_view(coefficients, 4, axis=0)
        places = np.vstack(
            [(spans @ SAMPLING[:STEPS].T).swapaxes(1, 2).reshape(-1, 3), coefficients[-1]]
        )
        bends = np.linalg.norm(np.diff(coefficients, 2, axis=0), axis=1).repeat(STEPS)[1:-1]
        # Near its ends a path cannot move, so there it is asked for nothing extra.
        from_ends = np.minimum(
            *(np.linalg.norm(places[1:] - end, axis=1) for end in places[[0, -1]])
        )
        away = np.minimum(from_ends / radius, 1.0)
        bulge = away * np.minimum(bends / (8 * STEPS**2), radius)
        reach = np.full(len(away), _REACH * radius)
        path = Path(self._robot, places, bulge, _REGAINED * radius * away, reach, True)
        planes = np.hstack(
            [from_obstacles(self._problem, path), from_movers(self._problem, path, movers)]
        )
        planes[..., EARLY_GAP:] /= radius
        return planes

    def _bounds(
        self, times: Array, usual: Limits, pauses: tuple[float, float]
    ) -> tuple[Array, Array]:
        own, step, size = self._own, self._step, len(times)
        low, high = cruise_bounds(own, _INSET * own.safe_radius)
        if on_pads(own).any():
            takes = pad_times(own, usual) + step
            # A guess may wait on its pad, land early, or never leave the pad's line.
            aloft = times[self._coefficients[:, Z] >= own.lift[0] - TOUCH]
            if len(aloft):
                on_pad = [[aloft[0] - times[FIXED - 1]], [times[-FIXED] - aloft[-1]]]
                takes = np.maximum(takes, np.array(on_pad) - PAD_PAUSE * step)
            strays = np.ptp(self._coefficients[:, :Z], axis=0).max() > 2 * PAD_RADIUS
            columns = Columns.of(own, times, takes, _OVERLAP, stays_over_pad(own) & ~strays)
            low, high = (each[:, 0] for each in columns.narrowed(own, low, high, size))
        else:
            low, high = low.repeat(size, axis=0), high.repeat(size, axis=0)
        start = own.start[0]
        velocity = own.start_velocity[0] * step
        accel = own.start_acceleration[0] * step**2
        first, last = (
            min(FIXED + math.ceil(pause / step), (size - FIXED) // 2) for pause in pauses
        )
        for corner in (low, high):
            corner[:first], corner[-last:] = start, own.goal[0]
            corner[:FIXED] += [accel / 3 - velocity, -accel / 6, accel / 3 + velocity]
        return low, high
