"""Leaving the controllers the authority that they need to fly a plan."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection

import numpy as np

from ..model.limits import ACCEL, SPEED
from ..model.plan import CERTIFIED, Plan
from ..model.problem import Problem
from .gate import Gate
from .lag import lag_warning, may_stray, slowdown_needed
from .timing import HEADROOM

_RETRIES = (1.1, 1.5, 0.7)  # powers of the slowdown by which the limits are lowered, in turn

_log = logging.getLogger(__name__)


def flyable(
    problem: Problem, plan: Plan, kept: Collection[int], replan: Callable[[Problem], Plan | None]
) -> Plan:
    """The plan or, if lag would make robots stray from it, a gentler one. Failing that, it warns.

    `replan` tries a problem with lower limits.
    """
    lag = problem.scenario.planner.response_time
    robots = [i for i in np.flatnonzero(may_stray(problem, lag)).tolist() if i not in kept]
    if not robots or plan.separation != CERTIFIED:
        return plan

    def slowdown_of(plan: Plan) -> float:
        return slowdown_needed(problem, {i: plan.pieces.trajectory(i) for i in robots}, lag)

    least = first = slowdown_of(plan)
    for power in _RETRIES:
        if least == 1.0:
            return plan
        gate = Gate(problem, kept)
        if gate.scalable and problem.duration is None:
            other: Plan | None = Plan(problem.names, plan.pieces.stretched(least), plan.method)
        else:
            other = replan(_slowed(problem, kept, first**power))
        if (
            other is not None
            and gate.submit_whole(other)
            and (slowdown := slowdown_of(other)) < least
        ):
            other.history = other.history or plan.history
            plan, least = other, slowdown
    for i in robots:
        if warning := lag_warning(problem, i, plan.pieces.trajectory(i), lag):
            _log.warning("This plan may be unflyable: %s.", warning)
            break
    return plan


def _slowed(problem: Problem, kept: Collection[int], slowdown: float) -> Problem:
    """With lower limits, as far as the start states allow."""
    factors = np.full(len(problem), slowdown)
    factors[list(kept)] = 1.0
    limits = {limit: bounds / factors**limit.order for limit, bounds in problem.limits.items()}
    # It must still be able to stop within about its radius.
    speeds = np.linalg.norm(problem.start_velocity, axis=1)
    needed = {SPEED: speeds / HEADROOM, ACCEL: speeds**2 / (2 * problem.safe_radius)}
    for limit, bounds in problem.limits.items():
        if limit.on_position and limit.order <= 2:
            state = (problem.start_velocity, problem.start_acceleration)[limit.order - 1]
            least = np.maximum(limit.demand(state), needed.get(limit, 0.0))
            limits[limit] = np.clip(least, limits[limit], bounds)
    return problem.changed(limits=limits)
