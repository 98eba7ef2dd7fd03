"""Planning a fleet through its formations, one leg for each and one to the goals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...model.limits import SPEED
from ...model.mission import SHORTEST_TIME, Span
from ...model.plan import Plan
from ...model.problem import Problem
from ...model.robot import DEFAULT_MAX_SPEED
from ...model.scenario import Scenario, assign_goals
from ...model.settings import EARLIEST
from ...runtime.arrays import Array
from ...runtime.errors import CancelledError, InfeasibleError, NoPlanError, PlannerError
from ..core.budget import Budget
from ..core.feasibility import refuse_impossible_ends
from ..core.gate import Gate
from ..core.strategy import Options
from ..core.support import refuse_unsupported
from .fleet_legs import FleetLegs
from .formation_points import places_in
from .last_steps import finished_plan
from .waiting import stand_clear

_TO_SPARE = 1.02  # times the quickest mission found, for a duration that would do

Flown = tuple[FleetLegs, list[Span], list[Plan | None]]


def plan_formations(scenario: Scenario, budget: Budget, options: Options) -> Plan:
    problem, targets = _cast(scenario, budget)
    refuse_unsupported(options.method, problem, options.keep is not None)
    refuse_impossible_ends(problem)
    return finished_plan(problem, budget, options, partial(_through, targets))


def _through(targets: list[Array], problem: Problem, budget: Budget, options: Options) -> Plan:
    # A formation stands when its last robot is there, so the others gain nothing by hurrying.
    if not (problem.scenario.planner.arrive == EARLIEST or problem.unicycle.any()):
        options = replace(options, effort=0.0)
    mission = _Mission(problem, targets, budget, options)
    legs, spans, _ = mission.in_time(problem.duration) if problem.duration else mission.soonest()
    gate, plan = Gate(problem), Plan(problem.names, legs.pieces(), legs.method)
    plan.formations = tuple(spans)
    gate.submit_whole(plan)
    if gate.best is None:
        assert gate.verdict is not None
        raise NoPlanError(f"the legs do not join up: {gate.verdict.verdict}")
    return plan


def _cast(scenario: Scenario, budget: Budget) -> tuple[Problem, list[Array]]:
    """The problem in which every robot has its goal, and their places at the end of each leg."""
    problem, targets = Problem(replace(scenario, goals=())), list[Array]()
    for index in range(len(scenario.formations)):
        targets.append(places_in(problem, index, [problem.start, *targets][-1], budget.spend))
    if scenario.goals:
        problem = Problem(assign_goals(scenario, targets[-1], budget.spend), problem.world)
    elif (free := problem.ending_at(targets[-1])).ends_anywhere.any():
        ends = stand_clear(problem, free.goal, free.ends_anywhere, budget.spend, roomy=False)
        problem = problem.ending_at(ends)
    return problem, [*targets, problem.goal]


class _Mission:
    def __init__(
        self, problem: Problem, targets: list[Array], budget: Budget, options: Options
    ) -> None:
        self._problem, self._targets = problem, targets
        self._budget, self._options = budget, options
        self._given = [*(each.duration for each in problem.formations), None]
        self._holds = [*(each.hold for each in problem.formations), math.inf]

    def soonest(self) -> Flown:
        speeds = self._problem.max_speed
        usual = {SPEED: np.where(np.isfinite(speeds), speeds, DEFAULT_MAX_SPEED)}
        paced = self._problem.changed(stated_limits=self._problem.stated_limits | usual)
        return self._fly(self._given, paced)

    def in_time(self, duration: float) -> Flown:
        """The legs that have no duration share out the time as they would need it."""
        legs, _, plans = self.soonest()
        needed = [
            0.0 if given or not plan else plan.duration
            for given, plan in zip(self._given, plans, strict=True)
        ]
        fixed = legs.now - sum(needed)
        advice = f"; a duration of {math.ceil(_TO_SPARE * legs.now * 10) / 10:g} s would do"
        if duration < fixed + SHORTEST_TIME * np.count_nonzero(needed) - 1e-9:
            cause = f"the formations' durations and holds add up to {fixed:.6g} s"
            raise InfeasibleError(f"the duration of {duration:g} s is too short: {cause}{advice}")
        factor = (duration - fixed) / sum(needed) if any(needed) else 1.0
        if factor >= 1.0 and not (self._problem.moving or self._problem.world.moving.end):
            flown = self._fly(
                self._given, None, plans, [factor if each else 1.0 for each in needed]
            )
        else:
            # With obstacles that keep their own time, only the last leg is slowed.
            last = max((k for k, each in enumerate(needed) if each), default=-1)
            shares = [each * min(factor, 1.0) for each in needed]
            shares[last] += (duration - fixed - sum(shares)) * (last >= 0)
            try:
                flown = self._fly(
                    [g or s or None for g, s in zip(self._given, shares, strict=True)],
                    None,
                    advises=False,
                )
            except CancelledError:
                raise
            except PlannerError as error:
                cause = f"no plan found that takes {duration:g} s: {error}"
                raise type(error)(cause + advice * (factor < 1.0)) from None
        flown[0].wait_until(duration)
        return flown

    def _fly(
        self,
        durations: Sequence[float | None],
        paced: Problem | None,
        plans: Sequence[Plan | None] = (),
        slowdowns: Sequence[float] = (),
        advises: bool = True,
    ) -> Flown:
        """Legs are planned unless there are `plans`. One with no duration has `paced` limits."""
        options = replace(self._options, advises=advises)
        legs, spans, flown = FleetLegs(self._problem, self._budget, options), [], []
        for k, (targets, hold) in enumerate(zip(self._targets, self._holds, strict=True)):
            limits = paced.stated_limits if paced and not durations[k] else None
            try:
                flown.append(plans[k] if plans else legs.plan(targets, durations[k], hold, limits))
            except PlannerError as error:
                target = "the goals" if hold == math.inf else f"formations[{k}]"
                raise type(error)(f"on the leg to {target}: {error}") from None
            legs.fly(flown[k], slowdowns[k] if plans else 1.0)
            if hold < math.inf:
                spans.append((legs.now, legs.now + hold))
                legs.wait_until(legs.now + hold)
        return legs, spans, flown
