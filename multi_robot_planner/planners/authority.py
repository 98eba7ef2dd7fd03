"""The check that real robots can track a plan, and the gentler plans that pass it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..certify.certifier import contacts
from ..model.arrays import Array
from ..model.errors import CancelledError, InfeasibleError, NoPlanError
from ..model.limits import ACCEL, SPEED
from ..model.plan import CERTIFIED, Plan
from ..model.problem import Problem
from .budget import Budget, failure_ignored
from .feasibility import time_shortage
from .gate import Gate
from .lag import (
    describe_stray,
    may_jolt,
    may_stray,
    slight_stray,
    slowdown_needed,
    stray,
    tolerated_stray,
)
from .options import Options
from .timing import HEADROOM, working_accel

# An autopilot that is given velocities tilts by about 40 degrees at most, which gives 8 m/s^2.
# Some of that is left for steering. A drone that tracks perfectly need only keep some thrust.
_LAGGING_DRONE_ACCEL, _PERFECT_DRONE_ACCEL = 5.0, 9.5  # m/s^2
_MOST_ROOM = 0.25  # radii of stray beyond the margin that a robot is given room for
_FAR_OFF = 2.0  # times the tolerated stray, beyond which no room makes a plan flyable
_RETRIES = 3
_RETRY_TIME = 0.5  # s spent on finding a gentler plan, beside as long as the first one took
_MOST_DERATING = 3.0
_OVERSHOOT = 1.5  # the power of the slowdown still needed by which limits are lowered further
_BETTER = 0.7  # of the slowdowns, in logarithms, that a gentler plan must get below

Solver = Callable[[Problem, Budget, Options], Plan]
Retry = Callable[[Problem, Budget, Options], Plan | None]


class UnflyableError(NoPlanError):
    """The plans that were found would take a robot further off than there is room for."""


def trackable_plan(problem: Problem, budget: Budget, options: Options, solve: Solver) -> Plan:
    """What `solve` finds within what drones can do, and made `flyable`.

    The planners know nothing of thrust, so they are given a lower max_accel instead. That is left
    until a first plan has shown the need, where it would only cost time or exclude good plans.
    """
    kept, lags = options.kept(problem), problem.scenario.planner.response_time > 0
    if (most := _most_accel(problem, kept)) is None:
        return flyable(problem, solve(problem, budget, options), budget, options, solve)
    gentle, accel = within_thrust(problem, kept), working_accel(problem)
    if not (lags and (np.isfinite(accel) & (accel > most)).any()):
        free = problem.changed(max_fall=np.full(len(problem), np.inf))
        plan = flyable(free, solve(free, budget, options), budget, options, solve)
        held = problem.changed(limits=problem.limits | {ACCEL: most}) if lags else problem
        if Gate(held, kept).submit_whole(plan):
            return plan
    try:
        return flyable(gentle, solve(gentle, budget, options), budget, options, solve)
    except (InfeasibleError, NoPlanError) as error:
        raise _blamed_on_thrust(problem, error) from None


def within_thrust(problem: Problem, kept: list[int]) -> Problem:
    """With no more max_accel than a quadrotor has thrust for."""
    if (most := _most_accel(problem, kept)) is None:
        return problem
    accel = np.where(most < problem.max_accel, np.minimum(most, working_accel(problem)), most)
    return problem.changed(limits=problem.limits | {ACCEL: accel})


def _most_accel(problem: Problem, kept: list[int]) -> Array | None:
    """Each robot's max_accel, or what it has thrust for. None if that lowers none."""
    lags = problem.scenario.planner.response_time > 0
    most = np.maximum(
        _LAGGING_DRONE_ACCEL if lags else _PERFECT_DRONE_ACCEL,
        np.linalg.norm(problem.start_acceleration, axis=1),
    )
    is_lower = problem.quadrotor & (most < problem.max_accel)
    is_lower[kept] = False
    return np.where(is_lower, most, problem.max_accel) if is_lower.any() else None


def _blamed_on_thrust(problem: Problem, error: Exception) -> Exception:
    """A time that the scenario's own limits could keep is not evidently impossible."""
    is_timed = any(each.duration for each in problem.formations) or any(
        each.time is not None for via in problem.via for each in via
    )
    if isinstance(error, CancelledError) or not (problem.duration or is_timed):
        return error
    kind = type(error) if time_shortage(problem.without_traffic) else NoPlanError
    if problem.scenario.planner.response_time > 0:
        why = f"{_LAGGING_DRONE_ACCEL:g} m/s^2 unless response_time is 0, for perfect tracking"
    else:
        why = f"{_PERFECT_DRONE_ACCEL:g} m/s^2 where it would otherwise lose its upward thrust"
    return kind(f"{error}. A quadrotor is held to {why}")


