"""`arrive: earliest`: from a certified plan to one whose arrival times add up to less."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...model.arrivals import arrival_times
from ...model.plan import Plan
from ...model.problem import Problem
from ...runtime.arrays import Array
from ...runtime.errors import InfeasibleError
from ..core.budget import Budget
from ..core.gate import Gate, also_by
from ..core.strategy import Options
from ..core.support import arrives_earliest
from ..motion.lag import slowdown_needed
from ..motion.timing import least_arrivals
from ..spacetime.lns import Improvement
from ..spacetime.routing.itinerary import Errand
from ..spacetime.routing.roadmaps import Roadmaps
from ..spacetime.routing.stops import meeting_places
from ..spacetime.schedule import Schedule, Task

_LATER = 1.08  # times the first plan's last arrival, which no robot may exceed
_PROOF_TIME = 2e-5  # s of the time limit that are kept for the last proof, for each piece
_MOST_ROBOTS = 1000  # that are routed again at an effort of 1: those who lose the most time
_FEW_LATE = 0.25  # of a fleet
_LATE = 1.3  # times its least time, from which a robot with no route is planned by the optimiser
_RETIMING = 400  # such robots times the size of the fleet, at an effort of 1


def improved(
    problem: Problem,
    plan: Plan,
    budget: Budget,
    options: Options,
    schedule: Schedule | None = None,
    late: Array | None = None,
) -> Plan:
    """The best that is certified when the work is done, time is up or the caller interrupts.

    `schedule` holds the plan's routes, if it was made of them. If only a few are `late`, the rest
    are left as they are.
    """
    is_earliest = arrives_earliest(options.method, problem)
    if not (options.effort and (is_earliest or schedule)) or budget.was_interrupted:
        return plan
    free, least = ~problem.follows, least_arrivals(problem)
    free[options.kept(problem)] = False
    if problem.duration is not None and not schedule:
        ends = plan.pieces.arrivals()  # of those who take that long, who needs it most stays
        free[np.argmax((least + 1) * np.isclose(ends, ends.max(), 1e-9))] = False
    budget = budget.part(budget.left - _PROOF_TIME * len(plan.pieces.durations))
    later = _LATER if is_earliest and options.warm_start is None else 1.0  # or replans add to it
    arrivals = arrival_times(plan.pieces)
    latest = later * float(arrivals.max()), later * plan.duration
    may_brake = bool(schedule or problem.is_mission)
    routable = np.flatnonzero(free & (may_brake | ~problem.starts_moving))
    free[routable], most = False, int(_MOST_ROBOTS * max(options.effort, 1.0))
    delays = (arrivals - least)[routable]
    if late is not None and late.mean() < _FEW_LATE:
        most = min(most, int(late.sum()))
    if robots := np.sort(routable[np.argsort(-delays)[:most]]).tolist():
        with budget.optional():
            if schedule is None:
                errands = {i: Errand(problem.via[i], meeting_places(problem, i)) for i in robots}
                task, roadmaps = Task(errands, latest, True), Roadmaps(problem, budget)
                schedule = Schedule(problem, plan.pieces, task, roadmaps, budget, options.seed)
            else:
                schedule.tighten(latest[0], budget)
            improvement = Improvement(problem, plan, robots, schedule)
            with budget.optional():
                improvement.run(options.effort, is_whole=len(robots) == len(routable))
            with budget.optional():
                improvement.prove()
            free[robots], plan = np.isin(robots, improvement.unroutable), improvement.best
    free &= not (problem.is_mission or "timed" in plan.method)
    waste = (arrival_times(plan.pieces) - _LATE * least) * free
    most = math.ceil(options.effort * _RETIMING / len(problem)) * (not budget.was_interrupted)
    with budget.optional():
        for robot in np.argsort(-waste)[: min((waste > 0).sum(), most)].tolist():
            with suppress(InfeasibleError):  # a goal that only just touches another robot's way
                other = _retimed(problem, plan, robot, budget, options)
                plan = other if other and other.duration <= latest[1] else plan
    return plan


def _retimed(
    problem: Problem, plan: Plan, robot: int, budget: Budget, options: Options
) -> Plan | None:
    """With one robot planned again by the timed planner, if it then arrives sooner."""
    from .timed import METHOD, TimedPlanner

    if not (others := [i for i in range(len(problem)) if i != robot]):
        return None
    gate = Gate(problem.changed(duration=None), others)
    keep = plan.only(problem.names[i] for i in others)
    planner = TimedPlanner(gate, budget, replace(options, warm_start=None, keep=keep))
    planner.attempt(0, hasty=True)
    if gate.best is None:
        planner.attempt(1)
    if gate.best is None:
        return None
    pieces, gate, lag = gate.best.pieces, Gate(problem), problem.scenario.planner.response_time
    is_sooner = arrival_times(pieces)[robot] < arrival_times(plan.pieces)[robot]
    if is_sooner and slowdown_needed(problem, robot, pieces.trajectory(robot), lag) == 1.0:
        gate.submit_whole(Plan(problem.names, pieces, also_by(plan, METHOD)))
    return gate.best
