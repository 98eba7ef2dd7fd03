"""Waypoints in rounds: the fleet flies a leg together, and stops, for each.

That is slow, but it gives the planners for one leg their say where routing in turn has failed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...geometry.broad_phase import close_pairs
from ...model.limits import YAW
from ...model.mission import SHORTEST_TIME, Waypoint
from ...model.plan import Plan
from ...model.problem import TOUCH, Problem
from ...runtime.arrays import Array
from ...runtime.errors import CancelledError, NoPlanError, PlannerError
from ..core.budget import Budget
from ..core.gate import Gate
from ..core.strategy import Options
from ..spacetime.routing.times import with_ample_limits
from .fleet_legs import FleetLegs
from .waiting import stand_clear

METHOD = "rounds"


def in_rounds(
    problem: Problem, places: Mapping[int, Array], budget: Budget, options: Options, level: int
) -> Plan | None:
    """`places` are those at which each robot that is not kept meets its waypoints.

    Times that differ between robots may not fit common rounds, so on even levels those with times
    first have rounds of their own, one after another.
    """
    timed = [i for i in places if any(each.time is not None for each in problem.via[i])]
    if level % 2 or len(places) < 2 or not timed:
        return _together(problem, places, budget, options, level)
    keep, rest = options.keep, {i: places[i] for i in places if i not in timed}
    rows = [i for i in range(len(problem)) if i not in places]
    for group in filter(None, [*({i: places[i]} for i in timed), rest]):
        rows = sorted([*rows, *group])
        own = {rows.index(i): each for i, each in group.items()}
        keep = _together(problem.only(rows), own, budget, replace(options, keep=keep), level)
        if keep is None:
            return _together(problem, places, budget, options, level)
    return keep


def _together(
    problem: Problem, places: Mapping[int, Array], budget: Budget, options: Options, level: int
) -> Plan | None:
    robots = list(places)
    kept = [i for i in range(len(problem)) if i not in places]
    task = with_ample_limits(problem, True).only([*robots, *kept])
    task = task.changed(is_traffic=np.arange(len(task)) >= len(robots))
    # A robot is seldom routed again where routing has failed, so the legs are improved instead.
    effort = options.effort / max([1, *(len(problem.via[i]) for i in robots)])
    legs = FleetLegs(
        task, budget, replace(options, seed=options.seed + level, effort=effort, advises=False)
    )
    own = task.without_traffic
    left = [list(zip(problem.via[i], places[i], strict=True)) for i in robots]
    try:
        while any(left):
            _fly_round(own, legs, left, budget)
        legs.fly(legs.plan(own.goal, _time_until(problem.duration, legs)))
    except CancelledError:
        raise
    except PlannerError as error:
        budget.obstruction = f"with the fleet stopping at each waypoint, {error}"
        return None
    flown, gate = legs.pieces(), Gate(problem, kept)
    ways = {problem.names[i]: flown.trajectory(k) for k, i in enumerate(robots)}
    gate.submit_whole(Plan.of({**(options.keep or {}), **ways}, METHOD).only(problem.names))
    if gate.verdict is not None and gate.verdict.violations:
        budget.obstruction = f"in the last proposal, {gate.verdict.violations[0]}"
    return gate.best


def _time_until(due: float | None, legs: FleetLegs) -> float | None:
    if due is not None and due - legs.now < SHORTEST_TIME:
        raise NoPlanError(f"the fleet is still busy at {due:g} s")
    return None if due is None else due - legs.now


def _fly_round(
    own: Problem, legs: FleetLegs, left: list[list[tuple[Waypoint, Array]]], budget: Budget
) -> None:
    """Those go who have the next time to keep, or else who have a waypoint to meet before one."""
    due = [min((w.time for w, _ in via if w.time is not None), default=math.inf) for via in left]
    urgent = [i for i, via in enumerate(left) if via and due[i] == min(due)]
    going = [i for i in urgent if left[i][0][0].time is None]
    time, targets = None if going else min(due), legs.poses[:, :YAW].copy()
    going = going or urgent
    targets[going] = [left[i][0][1] for i in going]
    goes = np.isin(np.arange(len(own)), going)
    for i, j in np.transpose(
        close_pairs(targets, own.safe_radius - TOUCH, own.downwash)[:2]
    ).tolist():
        if goes[i] and goes[j]:
            goes[max((i, j), key=lambda k: -len(left[k]))] = False
    targets[~goes] = legs.poses[~goes, :YAW]
    met = {i: left[i].pop(0)[0] for i in np.flatnonzero(goes).tolist()}
    hold, yaws = max(each.hold for each in met.values()), np.full(len(own), np.nan)
    yaws[list(met)] = [each.yaw for each in met.values()]
    targets = stand_clear(own, targets, ~goes, budget.spend)
    if time is None or time > legs.now or (targets != legs.poses[:, :YAW]).any():
        legs.fly(legs.plan(targets, _time_until(time, legs), hold, yaws=yaws))
    legs.wait_until(legs.now + hold)