def flyable(problem: Problem, plan: Plan, budget: Budget, options: Options, solve: Retry) -> Plan:
    """The plan or, if lag would make robots stray from it, a roomier and gentler one.

    Failing that, it raises. `solve` is given a problem with wider margins or lower limits.
    """
    if plan.is_trackable:
        return plan
    tracking = _Tracking(problem, options.kept(problem))
    strays = tracking.strays(plan)
    if (strays <= slight_stray(problem)).all():
        plan.is_trackable = True
        return plan

    def replan(variant: Problem) -> Plan | None:
        with failure_ignored():
            part = budget.part(budget.elapsed + _RETRY_TIME)
            return solve(variant, part, replace(options, advises=False))
        return None

    plan = tracking.softened(plan, strays, replan)
    strays = tracking.strays(plan)
    if (excess := strays / tracking.tolerated).max() > 1 and (
        excess.max() > _FAR_OFF or _lacks_room(problem, np.where(excess > 1, strays, 0.0), plan)
    ):
        robot = int(excess.argmax())
        cause = describe_stray(problem, robot, plan.pieces.trajectory(robot), tracking.lag)
        raise UnflyableError(
            f"no plan found that robots can track: {cause}. Give them more time or margin, or "
            "write response_time: 0 if they track perfectly"
        )
    plan.is_trackable = True
    return plan


def _lacks_room(problem: Problem, margins: Array, plan: Plan) -> bool:
    """Whether the plan is not clear with margins at least so wide."""
    found = contacts(problem.changed(margin=np.maximum(problem.margin, margins)), plan.pieces)
    return any(each.kind != "robot" or plan.separation == CERTIFIED for each in found)


class _Tracking:
    """How far the robots that are not kept would stray from plans for a problem."""

    def __init__(self, problem: Problem, kept: list[int]) -> None:
        self._problem, self._kept = problem, kept
        self.lag, self.tolerated = problem.scenario.planner.response_time, tolerated_stray(problem)
        self._may_lag = may_stray(problem, self.lag)

    def _robots(self, plan: Plan) -> list[int]:
        """Those who are worth a closer look."""
        at_risk = self._may_lag | may_jolt(self._problem, plan.pieces, self.lag)
        at_risk[self._kept] = False
        return list(np.flatnonzero(at_risk & (self.lag > 0)).tolist())

    def strays(self, plan: Plan) -> Array:
        strays = np.zeros(len(self._problem))
        for i in self._robots(plan):
            strays[i] = stray(self._problem, i, plan.pieces.trajectory(i), self.lag)[0]
        return strays

    def _slowdowns(self, plan: Plan) -> Array:
        slowdowns = np.ones(len(self._problem))
        for i in self._robots(plan):
            slowdowns[i] = slowdown_needed(self._problem, i, plan.pieces.trajectory(i), self.lag)
        return slowdowns

    def softened(self, plan: Plan, strays: Array, replan: Callable[[Problem], Plan | None]) -> Plan:
        """The gentlest that turns up."""
        problem, kept = self._problem, self._kept
        # Each robot gets the margin that it lacks, if the scenario has the room.
        lacking = np.clip(strays - problem.margin, 0.0, _MOST_ROOM * problem.radius)
        roomy = problem.changed(margin=problem.margin + lacking)
        other = replan(roomy) if _lacks_room(problem, roomy.margin, plan) else plan
        if other is not None and Gate(problem, kept).submit_whole(other):
            plan = other
        else:
            roomy = problem
        slowdowns = factors = self._slowdowns(plan)
        for _ in range(_RETRIES):
            if slowdowns.max() == 1.0:
                break
            gate = Gate(problem, kept)
            if gate.scalable and not (problem.duration or problem.is_mission or plan.tube):
                other = Plan(problem.names, plan.pieces.stretched(slowdowns.max()), plan.method)
            else:
                other = replan(_slowed(roomy, np.minimum(factors, _MOST_DERATING)))
            if other is None or not gate.submit_whole(other):
                factors = np.sqrt(factors)
                continue
            left = self._slowdowns(other)
            factors = factors * left**_OVERSHOOT
            if np.log(left).sum() < _BETTER * np.log(slowdowns).sum():
                other.history = other.history or plan.history
                plan, slowdowns = other, left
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
