"""The only way for a planner's proposal to become a plan."""

from __future__ import annotations

import numpy as np

from ..certify.certifier import certify
from ..certify.violation import Certificate
from ..model.bezier import elevate, interpolation
from ..model.plan import CERTIFIED, Pieces, Plan
from ..model.problem import Problem
from ..model.trajectory import Trajectory, joined, standing
from .timing import HEADROOM, turns

_EASED_PEAK = 1.5  # the peak rate of an eased turn, over its mean


class Gate:
    """Keeps the quickest proposal that the certifier proves."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best: Plan | None = None
        self.verdict: Certificate | None = None  # on the last proposal
        self.too_slow: list[float] = []  # durations of proved plans that overran the one asked for

    def submit(self, pieces: Pieces, method: str, separation: str = CERTIFIED) -> bool:
        """Whether the proposal is proved, even if it then turns out too slow.

        It is slowed down to fill the scenario's duration, and gets the yaw of every robot that is
        not a unicycle.
        """
        problem, takes = self.problem, float(pieces.arrivals().max())
        if not np.isfinite(takes):
            return False
        wanted = max(takes, self._turning_time())
        overruns = problem.duration is not None and wanted > problem.duration * (1 + 1e-9)
        if overruns:
            problem = problem.changed(duration=None)
        if not problem.moving:
            pieces = pieces.stretched((problem.duration or wanted) / takes)
        plan = Plan(problem.names, _with_yaw(problem, pieces), method, separation)
        self.verdict = certify(problem, plan)
        if self.verdict and overruns:
            self.too_slow.append(plan.duration)
        elif self.verdict and (self.best is None or plan.duration <= self.best.duration + 1e-6):
            self.best = plan
        return bool(self.verdict)

    def _turning_time(self) -> float:
        problem = self.problem
        times = np.abs(turns(problem)[1]) / problem.max_turn_rate * ~problem.unicycle
        return float(times.max()) * (1.0 if problem.duration else _EASED_PEAK / HEADROOM)


def _with_yaw(problem: Problem, pieces: Pieces) -> Pieces:
    """Turn each holonomic robot evenly, eased in and out as far as its turn rate allows."""
    first, turn = turns(problem)
    turning = ~problem.unicycle & ((first != 0) | (turn != 0))
    if not turning.any():
        return pieces
    arrivals = pieces.arrivals()
    trajectories = []
    for i in range(len(problem)):
        trajectory = pieces.trajectory(i)
        if turning[i]:
            wait = arrivals.max() - arrivals[i]
            if wait > 1e-3:  # an early robot has until the end to turn
                trajectory = joined([trajectory, standing(trajectory(arrivals[i]), wait)])
            spare = problem.max_turn_rate[i] * trajectory.duration / (abs(turn[i]) + 1e-12) - 1
            trajectory = _turned(trajectory, first[i], turn[i], min(max(spare * 2, 0.0), 1.0))
        trajectories.append(trajectory)
    return Pieces.of(trajectories)


def _turned(trajectory: Trajectory, first: float, turn: float, easing: float) -> Trajectory:
    points = elevate(trajectory.control_points, 3)
    nodes, fit = interpolation(points.shape[1] - 1)
    s = (trajectory.knots[:-1, None] + trajectory.durations[:, None] * nodes) / trajectory.duration
    points[..., 3] = first + turn * (s + easing * (s * s * (3 - 2 * s) - s)) @ fit.T
    return Trajectory(trajectory.durations, points)
