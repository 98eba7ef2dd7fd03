"""Leaving the controllers the authority that they need to fly a plan."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection

import numpy as np

from ..certify.certifier import contacts
from ..model.arrays import Array
from ..model.limits import ACCEL, SPEED
from ..model.plan import CERTIFIED, Plan
from ..model.problem import Problem
from .gate import Gate
from .lag import SLIGHT, lag_warning, may_stray, slowdown_needed, stray, tolerated_stray
from .timing import HEADROOM

_MOST_ROOM = 0.25  # radii of stray beyond the margin that a robot is given room for
_RETRIES = 3
_MOST_DERATING = 3.0
_OVERSHOOT = 1.5  # the power of the slowdown still needed by which limits are lowered further
_BETTER = 0.7  # of the slowdowns, in logarithms, that a gentler plan must get below

_log = logging.getLogger(__name__)


def flyable(
    problem: Problem, plan: Plan, kept: Collection[int], replan: Callable[[Problem], Plan | None]
) -> Plan:
    """The plan or, if lag would make robots stray from it, a roomier and gentler one.

    Failing that, it warns. `replan` tries a problem with wider margins or lower limits.
    """
    lag = problem.scenario.planner.response_time
    robots = [i for i in np.flatnonzero(may_stray(problem, lag)).tolist() if i not in kept]
    if not robots or plan.separation != CERTIFIED:
        return plan

    def slowdowns_of(plan: Plan) -> Array:
        slowdowns = np.ones(len(problem))
        slowdowns[robots] = [
            slowdown_needed(problem, i, plan.pieces.trajectory(i), lag) for i in robots
        ]
        return slowdowns

    strays = np.zeros(len(problem))
    strays[robots] = [stray(problem, i, plan.pieces.trajectory(i), lag)[0] for i in robots]
    if (
        strays <= np.minimum(tolerated_stray(problem), problem.margin + SLIGHT * problem.radius)
    ).all():
        return plan
    # Each robot gets the margin that it lacks, if the scenario has the room.
    lacking = np.clip(strays - problem.margin, 0.0, _MOST_ROOM * problem.radius)
    roomy = problem.changed(margin=problem.margin + lacking)
    other = replan(roomy) if contacts(roomy, plan.pieces) else plan
    if other is not None and Gate(problem, kept).submit_whole(other):
        plan = other
    else:
        roomy = problem
    slowdowns = factors = slowdowns_of(plan)
    for _ in range(_RETRIES):
        if slowdowns.max() == 1.0:
            return plan
        gate = Gate(problem, kept)
        if gate.scalable and problem.duration is None:
            pieces = plan.pieces.stretched(slowdowns.max())
            other = Plan(problem.names, pieces, plan.method)
        else:
            other = replan(_slowed(roomy, np.minimum(factors, _MOST_DERATING)))
        if other is None or not gate.submit_whole(other):
            factors = np.sqrt(factors)
            continue
        left = slowdowns_of(other)
        factors = factors * left**_OVERSHOOT
        if np.log(left).sum() < _BETTER * np.log(slowdowns).sum():
            other.history = other.history or plan.history
            plan, slowdowns = other, left
    for i in robots:
        if warning := lag_warning(problem, i, plan.pieces.trajectory(i), lag):
            _log.warning("This plan may be unflyable: %s.", warning)
            break
    return plan


def _slowed(problem: Problem, factors: Array) -> Problem:
    """With each robot's limits as if it were slowed by its factor, where its start allows."""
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
