"""One unicycle's trajectory on the real clock: a smooth sketch first, then SCvx."""

from __future__ import annotations

import numpy as np

from ...model.problem import Problem
from ...model.trajectory import Trajectory
from ..motion.timing import end_directions, turning_times
from .scvx.solver import Scvx
from .spline_optimiser import Guess, Pace, SplineOptimiser, Surroundings
from .unicycle_jerk import MovingAverage

_STEP_RADII = 1.2  # that a step covers at most
_FEWEST_STEPS, _MOST_STEPS, _MOST_TARGET_STEPS = 24, 600, 20_000
_SKETCH_PACE = 0.9  # of the limits, since the real path is the longer
_FREE_TURN = 0.5  # of a turn at an end can be made while driving
_SOLVES, _REACH = 10, 3.0  # for one improvement, and the radii that it may move a place by
_FOR_A_TARGET = 3  # times both
_SAMPLES = 200


def end_turns(problem: Problem, robot: int, guess: Guess) -> tuple[float, float]:
    """The time in s to turn on to a guess, and off it to the goal's heading."""
    line = guess.at(np.linspace(0.0, guess.times[-1], _SAMPLES))[:, None]
    before, after = turning_times(problem.only([robot]), *end_directions(line))
    return float(before[0]), float(after[0])


class UnicycleOptimiser:
    """`problem` is inflated."""

    def __init__(self, problem: Problem, robot: int, guess: Guess, pace: Pace) -> None:
        self._own = problem.only([robot])
        self.horizon = guess.horizon
        self._whose, self._guess, self._pace = (problem, robot), guess, pace
        window = float(pace.windows[robot])
        self._average = MovingAverage(self._own, self.horizon, window) if window else None
        self._scvx: Scvx | None = None

    def improve(self, surroundings: Surroundings) -> Trajectory:
        own, lead = (self._average.inner, self._average.lead) if self._average else (self._own, 0.0)
        takes = self.horizon - 2 * lead
        if self._scvx is None:
            sketch, target = self._sketch(surroundings), self._guess.target
            times = lead + np.linspace(0.0, takes, self._steps(sketch) + 1)
            places = sketch(times)[:, :2]
            places[0], places[-1] = own.start[0, :2], own.goal[0, :2]
            pulled = target and (target.at(times)[:, :2], self._pace.pull)
            self._scvx = Scvx(own, places, takes, True, pulled)
        scvx = self._scvx
        movers = surroundings(lead + np.linspace(0.0, takes, len(scvx.path)), scvx.track()[:, :3])
        factor = 1 if self._guess.target is None else _FOR_A_TARGET
        scvx.improve(movers, factor * _REACH * float(own.safe_radius[0]), factor * _SOLVES)
        scvx.close_defects()
        points = scvx.control_points()
        path = Trajectory(np.full(len(points), takes / len(points)), points)
        return self._average.of(path) if self._average else path

    def _sketch(self, surroundings: Surroundings) -> Trajectory:
        guess, pace = self._guess, self._pace
        if guess.target is not None:  # it is smooth already, and has no time to pause
            poses = np.pad(guess.places, ((0, 0), (0, 1)))
            return Trajectory(np.diff(guess.times), np.stack([poses[:-1], poses[1:]], axis=1))
        before, after = (time * (1 - _FREE_TURN) for time in end_turns(*self._whose, guess))
        slower = {limit: _SKETCH_PACE * bounds for limit, bounds in pace.limits.items()}
        pauses = 0.0 if self._own.moving else before, after
        optimiser = SplineOptimiser(*self._whose, guess, pace._replace(limits=slower), pauses)
        return optimiser.improve(surroundings)

    def _steps(self, sketch: Trajectory) -> int:
        own = self._own
        fastest = np.linalg.norm(sketch(sketch.knots, 1)[:, :2], axis=1).max()
        rate = fastest / (_STEP_RADII * own.safe_radius[0])
        if own.moving:  # it must be able to brake within a few steps
            rate = max(rate, 1 / sketch.durations[0] / 2)
        most = _MOST_STEPS if self._guess.target is None else _MOST_TARGET_STEPS
        return int(min(max(self.horizon * rate, _FEWEST_STEPS) / self._pace.fineness, most))
