"""The only way for a planner's proposal to become a plan."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from ...certify.certificate import Certificate
from ...certify.certifier import certify
from ...model.pieces import Pieces
from ...model.plan import CERTIFIED, Plan
from ...model.problem import Problem
from ..motion.yaw import with_yaw, yaw_times

_ROUNDING = 1e-9  # of a duration
_AS_QUICK = 1e-6  # s; of two plans that are this close, the later is the more refined


def also_by(plan: Plan, method: str) -> str:
    """The `method` of what another one has made of a plan."""
    return plan.method if method in plan.method.split("+") else f"{plan.method}+{method}"


class Gate:
    """Keeps the quickest proposal that the certifier proves. The `kept` robots are not touched."""

    def __init__(self, problem: Problem, kept: Collection[int] = ()) -> None:
        self.problem = problem
        self.best: Plan | None = None
        self.poor: Plan | None = None  # one that its maker expects other strategies to beat
        self.verdict: Certificate | None = None  # on the last proposal
        self.too_slow: list[float] = []  # durations of proved plans that overran the one asked for
        self.improve: Callable[[Plan], Plan] | None = None  # the best's maker may know a way
        self._turns = ~problem.unicycle
        self._turns[list(kept)] = False
        # Whether a motion is as good at any pace.
        self.scalable = not (
            problem.moving or len(problem.world.moving.shapes) or kept or problem.follows.any()
        )

    def submit(self, pieces: Pieces, method: str, separation: str = CERTIFIED) -> bool:
        """Whether the proposal is proved, even if it then turns out too slow.

        Where it can be, it is slowed down to fill the scenario's duration. It gets the yaw of every
        robot that is not a unicycle.
        """
        problem, takes = self.problem, float(pieces.arrivals().max())
        if not np.isfinite(takes):
            return False
        if self.scalable:
            turning = float(yaw_times(problem)[self._turns].max(initial=0.0))
            pieces = pieces.stretched(max(problem.duration or 0.0, takes, turning) / takes)
        pieces = with_yaw(problem, pieces, self._turns)
        if problem.duration and problem.follows.any():  # the last to arrive then waits for it
            ends, everyone = pieces.arrivals(), np.arange(len(problem))
            waits = (problem.duration - ends) * (everyone == ends.argmax())
            pieces = Pieces.chained([(everyone, pieces), Pieces.pauses(pieces.last_poses(), waits)])
        return self.submit_whole(Plan(problem.names, pieces, method, separation))

    def submit_whole(self, plan: Plan) -> bool:
        """The same for a plan, in the problem's order, that is to stay as it is."""
        problem = self.problem
        overruns = plan.duration > (problem.duration or np.inf) * (1 + _ROUNDING)
        plan.certificate = self.verdict = certify(
            problem.changed(duration=None) if overruns else problem, plan
        )
        if self.verdict and overruns:
            self.too_slow.append(plan.duration)
        elif self.verdict:
            self.keep(plan)
        return bool(self.verdict)

    def keep(self, plan: Plan) -> None:
        """One that a gate for the same problem has proved, if it is as quick as the best."""
        if self.best is None or plan.duration <= self.best.duration + _AS_QUICK:
            self.best = plan
