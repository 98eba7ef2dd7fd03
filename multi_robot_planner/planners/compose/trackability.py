"""The check that real robots can track a plan, and the gentler plans that pass it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...certify.certifier import contacts
from ...model.limits import ACCEL, SPEED, TURN_RATE
from ...model.plan import CERTIFIED, Plan
from ...model.problem import Problem
from ...model.thrust import states_thrust
from ...runtime.arrays import Array
from ...runtime.errors import CancelledError, InfeasibleError, NoPlanError
from ..core.budget import Budget, OutOfTimeError, failure_ignored
from ..core.feasibility import refuse_impossible_ends, time_shortage
from ..core.gate import Gate
from ..core.strategy import Options
from ..motion.lag import (
    describe_stray,
    gentle_limits,
    may_jolt,
    may_stray,
    slight_stray,
    slowdown_needed,
    stray,
    tolerated_stray,
)
from ..motion.timing import HEADROOM, turn_rate, working_accel

# An autopilot that is given velocities tilts by about 40 degrees at most, which gives 8 m/s^2.
# Some of that is left for steering. A drone that tracks perfectly need only keep some thrust.
_LAGGING_DRONE_ACCEL, _PERFECT_DRONE_ACCEL = 5.0, 9.5  # m/s^2
_MOST_ROOM = 0.25  # radii of stray beyond the margin that a robot is given room for
_FAR_OFF = 2.0  # times the tolerated stray, beyond which no room makes a plan flyable
_RETRIES = 3
_RETRY_TIME = 0.5  # s spent on finding a gentler plan, beside as long as the first one took
_MOST_DERATING, _LAST_DERATINGS = 3.0, (1.0, 1.5, 3.0)
_OVERSHOOT = 1.5  # the power of the slowdown still needed by which limits are lowered further
_BETTER = 0.7  # of the slowdowns, in logarithms, that a gentler plan must get below

Solver = Callable[[Problem, Budget, Options], Plan]
Retry = Callable[[Problem, Budget, Options], Plan | None]


class UnflyableError(NoPlanError):
    """The plans that were found would take a robot further off than there is room for."""


def trackable_plan(problem: Problem, budget: Budget, options: Options, solve: Solver) -> Plan:
    """What `solve` finds within what drones can do, and made `flyable`.

    A drone that states no tilt or thrust is given a lower max_accel instead. That is left until a
    first plan has shown the need, where it would only cost time or exclude good plans.
    """
    kept, lags = options.kept(problem), problem.scenario.planner.response_time > 0
    if (most := _most_accel(problem, kept)) is None:
        return flyable(problem, solve(problem, budget, options), budget, options, solve)
    gentle, accel = within_thrust(problem, kept), working_accel(problem)
    if not (lags and (np.isfinite(accel) & (accel > most)).any()):
        free = problem.changed(max_fall=np.full(len(problem), np.inf))
        plan = flyable(free, solve(free, budget, options), budget, options, solve)
        held = (
            problem.changed(stated_limits=problem.stated_limits | {ACCEL: most})
            if lags
            else problem
        )
        if Gate(held, kept).submit_whole(plan):
            return plan
    try:
        if problem.moving:
            refuse_impossible_ends(gentle.without_traffic, warns=False)
        return flyable(gentle, solve(gentle, budget, options), budget, options, solve)
    except (InfeasibleError, NoPlanError) as error:
        raise _blamed_on_thrust(problem, error) from None


def within_thrust(problem: Problem, kept: list[int]) -> Problem:
    """With no more max_accel than a quadrotor has thrust for."""
    if (most := _most_accel(problem, kept)) is None:
        return problem
    stated = problem.stated_limits
    usual = np.where(np.isfinite(problem.max_accel), stated[ACCEL], working_accel(problem))
    accel = np.where(most < stated[ACCEL], np.minimum(most, usual), most)
    return problem.changed(stated_limits=stated | {ACCEL: accel})


def _most_accel(problem: Problem, kept: list[int]) -> Array | None:
    """Each robot's max_accel, or what it has thrust for. None if that lowers none."""
    lags = problem.scenario.planner.response_time > 0
    most = np.maximum(
        _LAGGING_DRONE_ACCEL if lags else _PERFECT_DRONE_ACCEL,
        np.linalg.norm(problem.start_acceleration, axis=1),
    )
    stated = problem.stated_limits[ACCEL]
    is_lower = problem.quadrotor & (most < stated) & ~states_thrust(problem.thrust, len(problem))
    is_lower[kept] = False
    return np.where(is_lower, most, stated) if is_lower.any() else None


