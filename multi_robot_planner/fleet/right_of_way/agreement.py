"""A robot's right of way from a plan that the agents have agreed on, with no planner."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...model.problem import Problem
from ..protocol import Precedence, RightOfWay
from .conflicts import Passage, Spacing
from .precedence import conditions_between
from .route import PHASE, Route, braking_on, track_of

if TYPE_CHECKING:
    from ...planners.methods.decentralized.agent import Agreement


def rules_from(problem: Problem, agreement: Agreement, plan_id: int, hold: float) -> RightOfWay:
    """Of the problem, only the robots' sizes and the response time are used.

    Each pair works its conditions out alike, so both must take the same `hold` for drivers.
    """
    passages, lag, robot = {}, problem.scenario.planner.response_time, agreement.robots[0]
    for k, (i, accel) in enumerate(zip(agreement.robots, agreement.max_accel, strict=True)):
        route = Route(plan_id, agreement.pieces.trajectory(k))
        track = track_of(route, float(problem.radius[i]), lag)
        passages[i] = Passage(track, track[:, PHASE].copy(), braking_on(track, accel, hold, lag))
    precedences = []
    for other in agreement.robots[1:]:
        i, j = sorted((robot, other))
        rows = conditions_between(passages[i], passages[j], Spacing.of(problem, i, j))[robot == j]
        precedences += [Precedence(plan_id, other, plan_id, rows)] if len(rows) else []
    return RightOfWay(plan_id, 0, plan_id, tuple(precedences))
