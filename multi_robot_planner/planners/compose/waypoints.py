"""A plan for a fleet with waypoints, or the reason why there is none and times that would do."""

from __future__ import annotations

from contextlib import suppress

from ...certify.mission import meeting_times
from ...certify.proof import Curves
from ...model.plan import Plan
from ...model.problem import Problem
from ...runtime.errors import InfeasibleError, NoPlanError, listed
from ..core.budget import Budget, OutOfTimeError
from ..core.strategy import Options
from ..methods.earliest import improved
from ..methods.routes import WaypointPlanner
from ..spacetime.routing.times import impossible_times
from .rounds import in_rounds

_FIRST_DELAY, _LONGER = 0.2, 1.6  # s by which a time is put off, and the factor for each next try
_MOST_DELAYS = 16
_ADVICE_TIME = 5.0  # s, beside as long as has been spent
_FOR_DURATION = 0.3  # of the time limit, in a live fleet
_MOST_REASONS = 3


def plan_waypoints(problem: Problem, budget: Budget, options: Options) -> Plan:
    if options.may_be_late:
        return _as_punctual_as_can_be(problem, budget, options)
    planner = WaypointPlanner(problem, budget, options)
    impossible = listed(list(impossible_times(problem, planner.robots)), _MOST_REASONS, "; ")
    if not impossible and (found := planner.solve(in_rounds)):
        return _finished(planner, found, budget, options)
    cause = impossible or f"no plan found that keeps the times: {budget.obstruction}"
    advice = ""
    with budget.shortened(budget.elapsed + _ADVICE_TIME), suppress(OutOfTimeError):
        if options.advises and _with_later_times(planner, True):
            advice = _changes(problem, planner.problem)
    raise (InfeasibleError if impossible else NoPlanError)(cause + advice)


def _as_punctual_as_can_be(problem: Problem, budget: Budget, options: Options) -> Plan:
    """Times are put off as far as need be. A duration that leaves no plan is given up."""
    if any(each.time is not None for via in problem.via for each in via):
        planner = WaypointPlanner(problem, budget, options)
        if (found := _with_later_times(planner, False)) is None:
            raise NoPlanError(f"no plan found that keeps the times: {budget.obstruction}")
        return _finished(planner, found, budget, options)
    if problem.duration is not None:
        planner = WaypointPlanner(problem, budget.part(_FOR_DURATION * budget.left), options)
        with suppress(OutOfTimeError):
            if found := _with_later_times(planner, False):
                return _finished(planner, found, budget, options)
    planner = WaypointPlanner(problem.changed(duration=None), budget, options)
    if (found := planner.solve(in_rounds)) is None:
        raise NoPlanError(budget.obstruction)
    return _finished(planner, found, budget, options)


def _finished(planner: WaypointPlanner, found: Plan, budget: Budget, options: Options) -> Plan:
    best = improved(planner.problem, found, budget, options, planner.schedule)
    best.meetings = meeting_times(planner.problem.via, Curves.of(best.pieces))
    return best


def _with_later_times(planner: WaypointPlanner, may_hurry: bool) -> Plan | None:
    for attempt in range(_MOST_DELAYS):
        if found := planner.solve(in_rounds, may_hurry, patient=False):
            return found
        planner.put_off(_FIRST_DELAY * _LONGER**attempt)
    return None


def _changes(problem: Problem, later: Problem) -> str:
    """The times with which the same call has been seen to succeed."""
    changes = [
        f"a time of {new.time:g} s for via[{k}] of {name}"
        for name, before, after in zip(problem.names, problem.via, later.via, strict=True)
        for k, (old, new) in enumerate(zip(before, after, strict=True))
        if new.time != old.time
    ]
    if later.duration != problem.duration:
        changes.insert(0, f"a duration of {later.duration:g} s")
    return f"; {listed(changes, separator=' with ')} would do" if changes else ""