def _blamed_on_thrust(problem: Problem, error: Exception) -> Exception:
    """What the scenario's own limits could do is not evidently impossible."""
    is_timed = any(each.duration for each in problem.formations) or any(
        each.time is not None for via in problem.via for each in via
    )
    is_forced = is_timed or problem.duration or problem.moving
    if isinstance(error, CancelledError | UnflyableError) or not is_forced:
        return error
    holds_anyway = isinstance(error, OutOfTimeError) or time_shortage(problem.without_traffic)
    kind = type(error) if holds_anyway else NoPlanError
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
    if not tracking.accepts(plan):
        plan = tracking.gentle_throughout(plan, replan)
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
        if not self.lag:
            return []
        at_risk = self._may_lag | may_jolt(self._problem, plan.pieces, self.lag)
        at_risk[self._kept] = False
        return list(np.flatnonzero(at_risk).tolist())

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

    def accepts(self, plan: Plan) -> bool:
        """Whether nobody strays far, and there is room for those who stray at all."""
        strays = self.strays(plan)
        excess = strays / self.tolerated
        return excess.max() <= 1 or not (
            excess.max() > _FAR_OFF
            or _lacks_room(self._problem, np.where(excess > 1, strays, 0.0), plan)
        )

    def gentle_throughout(self, plan: Plan, replan: Callable[[Problem], Plan | None]) -> Plan:
        """The last resort, in which a robot that starts in motion may take long to stop."""
        problem, excess = self._problem, self.strays(plan) / self.tolerated
        gentle = np.maximum(
            gentle_limits(problem)[ACCEL], np.linalg.norm(problem.start_acceleration, axis=1)
        )
        speed = np.linalg.norm(problem.start_velocity, axis=1) * problem.unicycle
        with np.errstate(divide="ignore"):
            # A turn at speed is an acceleration too, which a unicycle's max_accel does not count.
            lowest = problem.limits | {ACCEL: gentle, TURN_RATE: gentle / speed}
        strayed = excess > (_FAR_OFF if excess.max() > _FAR_OFF else 1)
        for factor in _LAST_DERATINGS:
            slowed = _slowed(problem, np.where(strayed, factor, 1.0)).limits
            limits = {
                limit: np.where(strayed, np.minimum(bounds, lowest[limit]), bounds)
                for limit, bounds in slowed.items()
            }
            if (other := replan(problem.changed(stated_limits=limits))) is None:
                break
            if Gate(problem, self._kept).submit_whole(other) and self.accepts(other):
                return other
            strayed |= self.strays(other) > self.tolerated
        robot = int(excess.argmax())
        cause = describe_stray(problem, robot, plan.pieces.trajectory(robot), self.lag)
        raise UnflyableError(
            f"no plan found that robots can track: {cause}. Give them more time or margin, or "
            "write response_time: 0 if they track perfectly"
        )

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
                other = replan(_derated(roomy, np.minimum(factors, _MOST_DERATING)))
            if other is None or not gate.submit_whole(other):
                factors = np.sqrt(factors)
                continue
            left = self._slowdowns(other)
            factors = factors * left**_OVERSHOOT
            if np.log(left).sum() < _BETTER * np.log(slowdowns).sum():
                other.history = other.history or plan.history
                plan, slowdowns = other, left
        return plan


def _derated(problem: Problem, factors: Array) -> Problem:
    """A unicycle that follows a reference must keep up. It strays by its turns, so those give."""
    slowed, steers = _slowed(problem, factors), problem.follows & problem.unicycle
    if not steers.any():
        return slowed
    own = problem.limits | {TURN_RATE: turn_rate(problem) / factors}
    limits = {key: np.where(steers, own[key], each) for key, each in slowed.limits.items()}
    return problem.changed(stated_limits=limits)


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
    return problem.changed(stated_limits=limits)
